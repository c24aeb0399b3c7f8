"""The papers' mating flights. Bare equation numbers are those of Eskandari et al."""

from dataclasses import dataclass
from math import ceil, log
from typing import Literal

import numpy as np

from hbmo.arrays import BoolArray, FloatArray, IntArray
from hbmo.bees import Bees
from hbmo.hive import Hive
from hbmo.ranges import BeeCount, Fraction, Positive

_MOST_MEETINGS = 100_000
_MEETINGS_PER_PLACE = 10
_SLOWEST = 1e-100
# A product of this many uniform numbers is below any ratio of speeds in use.
_RANDOM_DECAYS = 200


def mating_probability(gap: FloatArray, speed: FloatArray) -> FloatArray:
    """Chance that each drone mates, given its fitness gap to the queen (15)."""
    return np.exp(-np.abs(gap) / speed)


def fitness_gaps(queen: Bees, others: Bees, hive: Hive, *, relative: bool) -> FloatArray:
    """If `relative`, as shares of the range of fitness among all those that have one."""
    fitness = hive.judged(queen + others).objective
    # Two bees with no objective are alike, though inf - inf is not 0.
    gaps = np.subtract(fitness, fitness[0], out=np.zeros(len(fitness)), where=fitness != fitness[0])
    spread = float(np.ptp(gaps[np.isfinite(gaps)])) if relative else 1.0
    return np.abs(gaps[1:]) / (spread or 1.0)


def _mated(met: IntArray, gaps: FloatArray, speeds: FloatArray, hive: Hive) -> BoolArray:
    return hive.rng.random(len(met)) < mating_probability(gaps[met], speeds)


def _or_nearest(stored: IntArray, gaps: FloatArray) -> IntArray:
    return stored if len(stored) else np.argmin(gaps, keepdims=True)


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
    relative_gaps: bool = False
    """Divide the gaps by the colony's range of fitness, for speeds that have no units."""

    def __post_init__(self) -> None:
        if self.speed_min >= self.speed_max:
            raise ValueError(
                f"speed_min {self.speed_min:g} must be below speed_max {self.speed_max:g}"
            )

    def fly(self, queen: Bees, drones: Bees, hive: Hive) -> IntArray:
        speeds = self.speeds(hive.rng)
        gaps = fitness_gaps(queen, drones, hive, relative=self.relative_gaps)
        met = hive.rng.integers(len(drones), size=len(speeds))
        return _or_nearest(met[_mated(met, gaps, speeds, hive)][: self.spermatheca], gaps)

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


@dataclass(frozen=True)
class TiringFlight:
    """Hejrati et al.: the queen meets the drones from the best down, while her energy lasts."""

    spermatheca: BeeCount
    decay: Fraction
    energy_loss: Positive

    def fly(self, queen: Bees, drones: Bees, hive: Hive) -> IntArray:
        speed, energy = hive.rng.uniform(0.5, 1.0, size=2)
        met = np.arange(ceil(min(energy / self.energy_loss, len(drones))))  # their (16)
        speeds = np.maximum(speed * self.decay**met, _SLOWEST)  # their (15)
        gaps = fitness_gaps(queen, drones, hive, relative=True)
        return _or_nearest(met[_mated(met, gaps, speeds, hive)][: self.spermatheca], gaps)


@dataclass(frozen=True)
class PersistentFlight:
    """Tavakoli and Mozafari: she flies on below her final speed until she has enough sperms."""

    spermatheca: BeeCount
    fewest_sperms: BeeCount
    decay: Fraction

    def __post_init__(self) -> None:
        if self.fewest_sperms > self.spermatheca:
            raise ValueError(
                f"fewest_sperms {self.fewest_sperms} is above spermatheca {self.spermatheca}"
            )

    def fly(self, queen: Bees, drones: Bees, hive: Hive) -> IntArray:
        start, final = hive.rng.uniform((0.5, 0.0), (1.0, 0.5))
        met = hive.rng.integers(len(drones), size=_MEETINGS_PER_PLACE * self.spermatheca)
        speeds = np.maximum(start * self.decay ** np.arange(len(met)), _SLOWEST)
        mated = _mated(met, fitness_gaps(queen, drones, hive, relative=True), speeds, hive)
        in_time = np.count_nonzero(mated & (speeds >= final))
        stored = met[mated][: min(max(int(in_time), self.fewest_sperms), self.spermatheca)]
        best_drones = np.arange(max(self.fewest_sperms - len(stored), 0)) % len(drones)
        return np.concatenate((stored, best_drones))
