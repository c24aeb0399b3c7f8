import shutil

import numpy as np
import pytest

from hbmo.budget import StopReason
from hbmo.evaluator import Ledger
from hbmo.user_code.shipping import unpack
from hbmo_experiments.cli import execute
from hbmo_experiments.cluster.worker import JobData, pack_job
from hbmo_experiments.jobs.tasks import Present, Verify
from hbmo_tracking.records import RunRecord
from support.matpower_files import FIXTURES
from support.own_code import plan_of
from support.stored_results import STORED


def presented(job):
    genes = job.case.problem.guess(1, np.random.default_rng(0))[0]
    ledger = Ledger(1, genes=genes, objective=1.0, violation=0.0)
    result = Verify(0, ledger, StopReason.EVALUATIONS).run(job)
    files = Present(None, RunRecord(0, {}, 1, []), result, [], None, plots=False).run(job).files
    # A workbook holds the time at which it was saved.
    return result, {name: name.endswith(".xlsx") or content for name, content in files.items()}


@pytest.mark.parametrize(
    ("problem", "name", "template"),
    [
        ("opf", "clean.m", None),
        ("reconfiguration", "planned_line.json", None),
        ("estimation", "source_voltage/master.dss", None),
        ("hydrothermal", "tables", "hydrothermal/cascade4"),
        ("expansion", "book.xlsx", "expansion/park6"),
    ],
)
def test_a_worker_verifies_and_writes_back_without_the_users_files(problem, name, template):
    shutil.copy(FIXTURES / "clean.m", shutil.copytree(STORED / "inputs", "inputs"))
    if template:
        assert execute(["init", template, f"inputs/{name}"]) == 0
    plan = plan_of(f"problem={problem}/custom", f"problem.path=inputs/{name}")
    packed, here = pack_job(plan.config, plan.case), presented(JobData(plan.case, ()))
    assert any(name.startswith("solved") for name in here[1])
    shutil.rmtree("inputs")
    assert presented(unpack(packed)) == here
