"""A mating flight that knows the drones' order but not their objectives, and so has no units."""

from dataclasses import dataclass

import numpy as np

from hbmo.arrays import IntArray
from hbmo.bees import Bees
from hbmo.hive import Hive
from hbmo.operators.flight import mating_probability
from hbmo.ranges import Positive


@dataclass(frozen=True)
class RankedFlight:
    """The queen meets each drone once. Its gap is the share of the drones that are ahead of it."""

    speed: Positive = 4.0

    def fly(self, queen: Bees, drones: Bees, hive: Hive) -> IntArray:
        count = len(drones)
        chances = mating_probability(np.arange(count) / count, np.array(self.speed))
        return np.flatnonzero(hive.rng.random(count) < chances)
