"""Reads the arguments that `minimize` and `AskTell` share, in SciPy's forms."""

from numbers import Real
from reprlib import repr as short
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from hbmo.arrays import BoolArray, FloatArray
from hbmo.space import Space, Variable

Seed = int | np.random.Generator | np.random.RandomState | np.random.SeedSequence | None


def space_of(bounds: Any, integrality: ArrayLike | None) -> Space:
    if isinstance(bounds, Space):
        if integrality is not None:
            raise ValueError("A Space has its own steps. Leave integrality out.")
        return bounds
    pairs = _pairs(bounds)
    variables = []
    for place, is_integer in enumerate(_mask(integrality, len(pairs))):
        name, (low, high) = f"x[{place}]", pairs[place].tolist()
        if not np.isfinite(high - low):
            raise ValueError(f"The bounds of {name} must be finite numbers, not ({low}, {high}).")
        if low > high:
            raise ValueError(f"The bounds of {name} are ({low}, {high}). Put the lower one first.")
        if is_integer:
            if np.ceil(low) > high:
                raise ValueError(f"{name} is an integer, but ({low}, {high}) holds none.")
            low, high = float(np.ceil(low)) + 0.0, float(np.floor(high))
        variables.append(Variable(name, low, high, step=float(is_integer)))
    return Space(variables)


def _pairs(bounds: Any) -> FloatArray:
    wanted = "bounds must be a (low, high) pair for each variable, or a Bounds"
    try:
        is_object = hasattr(bounds, "lb") and hasattr(bounds, "ub")
        rows = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub)) if is_object else bounds
        pairs = np.array(list(rows), dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"{wanted}, not {short(bounds)}.") from None
    if pairs.shape[1:] != (2,) or not len(pairs):
        raise ValueError(f"{wanted}, such as [(0, 1), (-5, 5)], not {short(bounds)}.")
    return pairs


def _mask(integrality: ArrayLike | None, size: int) -> BoolArray:
    flags = np.asarray(False if integrality is None else integrality)
    if flags.shape not in ((), (1,), (size,)) or not np.isin(flags, (0, 1)).all():
        raise ValueError(
            f"integrality must hold True or False for each of the {size} variables, "
            f"not {short(integrality)}."
        )
    return np.broadcast_to(flags.astype(np.bool_), size)


def points_of(name: str, given: ArrayLike, space: Space) -> FloatArray:
    """One point or several, as rows."""
    try:
        points = np.array(given, dtype=np.float64, ndmin=2)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.shape[1:] != (len(space),) or not len(points) or np.isnan(points).any():
        raise ValueError(
            f"{name} must have a number for each of the {len(space)} variables, not {short(given)}."
        )
    return points


def starts_of(x0: ArrayLike | None, space: Space) -> FloatArray:
    if x0 is None:
        return np.empty((0, len(space)))
    points, slack = points_of("x0", x0, space), space.step / 2
    for row, place in np.argwhere((points < space.lower - slack) | (points > space.upper + slack)):
        raise ValueError(
            f"x0 puts {space.names[place]} at {points[row, place]}, outside its bounds "
            f"({space.lower[place]}, {space.upper[place]})."
        )
    return space.snap(points)


def generator_of(rng: Seed) -> np.random.Generator:
    """A generator of our own, so that a function which draws from the user's changes nothing.

    With no seed it is seeded from NumPy's global generator, which `np.random.seed` sets.
    """
    try:
        if rng is None or rng is cast(object, np.random):
            entropy = np.random.bytes(16)  # noqa: NPY002
        elif isinstance(rng, np.random.RandomState):
            entropy = rng.bytes(16)
        else:
            entropy = np.random.default_rng(rng).bytes(16)
    except (TypeError, ValueError):
        raise ValueError(
            f"rng must be a whole number from 0 up, a numpy Generator or None, not {short(rng)}."
        ) from None
    return np.random.Generator(np.random.PCG64(int.from_bytes(entropy)))


def count_of(name: str, given: Any, least: int) -> int | None:
    """None and infinity are no limit. 1e4 is as good as 10000."""
    if given is None or (isinstance(given, float) and given == np.inf):
        return None
    if isinstance(given, bool) or not isinstance(given, Real) or given % 1 or given < least:
        raise ValueError(f"{name} must be a whole number from {least} up, not {short(given)}.")
    return int(float(given))


def tolerance_of(name: str, given: Any) -> float:
    if not isinstance(given, Real) or not 0 <= float(given) < np.inf:
        raise ValueError(f"{name} must be a finite number from 0 up, not {short(given)}.")
    return float(given)
