"""The part of the space that one descent is held to, in which the problem is smooth."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hbmo.arrays import FloatArray, IntArray
from hbmo.problem.smooth import Pieces

# A dependent is held this far inside its piece, so that rounding leaves it on the right side.
MARGIN = 3e-7
_AT_EDGE = 1e-5


@dataclass(frozen=True)
class Region:
    """Bounds on the quantities: the genes, followed by the dependents."""

    lower: FloatArray
    upper: FloatArray

    def fixing(self, columns: IntArray, values: FloatArray) -> Self:
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[columns] = upper[columns] = values
        return replace(self, lower=lower, upper=upper)


class PieceMap:
    """A problem's pieces, with a row for each quantity that they divide."""

    def __init__(self, pieces: Pieces, genes: int) -> None:
        intervals = dict(pieces.variables) | dict(enumerate(pieces.dependents, genes))
        self.of_genes = pieces.variables
        self._columns = np.array(list(intervals), dtype=np.int64)
        self._rows = np.arange(len(intervals))
        self._is_dependent = self._columns >= genes
        # Each row ends in NaN, which is what lies before its first piece and after its last.
        edges = np.full(
            (len(intervals), max(map(len, intervals.values()), default=0) + 1, 2), np.nan
        )
        for row, own in enumerate(intervals.values()):
            edges[row, : len(own)] = own
        self._lows, self._highs, self._middles = edges[..., 0], edges[..., 1], edges.mean(axis=2)

    def __len__(self) -> int:
        return len(self._columns)

    def hold(self, region: Region, quantities: FloatArray) -> Region:
        """The region, with each quantity that is not fixed held to its nearest piece."""
        columns, lower, upper = self._columns, region.lower.copy(), region.upper.copy()
        nearest = self._rows, self._nearest(quantities[columns])
        low, high = self._lows[nearest], self._highs[nearest]
        margin = np.where(self._is_dependent, np.minimum(MARGIN, (high - low) / 2), 0.0)
        bounds = np.stack((low + margin, high - margin))
        lower[columns], upper[columns] = bounds.clip(lower[columns], upper[columns])
        return Region(lower, upper)

    def across_kinks(self, region: Region, quantities: FloatArray) -> FloatArray | None:
        """The quantities, with those at a kink in the middle of the piece beyond. None if none."""
        rows, columns, beyond = self._rows, self._columns, quantities.copy()
        held = self._nearest((region.lower[columns] + region.upper[columns]) / 2)
        for side, own, facing in ((-1, self._lows, self._highs), (1, self._highs, self._lows)):
            edge = own[rows, held]
            touches = np.abs(facing[rows, held + side] - edge) <= MARGIN
            crosses = touches & (np.abs(quantities[columns] - edge) <= _AT_EDGE)
            beyond[columns[crosses]] = self._middles[rows, held + side][crosses]
        return None if np.array_equal(beyond, quantities) else beyond

    def across_zones(self, quantities: FloatArray) -> list[FloatArray]:
        """For each quantity inside a zone, dependents first: all, with it in the further piece."""
        rows, values = self._rows, quantities[self._columns]
        nearest = self._nearest(values)
        further = nearest + (values > self._highs[rows, nearest])
        further -= values < self._lows[rows, nearest]
        middles = self._middles[rows, further]
        variants = []
        for row in np.flatnonzero((further != nearest) & ~np.isnan(middles))[::-1]:
            variants.append(quantities.copy())
            variants[-1][self._columns[row]] = middles[row]
        return variants

    def dependent_jumps(self, quantities: FloatArray) -> FloatArray:
        """Rows of a dependent's number and the middle of another of its pieces."""
        others = self._is_dependent[:, None] & ~np.isnan(self._middles)
        others[self._rows, self._nearest(quantities[self._columns])] = False
        return np.column_stack((self._columns[np.nonzero(others)[0]], self._middles[others]))

    def _nearest(self, values: FloatArray) -> IntArray:
        outside = np.maximum(self._lows - values[:, None], values[:, None] - self._highs)
        nearest: IntArray = np.where(np.isnan(outside), np.inf, outside).argmin(axis=1)
        return nearest
