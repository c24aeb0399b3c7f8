"""The quadratic program that gives one step of SQP."""

from dataclasses import dataclass
from typing import Any

import daqp
import numpy as np

from hbmo.arrays import FloatArray
from hbmo.workers.compiling import Indices, Mask, Matrix, Vector, kernel

# What a unit of excess costs, beside an objective whose gradient has a length of about 1.
_EXCESS_PRICE = 1e4
_TOLERANCE = 1e-10
_SETTINGS = {"primal_tol": _TOLERANCE}
_NEAR = 1e-3
_FEWEST_NEW_ROWS = 20
_NO_BOUND = 1e30


@dataclass(slots=True)
class Step:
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

    def solve(self, limits: FloatArray, lower: FloatArray, upper: FloatArray) -> Step | None:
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
                return Step(move, row_duals, after)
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
        """With one slack for each broken limit, scaled so that its curvature is 1."""
        matrix, size = self._working_matrix(), len(lower)
        broken = (limits[self._rows] > 0).nonzero()[0]
        slacks, root_price = len(broken), _EXCESS_PRICE**0.5
        hessian = np.eye(size + slacks)
        hessian[:size, :size] = self.hessian
        gradient = np.concatenate((self.gradient, np.full(slacks, root_price)))
        matrix = np.concatenate((matrix, np.zeros((len(matrix), slacks))), axis=1)
        matrix[broken, size + np.arange(slacks)] = -1 / root_price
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
