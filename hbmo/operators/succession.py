"""Replacement of fathers by their broods, and a new colony when the old one is spent."""

from dataclasses import dataclass
from math import isclose

import numpy as np

from hbmo.bees import Bees, beats, order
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
        middle = slice(len(colony) // 2, len(colony) // 2 + 1)
        advanced = beats(successors[middle], colony[middle])[0]
        stall = 0 if advanced else int(hive.memory.get(_STALL, (0,))[0]) + 1
        if stall >= self.patience or _collapsed(successors):
            size = max(min(2 * len(colony), self.largest), len(colony))
            successors, stall = hive.sort(hive.draw(size, guessed=hive.use_guess)), 0
        hive.memory[_STALL] = np.array([stall])
        return successors


def _succeed(colony: Bees, broods: Bees, hive: Hive) -> Bees:
    fathers = np.resize(hive.fathers, len(broods))
    ranked = order(broods)
    heirs = ranked[~beats(colony[fathers], broods)[ranked]]
    # Of several heirs to one father, the first is the best.
    places, first = np.unique(fathers[heirs], return_index=True)
    rows = np.arange(len(colony))
    rows[places] = len(colony) + heirs[first]
    return (colony + broods)[rows]


def _collapsed(colony: Bees) -> bool:
    """Whether most of a sorted colony is as good as its queen, who has an objective."""
    last = max(3 * len(colony) // 4, 1)
    return colony.objective[last] < np.inf and all(
        isclose(values[0], values[last], rel_tol=_ALIKE)
        for values in (colony.violation, colony.objective)
    )
