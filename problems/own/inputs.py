"""A space, from any of the ways in which a user may write one."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from hbmo.space import Space, Variable
from hbmo.user_code import CodeError, UserCode, place_of
from hbmo.user_code.calling import lacking

_FORMS = "Give a list of (low, high) pairs or of hbmo.Variable, or a dict of pairs by name"


def space_of(problem: Any, code: UserCode) -> Space:
    """Variables with no name are x0, x1 and so on. Raises `CodeError`."""
    name = next((name for name in ("space", "bounds", "lower") if hasattr(problem, name)), None)
    if name is None or (name == "lower" and not hasattr(problem, "upper")):
        raise lacking(problem, "`space`, or `bounds` such as [(-5, 5)] * 10", code)
    written = getattr(problem, name)
    written = written() if callable(written) else written
    try:
        if name == "lower":
            written = _paired(written, problem.upper)
        elif hasattr(written, "lb"):
            written = _paired(written.lb, written.ub)
        space = _checked(written if isinstance(written, Space) else Space(_variables(written)))
    except (TypeError, ValueError) as error:
        place = place_of(problem) or code.place
        raise CodeError(f"{place}: the {name} of {code.name}: {error}. {_FORMS}.") from None
    if (integrality := getattr(problem, "integrality", None)) is None:
        return space
    try:
        return _with_integers(space, integrality)
    except ValueError as error:
        raise CodeError(f"{place_of(problem) or code.place}: {code.name}: {error}") from None


def _with_integers(space: Space, integrality: Any) -> Space:
    from hbmo.library import arguments

    if space.stepped.any():
        raise ValueError("Its variables have their own steps. Leave integrality out.")
    made = arguments.space_of(np.column_stack((space.lower, space.upper)), integrality)
    columns = (values.tolist() for values in (made.lower, made.upper, made.step))
    return Space(list(map(Variable, space.names, *columns)))


def _paired(lower: Any, upper: Any) -> Any:
    return np.column_stack(np.broadcast_arrays(lower, upper))


def _variables(written: Any) -> list[Variable]:
    if isinstance(written, Mapping):
        return [_variable(str(name), entry) for name, entry in written.items()]
    return [
        entry if isinstance(entry, Variable) else _variable(f"x{place}", entry)
        for place, entry in enumerate(written)
    ]


def _variable(name: str, entry: Any) -> Variable:
    if isinstance(entry, Variable):
        return Variable(name, entry.lower, entry.upper, entry.step, entry.ordered)
    if np.shape(entry) != (2,) or None in list(entry):
        raise ValueError(f"{name} is {entry!r:.40}, not a pair of finite numbers")
    return Variable(name, float(entry[0]), float(entry[1]))


def _checked(space: Space) -> Space:
    if not len(space):
        raise ValueError("there is no variable")
    name, uses = Counter(space.names).most_common(1)[0]
    if uses > 1:
        raise ValueError(f"{uses} variables are named {name}")
    return space
