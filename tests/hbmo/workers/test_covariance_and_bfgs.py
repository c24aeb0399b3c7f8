"""The covariance and BFGS workers, which need nothing but an objective."""

from dataclasses import replace

import numpy as np
import pytest

from hbmo.budget import Budget
from hbmo.colony import Hbmo
from hbmo.epoch import new_island, run_epoch
from hbmo.operators.crew import Crew
from hbmo.problem import Evaluation
from hbmo.space import Space, Variable
from hbmo.workers.covariance import Covariance
from hbmo.workers.quasi_newton import QuasiNewton
from support.formulas import Bare, Constrained, box, search
from support.landscapes import Landscape, ellipsoid, rastrigin, rosenbrock, sharp_ridge
from support.toys import hive_of

pytestmark = pytest.mark.filterwarnings("error")
COVARIANCE = Hbmo(nursing=Crew({"covariance": Covariance()}))
BFGS = Hbmo(nursing=Crew({"bfgs": QuasiNewton()}))
each_worker = pytest.mark.parametrize("alone", [COVARIANCE, BFGS], ids=["covariance", "bfgs"])


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("function", [ellipsoid, rosenbrock, sharp_ridge])
def test_the_objectives_unit_does_not_change_the_quality(function, unit):
    problem, budget = Landscape(function, 6, 0, unit), Budget(12_000, target=1e-7 * unit)
    island, _ = run_epoch(problem, Hbmo(), budget, new_island(0, 0, 0, 12_000))
    assert island.ledger.objective / unit <= 1e-7


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_on_a_rugged_function_the_unit_changes_nothing(unit):
    plain, scaled = (search(Landscape(rastrigin, 6, 0, u), 1500) for u in (1, unit))
    assert scaled.genes == pytest.approx(plain.genes, abs=1e-5)


@each_worker
def test_learns_a_rotated_valley_of_condition_a_million(alone):
    assert search(Landscape(ellipsoid, 8, 1), 7000, algorithm=alone).objective < 1e-8


@each_worker
def test_reaches_a_minimum_on_the_bounds_and_leaves_a_fixed_variable(alone):
    problem = Bare(
        [*box(3, 0, 1), Variable("fixed", 4, 4)], lambda x, y, z, c: x - y + (z - x - 1 / c) ** 2
    )
    assert search(problem, 1500, algorithm=alone).genes == pytest.approx([0, 1, 0.25, 4], abs=1e-4)


@each_worker
@pytest.mark.parametrize("undefined", [np.nan, np.inf])
def test_keeps_clear_of_where_there_is_no_objective(alone, undefined):
    problem = Bare(box(2, -2, 2), lambda x, y: np.where(x > 1, undefined, (x - 2) ** 2 + y * y))
    assert search(problem, 2500, algorithm=alone).objective == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("variables", [1, 3])
@pytest.mark.parametrize("level", [0.0, 1.0, np.nan])
def test_a_flat_objective_just_spends_the_budget(level, variables):
    problem = Bare(box(variables, 0, 1), lambda x, *_: 0 * x + level)
    assert search(problem, 1500).evaluations == 1500


def test_hundreds_of_variables_get_a_diagonal_covariance():
    weights = np.logspace(0, 3, 200)
    problem = Bare(box(200, -4, 6), lambda *x: weights @ np.abs(x))
    island, _ = run_epoch(problem, COVARIANCE, Budget(20_000), new_island(0, 0, 0, 20_000))
    assert island.state["worker.covariance.root"].shape == (200,)
    assert island.ledger.objective < search(problem, 20_000, 0, Hbmo(nursing=Crew({}))).objective


def test_bfgs_leaves_a_rugged_function_alone():
    hive = hive_of(Landscape(rastrigin, 10, 0))
    queen = hive.draw(1, guessed=False)
    assert [QuasiNewton().work(queen, hive, "bfgs") for _ in range(3)] == [None] * 3
    assert hive.evaluator.evaluations < 40


def test_they_leave_a_problem_with_structure_alone_until_it_stalls():
    problem = Constrained(box(4, -2, 2), lambda *x: sum(x), lambda x, y, *_: [x * x + y * y - 1])
    early, late = (
        run_epoch(problem, Hbmo(), Budget(count), new_island(0, 0, 0, count))[0].state
        for count in (1000, 6000)
    )
    assert "worker.covariance.root" not in early
    assert "worker.covariance.root" in late
    assert "worker.bfgs.inverse" not in late


class PressureVessel:
    """Sandgren's design problem. Its plates come in sixteenths of an inch."""

    space = Space([Variable.integer(name, 1, 99) for name in "ab"] + box(2, 10, 200))

    def evaluate(self, genes):
        shell, head, radius, length = (genes * [1 / 16, 1 / 16, 1, 1]).T
        cost = shell * (0.6224 * radius * length + shell * (3.1661 * length + 19.84 * radius))
        volume = np.pi * radius**2 * (length + 4 / 3 * radius)
        limits = [0.0193 * radius - shell, 0.00954 * radius - head, 1 - volume / 1_296_000]
        return Evaluation(cost + 1.7781 * head * radius**2, np.maximum(limits, 0).sum(axis=0))


def test_solves_a_constrained_mixed_integer_design():
    island, _ = run_epoch(
        PressureVessel(), Hbmo(), Budget(40_000, target=6059.72), new_island(0, 0, 0, 40_000)
    )
    assert island.ledger.violation == 0
    assert island.ledger.objective == pytest.approx(6059.714, abs=0.01)


def test_a_run_paused_with_read_only_state_equals_an_unbroken_one():
    problem, budget = Landscape(rosenbrock, 5, 0), Budget(evaluations=3000)
    island = new_island(0, 0, 0, 3000)
    hbmo = Hbmo(nursing=Crew({"bfgs": QuasiNewton(5), "covariance": Covariance()}))
    unbroken = run_epoch(problem, hbmo, budget, island)[0]
    while not island.ledger.stop_reason(budget):
        island = run_epoch(problem, hbmo, budget, island, pause_after_seconds=0)[0]
        state = {key: array.copy() for key, array in island.state.items()}
        for array in state.values():
            array.flags.writeable = False
        island = replace(island, state=state)
    assert island.rng_state == unbroken.rng_state
    np.testing.assert_equal(dict(island.state), dict(unbroken.state))
