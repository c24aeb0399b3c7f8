"""The default breeding: by the problem's own crossover where it has one, and by differences."""

from dataclasses import dataclass, replace

import numpy as np

from hbmo.bees import Bees
from hbmo.hive import Eggs, Hive
from hbmo.operators.differential import AdaptiveDifferential
from hbmo.problem.pricing import LEAST_ALLOWANCE, neighbourhood_of
from hbmo.ranges import Whole
from hbmo.workers.annealing import annealing_leads

_BROODS_BESIDE_ANNEALING = 2


@dataclass(frozen=True)
class Recombination(AdaptiveDifferential):
    """Differential breeding, but a few sperms give a brood with the best parts of both parents."""

    crossings: Whole = 2
    """How many sperms are crossed so, the suitors' first. With 0, not even theirs are."""

    def breed(self, queen: Bees, sperm: Bees, hive: Hive) -> Eggs:
        evaluator, neighbourhood = hive.evaluator, neighbourhood_of(hive.evaluator.problem)
        if neighbourhood is None:
            return super().breed(queen, sperm, hive)
        # A drone may have parts that fit the queen now. With no new suitor, she is as she was.
        suitors = min(hive.suitors, len(sperm)) if self.crossings else 0
        crossed = min(max(self.crossings, suitors), len(sperm)) if suitors else 0
        if annealing_leads(hive):
            sperm = sperm[: crossed + _BROODS_BESIDE_ANNEALING]
        eggs = super().breed(queen[:1], sperm, hive)
        genes, mother = eggs.genes.copy(), queen.genes[0]
        for row in range(crossed):
            if (allowance := evaluator.allowance(neighbourhood.walk_cost)) >= LEAST_ALLOWANCE:
                child = neighbourhood.cross(mother, sperm.genes[row], allowance, hive.rng)
                evaluator.charge(child.candidates, child.cost)
                # A copy of the queen would only take a different drone's place.
                if not np.array_equal(child.genes, mother):
                    genes[0, row] = mother = child.genes
        return replace(eggs, genes=genes)
