"""The grey wolf optimiser (Mirjalili, Mirjalili and Lewis 2014)."""

from dataclasses import dataclass

import numpy as np

from hbmo.algorithm import State
from hbmo.bees import Bees
from hbmo.ranges import Positive
from hbmo.rivals.adapter import Cube
from hbmo.rivals.generational import Generational, fittest_distinct

_LEADERS = 3


@dataclass(frozen=True)
class GreyWolf(Generational):
    """Its population is the alpha, beta and delta wolves, and then the pack."""

    reach: Positive = 2.0
    """The first value of the paper's `a`, which falls to 0 over the budget."""

    def _size(self, cube: Cube) -> int:
        return self.size or cube.fitting_size(0.2, 10)

    def _advance(self, bees: Bees, memory: State, cube: Cube, price: float) -> tuple[Bees, State]:
        leaders, pack = fittest_distinct(bees, price, _LEADERS), bees.genes[-self._size(cube) :]
        # Past the horizon it starts again, as the pack would stand still at 0.
        a = self.reach * (1 - cube.evaluator.evaluations / cube.evaluator.horizon % 1)
        prey = leaders.genes[:, None]
        first, second = cube.rng.random((2, _LEADERS, *pack.shape))
        steps = a * (2 * first - 1) * np.abs(2 * second * prey - pack)
        return leaders + cube.score((prey - steps).mean(axis=0).clip(0, 1)), {}
