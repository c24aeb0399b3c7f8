from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from hbmo.budget import Budget
from hbmo.colony import Hbmo
from hbmo.epoch import new_island, run_epoch
from hbmo.operators.crew import Crew
from hbmo.problem import Pieces
from hbmo.space import Variable
from hbmo.workers.sqp import Sqp
from support.formulas import Bare, Constrained, box, search

pytestmark = pytest.mark.filterwarnings("error")
each_seed = pytest.mark.parametrize("seed", range(3))


def in_unit_disc(x, y, *_):
    return [x * x + y * y - 1]


def dispatch(slack_pieces):
    """Two units and a slack serve 3. Unhindered, each of them gives 1."""
    return Constrained(
        box(2, 0, 3),
        lambda x, y: x * x + y * y + (3 - x - y) ** 2,
        lambda x, y: [x + y - 3],
        Pieces({0: np.array([[0, 0.7], [1.2, 3]])}, (np.array(slack_pieces),)),
        lambda x, y: 3 - x - y,
    )


def assert_optimal(ledger, objective):
    assert ledger.violation == 0
    assert ledger.objective == pytest.approx(objective, rel=1e-6)


@each_seed
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_lands_on_a_curved_limit_in_any_unit_of_the_objective(unit, seed):
    problem = Constrained(box(2, -2, 2), lambda x, y: unit * (3 * x + 4 * y), in_unit_disc)
    assert_optimal(search(problem, 200, seed), -5 * unit)


@each_seed
def test_stepped_variables_end_on_the_best_steps(seed):
    def objective(x, m, n):
        return 1 + (x - 0.3) ** 2 + 5 * (m - n - 0.4) ** 2 + 0.3 * (m + n - 7.2) ** 2

    problem = Constrained(
        [Variable("x", 0, 1), Variable.integer("m", 0, 40), Variable.integer("n", 0, 40)],
        objective,
        lambda x, m, n: [0.5 - x],
    )
    best = min(objective(0.5, m, n) for m, n in product(range(41), repeat=2))
    assert_optimal(search(problem, 500, seed), best)


@each_seed
def test_a_gene_and_a_dependent_end_on_the_best_edges_of_their_zones(seed):
    # Of the four pairs of edges, x = 1.2 with a slack of 0.6 costs least, and leaves y = 1.2.
    assert_optimal(search(dispatch([[0, 0.6], [1.5, 3]]), 800, seed), 1.2**2 + 1.2**2 + 0.6**2)


@each_seed
def test_finds_an_optimum_on_a_kink_of_a_dependent(seed):
    problem = Constrained(
        box(2, 0, 3),
        lambda x, y: 1 + x * x + 2 * y * y + 10 * np.abs(x + y - 1.5),
        lambda x, y: [x - 2.5],
        Pieces(dependents=(np.array([[0, 1.5], [1.5, 6]]),)),
        lambda x, y: x + y,
    )
    assert_optimal(search(problem, 600, seed), 1 + 1 + 2 * 0.5**2)


@each_seed
def test_copes_with_undefined_candidates_and_a_variable_of_no_span(seed):
    problem = Constrained(
        [*box(2, -2, 2), Variable("fixed", 7, 7)],
        lambda x, y, fixed: np.where(x + y < -1.45, np.nan, fixed + 3 * x + 4 * y),
        lambda x, y, fixed: [np.where(x > 1, np.nan, x * x + y * y - 1)],
    )
    assert_optimal(search(problem, 400, seed), 2)


@each_seed
def test_limits_out_of_reach_give_the_least_violation(seed):
    problem = Constrained(box(6, 0, 1), lambda *x: sum(x), lambda *x: [8 - sum(x)])
    ledger = search(problem, 150, seed)
    assert (ledger.violation, ledger.objective) == pytest.approx((2, 6))


def test_a_run_that_ends_before_the_descent_does_is_still_feasible():
    weights = np.logspace(0, 2, 40)
    problem = Constrained(
        box(40, -1, 1), lambda *x: weights @ x, lambda *x: [np.square(x).sum(axis=0) - 1]
    )
    assert search(problem, 400).violation == 0


def test_a_descent_goes_on_over_several_turns():
    problem = Constrained(box(2, -2, 2), lambda x, y: 3 * x + 4 * y, in_unit_disc)
    assert_optimal(search(problem, 500, algorithm=Hbmo(nursing=Crew({"sqp": Sqp(2)}))), -5)


def test_a_problem_without_constraints_costs_one_evaluation():
    problem = Bare(box(3, -1, 1), lambda *x: np.square(x).sum(axis=0))
    search(problem, 1000)
    assert sum(len(batch) == 1 for batch in problem.batches[:-1]) == 1


def test_a_run_paused_with_read_only_state_equals_an_unbroken_one():
    problem, budget = dispatch([[0, 0.6], [1.5, 3]]), Budget(evaluations=1500)
    island = new_island(0, 0, 0, 1500)
    unbroken = run_epoch(problem, Hbmo(), budget, island)[0]
    while not island.ledger.stop_reason(budget):
        island = run_epoch(problem, Hbmo(), budget, island, pause_after_seconds=0)[0]
        state = {key: array.copy() for key, array in island.state.items()}
        for array in state.values():
            assert array.dtype.kind in "bif"
            array.flags.writeable = False
        island = replace(island, state=state)
    assert island.rng_state == unbroken.rng_state
    np.testing.assert_equal(dict(island.state), dict(unbroken.state))
