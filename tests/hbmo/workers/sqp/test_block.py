"""Dense workers on problems that are too large for one matrix."""

import tracemalloc

import numpy as np
import pytest

from hbmo.problem import Evaluation
from hbmo.space import Space, Variable
from hbmo.workers.least_squares import LeastSquares
from hbmo.workers.sqp import Sqp, block
from support.toys import hive_of


class Wide:
    """The sum of squares, with the first variable at least 0.5."""

    space = Space(Variable(f"x{at}", -1, 2) for at in range(5000))

    def evaluate(self, genes):
        lack, residuals = 0.5 - genes[:, :1], np.sqrt((genes**2).reshape(-1, 10, 500).sum(axis=2))
        return Evaluation((residuals**2).sum(axis=1), lack[:, 0].clip(0), lack, residuals)


@pytest.mark.parametrize("worker", [Sqp(iterations=2), LeastSquares(iterations=1)])
def test_a_turn_improves_a_block_and_holds_nothing_square(worker, monkeypatch):
    monkeypatch.setattr(block, "_MOST_IN_A_BLOCK", 100)
    hive = hive_of(Wide())
    queen = hive.evaluator.score(np.ones((1, 5000)))
    tracemalloc.start()
    found = worker.work(queen, hive, "worker")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert found.objective[0] < queen.objective[0] - 20
    assert 50 <= np.count_nonzero(found.genes != 1) <= 500
    assert peak < 8 * 5000**2
