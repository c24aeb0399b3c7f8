"""What an optimal power flow minimises: weighted parts, and the user's own functions."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import isfinite
from typing import NamedTuple

from hbmo.user_code import UserCode
from hbmo_problems.errors import suggest


class Part(NamedTuple):
    title: str
    unit: str
    key: str
    """In a result's details."""


PARTS = {
    "cost": Part("cost", "$/h", "cost_usd_per_h"),
    "loss": Part("loss", "MW", "loss_mw"),
    "voltage_deviation": Part("voltage deviation", "pu", "voltage_deviation_pu"),
    "emissions": Part("emissions", "t/h", "emissions_t_per_h"),
}
_OTHER_NAMES = {part.key: name for name, part in PARTS.items()} | {
    "emission": "emissions",
    "losses": "loss",
}
_EXAMPLE = "{cost:1,loss:20}"


@dataclass(frozen=True)
class Objective:
    weights: Mapping[str, float] = field(default_factory=lambda: {"cost": 1.0})
    """Of those parts that count, in the order of `PARTS`."""
    terms: tuple[UserCode, ...] = ()
    constraints: tuple[UserCode, ...] = ()

    @property
    def is_plain_cost(self) -> bool:
        return self.weights == {"cost": 1} and not self.has_code

    @property
    def has_code(self) -> bool:
        return bool(self.terms or self.constraints)

    @property
    def label(self) -> str:
        parts = [
            f"{'' if weight == 1 else f'{weight:g} '}{PARTS[name].title} ({PARTS[name].unit})"
            for name, weight in self.weights.items()
        ]
        return " + ".join([*parts, *map(title_of, self.terms)])


def title_of(code: UserCode) -> str:
    """The function's own `label`, which can carry a unit, or else its name."""
    label = getattr(code.load(), "label", None)
    return label if isinstance(label, str) else re.split("[:.]", code.name)[-1]


def checked_weights(given: str | Sequence[str] | Mapping[str, float]) -> dict[str, float]:
    """Names without weights count once each. Raises `ValueError`, with no full stop."""
    names = [given] if isinstance(given, str) else list(given)
    weights = {}
    for written in names:
        name = written.strip().casefold().replace(" ", "_")
        if (name := _OTHER_NAMES.get(name, name)) not in PARTS:
            raise ValueError(
                f"has no part {written!r}. {suggest(written, PARTS)} Weights are written "
                f"{_EXAMPLE}, and a function of your own module:name"
            )
        if name in weights:
            raise ValueError(f"names {name} twice. Keep one")
        weights[name] = float(given[written]) if isinstance(given, Mapping) else 1.0
        if not (isfinite(weights[name]) and weights[name] >= 0):
            raise ValueError(f"gives {name} the weight {weights[name]:g}. Write 0 or more")
    if not any(weights.values()):
        raise ValueError(f"gives no part a weight above 0. Write a name, or such as {_EXAMPLE}")
    return {name: weights[name] for name in PARTS if weights.get(name)}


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
