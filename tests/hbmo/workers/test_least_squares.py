import numpy as np
import pytest
from scipy.optimize import lsq_linear

from hbmo.budget import Budget
from hbmo.colony import Hbmo
from hbmo.epoch import new_island, run_epoch
from hbmo.operators.crew import Crew
from hbmo.problem import Evaluation
from hbmo.space import Space, Variable
from hbmo.workers.least_squares import LeastSquares
from support.formulas import box, search
from support.toys import Bowl, hive_of

pytestmark = pytest.mark.filterwarnings("error")
each_seed = pytest.mark.parametrize("seed", range(3))
ALONE = Hbmo(nursing=Crew({"least_squares": LeastSquares()}))


class Fit:
    def __init__(self, variables, residuals, excess=lambda x, *_: 0 * x):
        self.space, self.residuals, self.excess = Space(variables), residuals, excess
        self.rows = 0

    def evaluate(self, genes):
        assert ((self.space.lower <= genes) & (genes <= self.space.upper)).all()
        assert self.space.on_steps(genes).all()
        self.rows += len(genes)
        residuals = np.column_stack(self.residuals(*genes.T))
        violation = np.maximum(self.excess(*genes.T), 0)
        return Evaluation((residuals**2).sum(axis=1), violation, residuals=residuals)


def rosenbrock(unit=1):
    return Fit(box(2, -2, 2), lambda x, y: [10 * unit * (y - x * x), unit * (1 - x)])


def turn(problem, start, worker=None):
    hive = hive_of(problem)
    queen = hive.evaluator.score(np.array([start], dtype=float))
    return (worker or LeastSquares()).work(queen, hive, "fit"), hive


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_follows_a_curved_valley_in_any_unit(unit):
    found, _ = turn(rosenbrock(unit), [-1.2, 1])
    assert found.genes[0] == pytest.approx([1, 1], abs=1e-6)


@each_seed
def test_bounded_linear_fit_equals_that_of_an_active_set_solver(seed):
    rng = np.random.default_rng(seed)
    matrix, wanted = rng.normal(size=(12, 8)), 6 * rng.normal(size=12)
    problem = Fit(box(8, -1, 1), lambda *x: list(matrix @ np.array(x) - wanted[:, None]))
    exact = lsq_linear(matrix, wanted, (-1, 1), method="bvls")
    assert exact.active_mask.any()
    ledger = search(problem, 400, seed, ALONE)
    assert ledger.objective == pytest.approx(2 * exact.cost, rel=1e-7)
    assert problem.rows == ledger.evaluations == 400


def test_starts_afresh_when_the_queens_basin_is_done():
    problem = Fit(box(1, -1, 1), lambda x: [np.where(x < 0, x + 0.5, x - 0.5), 1.0 + (x < 0)])
    queen, hive = turn(problem, [-0.9])
    assert queen.objective[0] == pytest.approx(4)
    later = [LeastSquares().work(queen, hive, "fit").objective[0] for _ in range(8)]
    assert min(later) == pytest.approx(1, rel=1e-3)


def test_a_turn_keeps_to_its_allowance_and_the_next_goes_on():
    worker = LeastSquares(iterations=8)
    queen, hive = turn(rosenbrock(), [-1.2, 1], worker)
    assert hive.evaluator.evaluations <= 3 + (8 + 1) * 3
    assert queen.objective[0] > 1e-3
    for _ in range(5):
        queen = hive.fitter(queen, worker.work(queen, hive, "fit"))
    assert queen.objective[0] < 1e-12


def test_stepped_and_fixed_variables_are_held():
    variables = [Variable("x", -5, 5), Variable.integer("n", 0, 9), Variable("fixed", 2, 2)]
    found, _ = turn(Fit(variables, lambda x, n, c: [x - n + c, n - 1]), [0, 4, 2])
    assert found.genes[0] == pytest.approx([2, 4, 2], abs=1e-4)


@each_seed
@pytest.mark.parametrize("undefined", [np.inf, np.nan])
def test_steps_back_from_where_there_is_no_objective(undefined, seed):
    problem = Fit(box(2, -2, 2), lambda x, y: [np.where(x > 1, undefined, x - 1.5), y])
    assert search(problem, 1500, seed, ALONE).objective == pytest.approx(0.25, rel=1e-2)


def test_never_offers_a_better_fit_that_breaks_a_limit():
    found, _ = turn(Fit(box(1, -2, 2), lambda x: [x], excess=lambda x: 1 - x), [1.5])
    assert found.violation[0] == 0


@pytest.mark.parametrize("level", [0.0, 1.0])
def test_flat_residuals_end_a_turn_at_once(level):
    found, hive = turn(Fit(box(2, -1, 1), lambda x, y: [0 * x + level]), [0.3, 0.3])
    assert found.objective[0] == level
    assert hive.evaluator.evaluations <= 6


def test_costs_one_evaluation_where_there_are_no_residuals():
    found, hive = turn(Bowl(), [1, 2, 3, 4])
    assert found is None
    assert LeastSquares().work(hive.draw(1, guessed=False), hive, "fit") is None
    assert hive.evaluator.evaluations == 3


def test_a_paused_search_equals_an_unbroken_one():
    budget, start = Budget(evaluations=600), new_island(0, 0, 0, 600)
    whole, _ = run_epoch(rosenbrock(), ALONE, budget, start)
    paused, _ = run_epoch(rosenbrock(), ALONE, budget, start, last_generation=2)
    resumed, _ = run_epoch(rosenbrock(), ALONE, budget, paused)
    assert resumed.rng_state == whole.rng_state
    assert np.array_equal(resumed.ledger.genes, whole.ledger.genes)
