"""A trial's score, from its runs. Lower is better."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import copysign, log1p
from statistics import fmean, median, pstdev

from hbmo_tracking.records import CurvePoint
from hbmo_tracking.statistics import ABSOLUTE_NOISE, RELATIVE_NOISE, ties
from hbmo_tracking.study import TrialRun


@dataclass(frozen=True)
class ObjectiveScale:
    """A scale that frees one problem's objectives of their unit, with no reference value."""

    centre: float
    spread: float
    grain: float
    """Values that are closer than this are the same."""

    @classmethod
    def of(cls, objectives: Sequence[float]) -> "ObjectiveScale":
        centre, spread = median(objectives), pstdev(objectives)
        grain = max(RELATIVE_NOISE * abs(centre), ABSOLUTE_NOISE)
        return cls(centre, max(spread, grain), grain)

    def place(self, objective: float, share_of_budget: float) -> float:
        """A run's place, from 0 to 1. Being late costs less than one grain, so only breaks ties."""
        distance = objective - self.centre
        if abs(distance) < 1e15 * self.grain:
            distance = (round(distance / self.grain) + share_of_budget / 2) * self.grain
        return 0.5 + copysign(_squashed(abs(distance) / self.spread), distance) / 2


def objective_scales(batches: Iterable[Sequence[TrialRun]]) -> dict[int, ObjectiveScale]:
    """Each problem's scale, from the first batch of runs that is feasible on it."""
    found: dict[int, ObjectiveScale] = {}
    for runs in batches:
        for problem in {run.problem for run in runs} - found.keys():
            own = (run.objective for run in runs if run.problem == problem)
            if objectives := [objective for objective in own if objective is not None]:
                found[problem] = ObjectiveScale.of(objectives)
    return found


def score(
    runs: Sequence[TrialRun], scales: dict[int, ObjectiveScale], budgets: Sequence[int]
) -> float:
    """The number of infeasible runs, plus the runs' mean place, which is below 1."""
    places = [
        _squashed(1e300 if run.violation is None else run.violation)
        if run.objective is None
        else scales[run.problem].place(run.objective, run.reached_at / budgets[run.problem])
        for run in runs
    ]
    return sum(run.objective is None for run in runs) + fmean(places)


def reached_at(curve: Sequence[CurvePoint], evaluations: int, target: float | None) -> int:
    """When a run first had its last value, or the target. An infeasible run never had one."""
    feasible = [(p.evaluations, p.objective) for p in curve if p.violation == 0]
    for spent, value in feasible:
        last = feasible[-1][1]
        if value is None or last is None:
            continue
        if ties(value, last) or (target is not None and value <= target):
            return spent
    return evaluations


def _squashed(size: float) -> float:
    """A size between 0 and 1, rising so slowly that sizes a million times apart still differ."""
    logarithm = log1p(min(size, 1e300))
    return logarithm / (1 + logarithm)
