import numpy as np
import pytest

from hbmo.budget import Budget
from hbmo.colony import Hbmo
from hbmo.epoch import new_island, run_epoch
from hbmo.evaluator import Evaluator, Ledger
from hbmo.workers.sqp import descent
from hbmo.workers.sqp.region import Region
from hbmo.workers.sqp.subproblem import visit
from support.formulas import Constrained, box

# Rosenbrock's valley in the unit disc, whose least value is well known.
VALLEY = Constrained(
    box(2, -2, 2),
    lambda x, y: 100 * (y - x * x) ** 2 + (1 - x) ** 2,
    lambda x, y: [x * x + y * y - 1],
)
LEAST = 0.04567481


def descend_to_the_end():
    evaluator = Evaluator(VALLEY, Budget(2000), Ledger(2000))
    walker, region = descent.Descent(evaluator, 100), Region(VALLEY.space.lower, VALLEY.space.upper)
    point, calls = visit(evaluator, np.array([-0.5, 0.5])), 0
    while not calls or len(walker.paused):
        point, calls = walker.descend(point, region, 1e-9, pausing=True).point, calls + 1
    return point, evaluator.evaluations, calls


def test_pauses_change_neither_the_path_nor_its_cost(monkeypatch):
    straight, cost, _ = descend_to_the_end()
    monkeypatch.setattr(descent, "_ENTRIES_BEFORE_PAUSE", 1)
    paused, paused_cost, calls = descend_to_the_end()
    assert calls > 10
    assert (paused.genes.tolist(), paused_cost) == (straight.genes.tolist(), cost)
    assert paused.objective == pytest.approx(LEAST, rel=1e-5)


def test_a_paused_descent_goes_on_in_the_next_generation(monkeypatch):
    monkeypatch.setattr(descent, "_ENTRIES_BEFORE_PAUSE", 1)
    island, _ = run_epoch(VALLEY, Hbmo(), Budget(3000), new_island(0, 0, 0, 3000))
    assert island.ledger.objective == pytest.approx(LEAST, rel=1e-5)
