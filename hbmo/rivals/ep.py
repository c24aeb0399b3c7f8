"""Improved fast evolutionary programming (Yao, Liu and Lin 1999)."""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from hbmo.algorithm import State
from hbmo.bees import Bees
from hbmo.ranges import BeeCount, Fraction, Positive
from hbmo.rivals.adapter import Cube, fitness, spread_of
from hbmo.rivals.generational import Generational


@dataclass(frozen=True)
class EvolutionaryProgramming(Generational):
    sigma: Positive = 0.3
    """The first step, as a share of the guesses' spread."""
    sigma_min: Fraction = 1e-4
    """Where the floor under the steps ends, as a share of where it starts."""
    opponents: BeeCount = 10

    def _size(self, cube: Cube) -> int:
        return self.size or cube.fitting_size(0.1, 10)

    def _first_memory(self, bees: Bees, cube: Cube) -> State:
        # So that the length of a whole move does not grow with the number of variables.
        first = self.sigma * spread_of(bees.genes) / sqrt(cube.dimension)
        return {"steps": np.full(bees.genes.shape, first), "first": np.array(first)}

    def _advance(self, bees: Bees, memory: State, cube: Cube, price: float) -> tuple[Bees, State]:
        rng, size, dimension = cube.rng, len(bees), cube.dimension
        shape = size, dimension
        drift = rng.standard_normal((size, 1)) / sqrt(2 * dimension)
        drift = drift + rng.standard_normal(shape) / sqrt(2 * sqrt(dimension))
        floor = memory["first"] * self.sigma_min**cube.evaluator.progress
        floor = np.maximum(floor, cube.step / (2 * dimension))
        steps = (memory["steps"] * np.exp(drift)).clip(floor, 1)
        moves = np.stack((rng.standard_normal(shape), rng.standard_cauchy(shape)))
        twins = cube.score((bees.genes + steps * moves).reshape(-1, dimension))
        fitter = fitness(twins, price).reshape(2, size).argmin(axis=0)
        pool = twins[fitter * size + np.arange(size)] + bees
        values = fitness(pool, price)
        opponents = rng.integers(len(pool), size=(len(pool), self.opponents))
        wins = (values[:, None] <= values[opponents]).sum(axis=1)
        kept = np.lexsort((values, -wins))[:size]
        return pool[kept], {"steps": np.vstack((steps, memory["steps"]))[kept]}
