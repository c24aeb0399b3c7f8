"""The progress of jobs: a live bar on a terminal, plain lines elsewhere, and MLflow's curves."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from math import inf
from pathlib import Path
from time import monotonic

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from hbmo_experiments.jobs.job import Job
from hbmo_experiments.jobs.search import ActiveRun, BaseJob
from hbmo_experiments.reporter import Reporter, counted

_REDRAW_SECONDS = 0.1
_LINE_SECONDS = 5.0
# Each update of a running curve costs MLflow tens of milliseconds.
_EXPORT_SECONDS = 7.0


class JobProgress:
    """The scheduler's `Watcher` for jobs. `export` takes a folder, and a run or None."""

    def __init__(
        self, jobs: Sequence[Job], reporter: Reporter, export: Callable[[Path, int | None], None]
    ) -> None:
        self._reporter = reporter
        self._export = export
        self._exported_at: dict[tuple[BaseJob, int], float] = {}
        self._jobs = jobs
        self._is_verified = all(job.plan.case.has_verifier for job in jobs)
        self._runs = sum(job.plan.config.runs for job in jobs)
        self._finished = self._runs - sum(len(job.runs_to_do) for job in jobs)
        self._shares: dict[tuple[BaseJob, int], float] = {}
        self._unwritten: set[BaseJob] = {job for job in jobs if job.record.state == "running"}
        self._best = inf
        self._activity: str | None = None
        self._text = ""
        self._shown_at = monotonic()
        console = Console(stderr=True)
        self._bar = Progress(
            SpinnerColumn(),
            BarColumn(bar_width=20),
            TimeElapsedColumn(),
            TextColumn("{task.description}", markup=False),
            console=console,
            auto_refresh=False,
            transient=True,
            disable=not (
                reporter.verbose and console.is_interactive and self._finished < self._runs
            ),
        )
        self._task = self._bar.add_task("", total=self._runs)

    @contextmanager
    def shown(self) -> Iterator[None]:
        first = self._jobs[0]
        if self._finished == self._runs:
            self._reporter.progress("Nothing is left to run.")
            self._text = self._status()
            yield
            return
        what = first.record.title if len(self._jobs) == 1 else counted(len(self._jobs), "job")
        done = f", of which {self._finished:,} done before" if self._finished else ""
        self._reporter.progress(f"Running {what}: {counted(self._runs, 'run')}{done}.")
        if self._bar.disable:
            yield
            if self._status() != self._text:
                self._reporter.progress(self._status())
        else:
            with self._bar:
                yield

    def run_advanced(self, run: ActiveRun) -> None:
        ledger = run.archipelago.ledger
        self._shares[run.job, run.number] = min(run.share_done, 0.99)
        if ledger.violation == 0 and len(self._jobs) == 1:
            self._best = min(self._best, ledger.objective)

    def run_saved(self, job: BaseJob, number: int, *, finished: bool) -> None:
        if finished:
            self._finished += 1
            self._shares.pop((job, number), None)
            self._exported_at.pop((job, number), None)
        elif monotonic() - self._exported_at.get((job, number), -inf) < _EXPORT_SECONDS:
            return
        else:
            self._exported_at[job, number] = monotonic()
        self._export(job.path, number)

    def job_ended(self, job: BaseJob) -> None:
        self._unwritten.discard(job)
        self._export(job.path, None)

    def tick(self, activity: str | None, silence: str | None = None) -> None:
        news = activity is not None and activity != self._activity
        self._activity = activity
        interval = _LINE_SECONDS if self._bar.disable else _REDRAW_SECONDS
        if not news and monotonic() - self._shown_at < interval:
            return
        self._shown_at = monotonic()
        text = f"{activity[0].upper()}{activity[1:]}..." if activity else self._status()
        text += f"; {silence}" if silence and not activity else ""
        if not self._bar.disable:
            self._bar.update(self._task, completed=self._done(), description=text, refresh=True)
        elif text != self._text:
            self._reporter.progress(text)
        self._text = text

    def _done(self) -> float:
        return self._finished + sum(self._shares.values())

    def _status(self) -> str:
        percent = int(100 * self._done() / self._runs)
        status = f"{percent}%: {self._finished:,} of {self._runs:,} runs done"
        if self._is_verified:
            status += " and verified"
        if len(self._jobs) > 1:
            written = len(self._jobs) - len(self._unwritten)
            status += f", {written:,} of {len(self._jobs):,} jobs written"
        if self._best < inf:
            record = self._jobs[0].record
            status += f", best {record.shown_label} {record.sign * self._best:z,.8g}"
        return status
