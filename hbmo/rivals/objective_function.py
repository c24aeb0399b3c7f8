"""A problem as the function that an optimiser with its own loop calls."""

import os
from collections.abc import Callable
from threading import Lock
from typing import Any, NoReturn

import numpy as np

from hbmo.arrays import FloatArray
from hbmo.bees import Bees
from hbmo.rivals.adapter import fitness
from hbmo.space import Space
from hbmo.user_code import CodeError, blaming
from hbmo.user_code.calling import numbers, wrong

_ONE_PROCESS = (
    "function cannot be called in another process, where its evaluations would not count. Turn the "
    "optimiser's workers off: hbmo runs the seeds side by side"
)


class _Unwinding(BaseException):
    """Ends the user's loop. It is no `Exception`, as optimisers catch those and go on."""


class ObjectiveFunction:
    """Gives one point's value, or an array for rows. Less is better, and feasible comes first."""

    # Some libraries print it.
    __name__ = "function"

    def __init__(
        self, space: Space, score: Callable[[FloatArray], Bees], solver: Callable[..., object]
    ) -> None:
        self._space, self._score, self._solver = space, score, solver
        self._process, self._lock = os.getpid(), Lock()
        self._is_called = False
        self._ending: Exception | None = None

    def drive(self, name: str, arguments: dict[str, Any]) -> None:
        """Runs the solver until it returns, or raises what ended it, such as `BudgetMet`."""
        try:
            with blaming(name, self._solver):
                self._solver(function=self, **arguments)
        except (_Unwinding, BaseExceptionGroup, CodeError):
            # A library may have wrapped our ending in an exception of its own.
            if self._ending is None:
                raise
        if self._ending:
            raise self._ending
        if not self._is_called:
            raise wrong(
                self._solver,
                f"{name} returned without calling function. It must run the search itself, and "
                "call function(x) for each point",
            )

    def __call__(self, x: object, *, with_violation: bool = False) -> Any:
        """`with_violation` gives the plain objective and the violation, in place of one value."""
        if os.getpid() != self._process:
            raise wrong(self._solver, _ONE_PROCESS)
        with self._lock:
            self._is_called = True
            if self._ending is None:
                try:
                    return self._values(x, with_violation)
                except Exception as error:
                    self._ending = error
            raise _Unwinding

    def __deepcopy__(self, memo: object) -> "ObjectiveFunction":
        return self

    def __copy__(self) -> "ObjectiveFunction":
        return self

    def __reduce__(self) -> NoReturn:
        self._ending = self._ending or wrong(self._solver, _ONE_PROCESS)
        raise self._ending

    def _values(self, x: object, with_violation: bool) -> Any:
        points, count = numbers(x, "a point for function", self._solver), len(self._space)
        is_rows = points.ndim == 2 and points.shape[1] == count
        if not is_rows and (points.size != count or points.squeeze().ndim > 1):
            raise wrong(
                self._solver,
                f"function was given shape {points.shape}, but takes one point of shape "
                f"({count},), or a row for each of several, of shape (n, {count})",
            )
        bees = self._scored(points if is_rows else points.reshape(1, count))
        if not with_violation:
            return fitness(bees, np.inf) if is_rows else fitness(bees, np.inf).item()
        if is_rows:
            return bees.objective.copy(), bees.violation.copy()
        return bees.objective.item(), bees.violation.item()

    def _scored(self, rows: FloatArray) -> Bees:
        if not len(rows):
            raise wrong(self._solver, "function was given no point")
        if not (undefined := np.isnan(rows)).any():
            return self._score(rows)
        # Libraries divide by zero now and then. Such a point is paid for, and ranks last.
        bees = self._score(np.where(undefined, self._space.lower, rows))
        values = (bees.objective, bees.violation)
        return Bees(bees.genes, *(np.where(undefined.any(axis=1), np.inf, v) for v in values))
