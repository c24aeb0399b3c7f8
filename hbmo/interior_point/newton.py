"""The linear system of a barrier method's step, with the inequalities condensed into it."""

import numpy as np
from qdldl import Solver
from scipy.sparse import csc_array, csr_array

from hbmo.arrays import BoolArray, FloatArray, IntArray
from hbmo.problem.sparse import HARD, Structure

# On the diagonal of a fixed variable. It leaves the pattern, and so the order, as it is.
_IMMOVABLE = 1e30
_ACCURACY = 1e-6


class NewtonSystem:
    """[[H + G' D G, J'], [J, -C]], where J is of the equations and G of all other quantities.

    The small diagonal C lets QDLDL factorise it with no pivoting, in one order throughout.
    """

    def __init__(self, structure: Structure) -> None:
        self._count = count = structure.variables
        row_count = len(structure.lower) - count
        is_equation = ((structure.lower == structure.upper) & (structure.owner == HARD))[count:]
        self.equations: IntArray = np.flatnonzero(is_equation)
        """Among the rows."""
        size = count + len(self.equations)

        keys = structure.jacobian[0] * count + structure.jacobian[1]
        keys, self._jacobian_place = np.unique(keys, return_inverse=True)
        self._row, column = row, _ = np.divmod(keys, count)
        self._jacobian = csr_array(_compressed(row, column, row_count), shape=(row_count, count))
        self._transposed = self._jacobian.T
        self._of_equations = np.flatnonzero(is_equation[row])
        self._left, self._right = _pairs_in_rows(row, np.flatnonzero(~is_equation[row]))
        self._pair_quantity = count + row[self._left]

        one, other = structure.hessian
        equation = count + np.cumsum(is_equation) - 1
        blocks = [
            np.maximum(one, other) * size + np.minimum(one, other),
            column[self._right] * size + column[self._left],
            equation[row[self._of_equations]] * size + column[self._of_equations],
            np.arange(size) * (size + 1),
        ]
        keys, place = np.unique(np.concatenate(blocks), return_inverse=True)
        self._hessian_place, self._pair_place, self._equation_place, self._diagonal = np.split(
            place, np.cumsum([len(block) for block in blocks[:-1]])
        )
        self._upper = csc_array(_compressed(*np.divmod(keys, size), size), shape=(size, size))
        self._lower = self._upper.T
        self._solver: Solver | None = None

    def set_jacobian(self, entries: FloatArray) -> FloatArray:
        """Gives each row's squared length."""
        data = np.asarray(np.bincount(self._jacobian_place, entries), np.float64)
        self._jacobian.data = self._transposed.data = data
        return np.asarray(np.bincount(self._row, data * data, self._jacobian.shape[0]), np.float64)

    def changes(self, step: FloatArray) -> FloatArray:
        """Of all the quantities, to first order."""
        return np.concatenate((step, self._jacobian @ step))

    def gradient(self, weights: FloatArray) -> FloatArray:
        """Of a weighted sum of all the quantities."""
        return np.asarray(weights[: self._count] + self._transposed @ weights[self._count :])

    def assemble(
        self, hessian: FloatArray, stiffness: FloatArray, give: FloatArray, is_fixed: BoolArray
    ) -> None:
        """`stiffness` is D, for each quantity, and `give` is C."""
        entries, data, count = self._jacobian.data, self._upper.data, self._count
        pairs = entries[self._left] * entries[self._right] * stiffness[self._pair_quantity]
        data[:] = np.bincount(self._hessian_place, hessian, len(data))
        data += np.bincount(self._pair_place, pairs, len(data))
        data[self._equation_place] = entries[self._of_equations]
        own = data[self._diagonal[:count]] + stiffness[:count]
        self._unshifted = np.concatenate((np.where(is_fixed, _IMMOVABLE, own), -give))
        self._lower.data = data

    def factorise(self, shift: float) -> bool:
        """With this added to H's diagonal. Whether the inertia is that of a minimum."""
        self._on_diagonal = self._unshifted.copy()
        self._on_diagonal[: self._count] += shift
        self._upper.data[self._diagonal] = self._on_diagonal
        if self._solver is not None:
            self._solver.update(self._upper, upper=True)
        else:
            try:
                self._solver = Solver(self._upper, upper=True)
            # A pivot is exactly 0, at which an update just stops.
            except RuntimeError:
                return False
        pivots = self._solver.factors()[1]
        return bool(pivots.all() and np.count_nonzero(pivots > 0) == self._count)

    def solve(self, wanted: FloatArray, *, refined: bool) -> FloatArray:
        assert self._solver is not None
        step = self._solver.solve(wanted)
        if refined:
            left = wanted - (self._upper @ step + self._lower @ step - self._on_diagonal * step)
            if np.abs(left).max() > _ACCURACY * np.abs(wanted).max():
                step += self._solver.solve(left)
        return np.asarray(step)


def _compressed(
    major: IntArray, minor: IntArray, count: int
) -> tuple[FloatArray, IntArray, IntArray]:
    return np.zeros(len(major)), minor, np.searchsorted(major, np.arange(count + 1))


def _pairs_in_rows(row: IntArray, entries: IntArray) -> tuple[IntArray, IntArray]:
    """Each of these entries with itself, and with each later one of its row."""
    counts = np.searchsorted(row, row[entries], side="right") - entries
    left = entries.repeat(counts)
    return left, left + np.arange(len(left)) - (counts.cumsum() - counts).repeat(counts)
