"""What `run` returns, read from the result folder."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hbmo_experiments.api.isolation import libraries_contained
from hbmo_experiments.config.code import as_given
from hbmo_experiments.config.typed import describe, flattened
from hbmo_experiments.jobs.job import Job
from hbmo_experiments.jobs.session import SessionResult
from hbmo_tracking.records import CurvePoint, RunResult

if TYPE_CHECKING:
    from pandas import DataFrame

_RESULT_COLUMNS = (
    *("run", "objective", "feasible", "verified"),
    *("evaluations", "seconds", "violation", "stopped_by"),
)
_MOST_ROWS_SHOWN = 30
_MISMATCH_PU = 1e-8
_NUMBERS = {"objective": float, "violation": float}
_NEVER_SWEPT = ("output", "problem_name", "algorithm_name", "seed")


@dataclass(frozen=True)
class Answer:
    """A job's best run: the least objective among the feasible, or else the least violation."""

    problem: str
    algorithm: str
    seed: int
    run: int
    objective: float | None
    """None if it has no finite value."""
    feasible: bool
    verified: bool | None
    """Whether the independent solver agrees. None if the problem has none."""
    violations: list[str]
    """The broken limits, in words."""
    solution: dict[str, Any] = field(repr=False)
    """As in `solution.json`."""
    details: dict[str, Any] = field(repr=False)
    """The verifier's further figures."""
    tradeoffs: list[dict[str, Any]] = field(repr=False)
    """As in `tradeoffs.json`. Empty unless a front was searched for."""
    folder: Path
    """The job's own."""
    _solved_text: str | None = field(repr=False)

    @cached_property
    def net(self) -> Any:
        """A copy of the input net with this answer in it, and pandapower's results for that.

        None unless the input was a pandapower net.
        """
        with libraries_contained():
            return None if self._solved_text is None else _solved_net(self._solved_text)


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """The runs and answers of a job, a sweep or a study's verdict."""

    folder: Path
    runs: DataFrame
    """A row for each run, with a column for each swept key."""
    curves: DataFrame
    """The best so far: `job`, `run`, `evaluations`, `objective` and `violation`."""
    answers: tuple[Answer, ...]
    """Each job's best run. The column `job` is a place in this."""
    _best: Answer | None

    @property
    def best(self) -> Answer:
        """The best run of all. Raises `ValueError` if the jobs solve different problems."""
        if self._best is None:
            raise ValueError(
                "These jobs solve different problems, so no run is the best of all. "
                "Each job's best is in `answers`."
            )
        return self._best

    def __repr__(self) -> str:
        runs = self.runs.drop(columns=["violation", "stopped_by"])
        return f"Results in {self.folder}\n{runs.to_string(max_rows=_MOST_ROWS_SHOWN)}"


def results_of(outcome: SessionResult) -> Results | None:
    """The results of the jobs that have finished, if there are any."""
    from pandas import DataFrame

    jobs = [job for job in outcome.jobs if job.record.state == "finished"]
    if not jobs:
        return None
    rows, points, bests = [], list[tuple[Any, ...]](), []
    for place, (job, swept) in enumerate(zip(jobs, _swept_settings(jobs), strict=True)):
        config, results = job.plan.config, []
        head = {"job": place, "problem": config.problem_name, "algorithm": config.algorithm_name}
        for record in job.folder.read_runs(config.runs):
            if result := record.result:
                results.append(result)
                cells = {name: getattr(result, name) for name in _RESULT_COLUMNS}
                if job.record.tradeoffs:
                    cells["hypervolume"] = result.details.get("hypervolume", 0.0)
                rows.append(head | {"seed": config.seed} | cells | swept)
                points += [(place, record.run, *point) for point in record.whole_curve]
        bests.append(min(results, key=lambda result: result.merit))
    answers = tuple(map(_answer, jobs, bests))
    best = answers[min(range(len(jobs)), key=lambda place: bests[place].merit)]
    records = (job.record for job in jobs)
    kinds = {(r.problem, r.input_hash, r.objective_label, *r.reference_point) for r in records}
    return Results(
        folder=outcome.root,
        runs=DataFrame(rows).astype(_NUMBERS),
        curves=DataFrame(points, columns=["job", "run", *CurvePoint._fields]).astype(_NUMBERS),
        answers=answers,
        _best=best if len(kinds) == 1 else None,
    )


def _answer(job: Job, best: RunResult) -> Answer:
    solved = job.path / "solved.json"
    return Answer(
        problem=job.plan.config.problem_name,
        algorithm=job.plan.config.algorithm_name,
        seed=job.plan.config.seed,
        run=best.run,
        objective=best.objective,
        feasible=best.feasible,
        verified=best.verified,
        violations=best.violations,
        solution=best.solution,
        details=best.details,
        tradeoffs=list(map(asdict, best.tradeoffs)),
        folder=job.path,
        _solved_text=solved.read_text(encoding="utf-8") if solved.is_file() else None,
    )


def _swept_settings(jobs: Sequence[Job]) -> Iterator[dict[str, Any]]:
    """Each job's values of the keys that tell apart jobs of one problem and algorithm."""
    settings = [dict(flattened(describe(job.plan.config, code=as_given))) for job in jobs]
    first: dict[tuple[str, str], dict[str, Any]] = {}
    swept: dict[str, None] = {}
    for own in settings:
        other = first.setdefault((own["problem_name"], own["algorithm_name"]), own)
        swept |= dict.fromkeys(key for key in own | other if own.get(key) != other.get(key))
    for own in settings:
        yield {key: _cell(own.get(key)) for key in swept if key not in _NEVER_SWEPT}


def _cell(value: Any) -> Any:
    """pandas cannot group by lists."""
    return tuple(map(_cell, value)) if isinstance(value, list) else value


def _solved_net(text: str) -> Any:
    """The net of a `solved.json`, with the results of a power flow if it converges."""
    from hbmo_problems.grid.formats.pandapower.engine import decoded
    from hbmo_problems.grid.reference import converges

    net = decoded(text)
    any(converges(net, _MISMATCH_PU, init=start) for start in ("dc", "flat"))
    return net
