"""What the barrier worker carries from turn to turn, as numeric arrays."""

from dataclasses import dataclass, field, fields
from enum import IntEnum
from math import inf
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from hbmo.arrays import FloatArray, IntArray
from hbmo.interior_point import Iterate
from hbmo.interior_point.choices import Holding, Rounding

# A violation is known less exactly than an objective.
_VIOLATION_FACTOR = 100


class Stage(IntEnum):
    """What the solve under way is for."""

    RELAXING = 0
    SCREENING = 1
    """Whether the first of the `suspects` can be met at all."""
    ROUNDING = 2
    MOVING = 3


class Solved(NamedTuple):
    """An optimum to start from again, and what was held in it."""

    point: FloatArray
    multipliers: FloatArray
    value: FloatArray
    piece: IntArray
    outcome: FloatArray

    @property
    def holding(self) -> Holding:
        return Holding(self.value, self.piece)

    @property
    def violation(self) -> float:
        return float(self.outcome[0])

    @property
    def objective(self) -> float:
        return float(self.outcome[1])

    @property
    def dearest(self) -> float:
        """The largest multiplier of a limit."""
        return float(self.outcome[2])

    def beats(self, other: "Solved", share: float) -> bool:
        """By more than this share: in violation if either has any, and else in objective."""
        if self.violation or other.violation:
            return self.violation < other.violation * (1 - _VIOLATION_FACTOR * share)
        return self.objective < other.objective - share * abs(other.objective)


@dataclass
class Notes:
    """The single numbers."""

    stage: float = Stage.RELAXING
    attempt: float = 0
    price: float = 0.0
    """Of an excess."""
    spread: float = 1.0
    """A factor on the first barrier."""
    last_violation: float = inf
    """At the price before. These five are of the solve under way."""
    weight: float = 0.0
    iteration_cost: float = 0.0
    count: float = 0
    """How many of the `rounding`'s decisions are being tried."""
    repairs: float = 0
    admitted: float = 0
    """How many of the latest suspects have been included."""
    fits: float = 0
    """How often in a row the same scenarios have been sketched."""
    promotions: float = 0
    widened: float = 0
    """How many scenarios are held whole, beyond the usual number."""
    has_rounded_plainly: float = 0
    has_new_pieces: float = 0
    """Since the steps were last rounded."""
    failures: float = 0
    """Of moves in a row."""
    starts: float = 0
    agreed: float = 0
    """How many of the starts ended at the best relaxation."""
    convergences: float = 0
    """How often it has run out of things to try."""


def _none() -> IntArray:
    return np.empty(0, np.int64)


@dataclass
class BarrierMemory:
    """Each is None or empty until it is known."""

    notes: Notes = field(default_factory=Notes)
    holding: Holding | None = None
    iterate: Iterate | None = None
    """With `holding`, the solve under way."""
    parent: Solved | None = None
    rounding: Rounding | None = None
    """With `parent`, what that solve was rounded from."""
    relaxation: Solved | None = None
    best: Solved | None = None
    included: IntArray = field(default_factory=_none)
    suspects: IntArray = field(default_factory=_none)
    """Scenarios that are broken, and not yet screened."""
    unscreened: Solved | None = None
    """The optimum that broke them."""
    hopeless: IntArray = field(default_factory=_none)
    near: FloatArray = field(default_factory=lambda: np.empty(0))
    """The point at which the included ones that are not held whole were sketched."""
    tried: IntArray = field(default_factory=_none)
    """The discrete variables whose neighbours were."""

    @classmethod
    def recalled(cls, arrays: dict[str, NDArray[Any]], name: str) -> Self:
        memory = cls()
        for key in (each.name for each in fields(cls)):
            kind, whole = _RECORDS.get(key), arrays.get(f"{name}.{key}")
            if kind and f"{name}.{key}.{kind._fields[0]}" in arrays:
                setattr(memory, key, kind(*(arrays[f"{name}.{key}.{at}"] for at in kind._fields)))
            elif whole is not None:
                setattr(memory, key, Notes(*whole.tolist()) if key == "notes" else whole)
        return memory

    def store(self, arrays: dict[str, NDArray[Any]], name: str) -> None:
        for key, value in vars(self).items():
            if key == "notes":
                arrays[f"{name}.{key}"] = np.array(list(vars(value).values()), np.float64)
            elif key not in _RECORDS:
                arrays[f"{name}.{key}"] = value
            elif value is not None:
                arrays.update({f"{name}.{key}.{at}": part for at, part in value._asdict().items()})
            else:
                for at in _RECORDS[key]._fields:
                    arrays.pop(f"{name}.{key}.{at}", None)


_RECORDS: dict[str, Any] = {
    "holding": Holding,
    "iterate": Iterate,
    "parent": Solved,
    "rounding": Rounding,
    "unscreened": Solved,
    "relaxation": Solved,
    "best": Solved,
}
