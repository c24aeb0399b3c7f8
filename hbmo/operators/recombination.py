"""The default breeding: by the problem's own crossover where it has one, and by differences."""

from dataclasses import dataclass, replace

import numpy as np

from hbmo.bees import Bees
from hbmo.hive import Eggs, Hive
from hbmo.operators.differential import AdaptiveDifferential
from hbmo.problem.pricing import LEAST_ALLOWANCE, neighbourhood_of
from hbmo.ranges import Whole


@dataclass(frozen=True)
class Recombination(AdaptiveDifferential):
    """Differential breeding, but a few sperms give a brood with the best parts of both parents."""

    crossings: Whole = 2
    """How many sperms are crossed so, the suitors' first. With 0, not even theirs are."""

    def breed(self, queen: Bees, sperm: Bees, hive: Hive) -> Eggs:
        eggs, evaluator = super().breed(queen, sperm, hive), hive.evaluator
        if not self.crossings or (neighbourhood := neighbourhood_of(evaluator.problem)) is None:
            return eggs
        # A drone may have parts that fit the queen now. With no new suitor, she is as she was.
        suitors = min(hive.suitors, len(sperm))
        further = max(self.crossings - suitors, 0) if suitors else 0
        rows = [*range(suitors), *suitors + hive.rng.permutation(len(sperm) - suitors)[:further]]
        genes, mother = eggs.genes.copy(), queen.genes[0]
        for row in rows:
            if (allowance := evaluator.allowance(neighbourhood.walk_cost)) >= LEAST_ALLOWANCE:
                child = neighbourhood.cross(mother, sperm.genes[row], allowance, hive.rng)
                evaluator.charge(child.candidates, child.cost)
                # A copy of the queen would only take a different drone's place.
                if not np.array_equal(child.genes, mother):
                    genes[0, row] = mother = child.genes
        return replace(eggs, genes=genes)
