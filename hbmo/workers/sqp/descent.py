"""Sequential quadratic programming in one region, with a box on the step."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from hbmo.arrays import FloatArray, IntArray
from hbmo.compiling import Matrix, Vector, kernel
from hbmo.evaluator import Evaluator
from hbmo.workers.sqp.qp import HingedModel, QpStep, QuadraticModel
from hbmo.workers.sqp.region import Region
from hbmo.workers.sqp.subproblem import Point, Subproblem, whole_gradient

_FIRST_CURVATURE = 0.1
_FIRST_BOX = 0.3
_SMALLEST_BOX = 1e-8
_LONG_MOVE = 1e-3
_CORRECTIONS = 3
_MET = 1e-6
_LANDING_MARGINS = (1e-9,) * 9 + (1e-8, 1e-7, 1e-6)
# A descent gives up on a cutoff that is further away than this many of its predicted gains,
_HOPE = 10.0
# and on limits out of reach when a step would mend less than this share of what is left.
_STUCK = 1e-4
# So many entries of Jacobians take a few seconds, which is long enough between checkpoints.
_ENTRIES_BEFORE_PAUSE = 3e7


@dataclass(frozen=True)
class DescentResult:
    """The end of a descent."""

    point: Point
    excess: float
    """By how much in all the constraints and the region are broken, or 0 if next to nothing."""
    finished: bool = True

    @property
    def rank(self) -> tuple[float, float]:
        return self.excess, self.point.objective


class Descent:
    """SQP with a box on the step. Each descent starts with the curvature of those before."""

    def __init__(self, evaluator: Evaluator, iterations: int) -> None:
        self._evaluator = evaluator
        self._iterations = iterations
        self.hessian: FloatArray = _FIRST_CURVATURE * np.eye(len(evaluator.space))
        self.scale = 0.0
        """The objective's unit: the length of the first gradient, and 0 until then."""
        self.paused: FloatArray = np.empty(0)
        """What a descent that paused needs, beside its point, to go on as if it had not."""

    def descend(
        self,
        start: Point,
        region: Region,
        tolerance: float,
        cutoff: float = np.inf,
        *,
        pausing: bool = False,
    ) -> DescentResult:
        """Go downhill until a step would gain less than `tolerance` of the objective.

        Stops sooner once an objective below `cutoff` is out of reach. With `pausing`, a large
        problem's descent returns unfinished after a few steps, and the next such call resumes it.
        """
        evaluator = self._evaluator
        subproblem = Subproblem(evaluator, region, start)
        point = subproblem.enter(start)
        if point is None:
            return DescentResult(start, np.inf)
        if not len(subproblem.free):
            return DescentResult(point, _excess(subproblem.limits(point)))
        hessian = self.hessian.take(subproblem.free, axis=0).take(subproblem.free, axis=1)
        iterate = _Iterate(subproblem, point, tolerance)
        if pausing and len(self.paused):
            iterate.unpack(self.paused)
            self.paused = np.empty(0)
        entries = len(subproblem.free) * len(point.values)
        pause_at = iterate.steps + ceil(_ENTRIES_BEFORE_PAUSE / (entries or 1)) if pausing else -1
        learnt, finished = False, False
        # Iterates break limits slightly, so the last evaluations of a run are kept for landing.
        horizon, last_call = evaluator.horizon, len(subproblem.free) + 2 * len(_LANDING_MARGINS)
        while iterate.steps != pause_at:
            gradient, jacobian = subproblem.slopes(iterate.point)
            if not self.scale:
                length = float(np.linalg.norm(whole_gradient(iterate.point, gradient, jacobian)))
                self.scale = length or abs(point.objective) or 1
            gradient /= self.scale
            learnt |= iterate.teach(hessian, gradient, jacobian)
            if (
                iterate.steps == self._iterations
                or 0 <= horizon - evaluator.evaluations < last_call
            ):
                break
            program, hinges = (hessian, gradient, jacobian, iterate.multipliers), point.hinge_count
            model = (
                HingedModel(*program, hinges, 1 / self.scale)
                if hinges
                else QuadraticModel(*program)
            )
            if finished := not iterate.advance(
                model, self.scale, cutoff if iterate.steps else np.inf
            ):
                break
        if learnt:
            self.hessian = _with_block(self.hessian, subproblem.free, hessian)
        point = iterate.point
        if iterate.steps == pause_at:
            self.paused = iterate.pack()
        elif point.objective < cutoff:
            point = _land(subproblem, point, jacobian)
        return DescentResult(point, _excess(subproblem.limits(point)), finished)


class _Iterate:
    """Where a descent stands. Its merit is the objective plus a weighted sum of broken limits.

    A hinge counts as a limit whose weight is fixed, and the objective as its smooth part.
    """

    def __init__(self, subproblem: Subproblem, point: Point, tolerance: float) -> None:
        self.point = point
        self.multipliers: FloatArray = np.zeros(len(point.values))
        self._subproblem, self._tolerance = subproblem, tolerance
        self._weights = np.zeros(len(point.values))
        self._box = _FIRST_BOX
        self.steps = 0
        self._taken: FloatArray = np.zeros(len(subproblem.free))
        self._slope_before: FloatArray = np.zeros(len(subproblem.free))

    def pack(self) -> FloatArray:
        arrays = (self._taken, self._slope_before, self.multipliers, self._weights)
        return np.concatenate(([self.steps, self._box], *arrays))

    def unpack(self, packed: FloatArray) -> None:
        self.steps, self._box, end = int(packed[0]), float(packed[1]), 2 + 2 * len(self._taken)
        self._taken, self._slope_before = packed[2:end].reshape(2, -1).copy()
        self.multipliers, self._weights = packed[end:].reshape(2, -1).copy()

    def teach(self, hessian: FloatArray, gradient: FloatArray, jacobian: FloatArray) -> bool:
        """Update `hessian` from the last step and the slopes here. False if that tells nothing."""
        slope = np.empty(len(gradient))
        _lagrangian_slope(slope, gradient, jacobian, self.multipliers)
        return _damped_bfgs(hessian, self._taken, slope - self._slope_before, slope)

    def advance(self, model: QuadraticModel | HingedModel, scale: float, cutoff: float) -> bool:
        """Move to a better point, in a box that shrinks until one is found. False at the end."""
        limits, objective = self._subproblem.priced(self.point), self.point.smooth / scale
        weights, hinges = self._weights, self.point.hinge_count
        weights[:hinges], hard_weights = 1 / scale, weights[hinges:]
        negligible = self._tolerance * abs(self.point.objective / scale)
        while self._box > _SMALLEST_BOX:
            room = self._subproblem.room(self.point, self._box)
            step = model.solve(limits, *room)
            if step is None:
                return False
            self.multipliers = step.multipliers
            _reweigh(hard_weights, step.multipliers[hinges:])
            merit, left = objective + _penalty(weights, limits), _penalty(weights, step.limits)
            change, length = _change_and_length(model.hessian, model.gradient, step.move)
            predicted = merit - (objective + change + left)
            broken = _penalty(hard_weights, step.limits[hinges:]) if hinges else left
            if predicted <= negligible + _STUCK * broken:
                return False
            if merit - _HOPE * predicted > cutoff / scale:
                return False
            trial, move, gain = self.point, step.move, -np.inf
            attempt: QpStep | None = step
            for corrections_left in range(_CORRECTIONS, -1, -1):
                if (
                    attempt is None
                    or (tried := self._subproblem.move(self.point, attempt.move)) is None
                ):
                    break
                reached = self._subproblem.priced(tried)
                incurred = _penalty(weights, reached)
                gained = merit - tried.smooth / scale - incurred
                if gained <= gain:
                    break
                trial, move, gain = tried, attempt.move, gained
                limits_to_blame = incurred - left > 0.1 * predicted and gain < 0.7 * predicted
                if not (corrections_left and limits_to_blame):
                    break
                # A second-order correction: the same program, with the limits as they turned out.
                attempt = model.solve(reached - move @ model.jacobian, *room)
            self._resize_box(length, gain / predicted)
            if gain > 0.01 * predicted:
                self.point, self.steps = trial, self.steps + 1
                # Multipliers of limits out of reach are prices, which would swamp the curvature.
                self._taken = 0 * move if _excess(step.limits[hinges:]) else move
                _lagrangian_slope(
                    self._slope_before, model.gradient, model.jacobian, self.multipliers
                )
                return True
        return False

    def _resize_box(self, length: float, share_gained: float) -> None:
        if share_gained > 0.5:
            self._box = min(max(self._box, 2 * length), 1.0)
        elif share_gained < 0.2:
            self._box = min(length, self._box) * (0.5 if share_gained > 0.01 else 0.3)


def _land(subproblem: Subproblem, point: Point, jacobian: FloatArray) -> Point:
    """A point nearby that breaks no limit at all, by the shortest moves, or else `point`."""
    size, landed, shortest = len(subproblem.free), point, None
    for margin in _LANDING_MARGINS:
        if landed.violation == 0 or (limits := subproblem.limits(landed)).max(initial=0.0) <= 0:
            break
        shortest = shortest or QuadraticModel(
            np.eye(size), np.zeros(size), jacobian, 0 * point.values
        )
        step = shortest.solve(limits + margin, *subproblem.room(landed, _FIRST_BOX))
        if step is None or step.limits.max() > 10 * _MET:
            break
        if (tried := subproblem.move(landed, step.move)) is None:
            break
        if (squared_length := step.move @ step.move) > _LONG_MOVE**2:
            # Broyden's update, since the slopes change over a long move.
            missed = tried.values - landed.values - step.move @ jacobian
            jacobian, shortest = jacobian + np.outer(step.move / squared_length, missed), None
        landed = tried
    return point if _excess(subproblem.limits(landed)) else landed


def _with_block(hessian: FloatArray, free: IntArray, block: FloatArray) -> FloatArray:
    """The Hessian with a new block for the free genes, cut loose from the rest to stay definite."""
    if len(free) == len(hessian):
        return block
    hessian = hessian.copy()
    hessian[free] = 0.0
    hessian[:, free] = 0.0
    hessian[free[:, None], free] = block
    return hessian


@kernel
def _excess(limits: Vector) -> float:
    total, worst = 0.0, 0.0
    for k in range(len(limits)):
        if limits[k] > 0:
            total, worst = total + limits[k], max(worst, limits[k])
    return total if worst > _MET else 0.0


@kernel
def _penalty(weights: Vector, limits: Vector) -> float:
    total = 0.0
    for k in range(len(limits)):
        if limits[k] > 0:
            total += weights[k] * limits[k]
    return total


@kernel
def _reweigh(weights: Vector, multipliers: Vector) -> None:
    """Powell's weights, with a floor for idle limits and a cap that forgets old prices."""
    largest = 0.0
    for k in range(len(weights)):
        largest = max(largest, multipliers[k])
    for k in range(len(weights)):
        wanted = 1.5 * multipliers[k] + 0.01 * largest
        weights[k] = max(wanted, min((weights[k] + wanted) / 2, 15 * largest))


@kernel
def _change_and_length(hessian: Matrix, gradient: Vector, move: Vector) -> tuple[float, float]:
    """The objective's change that the model predicts, and the move's largest entry."""
    change, length = 0.0, 0.0
    for row in range(len(move)):
        image = 0.0
        for column in range(len(move)):
            image += hessian[row, column] * move[column]
        change += move[row] * (gradient[row] + 0.5 * image)
        length = max(length, abs(move[row]))
    return change, length


@kernel
def _lagrangian_slope(
    slope: Vector, gradient: Vector, jacobian: Matrix, multipliers: Vector
) -> None:
    for gene in range(len(slope)):
        slope[gene] = gradient[gene]
    for k in range(len(multipliers)):
        if multipliers[k] > 0:
            for gene in range(len(slope)):
                slope[gene] += jacobian[gene, k] * multipliers[k]


@kernel
def _damped_bfgs(hessian: Matrix, move: Vector, change: Vector, image: Vector) -> bool:
    """Powell's update in place, which stays positive definite. It overwrites the last two."""
    size, expected, found = len(move), 0.0, 0.0
    for row in range(size):
        total = 0.0
        for column in range(size):
            total += hessian[row, column] * move[column]
        image[row] = total
        expected += move[row] * total
        found += move[row] * change[row]
    if expected <= 0:
        return False
    if found < 0.2 * expected:
        share, found = 0.8 * expected / (expected - found), 0.2 * expected
        for row in range(size):
            change[row] = share * change[row] + (1 - share) * image[row]
    for row in range(size):
        for column in range(size):
            gained, lost = change[row] * change[column], image[row] * image[column]
            hessian[row, column] += gained / found - lost / expected
    return True
