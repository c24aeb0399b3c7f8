"""SciPy's constraint objects, and the violation and the limits that a search makes of them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from reprlib import repr as short
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from hbmo.arrays import FloatArray
from hbmo.library.calls import UserFunction, as_numbers

# In a column's unit: the band around an equality that a descent can land in, and the least that a
# range must leave on either side of its middle.
_BAND, _LEAST_ROOM = 1.5e-9, 3e-9
_FAR_INSIDE = -1e9


@dataclass(frozen=True)
class Constraint:
    """One of SciPy's constraints, as a function of a batch and its ranges."""

    values: Callable[[FloatArray], FloatArray]
    """A row for each point."""
    lower: FloatArray
    upper: FloatArray
    keep_feasible: NDArray[Any]


def constraints_of(given: Any, variables: int, *, vectorized: bool) -> list[Constraint]:
    if given is None:
        return []
    if isinstance(given, Mapping | str) or not isinstance(given, Iterable):
        return [_constraint("The constraint", given, variables, vectorized)]
    return [
        _constraint(f"constraints[{place}]", each, variables, vectorized)
        for place, each in enumerate(given)
    ]


def _constraint(name: str, given: Any, variables: int, vectorized: bool) -> Constraint:
    if not isinstance(given, NonlinearConstraint | LinearConstraint | Bounds):
        raise TypeError(
            f"{name} must be a NonlinearConstraint, LinearConstraint or Bounds of scipy.optimize, "
            f"not {short(given)}. For g(x) <= 0, write NonlinearConstraint(g, -np.inf, 0)."
        )
    lower, upper, keep_feasible = _ranges(name, given)
    if isinstance(given, NonlinearConstraint):
        width = len(lower) if len(lower) > 1 else None
        function = UserFunction(name, given.fun, width=width, vectorized=vectorized)
        return Constraint(function, lower, upper, keep_feasible)
    if isinstance(given, Bounds):
        if len(lower) not in (1, variables):
            raise ValueError(f"{name} bounds {len(lower)} variables, but there are {variables}.")
        return Constraint(lambda points: points, lower, upper, keep_feasible)
    if given.A.shape[1] != variables:
        raise ValueError(
            f"{name} has a matrix of {given.A.shape[1]} columns, for {variables} variables."
        )
    # Point by point, or the rounding of a sum would depend on the batch.
    return Constraint(
        lambda points: np.array([np.ravel(given.A @ x) for x in points]),
        *(lower, upper, keep_feasible),
    )


def _ranges(name: str, given: Any) -> tuple[FloatArray, FloatArray, NDArray[Any]]:
    ends = as_numbers(given.lb), as_numbers(given.ub)
    found = f"not {short(given.lb)} and {short(given.ub)}"
    if ends[0] is None or ends[1] is None:
        raise ValueError(f"{name} needs numbers as lb and ub, {found}. np.inf is no limit.")
    try:
        lower, upper, keep_feasible = np.broadcast_arrays(
            ends[0].ravel(), ends[1].ravel(), np.ravel(given.keep_feasible)
        )
    except ValueError:
        raise ValueError(f"{name} needs lb, ub and keep_feasible of one length, {found}.") from None
    if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
        raise ValueError(f"{name} needs a finite value to fit from lb to ub, {found}.")
    return lower, upper, keep_feasible


def _spread_of(values: FloatArray) -> FloatArray:
    """A unit for each column, in which it varies by about 1. Outliers do not move it."""
    spread = np.ones(values.shape[1])
    for place, column in enumerate(values.T):
        if len(finite := column[np.isfinite(column)]):
            deviations = np.abs(finite - np.median(finite))
            spread[place] = np.median(deviations) or deviations.max() or 1.0
    return spread


class Limits:
    """The ranges of all constraints' values.

    It keeps each column of values from `lower` to `upper`. `sample` sets the columns' units.
    """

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
