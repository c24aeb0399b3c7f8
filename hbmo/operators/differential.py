"""Differential breeding that learns its settings, after Tanabe and Fukunaga's SHADE."""

from dataclasses import dataclass
from functools import partial
from math import atan, ceil, pi, tan

import numpy as np

from hbmo.arrays import FloatArray
from hbmo.bees import Bees, beats
from hbmo.compiling import Matrix, Vector, kernel
from hbmo.hive import Eggs, Hive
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
        rng, space, memory = hive.rng, hive.space, hive.memory
        count, size = sperm.genes.shape
        parents = hive.sort(queen + sperm).genes
        pool = np.concatenate((parents, memory.get(_ARCHIVE, parents[:0])))
        settings, genes = np.empty((count, 2)), sperm.genes.copy()
        # The copies are writable, as a kernel's arguments must be.
        history = memory.get(_HISTORY, _FIRST_HISTORY).copy()
        _draw_settings(history, rng.random((count, 2)), rng.standard_normal((count,)), settings)
        choices = (ceil(self.elite * len(parents)), len(parents), len(pool) - 1, size)
        picks = rng.random((count, 4)) * choices
        box = np.array((space.lower, space.upper, space.step, space.ordered), dtype=np.float64)
        _vary(genes, pool, picks, settings, box, rng.random((count, 2 * size)))
        return Eggs(genes[None], on_hatching=partial(_learn, hive, sperm, settings))


@kernel
def _draw_settings(history: Matrix, uniform: Matrix, normal: Vector, settings: Matrix) -> None:
    """A Cauchy scale, given that it is above 0, and a normal rate. Both are cut down to 1."""
    for brood in range(len(settings)):
        row = int(uniform[brood, 0] * len(history))
        least = atan(-history[row, 0] / _SPREAD)
        angle = least + uniform[brood, 1] * (pi / 2 - least)
        settings[brood, 0] = min(history[row, 0] + _SPREAD * tan(angle), 1.0)
        settings[brood, 1] = min(max(history[row, 1] + _SPREAD * normal[brood], 0.0), 1.0)


@kernel
def _vary(
    genes: Matrix, pool: Matrix, picks: Matrix, settings: Matrix, box: Matrix, uniform: Matrix
) -> None:
    """Turns fathers into broods. A brood's picks are three bees, and a gene that surely changes."""
    count, size = genes.shape
    for brood in range(count):
        leader, plus, minus = int(picks[brood, 0]), int(picks[brood, 1]), int(picks[brood, 2])
        minus += minus >= plus
        scale, rate = settings[brood, 0], settings[brood, 1]
        for at in range(size):
            crossing, chance = uniform[brood, at], uniform[brood, size + at]
            if at != int(picks[brood, 3]):
                if crossing >= rate:
                    continue
                crossing /= rate
            father, lower, upper, step = genes[brood, at], box[0, at], box[1, at], box[2, at]
            if step > 0 and crossing < _REDRAWS_PER_BROOD / size:
                gene = lower - step / 2 + chance * (upper - lower + step)
            elif not box[3, at]:
                # Categories have no differences, so they are inherited.
                gene = pool[leader if chance < 0.5 else plus, at]
            else:
                gene = father + scale * (
                    pool[leader, at] - father + pool[plus, at] - pool[minus, at]
                )
                if not lower <= gene <= upper:
                    # Halfway to a bound, not onto it, or the colony would pile up there.
                    gene = (father + (lower if gene < lower else upper)) / 2
                # Rounding at random lets a difference smaller than a step have its due effect.
                gene += step * (chance - 0.5)
            genes[brood, at] = gene


def _learn(hive: Hive, fathers: Bees, settings: FloatArray, broods: Bees) -> None:
    won = beats(broods, fathers).nonzero()[0]
    if not len(won):
        return
    # Weighted by the rank of the gain, which is free of units and safe from infinities.
    with np.errstate(invalid="ignore"):
        gains = (fathers.objective - broods.objective, fathers.violation - broods.violation)
    settings = settings[won[np.lexsort((gains[0][won], gains[1][won]))]]
    weights = np.arange(1.0, len(won) + 1)
    lehmer_mean = weights @ settings**2 / np.maximum(weights @ settings, 1e-12)
    history = hive.memory.get(_HISTORY, _FIRST_HISTORY)
    hive.memory[_HISTORY] = np.concatenate((history[1:], lehmer_mean[None]))
    archive = np.concatenate((fathers.genes[won], hive.memory.get(_ARCHIVE, fathers.genes[:0])))
    hive.memory[_ARCHIVE] = archive[: _ARCHIVE_PER_SPERM * len(fathers)]
