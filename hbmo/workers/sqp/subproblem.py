"""The scaled subproblem that SQP solves: moves in the unit cube, limits, and their slopes."""

from dataclasses import dataclass
from math import inf, isfinite

import numpy as np

from hbmo.arrays import BoolArray, FloatArray, IntArray
from hbmo.compiling import Indices, Mask, Matrix, Number, Vector, kernel
from hbmo.evaluator import Evaluator
from hbmo.problem.smooth import SmoothEvaluation, as_smooth
from hbmo.workers.sqp.region import MARGIN, Region

_DIFFERENCE = 1e-6


@dataclass(slots=True)
class Point:
    """A candidate evaluated in detail. It may lie between its steps."""

    genes: FloatArray
    objective: float
    violation: float
    dependents: FloatArray
    values: FloatArray
    """All that has a slope: hinges, constraints, dependents, and the dependents negated."""
    hinge_count: int
    smooth: float
    """The objective without its hinges."""

    @property
    def quantities(self) -> FloatArray:
        return np.concatenate((self.genes, self.dependents))


def visit(evaluator: Evaluator, genes: FloatArray) -> Point | None:
    """The point, or None if it has no objective or a limit that is not finite."""
    result = as_smooth(evaluator.probe(genes[None]))
    objective, (constraints, dependents) = result.objective.item(), _details(result)
    values = np.empty(constraints.size + 2 * dependents.size)
    if objective == inf or not _join(constraints, dependents, values):
        return None
    hinges = (0, objective)
    if result.hinges is not None:
        hinges = result.hinges.size, _smooth(result).item()
    return Point(genes, objective, result.violation.item(), dependents[0], values, *hinges)


class Subproblem:
    """A region scaled to the unit cube, with its limits and their slopes.

    A move has one entry for each free gene, as a share of that gene's whole span.
    """

    def __init__(self, evaluator: Evaluator, region: Region, start: Point) -> None:
        size, span = len(start.genes), evaluator.space.span
        self._evaluator = evaluator
        self._lower, self._upper = region.lower[:size], region.upper[:size]
        self.free: IntArray = (self._upper - self._lower > 1e-12 * span).nonzero()[0]
        self._span = span[self.free]
        constraints = len(start.values) - 2 * len(start.dependents)
        self._ceiling = np.concatenate(
            (np.zeros(constraints), region.upper[size:], -region.lower[size:])
        )
        self._with_hinges = self._ceiling
        if start.hinge_count:
            self._with_hinges = self._ceiling.copy()
            self._ceiling[: start.hinge_count] = inf

    def limits(self, point: Point) -> FloatArray:
        """Met where 0 or less."""
        return point.values - self._ceiling

    def priced(self, point: Point) -> FloatArray:
        """The limits, among which the hinges count as broken where they add to the objective."""
        return point.values - self._with_hinges

    def enter(self, point: Point) -> Point | None:
        """The nearest point whose genes are in the region."""
        inside = np.minimum(np.maximum(point.genes, self._lower), self._upper)
        return point if (inside == point.genes).all() else visit(self._evaluator, inside)

    def room(self, point: Point, box: float) -> tuple[FloatArray, FloatArray]:
        """The lowest and highest move that stays in the region, and within `box`."""
        below, above = np.empty(len(self.free)), np.empty(len(self.free))
        _find_room(point.genes, self._lower, self._upper, self.free, self._span, box, below, above)
        return below, above

    def move(self, point: Point, move: FloatArray) -> Point | None:
        genes = point.genes.copy()
        _shift(genes, self._lower, self._upper, self.free, self._span, move)
        return visit(self._evaluator, genes)

    def slopes(self, point: Point) -> tuple[FloatArray, FloatArray]:
        """The smooth part's gradient, and the values' Jacobian with a row for each free gene.

        They come from one batch. A difference that is undefined or crosses a dependent's kink is
        taken again the other way.
        """
        below, above = self.room(point, _DIFFERENCE)
        moves = np.where(above >= -below, above, below)
        gradient, jacobian, sound = self._quotients(point, self.free, self._span, moves)
        if np.count_nonzero(sound) < len(sound):
            other_way = np.where(moves > 0, below, above)
            again = (~sound & (np.abs(other_way) > _DIFFERENCE / 2)).nonzero()[0]
            if len(again):
                entries, rows, sound = self._quotients(
                    point, self.free[again], self._span[again], other_way[again]
                )
                gradient[again[sound]], jacobian[again[sound]] = entries[sound], rows[sound]
        return gradient, jacobian

    def _quotients(
        self, point: Point, columns: IntArray, span: FloatArray, moves: FloatArray
    ) -> tuple[FloatArray, FloatArray, BoolArray]:
        count = len(columns)
        genes = np.empty((count, len(point.genes)))
        _fill_differences(genes, point.genes, columns, span, moves)
        result = as_smooth(self._evaluator.probe(genes))
        gradient = np.subtract(_smooth(result), point.smooth, dtype=np.float64)
        jacobian, sound = np.empty((count, len(point.values))), np.empty(count, dtype=np.bool_)
        constraints, dependents = _details(result)
        if constraints.size + 2 * dependents.size != jacobian.size:
            raise ValueError("The number of constraints or dependents changed between batches")
        _divide(
            *(constraints, dependents, point.values, self._ceiling, MARGIN),
            *(moves, gradient, jacobian, sound),
        )
        return gradient, jacobian, sound


def whole_gradient(point: Point, gradient: FloatArray, jacobian: FloatArray) -> FloatArray:
    """From `Subproblem.slopes`, with the hinges that add to the objective here."""
    count = point.hinge_count
    return gradient + jacobian[:, :count] @ (point.values[:count] > 0) if count else gradient


def _smooth(result: SmoothEvaluation) -> FloatArray:
    if result.hinges is None:
        return result.objective
    return np.asarray(result.objective - np.maximum(result.hinges, 0.0).sum(axis=1))


def _details(result: SmoothEvaluation) -> tuple[FloatArray, FloatArray]:
    """The hinges with the constraints, and the dependents, as the kernels take them."""
    constraints, dependents = result.constraints, result.dependents
    assert constraints is not None, "the problem offered constraints for some candidates only"
    if result.hinges is not None:
        constraints = np.hstack((result.hinges, constraints))
    if dependents is None:
        return _as_matrix(constraints), np.empty((len(constraints), 0))
    return _as_matrix(constraints), _as_matrix(dependents)


def _as_matrix(values: FloatArray) -> FloatArray:
    is_ready = values.flags.carray and values.dtype == np.float64
    return values if is_ready else np.array(values, dtype=np.float64, order="C")


@kernel
def _join(constraints: Matrix, dependents: Matrix, values: Vector) -> bool:
    """Fills `values` from one candidate's results, and tells whether all are finite."""
    count, tail, doubt = constraints.shape[1], dependents.shape[1], 0.0
    for k in range(count):
        values[k] = constraints[0, k]
        doubt += 0.0 * values[k]
    for k in range(tail):
        values[count + k], values[count + tail + k] = dependents[0, k], -dependents[0, k]
        doubt += 0.0 * dependents[0, k]
    return doubt == 0.0


@kernel
def _find_room(
    genes: Vector,
    lower: Vector,
    upper: Vector,
    free: Indices,
    span: Vector,
    box: Number,
    below: Vector,
    above: Vector,
) -> None:
    for k in range(len(free)):
        gene = free[k]
        below[k] = max((lower[gene] - genes[gene]) / span[k], -box)
        above[k] = min((upper[gene] - genes[gene]) / span[k], box)


@kernel
def _shift(
    genes: Vector, lower: Vector, upper: Vector, free: Indices, span: Vector, move: Vector
) -> None:
    for k in range(len(free)):
        gene = free[k]
        genes[gene] = min(max(genes[gene] + move[k] * span[k], lower[gene]), upper[gene])


@kernel
def _fill_differences(
    batch: Matrix, genes: Vector, columns: Indices, span: Vector, moves: Vector
) -> None:
    for row in range(len(columns)):
        for gene in range(len(genes)):
            batch[row, gene] = genes[gene]
        batch[row, columns[row]] += moves[row] * span[row]


@kernel
def _divide(
    constraints: Matrix,
    dependents: Matrix,
    values: Vector,
    ceiling: Vector,
    margin: Number,
    moves: Vector,
    gradient: Vector,
    jacobian: Matrix,
    sound: Mask,
) -> None:
    """Turns differences into slopes, which are 0 in a row that is undefined."""
    count, tail = constraints.shape[1], dependents.shape[1]
    for row in range(len(moves)):
        inverse, crossed = 1.0 / moves[row], False
        gradient[row] *= inverse
        finite = isfinite(gradient[row])
        for k in range(count):
            slope = (constraints[row, k] - values[k]) * inverse
            jacobian[row, k] = slope
            finite &= abs(slope) < inf
        for k in range(count, count + 2 * tail):
            value = dependents[row, (k - count) % tail] * (1.0 if k < count + tail else -1.0)
            jacobian[row, k] = (value - values[k]) * inverse
            finite &= isfinite(value)
            crossed |= (value > ceiling[k] + margin) != (values[k] > ceiling[k] + margin)
        sound[row] = finite and not crossed
        if not finite:
            gradient[row] = 0.0
            for k in range(len(values)):
                jacobian[row, k] = 0.0
