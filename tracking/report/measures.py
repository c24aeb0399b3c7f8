"""Summary statistics of a group of runs: objectives, gaps and running times."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, isfinite
from statistics import fmean, median, stdev
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from hbmo_tracking.report.records import ComparedProblem, FinishedRun, RunGroup
from hbmo_tracking.statistics import ties

FloatArray = NDArray[np.float64]

TARGET_GAPS = np.logspace(1, -3, 21)
TABULATED_GAPS = (10.0, 1.0, 0.1, 0.01, 0.001)
# A logarithmic axis has no place for 0.
SMALLEST_GAP = 1e-4
_NEAR_ZERO = 1e-6


@dataclass(frozen=True)
class Baseline:
    """The value that gaps are measured from."""

    objective: float
    kind: str
    """`proven`, `best known` or `best found`."""

    @property
    def relative(self) -> bool:
        """A percentage of next to nothing says nothing, so there the gap is the difference."""
        return abs(self.objective) >= _NEAR_ZERO

    @property
    def unit(self) -> str:
        return "%" if self.relative else "absolute"

    @property
    def name(self) -> str:
        return "the proven optimum" if self.kind == "proven" else f"the {self.kind} value"

    def gap(self, objective: Any) -> Any:
        return (objective - self.objective) * (100 / abs(self.objective) if self.relative else 1)


@dataclass(frozen=True)
class TargetGap:
    gap: float
    reached: int
    expected_evaluations: float | None
    """All the runs' evaluations, each up to the target, for each run that reached it."""


@dataclass(frozen=True)
class GroupSummary:
    """A group's statistics. Those of the objective are over the feasible runs alone."""

    runs: int
    feasible: int
    feasible_share: float
    verified: int
    disputed: int
    best: float | None
    median: float | None
    mean: float | None
    worst: float | None
    standard_deviation: float | None
    best_gap: float | None
    median_gap: float | None
    median_evaluations: float
    median_seconds: float | None
    targets: list[TargetGap]


def baseline_of(problem: ComparedProblem) -> Baseline | None:
    if problem.reference:
        return Baseline(problem.reference.objective, problem.reference.kind)
    best = best_found(problem.groups)
    return Baseline(cast(float, best[1].objective), "best found") if best else None


def best_found(groups: Sequence[RunGroup]) -> tuple[RunGroup, FinishedRun] | None:
    """A verified answer goes before any that is not, and of equal ones, one that has a plot."""
    found = [(group, run) for group in groups for run in group.runs if run.objective is not None]
    return min(
        found, key=lambda f: (not f[1].verified, f[1].objective, not f[1].picture), default=None
    )


def summarise(group: RunGroup, baseline: Baseline | None) -> GroupSummary:
    runs, values = group.runs, group.feasible
    best, middle, mean, worst = (f(values) if values else None for f in (min, median, fmean, max))
    seconds = [run.seconds for run in runs if run.seconds is not None]
    return GroupSummary(
        runs=len(runs),
        feasible=len(values),
        feasible_share=len(values) / len(runs),
        verified=sum(run.verified is True for run in runs),
        disputed=sum(run.verified is False for run in runs),
        best=best,
        median=middle,
        mean=mean,
        worst=worst,
        standard_deviation=stdev(values) if len(values) > 1 else None,
        best_gap=_gap(best, baseline),
        median_gap=_gap(middle, baseline),
        median_evaluations=median(run.evaluations for run in runs),
        median_seconds=median(seconds) if seconds else None,
        targets=_targets(runs, baseline) if baseline else [],
    )


def ranking_median(group: RunGroup) -> float | None:
    """Over all runs, with the infeasible last. None unless more than half are feasible."""
    middle = median(inf if value is None else value for value in group.objectives)
    return middle if isfinite(middle) else None


def hitting_times(runs: Sequence[FinishedRun], baseline: Baseline, gaps: FloatArray) -> FloatArray:
    """By run and gap, the evaluations that it took to get that close. Infinite for never."""
    times = np.empty((len(runs), len(gaps)))
    for row, run in zip(times, runs, strict=True):
        spent, best = _progress(run)
        row[:] = np.append(spent, inf)[np.searchsorted(-baseline.gap(best), -gaps)]
    return times


def quartile_curves(runs: Sequence[FinishedRun], evaluations: FloatArray) -> FloatArray:
    """The three quartiles of the best so far. A run that is not yet feasible counts as infinite."""
    curves = np.empty((len(runs), len(evaluations)))
    for row, run in zip(curves, runs, strict=True):
        spent, best = _progress(run)
        row[:] = np.append(inf, best)[np.searchsorted(spent, evaluations, side="right")]
    return _quartiles(curves)


def final_quartiles(group: RunGroup) -> FloatArray:
    """The three quartiles of the runs' answers, with an infeasible one as infinite."""
    return _quartiles(np.array([[inf if v is None else v] for v in group.objectives]))[:, 0]


def _quartiles(values: FloatArray) -> FloatArray:
    """Of each column."""
    values = np.sort(values, axis=0)
    # NumPy's quantile gives NaN next to an infinite value, even one of no weight.
    places = np.array([0.25, 0.5, 0.75]) * (len(values) - 1)
    below, above = values[np.floor(places).astype(int)], values[np.ceil(places).astype(int)]
    with np.errstate(invalid="ignore"):
        return np.where(np.isinf(above), inf, below + (places % 1)[:, None] * (above - below))


def _progress(run: FinishedRun) -> tuple[FloatArray, FloatArray]:
    spent, objectives = np.array(run.progress, dtype=np.float64).reshape(-1, 2).T
    return spent, np.minimum.accumulate(objectives)


def _gap(objective: float | None, baseline: Baseline | None) -> float | None:
    if objective is None or baseline is None:
        return None
    return 0.0 if ties(objective, baseline.objective) else baseline.gap(objective)


def _targets(runs: Sequence[FinishedRun], baseline: Baseline) -> list[TargetGap]:
    times = hitting_times(runs, baseline, np.array(TABULATED_GAPS))
    spent = np.minimum(times, [[run.evaluations] for run in runs]).sum(axis=0).tolist()
    reached = np.isfinite(times).sum(axis=0).tolist()
    return [
        TargetGap(gap, count, total / count if count else None)
        for gap, count, total in zip(TABULATED_GAPS, reached, spent, strict=True)
    ]
