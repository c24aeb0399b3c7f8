"""Differential breeding that learns its settings, after Tanabe and Fukunaga's SHADE."""

from dataclasses import dataclass
from functools import partial
from math import ceil

import numpy as np

from hbmo.arrays import FloatArray
from hbmo.bees import Bees, beats
from hbmo.hive import Eggs, Hive
from hbmo.operators.breeding import distinct_rows
from hbmo.ranges import Fraction

_HISTORY, _ARCHIVE = "differential.history", "differential.archive"
_FIRST_HISTORY = np.tile((0.6, 0.8), (6, 1))
_SPREAD = 0.1
_REDRAWS_PER_BROOD = 0.2
_ARCHIVE_PER_SPERM = 2


@dataclass(frozen=True)
class AdaptiveDifferential:
    """One brood a sperm, moved towards one of the best bees and along the difference of two others.

    Each brood draws its scale and its crossover rate near those that lately beat their fathers.
    """

    elite: Fraction = 0.2
    """The share of the queen and the sperms, best first, that broods are moved towards."""

    def breed(self, queen: Bees, sperm: Bees, hive: Hive) -> Eggs:
        rng, space, fathers = hive.rng, hive.space, sperm.genes
        count, size = fathers.shape
        history = hive.memory.get(_HISTORY, _FIRST_HISTORY)
        centre = history[rng.integers(len(history), size=count)]
        scale = _positive_cauchy(centre[:, :1], rng)
        rate = np.clip(rng.normal(centre[:, 1:], _SPREAD), 0.0, 1.0)

        parents = hive.sort(queen + sperm).genes
        pool = np.concatenate((parents, hive.memory.get(_ARCHIVE, parents[:0])))
        leader = parents[rng.integers(ceil(self.elite * len(parents)), size=count)]
        first, second = distinct_rows(len(pool), count, 2, rng)
        plus, minus = pool[first % len(parents)], pool[second]
        mutants = fathers + scale * (leader - fathers + plus - minus)
        # Halfway to a bound, not onto it, or the colony would pile up there.
        inside = space.clip(mutants)
        mutants = np.where(inside == mutants, mutants, (fathers + inside) / 2)
        if space.stepped.any():
            # Rounding at random lets a difference smaller than a step have its due effect.
            mutants += space.step * (rng.random(mutants.shape) - 0.5)
            # Categories have no differences: they are inherited, and now and then drawn anew.
            inherited = np.where(rng.random(mutants.shape) < 0.5, leader, plus)
            mutants = np.where(space.ordered, mutants, inherited)
            redrawn = space.stepped & (rng.random(mutants.shape) < _REDRAWS_PER_BROOD / size)
            mutants = np.where(redrawn, space.sample(count, rng), mutants)

        crossed = rng.random(mutants.shape) < rate
        crossed[np.arange(count), rng.integers(size, size=count)] = True
        genes = np.where(crossed, mutants, fathers)
        return Eggs(genes[None], on_hatching=partial(_learn, hive, sperm, scale, rate))


def _positive_cauchy(centre: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Cauchy numbers, given that they are above 0, and cut down to 1."""
    angle = rng.uniform(np.arctan(-centre / _SPREAD), np.pi / 2)
    return np.minimum(centre + _SPREAD * np.tan(angle), 1.0)


def _learn(hive: Hive, fathers: Bees, scale: FloatArray, rate: FloatArray, broods: Bees) -> None:
    won = beats(broods, fathers)
    if not won.any():
        return
    # Weighted by the rank of the gain, which is free of units and safe from infinities.
    with np.errstate(invalid="ignore"):
        gains = (fathers.objective - broods.objective, fathers.violation - broods.violation)
    weights = 1.0 + np.argsort(np.lexsort((gains[0][won], gains[1][won])))
    settings = np.hstack((scale, rate))[won]
    lehmer_mean = weights @ settings**2 / np.maximum(weights @ settings, 1e-12)
    history = hive.memory.get(_HISTORY, _FIRST_HISTORY)
    hive.memory[_HISTORY] = np.vstack((history[1:], lehmer_mean))
    archive = np.concatenate((fathers.genes[won], hive.memory.get(_ARCHIVE, fathers.genes[:0])))
    hive.memory[_ARCHIVE] = archive[: _ARCHIVE_PER_SPERM * len(fathers)]
