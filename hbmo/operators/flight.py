"""Mating flights. Equation numbers are those of Eskandari et al."""

from dataclasses import dataclass
from math import ceil, log
from typing import Literal

import numpy as np

from hbmo.arrays import FloatArray, IntArray
from hbmo.bees import Bees
from hbmo.hive import Hive
from hbmo.ranges import BeeCount, Fraction, Positive

_MOST_MEETINGS = 100_000
# A product of this many uniform numbers is below any ratio of speeds in use.
_RANDOM_DECAYS = 200


def mating_probability(gap: FloatArray, speed: FloatArray) -> FloatArray:
    """Chance that each drone mates, given its fitness gap to the queen (15)."""
    return np.exp(-np.abs(gap) / speed)


def _gaps(queen: Bees, drones: Bees) -> FloatArray:
    gaps = np.zeros(len(drones))
    # Two bees with no objective are alike, though inf - inf is not 0.
    differ = drones.objective != queen.objective
    return np.abs(np.subtract(drones.objective, queen.objective, out=gaps, where=differ))


@dataclass(frozen=True)
class SlowingFlight:
    """The queen meets random drones, slower each time, until she is too slow or full."""

    spermatheca: BeeCount
    speed_min: Positive
    speed_max: Positive
    random_start: bool = False
    """Start at a uniform speed (14), rather than the highest."""
    decay: Fraction | Literal["even", "random"] = "even"
    """The factor of (16). `even` allows one meeting for each place in the spermatheca."""

    def __post_init__(self) -> None:
        if self.speed_min >= self.speed_max:
            raise ValueError(
                f"speed_min {self.speed_min:g} must be below speed_max {self.speed_max:g}"
            )

    def fly(self, queen: Bees, drones: Bees, hive: Hive) -> IntArray:
        speeds = self.speeds(hive.rng)
        gaps = _gaps(queen, drones)
        met = hive.rng.integers(len(drones), size=len(speeds))
        mated = met[hive.rng.random(len(met)) < mating_probability(gaps[met], speeds)]
        return mated[: self.spermatheca] if len(mated) else np.argmin(gaps, keepdims=True)

    def speeds(self, rng: np.random.Generator) -> FloatArray:
        """Her speed at each meeting."""
        start = self.speed_max
        if self.random_start:
            start = rng.uniform(self.speed_min, self.speed_max)  # (14)
        if self.decay == "random":
            factors = rng.random(_RANDOM_DECAYS)
        elif self.decay == "even":
            factor = (self.speed_min / self.speed_max) ** (1 / self.spermatheca)
            factors = np.full(self.spermatheca - 1, factor)
        else:
            meetings = ceil(log(self.speed_min / start) / log(self.decay))
            factors = np.full(min(meetings, _MOST_MEETINGS), self.decay)
        speeds = np.cumprod(np.append(start, factors), dtype=np.float64)  # (16)
        return speeds[: max(np.count_nonzero(speeds > self.speed_min), 1)]
