"""Sequential quadratic programming in one region, on batched forward differences.

Moves are measured in the unit cube, and the objective in lengths of its first gradient.
"""

from dataclasses import dataclass

import numpy as np

from hbmo.arrays import BoolArray, FloatArray, IntArray
from hbmo.evaluator import Evaluator
from hbmo.problem import Evaluation
from hbmo.workers.qp import QuadraticModel, Step
from hbmo.workers.region import MARGIN, Region

_DIFFERENCE = 1e-6
_FIRST_CURVATURE = 0.1
_FIRST_BOX = 0.3
_SMALLEST_BOX = 1e-8
_CORRECTIONS = 3
_MET = 1e-6
_LANDING_MARGINS = (0.0, 1e-9, 1e-8, 1e-7, 1e-6)
# A descent gives up on a cutoff that is further away than this many of its predicted gains.
_HOPE = 10.0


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


@dataclass(frozen=True)
class Outcome:
    point: Point
    excess: float
    """By how much in all the constraints and the region are broken, or 0 if next to nothing."""
    finished: bool = True

    @property
    def rank(self) -> tuple[float, float]:
        return self.excess, self.point.objective


class Descent:
    """Makes descents, each of which starts with the curvature that those before it have learnt."""

    def __init__(self, evaluator: Evaluator, iterations: int) -> None:
        self._evaluator = evaluator
        self._iterations = iterations
        self.hessian: FloatArray = _FIRST_CURVATURE * np.eye(len(evaluator.space))
        self.scale = 0.0
        """The objective's unit, or 0 until the first gradient sets it."""

    def visit(self, genes: FloatArray) -> Point | None:
        """The point, or None if it has no objective or no finite constraints."""
        result = self._evaluator.probe(genes[None])
        if result.constraints is None:
            return None
        objective, values = float(result.objective[0]), _values(result)[0]
        if objective == np.inf or not np.isfinite(values).all():
            return None
        dependents = np.empty(0) if result.dependents is None else result.dependents[0]
        return Point(genes, objective, float(result.violation[0]), dependents, values)

    def descend(
        self, start: Point, region: Region, tolerance: float, cutoff: float = np.inf
    ) -> Outcome:
        """Go downhill until a step would gain less than `tolerance` of the objective.

        Stops sooner once an objective below `cutoff` is out of reach.
        """
        frame = _Frame(region, start, self._evaluator.space.span)
        inside = np.clip(start.genes, frame.lower, frame.upper)
        point = start if np.array_equal(inside, start.genes) else self.visit(inside)
        if point is None:
            return Outcome(start, np.inf)
        if not len(frame.free):
            return frame.outcome(point)
        block = np.ix_(frame.free, frame.free)
        hessian = self.hessian[block]
        search = _Search(frame, point, np.zeros(len(point.values)), np.zeros(len(point.values)))
        taken = slope_before = None
        finished = False
        for iteration in range(self._iterations):
            gradient, jacobian = self._differences(search.point, frame)
            if taken is not None:
                slope = gradient + jacobian @ search.multipliers
                hessian = _damped_bfgs(hessian, taken, slope - slope_before)
            model = QuadraticModel(hessian, gradient, jacobian, search.multipliers)
            step = self._advance(search, model, tolerance, cutoff if iteration else np.inf)
            if step is None:
                finished = True
                break
            # The multipliers of limits out of reach are prices, which would swamp the curvature.
            taken = step.move if step.limits.max(initial=0.0) <= _MET else None
            slope_before = gradient + jacobian @ search.multipliers
        if (self.hessian[block] != hessian).any():
            self.hessian = _with_block(self.hessian, frame, hessian)
        point = search.point
        if point.objective < cutoff:
            point = self._land(point, frame, model)
        return frame.outcome(point, finished=finished)

    def _differences(self, point: Point, frame: "_Frame") -> tuple[FloatArray, FloatArray]:
        """The gradient, and the Jacobian with a row for each free gene."""
        below, above = frame.room(point, _DIFFERENCE)
        moves = np.where(above >= -below, above, below)
        gradient, jacobian, sound = self._quotients(point, frame, np.arange(len(moves)), moves)
        if not sound.all():
            other_way = np.where(moves > 0, below, above)
            again = np.flatnonzero(~sound & (np.abs(other_way) > _DIFFERENCE / 2))
            if len(again):
                slopes, rows, sound = self._quotients(point, frame, again, other_way[again])
                gradient[again[sound]], jacobian[again[sound]] = slopes[sound], rows[sound]
        self.scale = self.scale or float(np.linalg.norm(gradient)) or abs(point.objective) or 1.0
        return gradient / self.scale, jacobian

    def _quotients(
        self, point: Point, frame: "_Frame", which: IntArray, moves: FloatArray
    ) -> tuple[FloatArray, FloatArray, BoolArray]:
        """Difference quotients, and which are sound: defined, and on one side of every kink."""
        genes = np.repeat(point.genes[None], len(which), axis=0)
        genes[np.arange(len(which)), frame.free[which]] += moves * frame.span[which]
        result = self._evaluator.probe(genes)
        values = _values(result)
        sound = np.isfinite(result.objective) & np.isfinite(values).all(axis=1)
        gradient = (result.objective - point.objective) / moves
        jacobian = (values - point.values) / moves[:, None]
        gradient[~sound], jacobian[~sound] = 0.0, 0.0
        if len(point.dependents):
            tail = slice(-2 * len(point.dependents), None)
            edges = frame.ceiling[tail] + MARGIN
            sound &= ((values[:, tail] > edges) == (point.values[tail] > edges)).all(axis=1)
        return gradient, jacobian, sound

    def _advance(
        self, search: "_Search", model: QuadraticModel, tolerance: float, cutoff: float
    ) -> Step | None:
        """Move to a better point, in a box that shrinks until one is found. None at the end."""
        point, frame = search.point, search.frame
        limits = point.values - frame.ceiling
        objective = point.objective / self.scale
        while search.box > _SMALLEST_BOX:
            below, above = frame.room(point, search.box)
            step = model.solve(limits, below, above)
            if step is None:
                return None
            search.reweigh(step.multipliers)
            penalty, left = search.penalty(limits), search.penalty(step.limits)
            predicted = penalty - left - model.change(step.move)
            if predicted <= tolerance * abs(objective) + _STUCK * left:
                return None
            if objective + penalty - _HOPE * predicted > cutoff / self.scale:
                return None
            trial, gain, corrected = None, -np.inf, step
            for _ in range(1 + _CORRECTIONS):
                tried = self.visit(frame.moved(point, corrected.move))
                if tried is None:
                    break
                reached = tried.values - frame.ceiling
                incurred = search.penalty(reached)
                gained = objective + penalty - tried.objective / self.scale - incurred
                if gained <= gain:
                    break
                trial, gain, taken = tried, gained, corrected
                if gain > _GOOD * predicted or incurred - left < 0.1 * predicted:
                    break
                # A second-order correction: the same program, with the limits as they turned out.
                again = model.solve(reached - corrected.move @ model.jacobian, below, above)
                if again is None:
                    break
                corrected = again
            length = float(np.abs(step.move).max())
            if trial is not None and gain > 0.01 * predicted:
                if gain > 0.5 * predicted:
                    search.box = min(max(search.box, 2 * length), 1.0)
                elif gain < 0.2 * predicted:
                    search.box = length / 2
                search.point = trial
                return Step(taken.move, step.multipliers, step.limits)
            search.box = length * _SHRINK
        return None

    def _land(self, point: Point, frame: "_Frame", model: QuadraticModel) -> Point:
        """A point nearby that breaks no limit at all, or else `point`."""
        size, landed = len(frame.free), point
        nearest = QuadraticModel(
            np.eye(size), np.zeros(size), model.jacobian, np.zeros(len(point.values))
        )
        for margin in _LANDING_MARGINS:
            limits = landed.values - frame.ceiling
            if landed.violation == 0 or limits.max(initial=0.0) <= 0:
                break
            step = nearest.solve(limits + margin, *frame.room(landed, _FIRST_BOX))
            if step is None or step.limits.max() > 10 * _MET:
                break
            tried = self.visit(frame.moved(landed, step.move))
            if tried is None:
                break
            landed = tried
        return landed if frame.outcome(landed).excess == 0 else point


class _Frame:
    """A region as a descent sees it: the genes that are free, and a ceiling for each value."""

    def __init__(self, region: Region, point: Point, span: FloatArray) -> None:
        size = len(span)
        self.lower, self.upper = region.lower[:size], region.upper[:size]
        self.free = np.flatnonzero(self.upper - self.lower > 1e-12 * span)
        self.span = span[self.free]
        constraints = len(point.values) - 2 * len(point.dependents)
        self.ceiling = np.concatenate(
            (np.zeros(constraints), region.upper[size:], -region.lower[size:])
        )

    def room(self, point: Point, box: float) -> tuple[FloatArray, FloatArray]:
        below = (self.lower - point.genes)[self.free] / self.span
        above = (self.upper - point.genes)[self.free] / self.span
        return np.maximum(below, -box), np.minimum(above, box)

    def moved(self, point: Point, move: FloatArray) -> FloatArray:
        genes = point.genes.copy()
        genes[self.free] += move * self.span
        return np.minimum(np.maximum(genes, self.lower), self.upper)

    def outcome(self, point: Point, *, finished: bool = True) -> Outcome:
        excess = np.maximum(point.values - self.ceiling, 0.0)
        broken = excess.max(initial=0.0) > _MET
        return Outcome(point, float(excess.sum()) if broken else 0.0, finished)


@dataclass
class _Search:
    """Where a descent stands, and how it prices a broken limit."""

    frame: _Frame
    point: Point
    multipliers: FloatArray
    weights: FloatArray
    box: float = _FIRST_BOX

    def reweigh(self, multipliers: FloatArray) -> None:
        self.multipliers = multipliers
        wanted = 1.5 * multipliers + _FLOOR * multipliers.max(initial=0.0)
        self.weights = np.maximum(
            wanted, np.minimum((self.weights + wanted) / 2, _FORGET * wanted.max(initial=0.0))
        )

    def penalty(self, limits: FloatArray) -> float:
        return float(self.weights @ np.maximum(limits, 0.0))


_FLOOR = 0.01
_FORGET = 10
_GOOD = 0.7
_SHRINK = 0.3
_STUCK = 1e-4


def _values(result: Evaluation) -> FloatArray:
    assert result.constraints is not None
    if result.dependents is None:
        return result.constraints
    return np.concatenate((result.constraints, result.dependents, -result.dependents), axis=1)


def _damped_bfgs(hessian: FloatArray, move: FloatArray, change: FloatArray) -> FloatArray:
    """Powell's update, which stays positive definite."""
    image = hessian @ move
    expected, found = move @ image, move @ change
    if expected <= 0:
        return hessian
    if found < 0.2 * expected:
        share = 0.8 * expected / (expected - found)
        change, found = share * change + (1 - share) * image, 0.2 * expected
    return hessian + change[:, None] * change / found - image[:, None] * image / expected


def _with_block(hessian: FloatArray, frame: _Frame, block: FloatArray) -> FloatArray:
    """The Hessian with a new block for the free genes, cut loose from the rest to stay definite."""
    hessian = hessian.copy()
    hessian[frame.free] = 0.0
    hessian[:, frame.free] = 0.0
    hessian[np.ix_(frame.free, frame.free)] = block
    return hessian
