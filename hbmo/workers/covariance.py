"""The worker that searches by CMA-ES, and chooses when and how widely.

It has the form of Beyer and Sendhoff's MA-ES, which adapts a square root of the covariance and so
needs no decomposition. The worst samples count against their directions (active CMA).
"""

from dataclasses import dataclass
from functools import lru_cache
from math import exp, inf, log, sqrt
from typing import NamedTuple

import numpy as np

from hbmo.arrays import FloatArray
from hbmo.bees import Bees, order
from hbmo.hive import Hive
from hbmo.ranges import Fraction
from hbmo.workers.cusps import SEPARABLE
from hbmo.workers.quasi_newton import LEAD

_FIRST_DEVIATION, _LEAD_DEVIATION = 0.2, 0.02
_LEAST_DEVIATION = 1e-14
_LEAST_DEVIATION_IN_STEPS = 0.2
_MARGIN = 0.05
_GROWTH = 3
_MOST_SAMPLES = 2048
_LARGEST_FULL_COVARIANCE = 500
_LONGEST_TURN = 4096
_LEAST_SHARE = 1 / 8
_WAIT_PER_VARIABLE = 300
_ALIKE, _CLEARLY = 1e-13, 1e-6
_HOPELESS = 1e4


def usual_samples(variables: int) -> int:
    """How many samples a generation suit a function with one minimum."""
    return 4 + int(3 * log(variables))


@dataclass
class Gaussian:
    """The distribution that CMA-ES samples. It replaces its arrays, and never changes them."""

    mean: FloatArray
    root: FloatArray
    """Turns standard normal rows into steps. A vector stands for a diagonal matrix."""
    path: FloatArray
    """Two fading sums of the mean's standard steps: one adapts the size, the other the shape."""

    def steps(self, normal: FloatArray) -> FloatArray:
        return normal @ self.root if self.root.ndim == 2 else normal * self.root

    def deviations(self) -> FloatArray:
        """Of each variable."""
        root = np.atleast_2d(self.root)
        return np.sqrt(np.einsum("ij,ij->j", root, root))

    def widen_to(self, deviations: FloatArray) -> None:
        self.root = self.root * np.maximum(deviations / self.deviations(), 1.0)

    def learn(self, normal: FloatArray) -> None:
        """From the standard normal rows of one generation, best first."""
        count, size = normal.shape
        rates = _rates(count, size, diagonal=self.root.ndim == 1)
        parents = len(rates.of_mean)
        shift = rates.of_mean @ normal[:parents]
        self.mean = self.mean + self.steps(shift)
        self.path = rates.fading * self.path + rates.renewal * shift
        length = sqrt(self.path[0] @ self.path[0] / size)

        rows = np.concatenate((self.path[1:], normal))
        weights = rates.of_shape.copy()
        # A long poor sample must not shrink its direction to nothing.
        poor = normal[parents:]
        weights[1 + parents :] *= size / np.einsum("ij,ij->i", poor, poor)
        # While the size is far too small, the path says nothing of the shape.
        weights[0] *= min(1.0, 2 * size / (rows[0] @ rows[0]))
        if self.root.ndim == 2:
            change = (rows.T * weights) @ self.steps(rows)
        else:
            change = weights @ rows**2 * self.root
        growth = exp(min(rates.of_size * (length / rates.usual_length - 1), 1.0))
        self.root = (growth * rates.kept) * self.root + growth * change


class _Rates(NamedTuple):
    of_mean: FloatArray
    of_shape: FloatArray
    """For the path, and then for each sample."""
    kept: float
    fading: FloatArray
    renewal: FloatArray
    of_size: float
    usual_length: float


@lru_cache(maxsize=8)
def _rates(count: int, size: int, *, diagonal: bool) -> _Rates:
    """The defaults of Hansen's "The CMA Evolution Strategy: A Tutorial"."""
    raw = log((count + 1) / 2) - np.log(np.arange(1, count + 1))
    good, poor = raw[: count // 2], raw[count // 2 :]
    good, poor = good / good.sum(), poor / -poor.sum()
    mass, poor_mass = 1 / (good @ good), 1 / (poor @ poor)
    # A diagonal has fewer numbers to learn (Ros and Hansen).
    haste = (size + 2) / 3 if diagonal else 1.0
    of_path = haste * 2 / ((size + 1.3) ** 2 + mass)
    of_good = min(1 - of_path, haste * 2 * (mass - 1.75 + 1 / mass) / ((size + 2) ** 2 + mass))
    of_poor = min(
        of_good + of_path,
        of_good * (1 + 2 * poor_mass / (mass + 2)),
        (1 - of_path - of_good) / size,
    )
    for_size = (mass + 2) / (size + mass + 3)
    for_shape = (4 + mass / size) / (size + 4 + 2 * mass / size)
    forgetting = np.array([[for_size], [for_shape]])
    damping = 1 + 2 * max(0, sqrt((mass - 1) / (size + 1)) - 1) + for_size
    return _Rates(
        of_mean=good,
        of_shape=np.concatenate(([of_path], of_good * good, of_poor * poor)) / 2,
        kept=1 - (of_path + of_good - of_poor) / 2,
        fading=1 - forgetting,
        renewal=np.sqrt(forgetting * (2 - forgetting) * mass),
        of_size=for_size / damping,
        usual_length=1 - 1 / (4 * size) + 1 / (21 * size**2),
    )


@dataclass(frozen=True)
class Covariance:
    """CMA-ES over the ordered variables, restarted with more samples as far as the budget allows.

    Its share of the evaluations grows when it betters the run's best, and falls when others do.
    Where the problem offers structure, it waits for a long stall and starts with the least share.
    It also drops to that when the objective proves separable and rugged.
    """

    share: Fraction = 0.9
    """The most that it takes of the evaluations."""

    def work(self, queen: Bees, hive: Hive, name: str) -> Bees | None:
        if f"{name}.notes" in hive.memory:
            notes = _CovarianceMemory(*hive.memory[f"{name}.notes"].tolist())
        elif queen.objective[0] < inf and _is_wanted(queen, hive):
            share = min(_LEAST_SHARE, self.share) if any(hive.offers(queen)) else self.share
            notes = _CovarianceMemory(share, hive.evaluator.evaluations, *hive.evaluator.best)
        else:
            return None
        if hive.memory.pop(SEPARABLE, None) is not None:
            notes.share = min(_LEAST_SHARE, self.share)
        found = _CovarianceTurn(queen, hive, name, notes, self.share).take()
        hive.memory[f"{name}.notes"] = np.array(list(vars(notes).values()), dtype=np.float64)
        return found


def _is_wanted(queen: Bees, hive: Hive) -> bool:
    space, evaluator = hive.space, hive.evaluator
    if not any(hive.offers(queen)):
        return bool((space.ordered & (space.span > 0)).any())
    return len(space.continuous) > 0 and evaluator.stall > _WAIT_PER_VARIABLE * len(space)


@dataclass
class _CovarianceMemory:
    share: float
    evaluations: float
    """These three are the run's, as the last turn left them."""
    violation: float
    objective: float
    credit: float = 0
    """Evaluations that it may still spend."""
    samples: float = 0
    """In a generation of the latest search."""
    stall: float = inf
    """Generations since the middle sample was at its best. Infinite between searches."""
    middle_violation: float = inf
    middle_objective: float = inf

    def begin(self, samples: float) -> None:
        self.samples, self.stall = samples, 0
        self.middle_violation = self.middle_objective = inf


class _CovarianceTurn:
    def __init__(
        self, queen: Bees, hive: Hive, name: str, notes: _CovarianceMemory, most: float
    ) -> None:
        self._queen, self._hive, self._notes, self._most_share = queen, hive, notes, most
        self._keys = [f"{name}.{part}" for part in ("mean", "root", "path")]
        space = hive.space
        self._free = free = np.flatnonzero(space.ordered & (space.span > 0))
        self._lower, self._span = space.lower[free], space.span[free]
        self._floor = _LEAST_DEVIATION_IN_STEPS * space.step[free] / self._span
        self._usual = usual_samples(len(free))

    def take(self) -> Bees | None:
        """The best bee of a search's last generation, if one ends."""
        notes, evaluator, memory = self._notes, self._hive.evaluator, self._hive.memory
        if self._record_has_fallen():
            notes.share = max(notes.share - 0.03, min(_LEAST_SHARE, self._most_share))
        earned = (evaluator.evaluations - notes.evaluations) * notes.share / (1 - notes.share)
        notes.credit = min(notes.credit + earned, _LONGEST_TURN)
        found = None
        if notes.credit > 0:
            gaussian = self._gaussian()
            while notes.credit > 0 and found is None:
                found = self._generation(gaussian)
            memory.update(zip(self._keys, vars(gaussian).values(), strict=True))
            if self._record_has_fallen():
                notes.share = min(notes.share + 0.1, self._most_share)
        notes.evaluations = evaluator.evaluations
        return found

    def _record_has_fallen(self) -> bool:
        """Whether the run's best is clearly better than at the last call."""
        notes = self._notes
        before = notes.violation, notes.objective
        notes.violation, notes.objective = self._hive.evaluator.best
        if before[0] > 0:
            return notes.violation < before[0] * (1 - _CLEARLY)
        return notes.objective < before[1] - _CLEARLY * abs(before[1])

    def _evaluations_left(self) -> float:
        """Its own part of them. A run that has passed its horizon has no known end."""
        evaluator = self._hive.evaluator
        left = evaluator.horizon - evaluator.evaluations
        return left * self._notes.share if left > 0 else inf

    def _gaussian(self) -> Gaussian:
        notes, memory, size = self._notes, self._hive.memory, len(self._free)
        if LEAD in memory and (lead := memory.pop(LEAD)).shape[1] == size:
            notes.begin(self._usual)
            variances, axes = np.linalg.eigh(lead[1:])
            lengths = _LEAD_DEVIATION * np.sqrt(np.maximum(variances / variances[-1], 1e-8))
            return Gaussian(_out_of_cube(lead[0]), (axes * lengths).T, np.zeros((2, size)))
        if notes.stall < inf:
            return Gaussian(*(memory[key] for key in self._keys))
        return self._start()

    def _start(self) -> Gaussian:
        notes, size, rng = self._notes, len(self._free), self._hive.rng
        affordable = self._evaluations_left() / (150 + 8 * size)
        if notes.samples:
            wanted = _GROWTH * notes.samples
            # What is left after this search must be worth having.
            samples = affordable if affordable < 2.5 * wanted else wanted
        else:
            samples = min(affordable, 5 * self._usual)
        notes.begin(min(max(samples, 1.3 * self._usual), _MOST_SAMPLES))
        # A full covariance takes some evaluations for each of its entries to learn.
        full = size <= _LARGEST_FULL_COVARIANCE and self._hive.evaluator.horizon >= 4 * size**2
        root = _FIRST_DEVIATION * (np.eye(size) if full else np.ones(size))
        return Gaussian(rng.uniform(0.3, 0.7, size), root, np.zeros((2, size)))

    def _generation(self, gaussian: Gaussian) -> Bees | None:
        notes, hive, size = self._notes, self._hive, len(self._free)
        # Fewer samples near the budget's end leave enough generations to settle.
        count = int(max(min(notes.samples, self._evaluations_left() / (30 + size)), self._usual))
        if self._floor.any():
            gaussian.widen_to(self._floor)
        normal = hive.rng.standard_normal((count, size))
        genes = self._queen.genes.repeat(count, axis=0)
        points = _into_cube(gaussian.mean + gaussian.steps(normal))
        genes[:, self._free] = self._lower + self._span * points
        bees = hive.evaluator.score(genes)
        ranked = order(bees)
        gaussian.learn(normal[ranked])
        notes.credit -= count
        if not self._has_ended(bees, int(ranked[0]), int(ranked[count // 2]), gaussian):
            return None
        notes.stall = inf
        return bees[ranked[:1]]

    def _has_ended(self, bees: Bees, best: int, middle: int, gaussian: Gaussian) -> bool:
        notes = self._notes
        rank = bees.violation.item(middle), bees.objective.item(middle)
        if rank < (notes.middle_violation, notes.middle_objective):
            notes.stall, (notes.middle_violation, notes.middle_objective) = 0, rank
        else:
            notes.stall += 1
        if notes.stall > 100 + 3 * len(self._free):
            return True
        widest = gaussian.deviations().max()
        if not _LEAST_DEVIATION < widest < 1 / _LEAST_DEVIATION:
            return True
        if rank[0] > 0:
            return False
        objective = bees.objective.item(best)
        behind = objective - self._hive.evaluator.best[1]
        spread = rank[1] - objective
        if spread <= _ALIKE * abs(objective):
            return notes.stall > 0
        return widest < 0.01 and _HOPELESS * spread < behind


def _into_cube(points: FloatArray) -> FloatArray:
    """Mirrors at the bounds and flattens near them, so that a minimum on one is smooth too."""
    if points.min() >= _MARGIN and points.max() <= 1 - _MARGIN:
        return points
    width = 1 + 2 * _MARGIN
    offset = width / 2 - np.abs((points + _MARGIN) % (2 * width) - width)
    beyond = np.maximum(np.abs(offset) - (0.5 - _MARGIN), 0.0)
    return 0.5 + offset - np.copysign(beyond**2 / (4 * _MARGIN), offset)


def _out_of_cube(point: FloatArray) -> FloatArray:
    """The point that `_into_cube` takes to this one."""
    to_bound = np.minimum(np.minimum(point, 1 - point), _MARGIN)
    outwards = 2 * np.sqrt(_MARGIN * np.maximum(to_bound, 0.0)) - _MARGIN - to_bound
    return point + np.where(point < 0.5, outwards, -outwards)
