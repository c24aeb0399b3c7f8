"""Ranges on computed values, turned into the violation and the limits that a search works with."""

import numpy as np

from hbmo.arrays import FloatArray

# In a column's unit: the band around an equality that a descent can land in, and the least that a
# range must leave on either side of its middle.
_BAND, _LEAST_ROOM = 1.5e-9, 3e-9
_FAR_INSIDE = -1e9


def _spread_of(values: FloatArray) -> FloatArray:
    """A unit for each column, in which it varies by about 1. Outliers do not move it."""
    spread = np.ones(values.shape[1])
    for place, column in enumerate(values.T):
        if len(finite := column[np.isfinite(column)]):
            deviations = np.abs(finite - np.median(finite))
            spread[place] = np.median(deviations) or deviations.max() or 1.0
    return spread


class Limits:
    """Keeps each column of values from `lower` to `upper`. `sample` sets the columns' units."""

    def __init__(
        self, lower: FloatArray, upper: FloatArray, equality_tol: float, sample: FloatArray
    ) -> None:
        self._lower, self._upper, is_equality = lower, upper, lower == upper
        self._tolerance = np.where(is_equality, equality_tol, 0.0)
        room = (upper - lower) / 2 + self._tolerance
        self._unit = np.minimum(_spread_of(sample), np.where(room > 0, room / _LEAST_ROOM, np.inf))
        self._band = np.where(is_equality, _BAND, 0.0)
        self._floors, self._ceilings = np.isfinite(lower), np.isfinite(upper)

    def excess(self, values: FloatArray) -> FloatArray:
        """How far each value lies outside its range, in its own units. NaN is infinitely far."""
        with np.errstate(invalid="ignore"):
            beyond = np.fmax(np.fmax(self._lower - values, values - self._upper), 0.0)
        return np.where(np.isnan(values), np.inf, beyond)

    def breaches(self, values: FloatArray) -> FloatArray:
        """Their sum is the violation."""
        with np.errstate(over="ignore"):
            return np.maximum(self.excess(values) - self._tolerance, 0.0) / self._unit

    def one_sided(self, values: FloatArray) -> FloatArray:
        """As `Evaluation.constraints`."""
        with np.errstate(invalid="ignore", over="ignore"):
            below = (self._lower - values) / self._unit - self._band
            above = (values - self._upper) / self._unit - self._band
        return np.hstack((below[:, self._floors], above[:, self._ceilings])).clip(_FAR_INSIDE)
