"""The best point that a search has met, and SciPy's form of it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hbmo.arrays import FloatArray
from hbmo.bees import Bees, merit, order


@dataclass(frozen=True)
class Answer:
    """The best point so far."""

    x: FloatArray
    objective: float
    violation: float
    excess: FloatArray
    """By how much each constraint is broken, in its own units."""

    @property
    def merit(self) -> tuple[bool, float, float]:
        return merit(self.objective, self.violation)

    @property
    def flaw(self) -> str | None:
        if self.objective == np.inf:
            return "The objective was NaN or infinite at every point that was evaluated."
        if self.violation > 0:
            return f"No feasible point was found: x breaks a constraint by {self.maxcv:.6g}."
        return None

    @property
    def maxcv(self) -> float:
        return float(self.excess.max(initial=0.0))

    def fields(self) -> dict[str, Any]:
        return {
            "x": self.x.copy(),
            "fun": self.objective,
            "maxcv": self.maxcv,
            "constr_violation": self.maxcv,
        }


def defined(objective: FloatArray) -> FloatArray:
    """With infinity, which ranks last, for whatever is not finite."""
    return np.where(np.isfinite(objective), objective, np.inf)


def best_row(bees: Bees, answer: Answer | None) -> int | None:
    """The best of the bees, if it beats the answer."""
    row = int(order(bees)[0])
    return row if answer is None or bees.merit_of(row) < answer.merit else None
