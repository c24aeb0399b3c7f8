"""The worker that follows the slope of a bare objective, where that is smooth."""

from dataclasses import dataclass
from math import inf

import numpy as np

from hbmo.arrays import FloatArray
from hbmo.bees import Bees
from hbmo.hive import Hive
from hbmo.ranges import Count

LEAD = "quasi_newton.lead"
"""Where the best descent ended in the unit cube, over its inverse Hessian, for others to take."""

_SURVEY_POINTS, _MOST_DIPS = 32, 2
_MOST_VARIABLES = 1000
_LONGEST_TURN = 10_000
_FORWARD, _CENTRAL = 1e-8, 1e-7
_FIRST_STEP = 0.3
_LINE_TRIES = 10
_CLEARLY = 1e-6
_LONGEST_REST = 16


@dataclass(frozen=True)
class QuasiNewton:
    """BFGS on batched differences, for problems that offer no structure and are not rugged.

    The first descent starts from the queen, and later ones from new bees, ever more seldom unless
    they better the run's best. Stepped variables are held.
    """

    iterations: Count = 100
    """The most steps in a turn. A descent that needs more goes on in the next."""

    def work(self, queen: Bees, hive: Hive, name: str) -> Bees | None:
        evaluator, memory = hive.evaluator, hive.memory
        due, rest, cost, record = memory.get(f"{name}.plan", (0, 0, 0, 0))
        if evaluator.evaluations < due or queen.violation[0] > 0:
            return None
        if not rest and not _suits(queen, hive):
            memory[f"{name}.plan"] = np.array([inf, 0, 0, 0])
            return None
        before, free = evaluator.evaluations, hive.space.continuous
        if cost:
            genes, inverse = memory[f"{name}.genes"], memory[f"{name}.inverse"]
        else:
            genes, inverse, record = queen.genes.copy(), np.empty(0), evaluator.best[1]
            if rest:
                genes[:, free] = hive.space.sample(2, hive.rng)[:, free].mean(axis=0)
        descent = SlopeDescent(hive, genes, inverse)
        finished = descent.run(self.iterations, evaluator.best[1])
        cost, found = cost + evaluator.evaluations - before, descent.bee
        # A smooth function needs fewer steps than this, and on others the Gaussian does better.
        if not finished and cost < (7 * len(free) + 30) * (len(free) + 3):
            memory[f"{name}.genes"], memory[f"{name}.inverse"] = found.genes, descent.inverse
            memory[f"{name}.plan"] = np.array([0.0, max(rest, 1), cost, record])
            return None
        paid = found.violation[0] == 0 and found.objective[0] < record - _CLEARLY * abs(record)
        if paid and len(descent.inverse):
            memory[LEAD] = np.vstack((descent.point, descent.inverse))
        rest = 2 if paid else min(2 * max(rest, 2), _LONGEST_REST)
        memory[f"{name}.plan"] = np.array([evaluator.evaluations + rest * cost, rest, 0.0, 0.0])
        return found


def _suits(queen: Bees, hive: Hive) -> bool:
    """Ruggedness shows as several dips on a line through the box."""
    space, free = hive.space, hive.space.continuous
    if any(hive.offers(queen)) or not 0 < len(free) <= _MOST_VARIABLES:
        return False
    genes = queen.genes.repeat(_SURVEY_POINTS, axis=0)
    end = space.sample(1, hive.rng)[0, free]
    genes[:, free] = np.linspace(end, (space.lower + space.upper)[free] - end, _SURVEY_POINTS)
    values = hive.evaluator.score(genes, repaired=False).objective
    dips = (values[1:-1] < values[:-2]) & (values[1:-1] < values[2:])
    return bool(dips.sum() <= _MOST_DIPS)


class SlopeDescent:
    """One BFGS descent in the unit cube. The first slope sets its scale."""

    def __init__(self, hive: Hive, genes: FloatArray, inverse: FloatArray) -> None:
        space = hive.space
        self._evaluator, self._free = hive.evaluator, space.continuous
        self._lower, self._span = space.lower[self._free], space.span[self._free]
        self.point = (genes[0, self._free] - self._lower) / self._span
        self._central = False
        self.bee = hive.evaluator.score(genes, repaired=False)
        self.inverse = inverse
        """The estimate of the inverse Hessian, which is empty at first."""

    def run(self, iterations: int, record: float) -> bool:
        """Whether it ended by itself."""
        if self.bee.violation[0] > 0:
            return True
        last = self._evaluator.evaluations + _LONGEST_TURN
        slope = self._slope()
        for _ in range(iterations):
            point, value = self.point, self.bee.objective[0]
            loose = np.where(slope > 0, point > 0, point < 1)
            downhill = -slope * loose
            if not downhill.any():
                return True
            if not len(self.inverse):
                self.inverse = np.eye(len(point)) * _FIRST_STEP / np.linalg.norm(downhill)
            direction = self.inverse @ downhill * loose
            if not self._step(direction, float(downhill @ direction)):
                if self._central:
                    return True
                # Forward differences err by the curvature, which tells near a minimum.
                self._central = True
                slope = self._slope()
                continue
            if value - self.bee.objective[0] < _CLEARLY * (value - record):
                return True
            previous, slope = slope, self._slope()
            self._learn(self.point - point, (slope - previous) * loose)
            if self._evaluator.evaluations >= last:
                break
        return False

    def _learn(self, step: FloatArray, change: FloatArray) -> None:
        curvature = step @ change
        if curvature > 0:
            image = self.inverse @ change
            half = np.outer(step / curvature, (1 + change @ image / curvature) / 2 * step - image)
            self.inverse = self.inverse + half + half.T

    def _step(self, direction: FloatArray, promise: float) -> bool:
        """Goes near the line's lowest point, by parabolas. Whether that was a step worth taking."""
        start, value, reached = self.point, self.bee.objective.item(), 0.0
        if not promise > 0:
            return False
        longest = 1 / np.abs(direction).max()
        length = min(1.0, longest)
        for _ in range(_LINE_TRIES):
            point = np.minimum(np.maximum(start + length * direction, 0.0), 1.0)
            bee = self._score(point[None])
            tried = bee.objective.item() if bee.violation[0] == 0 else inf
            if tried < self.bee.objective[0]:
                self.bee, self.point, reached = bee, point, length
            elif reached:
                break
            excess = tried - value + promise * length
            ratio = promise * length / (2 * excess) if excess > 0 else inf
            if reached and (0.8 < ratio < 1.25 or (ratio > 1 and length == longest)):
                break
            length = min(length * min(max(ratio, 0.05), 10.0), longest)
        return bool(np.abs(self.point - start).max() > (1e-15 if self._central else _FORWARD))

    def _slope(self) -> FloatArray:
        """It is 0 where a difference is undefined."""
        point, size = self.point, len(self.point)
        if self._central:
            ups, downs = np.minimum(_CENTRAL, 1 - point), np.minimum(_CENTRAL, point)
            values = self._score(point + np.vstack((np.diag(ups), np.diag(-downs)))).objective
            with np.errstate(invalid="ignore"):
                slope = (values[:size] - values[size:]) / (ups + downs)
        else:
            moves = np.where(point < 0.5, _FORWARD, -_FORWARD)
            slope = (self._score(point + np.diag(moves)).objective - self.bee.objective) / moves
        return np.where(np.isfinite(slope), slope, 0.0)

    def _score(self, points: FloatArray) -> Bees:
        genes = self.bee.genes.repeat(len(points), axis=0)
        genes[:, self._free] = self._lower + points * self._span
        return self._evaluator.score(genes, repaired=False)
