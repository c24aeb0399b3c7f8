from collections import Counter

import numpy as np
import pytest

from hbmo.colony import Hbmo
from hbmo.operators.crew import Crew
from hbmo.space import Variable
from hbmo.workers.moves import OwnMoves
from support.formulas import Bare, search


class Lock(Bare):
    """Sixty dials, of which each should show 0."""

    def __init__(self, step):
        dials = [Variable(f"dial{at}", 0, 49, step, ordered=not step) for at in range(60)]
        super().__init__(dials, lambda *shown: np.count_nonzero(shown, axis=0).astype(float))
        self.calls = Counter()
        self.moves = {"zero": self.zero_one, "none": self.no_neighbours}

    def zero_one(self, genes, count, rng):
        self.calls["zero"] += 1
        return genes * (1 - np.eye(60)[rng.integers(60, size=count)])

    def no_neighbours(self, genes, count, rng):
        self.calls["none"] += 1
        return np.empty((0, 60))


@pytest.mark.parametrize("step", [0, 1])
def test_a_problems_own_moves_solve_what_breeding_alone_does_not(step):
    assert search(Lock(step), 5000).objective == 0
    assert search(Lock(step), 5000, algorithm=Hbmo(nursing=Crew({"moves": None}))).objective > 10


def test_a_climb_tries_the_move_that_pays_more():
    lock = Lock(step=0)
    search(lock, 1000, algorithm=Hbmo(nursing=Crew({"moves": OwnMoves()})))
    assert lock.calls["zero"] > 2 * lock.calls["none"] > 0
