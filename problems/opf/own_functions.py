"""Calling the user's functions on a solved batch, with all that they return checked."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hbmo.arrays import FloatArray
from hbmo.user_code import CodeError, UserCode, blaming
from hbmo.user_code.calling import LIMITS_ARE_NUMBERS, numbers, positional_range
from hbmo_problems.grid.solved import SolvedBatch
from hbmo_problems.opf.objective import title_of

CONSTRAINT_TOLERANCE = 1e-6


def check_function(code: UserCode) -> None:
    function = code.load()
    if isinstance(function, type) or not callable(function):
        kind = "class" if isinstance(function, type) else type(function).__name__
        raise CodeError(f"{code.name} is a {kind}, but must be a function of the solved batch.")
    fewest, most = positional_range(function)
    if not fewest <= 1 <= most:
        raise CodeError(f"{code.place}: {code.name} must take one argument, the solved batch.")


def term_values(code: UserCode, batch: SolvedBatch) -> FloatArray:
    """One for each row."""
    values = _numbers(code, _returned(code, "the objective", batch))
    if values.shape not in ((len(batch),), (len(batch), 1)):
        wanted = f"({len(batch)},), one number for each row. Is axis=1 missing, or a sum?"
        raise _misshapen(code, batch, values, wanted)
    return values.reshape(len(batch))


def constraint_values(code: UserCode, batch: SolvedBatch) -> dict[str, FloatArray]:
    """Matrices with a row for each of the batch's, by the names that messages give them."""
    returned = _returned(code, "the constraint", batch)
    groups = returned if isinstance(returned, Mapping) else {title_of(code): returned}
    matrices = {}
    for name, group in groups.items():
        values = _numbers(code, group)
        if np.asarray(group).dtype == np.bool_:
            raise CodeError(
                f"{code.place}: {code.name} returned true and false. {LIMITS_ARE_NUMBERS}."
            )
        if values.ndim not in (1, 2) or len(values) != len(batch):
            wanted = f"({len(batch)},), or ({len(batch)}, m) as np.column_stack gives."
            raise _misshapen(code, batch, values, wanted)
        matrices[str(name)] = values if values.ndim == 2 else values[:, np.newaxis]
    return matrices


def _returned(code: UserCode, what: str, batch: SolvedBatch) -> Any:
    function = code.load()
    with blaming(f"{what} {code.name}", function):
        return function(batch)


def _numbers(code: UserCode, value: object) -> FloatArray:
    return numbers(value, f"what {code.name} returns", code.load())


def _misshapen(code: UserCode, batch: SolvedBatch, found: FloatArray, wanted: str) -> CodeError:
    return CodeError(
        f"{code.place}: {code.name} was given a batch of {len(batch)}, and returned shape "
        f"{found.shape}. It must return shape {wanted}"
    )
