"""Evaluated candidates, and their order of merit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from annotated_types import Gt, Le

from hbmo.arrays import BoolArray, FloatArray, IntArray
from hbmo.ranges import Positive


@dataclass(frozen=True)
class Bees:
    """Evaluated candidates.

    There is one row of `genes` a bee. One with no objective has an infinite one.
    """

    genes: FloatArray
    objective: FloatArray
    violation: FloatArray

    def __len__(self) -> int:
        return len(self.objective)

    def __getitem__(self, rows: slice | IntArray | BoolArray) -> Bees:
        return Bees(self.genes[rows], self.objective[rows], self.violation[rows])

    def __add__(self, others: Bees) -> Bees:
        return Bees(
            np.concatenate((self.genes, others.genes)),
            np.concatenate((self.objective, others.objective)),
            np.concatenate((self.violation, others.violation)),
        )

    def merit_of(self, row: int) -> tuple[bool, float, float]:
        return merit(self.objective.item(row), self.violation.item(row))

    def replaced(self, where: BoolArray, others: Bees) -> Bees:
        """These bees, with the same rows of `others` in the marked places."""
        return Bees(
            np.where(where[:, None], others.genes, self.genes),
            np.where(where, others.objective, self.objective),
            np.where(where, others.violation, self.violation),
        )


def merit(objective: float, violation: float) -> tuple[bool, float, float]:
    """Sorts the feasible by objective, then the infeasible by violation, then the unsolved."""
    return objective == np.inf, violation, objective


def order(bees: Bees) -> IntArray:
    """Row numbers by `merit`, best first. Equals keep their order."""
    return np.lexsort((bees.objective, bees.violation, bees.objective == np.inf))


def beats(bees: Bees, others: Bees) -> BoolArray:
    """Row by row, whether a bee has strictly more `merit` than the other."""
    solved, others_solved = bees.objective < np.inf, others.objective < np.inf
    better = np.where(
        bees.violation == others.violation,
        bees.objective < others.objective,
        bees.violation < others.violation,
    )
    return np.where(solved == others_solved, better, solved)


@dataclass(frozen=True)
class Penalty:
    """A paper's way to compare bees, in place of ranking the feasible first.

    Fitness is objective + weight * violation ** power. Results never hold the penalty.
    """

    weight: Positive
    power: Annotated[float, Gt(0), Le(4)] = 1.0

    def folded_into(self, bees: Bees) -> Bees:
        """Those with no objective keep their violation, which orders them."""
        fitness = bees.objective + self.weight * bees.violation**self.power
        return Bees(bees.genes, fitness, np.where(fitness < np.inf, 0.0, bees.violation))
