from dataclasses import replace

import numpy as np
import pytest

from hbmo.archipelago import Archipelago, new_run
from hbmo.budget import Budget
from hbmo.colony import Hbmo
from hbmo.migration import Islands
from hbmo.problem import Evaluation
from hbmo.problem.tradeoffs import Tradeoffs
from hbmo.rivals.nsga2 import Nsga2
from hbmo.rivals.random import RandomSearch
from hbmo.space import Space, Variable
from hbmo.tradeoffs.direction import Direction, normal_at
from hbmo.tradeoffs.measures import hypervolume
from support.toys import run_to_end


class Arc:
    """Its front is a quarter of the unit circle, which no weighted sum reaches but at its ends."""

    tradeoffs = Tradeoffs(("a", "b"), ("a", "b"), (1.1, 1.1))

    def __init__(self, step=0.0, floor=0.0):
        self.space = Space(Variable(f"x{i}", 0, 1, step) for i in range(4))
        self.floor, self.rows = floor, 0

    def evaluate(self, genes):
        self.rows += len(genes)
        radius, angle = 1 + ((genes[:, 1:] - 0.3) ** 2).sum(axis=1), genes[:, 0] * np.pi / 2
        criteria = np.column_stack((radius * np.cos(angle), radius * np.sin(angle)))
        criteria[genes[:, 1] > 0.9, 1] = np.nan
        violation = np.maximum(self.floor - genes[:, 0], 0)
        return Evaluation(criteria[:, 0], violation, criteria=criteria)


def finished(problem, algorithm=None, islands=1, pause=np.inf, order=list, **limits):
    state = new_run(0, 0, islands, limits.get("evaluations", 2000))
    run = Archipelago(state, Islands(islands, interval=2), Budget(**limits), 0, 0)
    return run_to_end(run, problem, algorithm or Hbmo(), pause, order)


def test_a_hollow_front_is_found_from_end_to_end_within_the_cap():
    run = finished(problem := Arc(), evaluations=3000)
    front = run.ledger.front.criteria
    assert problem.rows == run.ledger.evaluations == 3000
    assert run.ledger.nan_rows > 0
    assert len(front) == 100
    assert np.hypot(*front.T) == pytest.approx(1, abs=0.01)
    assert front.min(axis=0) == pytest.approx(0, abs=1e-3)
    assert -run.ledger.objective == pytest.approx(1.21 - np.pi / 4, rel=0.02)


@pytest.mark.parametrize("algorithm", [Hbmo(), Nsga2(size=20), RandomSearch()])
def test_the_curve_falls_to_the_negative_hypervolume_of_feasible_points_on_their_steps(algorithm):
    problem = Arc(step=0.05, floor=0.5)
    run = finished(problem, algorithm, evaluations=500)
    front, values = run.ledger.front, [p.objective for p in run.curve if not p.violation]
    assert problem.rows == 500
    assert (front.genes[:, 0] >= 0.5).all()
    assert problem.space.on_steps(front.genes).all()
    assert np.array_equal(problem.evaluate(front.genes).criteria, front.criteria)
    assert values == sorted(set(values), reverse=True)
    assert values[-1] == -hypervolume(front.criteria, np.full(2, 1.1)) < 0


@pytest.mark.parametrize("islands", [1, 3])
def test_neither_pauses_nor_the_order_of_epochs_change_a_front(islands):
    one = finished(Arc(), islands=islands, evaluations=1500)
    other = finished(Arc(), islands=islands, pause=0, order=reversed, evaluations=1500)
    assert np.array_equal(one.ledger.front.genes, other.ledger.front.genes)
    assert one.curve == other.curve
    assert bool(one.state.migrations) == (islands > 1)


def test_the_reference_point_steers_nothing():
    moved = Arc()
    moved.tradeoffs = replace(moved.tradeoffs, reference_point=(0.5, 9.0))
    fronts = [finished(each, evaluations=600).ledger.front.genes for each in (Arc(), moved)]
    assert np.array_equal(*fronts)


@pytest.mark.parametrize("islands", [1, 2])
def test_target_and_stall_are_of_the_hypervolume(islands):
    run = finished(Arc(), islands=islands, evaluations=5000, target=-0.38)
    assert (run.stop_reason, run.ledger.objective <= -0.38) == ("target", True)
    run = finished(Arc(step=0.25), islands=islands, stall=300)
    assert run.stop_reason == "stall"
    assert run.ledger.evaluations >= run.curve[-1].evaluations + 300


def test_with_nothing_feasible_the_least_violating_is_kept():
    ledger = finished(Arc(floor=1.5), evaluations=800).ledger
    assert (ledger.front, ledger.objective) == (None, 0)
    assert ledger.violation == pytest.approx(0.5, abs=0.02)


def test_a_queens_direction_is_least_at_the_queen_even_on_a_hollow_front():
    angles = np.linspace(0, np.pi / 2, 201)
    points = np.column_stack((np.cos(angles), np.sin(angles)))
    weights = normal_at(points, 60)
    assert weights == pytest.approx(points[60] / points[60].sum(), abs=0.01)
    assert abs(Direction(points[60], np.ones(2), weights, 10.0).values(points).argmin() - 60) <= 1
    assert Direction(points[60], np.ones(2), weights).values(points).argmin() in (0, 200)
