"""Calls a user's function on a batch of points, and checks what comes back."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from reprlib import repr as short
from typing import Any

import numpy as np

from hbmo.arrays import BoolArray, FloatArray

Mapper = Callable[[Callable[[FloatArray], Any], Iterable[FloatArray]], Iterable[Any]]


class FunctionError(RuntimeError):
    """The objective or a constraint raised, or returned the wrong shape or type.

    `x` is what it was given, and `__cause__` what it raised. `result` holds the best point
    before that, or is None if there was none.
    """

    x: FloatArray
    result: Any = None


def as_numbers(returned: Any) -> FloatArray | None:
    """A copy as floats, or None if it is not all real numbers. NumPy alone takes None and text."""
    try:
        array = np.ma.filled(returned.astype(float), np.nan) if np.ma.isMA(returned) else returned
        array = np.asarray(array)
        if array.dtype.kind in "biuf" or (
            array.dtype == object and all(hasattr(each, "__float__") for each in array.flat)
        ):
            return array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        pass
    return None


@dataclass(frozen=True)
class _Raised:
    error: Exception


@dataclass(frozen=True)
class _Attempt:
    """Gives an exception back as a value, so that its point is known after a pool's map too."""

    function: Callable[..., Any]
    args: tuple[Any, ...]

    def __call__(self, x: FloatArray) -> Any:
        try:
            return self.function(x.copy(), *self.args)
        except Exception as error:
            return _Raised(error)


class UserFunction:
    """An objective or a constraint, with its results checked.

    It gives `width` numbers for each point. Where that is None, the first answer settles it.
    """

    def __init__(
        self,
        name: str,
        function: Callable[..., Any],
        args: tuple[Any, ...] = (),
        *,
        width: int | None,
        vectorized: bool,
        mapper: Mapper = map,
    ) -> None:
        if not callable(function):
            raise TypeError(f"{name} must be a function, not {short(function)}.")
        self._name, self._attempt, self._mapper = name, _Attempt(function, args), mapper
        self._width, self._vectorized = width, vectorized
        self._has_answered = False
        self.points_seen = 0

    def __call__(self, points: FloatArray, doubtful: BoolArray | None = None) -> FloatArray:
        """A row for each point. A `doubtful` one may lie outside the domain, and then has NaN."""
        if not len(points):
            return np.empty((0, self._width or 0))
        if self._vectorized:
            self.points_seen += len(points)
            excused = doubtful is not None and bool(doubtful.any())
            return self._checked(points.T, self._attempt(points.T), len(points), excused=excused)
        rows: list[Any] = []
        for row, returned in enumerate(self._mapper(self._attempt, points)):
            self.points_seen += 1
            if isinstance(returned, float) and self._width == 1:
                self._has_answered = True
                rows.append((returned,))
            else:
                excused = doubtful is not None and bool(doubtful[row])
                rows.append(self._checked(points[row], returned, 1, excused=excused)[0])
        if len(rows) != len(points):
            raise ValueError(f"workers gave {len(rows)} results for {len(points)} points.")
        return np.array(rows)

    def _checked(self, x: FloatArray, returned: Any, count: int, *, excused: bool) -> FloatArray:
        cause = returned.error if isinstance(returned, _Raised) else None
        values = None if cause is not None else as_numbers(returned)
        if values is not None:
            return self._shaped(x, values, count)
        is_off_domain = isinstance(returned if cause is None else cause, _OFF_DOMAIN)
        if excused and is_off_domain and self._has_answered:
            return np.full((count, self._width or 0), np.nan)
        if cause is not None:
            raise self._error(x, f"raised {type(cause).__name__}: {cause}") from cause
        found = f"{short(returned)}, of type {type(returned).__name__}"
        raise self._error(x, f"must return real numbers, but returned {found}")

    def _shaped(self, x: FloatArray, values: FloatArray, count: int) -> FloatArray:
        width = self._width or max(values.size // count, 1)
        lengths = [length for length in values.shape if length != 1]
        if lengths != [length for length in (width, count) if length != 1]:
            if self._vectorized:
                shape = f"({count},)" if self._width == 1 else f"({self._width or 'M'}, {count})"
                wanted = f"shape {shape}, since vectorized=True makes each column of x a point"
            else:
                wanted = "one number" if self._width == 1 else f"shape ({self._width or 'M'},)"
            raise self._error(x, f"must return {wanted}, but returned shape {values.shape}")
        self._width, self._has_answered = width, True
        return values.reshape(width, count).T

    def _error(self, x: FloatArray, what: str) -> FunctionError:
        if self._vectorized:
            place = f"x had shape {x.shape}, and its first column was {x[:, 0].tolist()}"
        else:
            place = f"x was {x.tolist()}"
        error = FunctionError(f"{self._name} {what}\n{place}")
        error.x = x.copy()
        return error


# What Python gives for the logarithm, the reciprocal or a power of a number outside its domain.
_OFF_DOMAIN = (ValueError, ArithmeticError, complex)
