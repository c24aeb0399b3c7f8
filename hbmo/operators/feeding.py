"""Feeding the queen before she flies, from Tavakoli and Mozafari's improved form."""

from dataclasses import dataclass

import numpy as np

from hbmo.bees import Bees, beats
from hbmo.hive import Hive
from hbmo.ranges import Count, Fraction

_MEALS = "feeding.meals"


@dataclass(frozen=True)
class GeneByGene:
    """Each gene in turn takes a random step, or else its opposite, if that is an improvement."""

    reach: Fraction = 0.1
    """The longest step, as a share of the gene's range. A stepped gene moves one step at least."""
    flights: Count | None = None
    """Feed before only so many of the first flights. None is all."""

    def feed(self, queens: Bees, hive: Hive) -> Bees:
        (meals,) = hive.memory.get(_MEALS, (0,))
        if self.flights is not None and meals >= self.flights:
            return queens
        hive.memory[_MEALS] = np.array([meals + 1])
        return sum((self._fed(queens[k : k + 1], hive) for k in range(len(queens))), queens[:0])

    def _fed(self, queen: Bees, hive: Hive) -> Bees:
        space = hive.space
        steps = hive.rng.uniform(-self.reach, self.reach, size=len(space)) * space.span
        steps = np.copysign(np.maximum(np.abs(steps), space.step), steps)
        for gene in np.flatnonzero(space.span):
            for step in (steps[gene], -steps[gene]):
                genes = queen.genes.copy()
                genes[0, gene] += step
                tried = hive.evaluator.score(genes)
                if beats(hive.judged(tried), hive.judged(queen))[0]:
                    queen = tried
                    break
        return queen
