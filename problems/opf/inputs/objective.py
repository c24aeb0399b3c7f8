"""An objective as users write it, in a key or in a cell, and the check of their functions."""

import re
from collections.abc import Mapping, Sequence
from math import isfinite

from hbmo.user_code import CodeError, UserCode
from hbmo.user_code.calling import positional_range
from hbmo_problems.errors import suggest
from hbmo_problems.opf.model import OBJECTIVE_PARTS, Objective, title_of
from hbmo_problems.tradeoffs import checked_tradeoffs, known_objective

_OTHER_NAMES = {part.key: name for name, part in OBJECTIVE_PARTS.items()} | {
    "emission": "emissions",
    "losses": "loss",
}
_EXAMPLE = "{cost:1,loss:20}"


def checked_weights(given: str | Sequence[str] | Mapping[str, float]) -> dict[str, float]:
    """Names without weights count once each. Raises `ValueError`, with no full stop."""
    names = [given] if isinstance(given, str) else list(given)
    weights = {}
    for written in names:
        if (name := _part_name(written)) not in OBJECTIVE_PARTS:
            raise ValueError(
                f"has no part {written!r}. {suggest(written, OBJECTIVE_PARTS)} Weights are written "
                f"{_EXAMPLE}, and a function of your own module:name"
            )
        if name in weights:
            raise ValueError(f"names {name} twice. Keep one")
        weights[name] = float(given[written]) if isinstance(given, Mapping) else 1.0
        if not (isfinite(weights[name]) and weights[name] >= 0):
            raise ValueError(f"gives {name} the weight {weights[name]:g}. Write 0 or more")
    if not any(weights.values()):
        raise ValueError(f"gives no part a weight above 0. Write a name, or such as {_EXAMPLE}")
    return {name: weights[name] for name in OBJECTIVE_PARTS if weights.get(name)}


def _part_name(written: str) -> str:
    name = written.strip().casefold().replace(" ", "_")
    return _OTHER_NAMES.get(name, name)


def objective_of_front(
    given: Sequence[str | UserCode], reference_point: Sequence[float] | None
) -> Objective:
    """Raises `InputError` or `CodeError`."""
    terms, columns, labels = list[UserCode](), list[str | int](), []
    for each in given:
        if isinstance(each, UserCode):
            check_function(each)
            columns.append(len(terms))
            terms.append(each)
            labels.append(title_of(each))
        else:
            columns.append(name := known_objective(_part_name(each), OBJECTIVE_PARTS))
            labels.append(f"{OBJECTIVE_PARTS[name].title} ({OBJECTIVE_PARTS[name].unit})")
    names = [each.name if isinstance(each, UserCode) else each for each in given]
    weights = {name: 1.0 for name in OBJECTIVE_PARTS if name in columns}
    tradeoffs = checked_tradeoffs(names, labels, reference_point)
    return Objective(weights, tuple(terms), (), tradeoffs, tuple(columns))


def weights_of_text(text: str) -> dict[str, float]:
    """From a cell of the table of settings, such as `loss` or `cost:1 loss:20`."""
    compact = re.sub(r"\s*[:=]\s*", ":", re.sub(r"(?i)voltage\s+", "voltage_", text))
    # A comma between digits is a decimal mark, since no name starts with one.
    words = re.split(r"[\s,;]+", re.sub(r"(?<=\d),(?=\d)", "\0", compact).strip("{}[] "))
    names, figures = zip(*(word.partition(":")[::2] for word in words), strict=True)
    checked_weights(names)
    for figure in figures:
        if re.fullmatch(r"[1-9]\d{0,2}\0\d{3}", figure):
            raise ValueError("has a weight whose comma may part thousands. Write it without one")
    try:
        numbers = [float(figure.replace("\0", ".") or 1) for figure in figures]
    except ValueError:
        raise ValueError("has a weight that is no number. Write such as cost:1 loss:20") from None
    return checked_weights(dict(zip(names, numbers, strict=True)))


def text_of_weights(weights: Mapping[str, float]) -> str:
    if list(weights.values()) == [1]:
        return next(iter(weights))
    return " ".join(f"{name}:{weight!r}".removesuffix(".0") for name, weight in weights.items())


def check_function(code: UserCode) -> None:
    function = code.load()
    if isinstance(function, type) or not callable(function):
        kind = "class" if isinstance(function, type) else type(function).__name__
        raise CodeError(f"{code.name} is a {kind}, but must be a function of the solved batch.")
    fewest, most = positional_range(function)
    if not fewest <= 1 <= most:
        raise CodeError(f"{code.place}: {code.name} must take one argument, the solved batch.")
