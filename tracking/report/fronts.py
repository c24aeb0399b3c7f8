"""How near the runs' fronts come to the best that is known, which is all of them together."""

from dataclasses import dataclass
from statistics import median

import numpy as np

from hbmo_tracking.report.measures import FloatArray
from hbmo_tracking.report.records import ComparedProblem, FinishedRun, RunGroup


@dataclass(frozen=True)
class FrontSummary:
    """A group's fronts. Medians and ends are over the runs that have one."""

    igd_plus: list[float | None]
    """For each run."""
    median_igd_plus: float | None
    median_points: float | None
    best_values: list[float | None]
    """The least of each objective."""


def summarise_fronts(problem: ComparedProblem) -> dict[str, FrontSummary]:
    """By group. Empty unless the problem has trade-offs, and some run a front.

    IGD+ (Ishibuchi et al. 2015) is to the non-dominated points of all runs, with each objective
    scaled to their range.
    """
    fronts = [run.front for group in problem.groups for run in group.runs if run.front]
    if not fronts:
        return {}
    from moocore import filter_dominated, igd_plus

    best: FloatArray = filter_dominated(np.concatenate(fronts))
    ranges = np.where(np.ptp(best, axis=0) > 0, np.ptp(best, axis=0), 1.0)
    summaries = {}
    for group in problem.groups:
        distances = [
            float(igd_plus(np.array(run.front) / ranges, ref=best / ranges)) if run.front else None
            for run in group.runs
        ]
        own = [run.front for run in group.runs if run.front]
        summaries[group.label] = FrontSummary(
            distances,
            median(each for each in distances if each is not None) if own else None,
            median(map(len, own)) if own else None,
            np.concatenate(own).min(axis=0).tolist() if own else [None] * len(ranges),
        )
    return summaries


def median_run(group: RunGroup) -> FinishedRun | None:
    """By hypervolume, among those that have a front. Of two in the middle, the better."""
    runs = sorted((run for run in group.runs if run.front), key=lambda run: run.objective or 0.0)
    return runs[(len(runs) - 1) // 2] if runs else None
