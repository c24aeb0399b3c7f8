"""The worker for separable, rugged objectives, on valve-point fleets with a balancing unit."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import hbmo
from hbmo.budget import Budget
from hbmo.colony import Hbmo
from hbmo.epoch import new_island, run_epoch
from hbmo.workers.cusps import Cusps
from support.balanced_fleets import FORMS, OPTIMA, BalancedFleet
from support.formulas import Bare, box, search
from support.landscapes import FUNCTIONS, Landscape
from support.toys import hive_of

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(("balancing", "form"), list(zip((39, 0, 12), FORMS, strict=True)))
def test_forty_units_come_near_their_proven_optimum(balancing, form):
    found = search(BalancedFleet("sinha40", balancing, form), 20_000)
    assert found.violation == 0
    assert found.objective == pytest.approx(OPTIMA["sinha40"], rel=2.5e-3)


def test_minimize_does_so_though_its_function_sees_only_feasible_points():
    fleet = BalancedFleet("sinha40", 39, "violation")
    low, high = fleet.units[-1, :2]
    result = hbmo.minimize(
        lambda x: fleet.evaluate(x.T).objective,
        fleet.units[:-1, :2],
        constraints=LinearConstraint(np.ones(39), fleet.load_mw - high, fleet.load_mw - low),
        vectorized=True,
        maxfev=25_000,
        rng=0,
    )
    assert result.fun == pytest.approx(OPTIMA["sinha40"], rel=2.5e-3)


def test_the_scans_find_every_valve_point():
    fleet = BalancedFleet("sinha40", 39, "violation")
    island, _ = run_epoch(fleet, Hbmo(), Budget(9000), new_island(0, 0, 0, 20_000))
    for found, unit in zip(island.state["worker.cusps.table"], fleet.units[:-1], strict=True):
        low, high, *_, rad_per_mw = unit
        for valve_point in np.arange(low, high, np.pi / rad_per_mw):
            assert np.abs(found - valve_point).min() < 1e-3


def test_the_objectives_unit_changes_nothing():
    plain, scaled = (
        search(BalancedFleet("sinha13", 0, "violation", unit), 4000) for unit in (1, 2.0**-30)
    )
    assert scaled.genes == pytest.approx(plain.genes, abs=1e-3)


@pytest.mark.parametrize(
    "problem",
    [
        *(Landscape(function, 10, 0) for function in FUNCTIONS),
        Bare(box(10, -1, 2), lambda *x: sum(np.square(x))),
    ],
)
def test_it_soon_leaves_a_rotated_or_a_smooth_function(problem):
    hive = hive_of(problem)
    hive.evaluator.horizon = 10_000
    queen = hive.draw(1, guessed=False)
    assert [Cusps().work(queen, hive, "cusps") for _ in range(3)] == [None] * 3
    assert "cusps.table" not in hive.memory
    assert 2 < hive.evaluator.evaluations < 300


def test_a_run_paused_with_read_only_state_equals_an_unbroken_one():
    problem, budget = BalancedFleet("sinha40", 0, "penalty"), Budget(20_000)
    island = new_island(0, 0, 0, 20_000)
    unbroken = run_epoch(problem, Hbmo(), budget, island)[0]
    paused_in_a_walk = False
    while not island.ledger.stop_reason(budget):
        island = run_epoch(problem, Hbmo(), budget, island, pause_after_seconds=0)[0]
        state = {key: array.copy() for key, array in island.state.items()}
        for array in state.values():
            array.flags.writeable = False
        island = replace(island, state=state)
        paused_in_a_walk |= "worker.cusps.walk" in state
    assert paused_in_a_walk
    assert island.rng_state == unbroken.rng_state
    np.testing.assert_equal(dict(island.state), dict(unbroken.state))
