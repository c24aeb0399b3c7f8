"""The quadratic program that gives one step of SQP."""

from dataclasses import dataclass

import daqp
import numpy as np

from hbmo.arrays import FloatArray

# What a unit of excess costs, beside an objective whose gradient has a length of about 1.
_EXCESS_PRICE = 1e4
_TOLERANCE = 1e-10
_NEAR = 1e-3
_FEWEST_NEW_ROWS = 20
_NO_BOUND = 1e30


@dataclass(frozen=True)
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
        self._row_duals = binding
        self._box_duals = np.zeros(len(gradient))

    def change(self, move: FloatArray) -> float:
        """The objective's change that the model predicts."""
        return float(move @ (self.gradient + 0.5 * (self.hessian @ move)))

    def solve(self, limits: FloatArray, lower: FloatArray, upper: FloatArray) -> Step | None:
        """The best move, or None if the solver fails. The box must hold 0."""
        self._working |= limits > -_NEAR
        elastic = False
        while True:
            move = self._solve_working_rows(limits, lower, upper, elastic=elastic)
            if move is None:
                if elastic:
                    return None
                elastic = True
                continue
            after = limits + move @ self.jacobian
            broken = np.flatnonzero((after > _TOLERANCE) & ~self._working)
            if not len(broken):
                return Step(move, self._row_duals, after)
            worst_first = broken[np.argsort(-after[broken], kind="stable")]
            self._working[worst_first[: max(_FEWEST_NEW_ROWS, len(move) // 2)]] = True

    def _solve_working_rows(
        self, limits: FloatArray, lower: FloatArray, upper: FloatArray, *, elastic: bool
    ) -> FloatArray | None:
        rows, size = np.flatnonzero(self._working), len(lower)
        hessian, gradient = self.hessian, self.gradient
        matrix = np.ascontiguousarray(self.jacobian[:, rows].T)
        start = {"dual_start": np.concatenate((self._box_duals, self._row_duals[rows]))}
        if elastic:
            # One slack for each broken limit, scaled so that its curvature is 1.
            broken = np.flatnonzero(limits[rows] > 0)
            slacks, root_price = len(broken), _EXCESS_PRICE**0.5
            hessian = np.eye(size + slacks)
            hessian[:size, :size] = self.hessian
            gradient = np.concatenate((gradient, np.full(slacks, root_price)))
            matrix = np.hstack((matrix, np.zeros((len(rows), slacks))))
            matrix[broken, size + np.arange(slacks)] = -1 / root_price
            lower = np.concatenate((lower, np.zeros(slacks)))
            upper = np.concatenate((upper, np.full(slacks, _NO_BOUND)))
            start = {}
        solution, _, status, details = daqp.solve(
            hessian,
            gradient,
            matrix,
            np.concatenate((upper, -limits[rows])),
            np.concatenate((lower, np.full(len(rows), -_NO_BOUND))),
            np.zeros(len(lower) + len(rows), dtype=np.intc),
            primal_tol=_TOLERANCE,
            **start,
        )
        if status < 1 or not np.isfinite(solution).all():
            return None
        duals = details["lam"]
        if not elastic and duals[size:].max(initial=0.0) > _EXCESS_PRICE:
            return None
        self._box_duals = duals[:size]
        self._row_duals = np.zeros(len(limits))
        self._row_duals[rows] = np.maximum(duals[len(lower) :], 0.0)
        return solution[:size]
