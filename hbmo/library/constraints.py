"""SciPy's constraint objects, as one table of values with a range for each column."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from reprlib import repr as short
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from hbmo.arrays import FloatArray
from hbmo.library.calls import UserFunction, as_numbers


@dataclass(frozen=True)
class Constraint:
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
