"""The papers' workers, which are mutations."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from hbmo.arrays import FloatArray
from hbmo.hive import Hive
from hbmo.ranges import Positive


@runtime_checkable
class Mutation(Protocol):
    def mutate(self, genes: FloatArray, hive: Hive) -> FloatArray:
        """A mutant of each row. The evaluator brings it back into the space."""


@dataclass(frozen=True)
class GaussianStep:
    """A normal step in one random gene."""

    sigma: Positive = 0.1
    """As a share of the gene's range."""

    def mutate(self, genes: FloatArray, hive: Hive) -> FloatArray:
        count, variables = genes.shape
        columns = hive.rng.integers(variables, size=count)
        mutants = genes.copy()
        mutants[np.arange(count), columns] += hive.rng.normal(
            0.0, self.sigma * hive.space.span[columns]
        )
        return mutants
