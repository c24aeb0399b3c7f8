"""The three tasks that workers do for a job: search, verify and present. None touches a file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from time import perf_counter
from typing import Any

from hbmo.algorithm import Algorithm
from hbmo.budget import StopReason
from hbmo.compiling import load_kernels
from hbmo.epoch import Epoch, EpochResult
from hbmo.evaluator import Ledger
from hbmo.front import Front
from hbmo_experiments.cluster.worker import JobData
from hbmo_experiments.jobs.fronts import front_json, front_table
from hbmo_experiments.jobs.verification import verified_result
from hbmo_problems.case import Table
from hbmo_tracking.files import csv_bytes
from hbmo_tracking.front_plot import draw_front
from hbmo_tracking.records import CurvePoint, JobRecord, RunRecord, RunResult

TRADEOFF_TABLE, TRADEOFF_POINTS, TRADEOFF_PLOT = "tradeoffs.csv", "tradeoffs.json", "tradeoffs.png"

# A search comes back after about this long, which bounds the work that a crash can cost.
_PAUSE_AFTER_SECONDS = 1.0


@dataclass(frozen=True)
class Search:
    """Epochs of one job, of which as many are run as there is time for."""

    epochs: list[Epoch]
    algorithms: tuple[Algorithm, ...]
    """Empty for the user's own, which come with the job's data."""

    def load(self, job: JobData) -> None:
        job.case.load_kernels()
        load_kernels()

    def run(self, job: JobData) -> list[EpochResult]:
        # Jobs on one case share their data, so this algorithm may be new here.
        load_kernels()
        algorithms, results = self.algorithms or job.algorithms, []
        pause_at = perf_counter() + _PAUSE_AFTER_SECONDS
        for epoch in self.epochs:
            algorithm = algorithms[epoch.place % len(algorithms)]
            results.append(epoch.run(job.case.problem, algorithm, pause_at - perf_counter()))
            if perf_counter() >= pause_at:
                break
        return results


@dataclass(frozen=True)
class Verify:
    """A finished run's answer, for the independent solver."""

    number: int
    ledger: Ledger
    stopped_by: StopReason

    def load(self, job: JobData) -> None:
        job.case.load_verifier()

    def run(self, job: JobData) -> RunResult:
        return verified_result(job.case, self.number, self.ledger, self.stopped_by)


@dataclass(frozen=True)
class Presented:
    """A job's tables, solved input and plots."""

    files: dict[str, bytes]
    """By path in the result folder."""
    summary: list[Table]
    """The tables that the terminal shows."""


@dataclass(frozen=True)
class Present:
    """A job's best answer and its runs' curves, to be tabulated, written back and drawn."""

    job: JobRecord
    record: RunRecord
    best: RunResult
    other_curves: list[list[CurvePoint]]
    front: Front | None
    plots: bool
    other_points: Sequence[Sequence[float]] = ()
    """Of the other runs' fronts, where those were searched for."""

    @property
    def pictures(self) -> list[str]:
        some = {
            TRADEOFF_PLOT: self.front or self.best.tradeoffs,
            "islands.png": self.record.islands,
        }
        return ["solution.png", "convergence.png", *(name for name in some if some[name])]

    def load(self, job: JobData) -> None:
        job.case.load_verifier()
        if self.plots:
            import_module("hbmo_tracking.plots")

    def run(self, job: JobData) -> Presented:
        case, solution = job.case, self.best.solution
        tables = case.tabulate(solution)
        files = {f"solution/{table.name}.csv": _csv(table) for table in tables}
        if self.best.objective is not None:
            files |= case.solved_files(solution)
        drawings: dict[str, Callable[[Any], None]] = {"solution.png": partial(case.draw, solution)}
        if self.best.tradeoffs:
            files[TRADEOFF_TABLE] = _csv(front_table(self.best))
            files[TRADEOFF_POINTS] = front_json(self.best.tradeoffs)
            drawings[TRADEOFF_PLOT] = lambda figure: draw_front(
                figure, self.job, self.best, self.other_points
            )
        elif self.front:
            tradeoffs = case.tabulate_tradeoffs(self.front, solution)
            files[TRADEOFF_TABLE] = _csv(tradeoffs)
            drawings[TRADEOFF_PLOT] = partial(case.draw_tradeoffs, tradeoffs)
        if self.plots:
            from hbmo_tracking.plots import draw_convergence, draw_islands, png_of

            drawings["convergence.png"] = lambda figure: draw_convergence(
                figure, self.job, self.record, self.other_curves
            )
            drawings["islands.png"] = lambda figure: draw_islands(figure, self.job, self.record)
            files |= {name: png_of(drawings[name]) for name in self.pictures}
        return Presented(files, [table for table in tables if table.in_summary])


def _csv(table: Table) -> bytes:
    return csv_bytes(table.columns, table.rows)
