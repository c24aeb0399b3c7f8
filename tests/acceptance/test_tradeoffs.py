"""Fronts at full size: against weighted sums, an enumeration, and themselves on other workers."""

import json
import signal

import numpy as np
import pytest

from support.commands import UNTRACKED, finish, hbmo, repeatable_part, start
from support.fronts import BISWAS, FEEDER, points_of, searched, values_of
from support.recovery import wait_for_progress
from support.reference_data import PROJECT

REFERENCE = json.loads((PROJECT / "tests/fixtures/reconfiguration_reference.json").read_text())


def test_cost_against_emissions_is_within_0_02_percent_of_each_weighted_sum(hbmo_here, tmp_path):
    keys = ("budget.evaluations=20000", "runs=1", "seed=1000", UNTRACKED, "output=job")
    hbmo_here("run", *BISWAS, *keys, cwd=tmp_path)
    points = points_of(tmp_path / "job")
    assert sum(point["verified"] for point in points) == len(points) >= 50
    fronts = [values_of(points)]
    fronts += [searched(BISWAS, 20_000, seed).ledger.front.criteria for seed in range(1001, 1020)]
    for name, scales in (("range", np.ptp(fronts[0], axis=0)), ("least", fronts[0].min(axis=0))):
        gaps = []
        for share in np.linspace(0, 1, 11):
            weights = np.array([share, 1 - share]) / scales
            key = f"problem.objective={{cost:{weights[0]},emissions:{weights[1]}}}"
            alone = searched((BISWAS[0], key), 20_000).ledger
            assert alone.violation == 0
            gaps.append([(front @ weights).min() / alone.objective - 1 for front in fronts])
        print(f"Scaled by the {name}: the largest gap over 20 seeds is {np.max(gaps):.5%}")
        assert np.max(gaps) <= 2e-4


def test_baran33_gives_its_19_points(hbmo_here, tmp_path):
    hbmo_here("run", *FEEDER, "runs=1", UNTRACKED, "output=job", cwd=tmp_path)
    points = points_of(tmp_path / "job")
    expected = {tuple(point["open"]): point for point in REFERENCE["baran33_fuzzy"]["pareto"]}
    assert sorted(tuple(point["solution"]["open"]) for point in points) == sorted(expected)
    for point in points:
        own = expected[tuple(point["solution"]["open"])]
        assert point["verified"]
        assert point["objectives"] == pytest.approx({n: own[n] for n in point["objectives"]})
    answer = json.loads((tmp_path / "job/solution.json").read_text())
    assert answer == REFERENCE["baran33_fuzzy"]["solution"]
    whole = searched(FEEDER, 20_000).ledger.objective
    for seed in range(1000, 1010):
        ledger = searched(FEEDER, 20_000, seed).ledger
        assert (len(ledger.front), ledger.objective) == (19, pytest.approx(whole, rel=1e-9))


@pytest.mark.parametrize("islands", [1, 3])
def test_fronts_repeat_on_any_number_of_workers_and_after_a_resume(islands, tmp_path):
    job = ("run", "problem=dispatch/gaing15", "problem.tradeoffs=[cost,loss]", "runs=1")
    job += (f"islands.count={islands}", "budget.evaluations=120000", "plots=false", UNTRACKED)
    hbmo(*job, "ray.cpus=1", "output=one", cwd=tmp_path)
    driver = start(*job, "ray.cpus=2", "output=two", cwd=tmp_path)
    wait_for_progress(driver, tmp_path / "two")
    driver.send_signal(signal.SIGKILL)
    finish(driver, -signal.SIGKILL)
    assert not (tmp_path / "two/result.json").exists()
    hbmo("resume", "two", "ray.cpus=2", cwd=tmp_path)
    assert repeatable_part(tmp_path / "one") == repeatable_part(tmp_path / "two")
    assert points_of(tmp_path / "one") == points_of(tmp_path / "two")
