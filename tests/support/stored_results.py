"""What the first release stored. Plots, solution tables and solved files are left out."""

import csv
import json

from hbmo_experiments.cli import execute
from support.commands import TESTS, result_of
from support.stores import client_of, new_store

STORED = TESTS / "fixtures/format_1_results"


def runs_by_job(root):
    return {
        path.parent.relative_to(root): result_of(path.parent)["runs"]
        for path in root.rglob("result.json")
    }


def assert_extended(old_root, new_root, evaluations):
    old, new = runs_by_job(old_root), runs_by_job(new_root)
    assert old
    assert old.keys() == new.keys()
    for job, runs in old.items():
        for before, after in zip(runs, new[job], strict=True):
            assert (after["evaluations"], after["verified"]) == (evaluations, True)
            assert after["objective"] <= before["objective"] or not before["feasible"]


def assert_reported_and_synced(folders, home):
    """Returns the runs in MLflow."""
    runs = sum(len(runs) for folder in folders for runs in runs_by_job(folder).values())
    assert execute(["report", *map(str, folders), f"output={home / 'report'}"]) == 0
    with (home / "report/tables/runs.csv").open(encoding="utf-8") as file:
        assert len(list(csv.DictReader(file))) == runs

    uri = new_store(home)
    for folder in folders:
        assert execute(["sync", str(folder), f"tracking.uri={uri}"]) == 0
    client = client_of(uri)
    logged = client.search_runs([client.get_experiment_by_name("hbmo").experiment_id])
    jobs = {json.loads(p.read_text())["id"] for folder in folders for p in folder.rglob("job.json")}
    assert {run.data.tags.get("hbmo.job") for run in logged} >= jobs
    return logged
