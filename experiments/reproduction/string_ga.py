"""The genetic algorithm whose settings Niknam (2008) gives under his table 5."""

from dataclasses import dataclass

import numpy as np

from hbmo.algorithm import State, colony_of, with_colony
from hbmo.arrays import FloatArray
from hbmo.bees import Bees, order
from hbmo.evaluator import Evaluator
from hbmo.ranges import BeeCount, Positive, Probability


@dataclass(frozen=True)
class StringGenetic:
    """One-point crossover of strings of whole numbers. The best of parents and children go on."""

    founders: BeeCount = 1000
    size: BeeCount = 100
    crossover: Probability = 0.75
    mutation: Probability = 0.04
    """Each gene's chance of being drawn anew."""
    resolution: Positive = 0.1
    """What a whole number counts, in the variables' unit. The paper prints estimates to 0.1 kW."""

    def start(self, evaluator: Evaluator, rng: np.random.Generator) -> State:
        return self._selected(evaluator.score(self._drawn(self.founders, evaluator, rng)))

    def step(self, state: State, evaluator: Evaluator, rng: np.random.Generator) -> State:
        parents = colony_of(state)
        count, length = parents.genes.shape
        mothers, fathers = parents.genes[rng.integers(count, size=(2, count))]
        cuts = rng.integers(1, max(length, 2), size=(count, 1))
        crossed = rng.random((count, 1)) < self.crossover
        children = np.where(crossed & (np.arange(length) >= cuts), fathers, mothers)
        mutated = rng.random(children.shape) < self.mutation
        children = np.where(mutated, self._drawn(count, evaluator, rng), children)
        return self._selected(parents + evaluator.score(children))

    def _drawn(self, count: int, evaluator: Evaluator, rng: np.random.Generator) -> FloatArray:
        return np.rint(evaluator.space.sample(count, rng) / self.resolution) * self.resolution

    def _selected(self, bees: Bees) -> State:
        return with_colony({}, bees[order(bees)[: self.size]])
