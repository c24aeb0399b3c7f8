"""The IEEE 4-, 37-, 123- and 8500-node, European and EPRI feeders, as they stand. Run with `-s`."""

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from hbmo_experiments.jobs.verification import verified_result
from support.formulas import search
from support.opendss_models import unguided_residuals
from support.published_feeders import PUBLISHED, case_of, exact_meters, forecasts_kw, truth_of

each_feeder = pytest.mark.parametrize("name", PUBLISHED)


def worst_error(solution, truth):
    return max(abs(solution["p_kw"][name] / kw - 1) for name, kw in truth.largest_kw.items())


@each_feeder
def test_voltages_are_those_of_opendss_with_its_controls_acting(name, tmp_path):
    truth = truth_of(name)
    meters = [(*node, "v_pu", vm_pu, 1, "") for node, vm_pu in truth.vm_pu.items()]
    case = case_of(truth, tmp_path, meters, truth.largest_kw, source_sigma_pu=0)
    error_pu = abs(unguided_residuals(case, list(truth.largest_kw.values()))).max()
    print(f"\n{name}: {error_pu:.1e} pu over {len(meters)} nodes")
    assert error_pu < 1e-6


@each_feeder
def test_the_largest_loads_are_recovered_and_both_solvers_agree_anywhere(name, tmp_path):
    truth = truth_of(name)
    # The ten of ckt7 share one bus, so only their own meters tell them apart.
    case = case_of(truth, tmp_path, exact_meters(truth, name == "ckt7"), forecasts_kw(truth, 0))
    result = verified_result(case, 0, search(case.problem, case.default_evaluations), "budget")
    print(f"\n{name}: {100 * worst_error(result.solution, truth):.4f}%")
    assert result.verified
    assert result.details["cautions"] == []
    assert worst_error(result.solution, truth) < 0.01
    genes = case.problem.guess(5, np.random.default_rng(1))
    verified = [case.verify(case.decode(row)).objective or np.inf for row in genes]
    assert case.problem.evaluate(genes).objective == pytest.approx(verified, rel=1e-4)


def test_the_command_estimates_the_8500_node_feeder_in_two_minutes_on_one_core(tmp_path):
    truth = truth_of("8500")
    case_of(truth, tmp_path, exact_meters(truth), forecasts_kw(truth, 1)).load_kernels()
    keys = [f"problem.{table}={tmp_path / table}.csv" for table in ("meters", "unknowns")]
    keys += [
        "problem=estimation/custom",
        f"problem.path={truth.master}",
        "ray.cpus=1",
        "output=out",
    ]
    start = time.perf_counter()
    subprocess.run([Path(sys.executable).with_name("hbmo"), "run", *keys], cwd=tmp_path, check=True)
    seconds = time.perf_counter() - start
    runs = json.loads((tmp_path / "out/result.json").read_text())["runs"]
    errors = [worst_error(run["solution"], truth) for run in runs]
    print(f"\n{len(runs)} runs in {seconds:.0f} s, within {100 * max(errors):.4f}%")
    assert all(run["verified"] for run in runs)
    assert max(errors) < 0.01
    assert seconds < 120
