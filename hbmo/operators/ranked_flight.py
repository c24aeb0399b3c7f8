"""A mating flight that knows the drones' order but not their objectives, and so has no units."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hbmo.arrays import FloatArray, IntArray
from hbmo.bees import Bees
from hbmo.hive import Hive
from hbmo.operators.flight import mating_probability
from hbmo.ranges import Positive


@dataclass(frozen=True)
class RankedFlight:
    """The queen meets each drone once. Its gap is the share of the drones that are ahead of it."""

    speed: Positive = 4.0

    def fly(self, queen: Bees, drones: Bees, hive: Hive) -> IntArray:
        return (hive.rng.random(len(drones)) < _chances(len(drones), self.speed)).nonzero()[0]


@lru_cache(maxsize=8)
def _chances(count: int, speed: float) -> FloatArray:
    return mating_probability(np.arange(count) / count, np.array(speed))
