"""Each brood's mother and father."""

from collections.abc import Sequence

import numpy as np

from hbmo.arrays import IntArray
from hbmo.bees import Bees
from hbmo.hive import Hive
from hbmo.operators.flight import fitness_gaps


def pair(
    queens: Bees, stored: Sequence[IntArray], broods: int | None, hive: Hive
) -> tuple[Bees, IntArray]:
    """The mothers, or the one queen, and the fathers' rows among the drones.

    Given a number of broods, each has a mother picked in proportion to her fitness, and a random
    one of her sperms. The best queen's fitness is 1 and the worst's a half.
    """
    if broods is None and len(queens) == 1:
        return queens, stored[0]
    counts = np.array([len(sperms) for sperms in stored])
    fathers = np.concatenate(stored)
    if broods is None:
        mothers = np.repeat(np.arange(len(queens)), counts)
    else:
        fitness = 1 / (1 + fitness_gaps(hive.sort(queens)[:1], queens, hive, relative=True))
        mothers = hive.rng.choice(len(queens), size=broods, p=fitness / fitness.sum())
        fathers = fathers[(counts.cumsum() - counts)[mothers] + hive.rng.integers(counts[mothers])]
    return queens if len(queens) == 1 else queens[mothers], fathers
