"""The part of the space that one descent is held to, in which the problem is smooth."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hbmo.arrays import FloatArray, IntArray
from hbmo.problem import Pieces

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
    """A problem's pieces, by the number of the quantity that they divide."""

    def __init__(self, pieces: Pieces, genes: int) -> None:
        self._intervals = dict(pieces.variables) | dict(enumerate(pieces.dependents, genes))
        self._genes = genes

    def __len__(self) -> int:
        return len(self._intervals)

    def hold(self, region: Region, quantities: FloatArray) -> Region:
        """The region, with each quantity that is not fixed held to its nearest piece."""
        lower, upper = region.lower.copy(), region.upper.copy()
        for column, intervals in self._intervals.items():
            if lower[column] < upper[column]:
                low, high = intervals[_nearest(intervals, quantities[column])]
                margin = min(MARGIN, (high - low) / 2) if column >= self._genes else 0.0
                bounds = (low + margin, high - margin)
                lower[column], upper[column] = np.clip(bounds, lower[column], upper[column])
        return Region(lower, upper)

    def across_kinks(self, region: Region, quantities: FloatArray) -> FloatArray | None:
        """The quantities, with those at a kink in the middle of the piece beyond. None if none."""
        beyond = quantities.copy()
        for column, intervals in self._intervals.items():
            held = _nearest(intervals, (region.lower[column] + region.upper[column]) / 2)
            for side, neighbour in enumerate((held - 1, held + 1)):
                edge = intervals[held, side]
                if (
                    0 <= neighbour < len(intervals)
                    and abs(intervals[neighbour, 1 - side] - edge) <= MARGIN
                    and abs(quantities[column] - edge) <= _AT_EDGE
                ):
                    beyond[column] = intervals[neighbour].mean()
        return None if np.array_equal(beyond, quantities) else beyond

    def across_zones(self, quantities: FloatArray) -> list[FloatArray]:
        """For each quantity inside a zone, dependents first: all, with it in the further piece."""
        variants = []
        for column, intervals in reversed(self._intervals.items()):
            value = quantities[column]
            nearest = _nearest(intervals, value)
            further = (
                nearest + int(value > intervals[nearest, 1]) - int(value < intervals[nearest, 0])
            )
            if further != nearest and 0 <= further < len(intervals):
                variants.append(quantities.copy())
                variants[-1][column] = intervals[further].mean()
        return variants

    def jumps(self, quantities: FloatArray) -> FloatArray:
        """Rows of a quantity's number and a new value: a gene's edges, a dependent's pieces."""
        jumps = []
        for column, intervals in self._intervals.items():
            value = quantities[column]
            if column >= self._genes:
                targets = np.delete(intervals.mean(axis=1), _nearest(intervals, value))
            else:
                edges = np.unique(intervals)
                targets = edges[np.abs(edges - value) > _AT_EDGE]
            jumps += [(column, target) for target in targets]
        return np.array(jumps, dtype=np.float64).reshape(-1, 2)


def _nearest(intervals: FloatArray, value: float) -> int:
    return int(np.argmin(np.maximum(intervals[:, 0] - value, value - intervals[:, 1])))
