from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from hbmo.budget import Budget
from hbmo.colony import Hbmo
from hbmo.epoch import new_island, run_epoch
from hbmo.evaluator import Evaluator, Ledger
from hbmo.operators.crew import Crew
from hbmo.problem.smooth import Pieces, Ripple
from hbmo.space import Variable
from hbmo.workers.sqp import Sqp
from hbmo.workers.sqp.refinement import gene_jumps
from hbmo.workers.sqp.region import PieceMap, Region
from hbmo.workers.sqp.subproblem import visit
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


class Rippled(Constrained):
    """Each gene is a phase, and adds a rectified sine that is far steeper than the trend."""

    def __init__(self, variables, trend, constraints):
        super().__init__(variables, lambda *x: trend(*x) + self.height(*x), constraints)

    @staticmethod
    def height(*x):
        return 20 * np.abs(np.sin(np.pi * np.array(x))).sum(axis=0)

    def evaluate_in_detail(self, genes):
        ripple = Ripple(self.height(*genes.T), genes.copy())
        return replace(super().evaluate_in_detail(genes), ripple=ripple)


def shared_load(load):
    """Six units, whose cheapest shares of 33 are all between troughs."""
    wishes = np.array([[2.45], [3.4], [5.45], [6.4], [7.45], [7.4]])
    return Rippled(
        box(6, 0, 30),
        lambda *x: 1 + np.square(x - wishes).sum(axis=0),
        lambda *x: [load - sum(x)],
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
def test_ends_in_the_best_troughs_of_a_ripple(seed):
    # Rounded down, the wishes give 30. The three that lose least by it are rounded up.
    ledger = search(shared_load(33 - 1e-4), 1500, seed)
    assert ledger.violation == 0
    assert ledger.objective == pytest.approx(1 + 3 * 0.55**2 + 3 * 0.4**2, rel=1e-4)


@each_seed
def test_a_ripple_of_one_phase_ends_in_the_trough_nearest_the_trends_least(seed):
    problem = Rippled(box(1, 0, 1000), lambda x: 1 + 1e-2 * (x - 617.3) ** 2, lambda x: [x - 900])
    assert search(problem, 400, seed).genes == pytest.approx([617], abs=1e-5)


def test_a_gene_jumps_first_to_the_hollow_that_pays_once_its_limit_is_priced():
    # By the objective alone, the hollow at 4 beats that at 0. With y = x to pay for, it does not.
    problem = Constrained(
        box(2, 0, 4),
        lambda x, y: 5 * np.min([x**2 + 0.2, (x - 2) ** 2, (x - 4) ** 2], axis=0) + y,
        lambda x, y: [x - y],
        Pieces({0: np.array([[0.0, 4.0]])}),
    )
    evaluator = Evaluator(problem, Budget(100), Ledger(100))
    point = visit(evaluator, np.array([1.9, 1.9]))
    whole = Region(problem.space.lower, problem.space.upper)
    jumps = gene_jumps(evaluator, PieceMap(problem.pieces, 2), whole, point)
    assert jumps.tolist() == [[0, 0], [0, 4]]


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
    crew = Crew({**Crew().workers, "bfgs": None, "covariance": None})
    search(problem, 1000, algorithm=Hbmo(nursing=crew))
    assert sum(len(batch) == 1 for batch in problem.batches[:-1]) == 1


@pytest.mark.parametrize("problem", [dispatch([[0, 0.6], [1.5, 3]]), shared_load(33.2)])
def test_a_run_paused_with_read_only_state_equals_an_unbroken_one(problem):
    budget = Budget(evaluations=1500)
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
