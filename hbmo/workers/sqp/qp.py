"""The quadratic programs that give one step of SQP, for an objective with or without hinges."""

from dataclasses import dataclass
from typing import Any

import daqp
import numpy as np

from hbmo.arrays import FloatArray, IntArray
from hbmo.compiling import Indices, Mask, Matrix, Vector, kernel

# What a unit of excess costs, beside an objective whose gradient has a length of about 1.
_EXCESS_PRICE = 1e4
_TOLERANCE = 1e-10
_SETTINGS = {"primal_tol": _TOLERANCE}
_NEAR = 1e-3
_FEWEST_NEW_ROWS = 20
# The solver's time grows with the cube of their number.
_MOST_SLACKS = 100
_NO_BOUND = 1e30
# The solver needs some curvature. Slacks vanish as the steps shorten, so it moves no optimum.
_SLACK_CURVATURE = 1e-2
_ROUNDING = 1e-9


@dataclass(slots=True)
class QpStep:
    """The solution of a quadratic program."""

    move: FloatArray
    multipliers: FloatArray
    """One for each limit."""
    limits: FloatArray
    """The linearised limits after the move."""


class QuadraticModel:
    """Minimises g'd + d'Hd / 2 within a box, subject to limits + d'J <= 0.

    Of a large problem's limits few matter, so only those that a move has broken are passed to the
    solver. Where the limits cannot all be met, those met stay so and the others' sum is least.
    """

    def __init__(
        self, hessian: FloatArray, gradient: FloatArray, jacobian: FloatArray, binding: FloatArray
    ) -> None:
        """`binding` holds the multipliers of a similar program, to start from."""
        self.hessian, self.gradient, self.jacobian = hessian, gradient, jacobian
        self._working = binding > 0
        self._rows = np.empty(0, dtype=np.int64)
        self._row_duals = binding
        self._box_duals = np.zeros(len(gradient))
        self._solver: daqp.Model | None = None
        """Factorised for `_rows`, which on a large program is nearly all the work of solving it."""

    def solve(self, limits: FloatArray, lower: FloatArray, upper: FloatArray) -> QpStep | None:
        """The best move, or None if the solver fails. The box must hold 0."""
        if self._solver is None:
            self._working |= limits > -_NEAR
        size, elastic = len(lower), False
        while True:
            solve = self._solve_elastic if elastic else self._solve_strict
            solution, _, status, details = solve(limits, lower, upper)
            duals, move = details["lam"], solution[:size]
            row_duals, after = np.zeros(len(limits)), limits.copy()
            broken, dearest = _apply(
                move, self.jacobian, self._working, self._rows, duals, row_duals, after
            )
            if status < 1 or broken < 0 or (dearest > _EXCESS_PRICE and not elastic):
                self._solver = None
                if elastic:
                    return None
                elastic = True
                continue
            self._box_duals, self._row_duals = duals[:size], row_duals
            if not broken:
                return QpStep(move, row_duals, after)
            self._solver = None
            left_out = ((after > -_NEAR) & ~self._working).nonzero()[0]
            worst_first = left_out[(-after[left_out]).argsort(kind="stable")]
            self._working[worst_first[: max(_FEWEST_NEW_ROWS, size // 2)]] = True

    def _solve_strict(self, limits: FloatArray, lower: FloatArray, upper: FloatArray) -> Any:
        if self._solver is not None:
            lowest, highest = self._sides(limits, lower, upper)
            self._solver.update(bupper=highest, blower=lowest)
            return self._solver.solve()
        matrix = self._working_matrix()
        lowest, highest = self._sides(limits, lower, upper)
        start = np.concatenate((self._box_duals, self._row_duals[self._rows]))
        self._solver = solver = daqp.Model()
        solver.settings = _SETTINGS
        sense = np.zeros(len(start), dtype=np.intc)
        program = self.hessian, self.gradient, matrix, highest, lowest, sense
        status, _ = solver.setup(*program, dual_start=start)
        if status < 0:
            return np.zeros(len(lower)), 0.0, status, {"lam": np.zeros(len(start))}
        return solver.solve()

    def _solve_elastic(self, limits: FloatArray, lower: FloatArray, upper: FloatArray) -> Any:
        """With slacks for the broken limits, scaled so that their curvature is 1."""
        matrix, size = self._working_matrix(), len(lower)
        broken = (limits[self._rows] > 0).nonzero()[0]
        slack, share = _shared_slacks(limits[self._rows[broken]])
        slacks, root_price = min(len(broken), _MOST_SLACKS), _EXCESS_PRICE**0.5
        hessian = np.eye(size + slacks)
        hessian[:size, :size] = self.hessian
        gradient = np.concatenate((self.gradient, np.full(slacks, root_price)))
        matrix = np.concatenate((matrix, np.zeros((len(matrix), slacks))), axis=1)
        matrix[broken, size + slack] = -share / root_price
        lower = np.concatenate((lower, np.zeros(slacks)))
        upper = np.concatenate((upper, np.full(slacks, _NO_BOUND)))
        lowest, highest = self._sides(limits, lower, upper)
        sense = np.zeros(len(lowest), dtype=np.intc)
        return daqp.solve(hessian, gradient, matrix, highest, lowest, sense, **_SETTINGS)

    def _working_matrix(self) -> FloatArray:
        self._rows = self._working.nonzero()[0]
        return np.ascontiguousarray(self.jacobian.take(self._rows, axis=1).T)

    def _sides(
        self, limits: FloatArray, lower: FloatArray, upper: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        count = len(lower) + len(self._rows)
        lowest, highest = np.empty(count), np.empty(count)
        _fill_sides(lowest, highest, lower, upper, limits, self._rows)
        return lowest, highest


def _shared_slacks(excesses: FloatArray) -> tuple[IntArray, FloatArray]:
    """Each limit's slack, and its share of it. Of very many, those of like size shrink together."""
    count = len(excesses)
    if count <= _MOST_SLACKS:
        return np.arange(count), np.ones(count)
    slack = np.empty(count, dtype=np.int64)
    slack[excesses.argsort(kind="stable")] = np.arange(count) * _MOST_SLACKS // count
    return slack, excesses / np.bincount(slack, excesses)[slack]


@kernel
def _fill_sides(
    lowest: Vector, highest: Vector, lower: Vector, upper: Vector, limits: Vector, rows: Indices
) -> None:
    for k in range(len(lower)):
        lowest[k], highest[k] = lower[k], upper[k]
    for k in range(len(rows)):
        lowest[len(lower) + k], highest[len(lower) + k] = -_NO_BOUND, -limits[rows[k]]


@kernel
def _apply(
    move: Vector,
    jacobian: Matrix,
    working: Mask,
    rows: Indices,
    duals: Vector,
    row_duals: Vector,
    limits: Vector,
) -> tuple[int, float]:
    """Moves the limits, and spreads the duals over them.

    Gives how many are broken outside the working rows, or -1 for no move, and the largest dual.
    """
    for gene in range(len(move)):
        length = move[gene]
        if not abs(length) < _NO_BOUND:
            return -1, 0.0
        for k in range(len(limits)):
            limits[k] += length * jacobian[gene, k]
    broken, dearest = 0, 0.0
    for k in range(len(limits)):
        broken += limits[k] > _TOLERANCE and not working[k]
    for k in range(len(rows)):
        row_duals[rows[k]] = max(duals[len(duals) - len(rows) + k], 0.0)
        dearest = max(dearest, row_duals[rows[k]])
    return broken, dearest


class HingedModel:
    """As `QuadraticModel`, but the first `count` limits may be broken, at `price` for each unit.

    A hinge is taken to stay on its side of 0, and gets a slack only once a move has crossed it.
    """

    def __init__(
        self,
        hessian: FloatArray,
        gradient: FloatArray,
        jacobian: FloatArray,
        binding: FloatArray,
        count: int,
        price: float,
    ) -> None:
        self.hessian, self.gradient, self.jacobian = hessian, gradient, jacobian
        self._count, self._price, self._binding = count, price, binding[count:]
        self._slopes = price * jacobian[:, :count]
        self._at_corner = np.abs(binding[:count] / price - 0.5) < 0.5 - _ROUNDING
        self._loose = self._at_corner.copy()

    def solve(self, limits: FloatArray, lower: FloatArray, upper: FloatArray) -> QpStep | None:
        count, size = self._count, len(lower)
        heights = self._price * limits[:count]
        is_up = heights > 0
        while True:
            loose = self._loose.nonzero()[0]
            step = self._with_slacks(heights, loose).solve(
                np.concatenate((-np.abs(heights[loose]), limits[count:])),
                np.concatenate((lower, np.zeros(len(loose)))),
                np.concatenate((upper, np.abs(self._slopes[:, loose]).sum(axis=0) + 1)),
            )
            if step is None:
                return None
            move, self._binding = step.move[:size], step.multipliers[len(loose) :]
            after = limits[:count] + move @ self.jacobian[:, :count]
            crossed = ((after > 0) != is_up) & ~self._loose
            if not crossed.any():
                break
            self._loose |= crossed
        held = np.zeros(count)
        held[loose] = np.minimum(step.multipliers[: len(loose)], 1.0)
        prices = self._price * np.where(is_up, 1 - held, held)
        return QpStep(
            move,
            np.concatenate((prices, self._binding)),
            np.concatenate((after, step.limits[len(loose) :])),
        )

    def _with_slacks(self, heights: FloatArray, loose: IntArray) -> QuadraticModel:
        """Each slack is how far its hinge ends up beyond 0."""
        size, slacks, is_up = len(self.gradient), len(loose), heights > 0
        hessian = _SLACK_CURVATURE * np.eye(size + slacks)
        hessian[:size, :size] = self.hessian
        gradient = np.concatenate((self.gradient + self._slopes @ is_up, np.ones(slacks)))
        jacobian = np.zeros((size + slacks, slacks + len(self._binding)))
        jacobian[:size, :slacks] = self._slopes[:, loose] * np.where(is_up[loose], -1.0, 1.0)
        jacobian[:size, slacks:] = self.jacobian[:, self._count :]
        jacobian[size:, :slacks] = -np.eye(slacks)
        binding = np.concatenate((np.where(self._at_corner[loose], 0.5, 0.0), self._binding))
        return QuadraticModel(hessian, gradient, jacobian, binding)
