"""Socha and Dorigo's continuous ant colony (2008), a substitute for one that Niknam quotes."""

from dataclasses import dataclass

import numpy as np

from hbmo.algorithm import State
from hbmo.bees import Bees
from hbmo.ranges import BeeCount, Positive
from hbmo.rivals.adapter import Cube, fitness
from hbmo.rivals.generational import Generational, fittest_distinct


@dataclass(frozen=True)
class AntColony(Generational):
    """A continuous ant colony, whose population is the archive of solutions."""

    ants: BeeCount | None = None
    """In a step. None is a third of the archive."""
    locality: Positive = 0.1
    """The paper's q: the smaller, the more ants follow the best solutions."""
    spread: Positive = 0.85
    """The paper's xi: the larger, the slower the colony converges."""

    def _size(self, cube: Cube) -> int:
        return self.size or cube.fitting_size(0.15, 30)

    def _advance(self, bees: Bees, memory: State, cube: Cube, price: float) -> tuple[Bees, State]:
        size, rng = len(bees), cube.rng
        points = bees.genes[np.argsort(fitness(bees, price), kind="stable")]
        weights = np.exp(-((np.arange(size) / (self.locality * size)) ** 2) / 2)
        ants = rng.choice(size, self.ants or size // 3, p=weights / weights.sum())
        guides, guide_of = np.unique(ants, return_inverse=True)
        distances = np.array([np.abs(points - points[row]).sum(axis=0) for row in guides])
        steps = self.spread * distances[guide_of] / (size - 1)
        # A stepped variable on which the whole archive agrees may still change.
        steps = np.maximum(steps, cube.step / 4)
        return fittest_distinct(cube.score(rng.normal(points[ants], steps)) + bees, price, size), {}
