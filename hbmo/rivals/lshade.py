"""L-SHADE (Tanabe and Fukunaga 2014): adaptive differential evolution in a shrinking population."""

from dataclasses import dataclass

import numpy as np

from hbmo.algorithm import State
from hbmo.arrays import FloatArray
from hbmo.bees import Bees
from hbmo.ranges import BeeCount, Fraction, NonNegative
from hbmo.rivals.adapter import Cube, fitness
from hbmo.rivals.generational import Generational

_LAST_SIZE = 4
_SPREAD = 0.1


@dataclass(frozen=True)
class LShade(Generational):
    best_share: Fraction = 0.11
    archive_rate: NonNegative = 2.6
    history: BeeCount = 6

    def _size(self, cube: Cube) -> int:
        first = self.size or cube.fitting_size(0.6, 10)
        return round(first + (_LAST_SIZE - first) * cube.evaluator.progress)

    def _first_memory(self, bees: Bees, cube: Cube) -> State:
        return {"archive": bees.genes[:0], "means": np.full((self.history, 2), 0.5)}

    def _advance(self, bees: Bees, memory: State, cube: Cube, price: float) -> tuple[Bees, State]:
        bees = bees[np.argsort(fitness(bees, price), kind="stable")[: self._size(cube)]]
        rng, archive, means = cube.rng, memory["archive"], memory["means"]
        if len(archive) > (room := int(self.archive_rate * len(bees))):
            archive = archive[rng.permutation(len(archive))[:room]]
        settings = _scales_and_rates(means[rng.integers(len(means), size=len(bees))], rng)
        points = self._trials(bees.genes, archive, settings, rng)
        scored = cube.score(points)
        # A rounded gene would lose its place within its level, and the differences would die out.
        trials = Bees(
            np.where(cube.step > 0, points, scored.genes), scored.objective, scored.violation
        )
        gain = fitness(bees, price) - fitness(trials, price)
        if (won := gain > 0).any():
            weighted = gain[won, None] / gain.max() * settings[won]
            lehmer = (weighted * settings[won]).sum(axis=0) / np.maximum(
                weighted.sum(axis=0), 1e-300
            )
            means = np.vstack((means[1:], lehmer))
            archive = np.vstack((archive, bees.genes[won]))
        return bees.replaced(gain >= 0, trials), {"archive": archive, "means": means}

    def _trials(
        self,
        parents: FloatArray,
        archive: FloatArray,
        settings: FloatArray,
        rng: np.random.Generator,
    ) -> FloatArray:
        """current-to-pbest/1/bin, from parents that come best first."""
        size, dimension = parents.shape
        own, pool = np.arange(size), np.vstack((parents, archive))
        best = rng.integers(max(round(self.best_share * size), 2), size=size)
        first = (own + rng.integers(1, size, size=size)) % size
        second = rng.integers(len(pool) - 2, size=size)
        second += second >= np.minimum(own, first)
        second += second >= np.maximum(own, first)
        mutants = parents + settings[:, :1] * (parents[best] - parents + pool[first] - pool[second])
        inside = mutants.clip(0, 1)
        mutants = np.where(mutants == inside, mutants, (parents + inside) / 2)
        crossed = rng.random(parents.shape) < settings[:, 1:]
        crossed[own, rng.integers(dimension, size=size)] = True
        return np.where(crossed, mutants, parents)


def _scales_and_rates(means: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Cauchy scales above 0, and normal crossover rates."""
    angles = rng.uniform(np.arctan(-means[:, 0] / _SPREAD), np.pi / 2)
    scales = means[:, 0] + _SPREAD * np.tan(angles)
    return np.column_stack((scales, rng.normal(means[:, 1], _SPREAD))).clip(0, 1)
