"""A study's verdict: the winner against the hand-picked config, on seeds that no trial saw."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from textwrap import wrap
from typing import NamedTuple

from hbmo_experiments.config.code import named
from hbmo_experiments.config.typed import describe
from hbmo_experiments.jobs.folders import place_sweep
from hbmo_experiments.jobs.job import Job
from hbmo_experiments.jobs.plan import Plan
from hbmo_experiments.reporter import printable
from hbmo_experiments.tuning.plan import StudyPlan
from hbmo_experiments.tuning.sampling import importances
from hbmo_experiments.tuning.scoring import reached_at
from hbmo_tracking.folder import yaml_text
from hbmo_tracking.statistics import (
    SIGNIFICANCE,
    Comparison,
    compare_runs,
    holm,
    smallest_p_value,
)
from hbmo_tracking.study import Finding, ProblemVerdict, TrialRecord, Tuning, VerdictSide

# Far from the small numbers that people choose, and so from their other studies' seeds.
_FRESH_SEED_OFFSET = 1_000_000


class JobPair(NamedTuple):
    """The verdict's jobs on one problem. If the first trial won, both are the same job."""

    default: Job
    tuned: Job


def winner_of(trials: Sequence[TrialRecord]) -> TrialRecord:
    return min((trial for trial in trials if trial.state == "complete"), key=lambda t: t.score)


def verdict_jobs(
    study: StudyPlan, winner: TrialRecord, root: Path, warn: Callable[[str], None]
) -> list[JobPair]:
    name, seed = study.config.algorithm_name, study.config.seed + _FRESH_SEED_OFFSET
    sides = [(name, study.plans)]
    if winner.number:
        sides.append((f"{name} tuned (trial {winner.number})", study.plans_with(winner.parameters)))
    plans = [
        replace(plan, config=replace(plan.config, algorithm_name=label, seed=seed))
        for label, side in sides
        for plan in side
    ]
    root.mkdir(exist_ok=True)
    jobs = [Job(plan, folder, warn) for plan, folder in place_sweep(root, plans).jobs]
    return list(map(JobPair, jobs[: len(study.plans)], jobs[-len(study.plans) :]))


def judge(
    study: StudyPlan, trials: Sequence[TrialRecord], pairs: Sequence[JobPair], root: Path
) -> Tuning:
    winner = winner_of(trials)
    objectives = [(_objectives(pair.tuned), _objectives(pair.default)) for pair in pairs]
    values = [compare_runs(*both) for both in objectives]
    times = [compare_runs(_times(pair.tuned), _times(pair.default)) for pair in pairs]
    values_p, times_p = (holm([test.p_value for test in tests]) for tests in (values, times))
    meetings = [
        ProblemVerdict(
            problem=problem.name,
            held_out=problem.held_out,
            default=objectives[place][1],
            tuned=objectives[place][0],
            p_value=values[place].p_value,
            adjusted_p_value=values_p[place],
            a12=values[place].a12,
            finding=_finding(
                replace(values[place], p_value=values_p[place]),
                replace(times[place], p_value=times_p[place]),
            ),
            folders=[Path(os.path.relpath(job.path, root)).as_posix() for job in pairs[place]],
            is_front=bool(pairs[place].default.record.tradeoffs),
        )
        for place, problem in enumerate(study.problems)
    ]
    return Tuning(
        algorithm=study.config.algorithm_name,
        verdict=verdict_text(meetings, winner.number),
        p_value=meetings[0].p_value,
        default=VerdictSide(0, trials[0].parameters, meetings[0].default),
        tuned=VerdictSide(winner.number, winner.parameters, meetings[0].tuned),
        importances=importances(trials, study.space),
        fresh_seed=pairs[0].default.plan.config.seed,
        problems=meetings,
    )


def verdict_text(meetings: Sequence[ProblemVerdict], winner: int) -> str:
    if all(value is None for m in meetings for value in (*m.default, *m.tuned)):
        return (
            "Tuning did not help: no run on the fresh seeds is feasible. Raise budget.evaluations, "
            "or check that the problem has an answer."
        )
    if not winner:
        return "Tuning did not help: no trial beat the hand-picked parameters."
    runs = len(meetings[0].tuned)
    where: dict[Finding, str] = {
        finding: ", ".join(
            m.problem + (" (held out)" if m.held_out else "")
            for m in meetings
            if m.finding == finding
        )
        for finding in ("better", "sooner", "worse", "no difference")
    }
    helped = where["better"] or where["sooner"]
    opening = "Tuning did not help" if not helped else "Tuning helped"
    if helped and (where["worse"] or where["no difference"]):
        opening = "Tuning helped in part"
    phrases: dict[Finding, str] = {
        "better": "is better on",
        "sooner": "reaches the same values sooner on",
        "worse": "is worse on",
        "no difference": "is not shown to differ on",
    }
    findings = "; it ".join(f"{phrases[key]} {names}" for key, names in where.items() if names)
    text = f"{opening}: on {runs} fresh seeds, trial {winner} {findings}."
    if smallest_p_value(runs, runs) * len(meetings) >= SIGNIFICANCE:
        return f"{text} So few runs can show no difference."
    return text if helped else f"{text} Keep the hand-picked parameters."


def tuned_file_text(plan: Plan, study: StudyPlan, verdict: str) -> str:
    """An algorithm file. It holds the island settings too, where they bear on the result."""
    tree = describe(plan.config, code=named)
    has_islands = plan.config.islands.count > 1 or any(k.startswith("islands") for k in study.space)
    content = tree["algorithm"] | ({"islands": tree["islands"]} if has_islands else {})
    comment = "".join(f"# {line}\n" for line in wrap(" ".join(printable(verdict).split()), 98))
    return comment + yaml_text(content)


def _finding(values: Comparison, times: Comparison) -> Finding:
    if values.p_value < SIGNIFICANCE:
        return "better" if values.a12 > 0.5 else "worse"
    # A search that stalls early also has its last value sooner, so the values must be no worse.
    is_sooner = times.p_value < SIGNIFICANCE and times.a12 > 0.5
    return "sooner" if is_sooner and values.a12 >= 0.5 else "no difference"


def _objectives(job: Job) -> list[float | None]:
    results = (record.result for record in job.folder.read_runs(job.plan.config.runs))
    return [result.objective if result and result.feasible else None for result in results]


def _times(job: Job) -> list[float | None]:
    return [
        reached_at(record.curve, record.evaluations, job.plan.budget.target)
        if record.result and record.result.feasible
        else None
        for record in job.folder.read_runs(job.plan.config.runs)
    ]
