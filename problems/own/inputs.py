"""A space and the names of several objectives, from any of the ways in which users write them."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from hbmo.space import Space, Variable
from hbmo.user_code import CodeError, UserCode, place_of
from hbmo.user_code.calling import lacking, numbers
from hbmo_problems.own.model import OwnTradeoffs
from hbmo_problems.tradeoffs import TradeoffKeys, checked_tradeoffs, known_objective

_FORMS = "Give a list of (low, high) pairs or of hbmo.Variable, or a dict of pairs by name"


def space_of(problem: Any, code: UserCode) -> Space:
    """Variables with no name are x0, x1 and so on. Raises `CodeError`."""
    name = next((name for name in ("space", "bounds", "lower") if hasattr(problem, name)), None)
    if name is None or (name == "lower" and not hasattr(problem, "upper")):
        raise lacking(problem, "`space`, or `bounds` such as [(-5, 5)] * 10", code)
    written = getattr(problem, name)
    written = written() if callable(written) else written
    try:
        if hasattr(problem, "n_obj") and hasattr(problem, "xl"):
            written = _paired(problem.xl, problem.xu)
            if getattr(problem, "n_eq_constr", 0):
                raise CodeError(
                    f"{code.place}: {code.name} has equality constraints, which no random "
                    "candidate meets. Write each as two inequalities, with room between them."
                )
        elif name == "lower":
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


def tradeoffs_of(problem: Any, code: UserCode, keys: TradeoffKeys) -> OwnTradeoffs | None:
    """The key picks among the objectives that the problem names, or else names them itself."""
    labels = _labels_by_name(problem, code)
    is_named = hasattr(problem, "tradeoffs") and bool(labels)
    if keys.tradeoffs is not None and not is_named and not set(keys.tradeoffs) <= labels.keys():
        labels = {name: name for name in keys.tradeoffs}
    names = (list(labels) or None) if keys.tradeoffs is None else keys.tradeoffs
    point = keys.reference_point
    columns = [list(labels).index(known_objective(name, labels)) for name in names or ()]
    if point is None and names and (own := getattr(problem, "reference_point", None)) is not None:
        values = numbers(own, "its reference_point", problem).ravel()
        if len(values) != len(labels) or not np.isfinite(values).all():
            raise CodeError(
                f"{place_of(problem) or code.place}: the reference_point of {code.name} must have "
                f"a finite number for each of its {len(labels)} objectives."
            )
        point = tuple(values[columns].tolist())
    tradeoffs = checked_tradeoffs(names, [labels[name] for name in names or ()], point)
    return OwnTradeoffs(tradeoffs, columns, len(labels)) if tradeoffs else None


def _labels_by_name(problem: Any, code: UserCode) -> dict[str, str]:
    """Empty for a problem that says nothing of several objectives."""
    if (written := getattr(problem, "tradeoffs", None)) is None:
        count = getattr(problem, "n_obj", 1)
        is_several = isinstance(count, int) and count > 1
        written = [f"f{place + 1}" for place in range(count)] if is_several else []
    if isinstance(written, list | tuple) and all(isinstance(name, str) for name in written):
        if len(set(written)) == len(written):
            return {name: name for name in written}
    elif isinstance(written, Mapping):
        return {str(name): str(label) for name, label in written.items()}
    raise CodeError(
        f"{place_of(problem) or code.place}: the tradeoffs of {code.name} must be a list of "
        "different names, or a dict of labels by name, with one for each objective."
    )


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
