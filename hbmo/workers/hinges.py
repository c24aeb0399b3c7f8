"""The quadratic program of an objective with hinges, such as a sum of absolute values."""

import numpy as np

from hbmo.arrays import FloatArray, IntArray
from hbmo.workers.qp import QuadraticModel, Step

# The solver needs some curvature. Slacks vanish as the steps shorten, so it moves no optimum.
_SLACK_CURVATURE = 1e-2
_ROUNDING = 1e-9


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

    def solve(self, limits: FloatArray, lower: FloatArray, upper: FloatArray) -> Step | None:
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
        return Step(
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
