"""A region as one descent sees it: moves in the unit cube, limits with ceilings, and slopes."""

from dataclasses import dataclass

import numpy as np

from hbmo.arrays import BoolArray, FloatArray, IntArray
from hbmo.evaluator import Evaluator
from hbmo.problem import Evaluation
from hbmo.workers.region import MARGIN, Region

_DIFFERENCE = 1e-6


@dataclass(frozen=True)
class Point:
    """A candidate evaluated in detail. It may lie between its steps."""

    genes: FloatArray
    objective: float
    violation: float
    dependents: FloatArray
    values: FloatArray
    """All that has a ceiling: the constraints, the dependents, and the dependents negated."""

    @property
    def quantities(self) -> FloatArray:
        return np.concatenate((self.genes, self.dependents))


def visit(evaluator: Evaluator, genes: FloatArray) -> Point | None:
    """The point, or None if it has no objective or a limit that is not finite."""
    result = evaluator.probe(genes[None])
    objective, violation = float(result.objective[0]), float(result.violation[0])
    values = _values(result)[0]
    if objective == np.inf or not np.isfinite(values).all():
        return None
    dependents = np.empty(0) if result.dependents is None else result.dependents[0]
    return Point(genes, objective, violation, dependents, values)


class Frame:
    """A move has one entry for each free gene, as a share of that gene's whole span."""

    def __init__(self, evaluator: Evaluator, region: Region, start: Point) -> None:
        size, span = len(start.genes), evaluator.space.span
        self._evaluator = evaluator
        self._lower, self._upper = region.lower[:size], region.upper[:size]
        self.free = np.flatnonzero(self._upper - self._lower > 1e-12 * span)
        self._span = span[self.free]
        constraints = len(start.values) - 2 * len(start.dependents)
        self._ceiling = np.concatenate(
            (np.zeros(constraints), region.upper[size:], -region.lower[size:])
        )

    def limits(self, point: Point) -> FloatArray:
        """Met where 0 or less."""
        return point.values - self._ceiling

    def enter(self, point: Point) -> Point | None:
        """The nearest point whose genes are in the region."""
        inside = self._clip(point.genes)
        return point if (inside == point.genes).all() else visit(self._evaluator, inside)

    def room(self, point: Point, box: float) -> tuple[FloatArray, FloatArray]:
        """The lowest and highest move that stays in the region, and within `box`."""
        below = (self._lower - point.genes)[self.free] / self._span
        above = (self._upper - point.genes)[self.free] / self._span
        return np.maximum(below, -box), np.minimum(above, box)

    def move(self, point: Point, move: FloatArray) -> Point | None:
        genes = point.genes.copy()
        genes[self.free] += move * self._span
        return visit(self._evaluator, self._clip(genes))

    def slopes(self, point: Point) -> tuple[FloatArray, FloatArray]:
        """The gradient, and the limits' Jacobian with a row for each free gene, from one batch.

        A difference that is undefined or crosses a kink is taken again the other way.
        """
        below, above = self.room(point, _DIFFERENCE)
        moves = np.where(above >= -below, above, below)
        gradient, jacobian, sound = self._quotients(point, np.arange(len(moves)), moves)
        if not sound.all():
            other_way = np.where(moves > 0, below, above)
            again = np.flatnonzero(~sound & (np.abs(other_way) > _DIFFERENCE / 2))
            if len(again):
                entries, rows, sound = self._quotients(point, again, other_way[again])
                gradient[again[sound]], jacobian[again[sound]] = entries[sound], rows[sound]
        return gradient, jacobian

    def _quotients(
        self, point: Point, which: IntArray, moves: FloatArray
    ) -> tuple[FloatArray, FloatArray, BoolArray]:
        genes = np.repeat(point.genes[None], len(which), axis=0)
        genes[np.arange(len(which)), self.free[which]] += moves * self._span[which]
        result = self._evaluator.probe(genes)
        values = _values(result)
        gradient = (result.objective - point.objective) / moves
        jacobian = values - point.values
        jacobian /= moves[:, None]
        sound = np.isfinite(gradient) & np.isfinite(jacobian).all(axis=1)
        if not sound.all():
            gradient[~sound], jacobian[~sound] = 0.0, 0.0
        if len(point.dependents):
            tail = slice(-2 * len(point.dependents), None)
            edges = self._ceiling[tail] + MARGIN
            sound &= ((values[:, tail] > edges) == (point.values[tail] > edges)).all(axis=1)
        return gradient, jacobian, sound

    def _clip(self, genes: FloatArray) -> FloatArray:
        return np.minimum(np.maximum(genes, self._lower), self._upper)


def _values(result: Evaluation) -> FloatArray:
    constraints = result.constraints
    assert constraints is not None, "the problem offered constraints for some candidates only"
    if result.dependents is None:
        return constraints
    return np.concatenate((constraints, result.dependents, -result.dependents), axis=1)
