"""When a search stops."""

from dataclasses import dataclass
from enum import StrEnum


class StopReason(StrEnum):
    EVALUATIONS = "evaluations"
    SECONDS = "seconds"
    TARGET = "target"
    STALL = "stall"
    CONVERGENCE = "convergence"


@dataclass(frozen=True)
class Budget:
    """The limits of a search.

    A search stops at the first of these that is met. None is no limit.
    """

    evaluations: int | None = None
    seconds: float | None = None
    target: float | None = None
    """An objective that is good enough, in a feasible answer."""
    stall: int | None = None
    """Evaluations in a row with no better answer."""
    until_converged: bool = False
    """Whether a search also stops when it finds that going on is useless."""

    def met(
        self, *, evaluations: int, seconds: float, feasible_objective: float, improved_at: int
    ) -> StopReason | None:
        if self.target is not None and feasible_objective <= self.target:
            return StopReason.TARGET
        if self.evaluations is not None and evaluations >= self.evaluations:
            return StopReason.EVALUATIONS
        if self.stall is not None and evaluations - improved_at >= self.stall:
            return StopReason.STALL
        if self.seconds is not None and seconds >= self.seconds:
            return StopReason.SECONDS
        return None
