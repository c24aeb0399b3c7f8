"""Replacement of fathers by their broods, and a new colony when the old one is spent."""

from dataclasses import dataclass
from math import isclose

import numpy as np

from hbmo.bees import Bees, order
from hbmo.hive import Hive
from hbmo.ranges import BeeCount, Count

_STALL = "succession.stall"
_ALIKE = 1e-12


@dataclass(frozen=True)
class Succession:
    """A brood takes the place of its father unless it is worse, which keeps the colony varied.

    A colony that has collapsed or stalled gives way to a new one of twice the size. Its queen goes
    too, or she would draw the new one to the same place; the evaluator keeps the best so far.
    """

    patience: Count = 100
    """How many generations may pass with no better middle bee."""
    largest: BeeCount = 512
    """The size at which colonies stop growing."""

    def replace(self, colony: Bees, broods: Bees, hive: Hive) -> Bees:
        successors = hive.sort(_succeed(colony, broods, hive))
        advanced = successors.merit_of(len(colony) // 2) < colony.merit_of(len(colony) // 2)
        stall = 0 if advanced else int(hive.memory.get(_STALL, (0,))[0]) + 1
        if stall >= self.patience or _collapsed(successors):
            size = max(min(2 * len(colony), self.largest), len(colony))
            successors, stall = hive.sort(hive.draw(size, guessed=hive.use_guess)), 0
        hive.memory[_STALL] = np.array([stall])
        return successors


def _succeed(colony: Bees, broods: Bees, hive: Hive) -> Bees:
    # Broods come first, so that one who ties with the father is the heir.
    everyone = broods + colony
    ranked = order(everyone)
    fathers = hive.fathers.take(np.arange(len(broods)), mode="wrap")
    families = np.concatenate((fathers, np.arange(len(colony))))
    first = np.full(len(colony), len(ranked))
    np.minimum.at(first, families[ranked], np.arange(len(ranked)))
    return everyone[ranked[first]]


def _collapsed(colony: Bees) -> bool:
    """Whether most of a sorted colony is as good as its queen, who has an objective."""
    last = max(3 * len(colony) // 4, 1)
    return colony.objective[last] < np.inf and all(
        isclose(values[0], values[last], rel_tol=_ALIKE)
        for values in (colony.violation, colony.objective)
    )
