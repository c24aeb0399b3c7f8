"""From placed jobs to an exit status: start Ray and MLflow, search, and report."""

import shlex
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from math import inf
from pathlib import Path
from time import monotonic, sleep

from hbmo_experiments.caller import calling_script
from hbmo_experiments.cluster.connection import ClusterError
from hbmo_experiments.config.schema import JobConfig
from hbmo_experiments.jobs.job import Job
from hbmo_experiments.jobs.output import in_folder
from hbmo_experiments.jobs.plan import Plan, checked_uri
from hbmo_experiments.jobs.search import Run, Search
from hbmo_experiments.jobs.workshop import Workshop
from hbmo_experiments.signals import Stopped, signals
from hbmo_experiments.terminal.messages import complain, insist, tell, warn
from hbmo_experiments.terminal.progress import ProgressView
from hbmo_experiments.terminal.summary import show_results, show_tracking
from hbmo_tracking.export.address import is_incomplete, public_address
from hbmo_tracking.export.exporter import Exporter
from hbmo_tracking.folder import ResultFolder
from hbmo_tracking.records import JobState

_POLL_SECONDS = 0.05
# Each update of a running curve costs MLflow tens of milliseconds.
_LIVE_SECONDS = 7.0
_LAST_WORDS_SECONDS = 0.7


@dataclass(frozen=True)
class Outcome:
    """Of a command that searches."""

    status: int
    root: Path
    jobs: Sequence[Job]


def run_session(
    root: Path,
    placed: Sequence[tuple[Plan, ResultFolder]],
    damage: Sequence[str] = (),
    show: Callable[[Path, Sequence[Job]], int] = show_results,
) -> Outcome:
    """The first job's `ray` and `tracking` settings hold for all. `show` gives the exit status.

    `damage` says why other jobs of the folder are left out.
    """
    warn_about(plan for plan, _ in placed)
    jobs = [Job(in_folder(plan, folder), folder, warn) for plan, folder in placed]
    islands = sum(len(job.runs_to_do) * job.plan.config.islands.count for job in jobs)
    with open_session(root, jobs[0].plan.config, islands) as session:
        session.run_jobs(jobs)
        session.workshop.close()
        status = show(root, jobs)
        session.finish_export()
    for fault in damage:
        complain(f"A job is left out. {fault}")
    return Outcome(1 if damage else status, root, jobs)


def warn_about(plans: Iterable[Plan]) -> None:
    for warning in dict.fromkeys(w for plan in plans for w in plan.warnings):
        warn(warning)


class Session:
    """One command's Ray and MLflow."""

    def __init__(self, root: Path, config: JobConfig, most_islands: int) -> None:
        self.workshop = Workshop(config.ray, most_islands)
        self.is_unfinished = False
        self._root = root
        self._tracking = tracking = config.tracking
        self._exporter = (
            Exporter(checked_uri(tracking), tracking.experiment) if tracking.enabled else None
        )

    def run_jobs(self, jobs: Sequence[Job]) -> None:
        for job in jobs:
            if not job.runs_to_do:
                _finish(job)
            for number in sorted(set(range(job.plan.config.runs)) - set(job.runs_to_do)):
                self.export(job.path, number)
            self.export(job.path)
        to_do = [job for job in jobs if job.runs_to_do]
        if not to_do:
            tell("Nothing is left to run.")
            return
        view = ProgressView(jobs)
        try:
            with view.shown():
                self.workshop.run(to_do, _Relay(view, self.export))
        except (Stopped, ClusterError) as cause:
            for job in (job for job in jobs if job.record.state == "running"):
                self.is_unfinished = True
                with suppress(OSError):
                    job.mark(state_after(cause))
                self.export(job.path)
            raise

    def export(self, folder: Path, run: int | None = None) -> None:
        if self._exporter is not None:
            self._exporter.send(folder, run)

    def finish_export(self) -> None:
        if self._exporter is None:
            return
        if wait_for_export(self._exporter):
            show_tracking(self._tracking)
            return
        uri = public_address(self._exporter.uri)
        address = " tracking.uri=ADDRESS" if is_incomplete(uri) and self._tracking.uri else ""
        warn(
            f"MLflow at {uri} did not get all of this: "
            f"{self._exporter.failure}. The result folder is whole; send it later with: "
            f"hbmo sync {shlex.quote(str(self._root))}{address}"
        )

    def say_last_words(self, cause: Stopped | ClusterError) -> None:
        self.workshop.close()
        if isinstance(cause, Stopped):
            command = "resume" if self.is_unfinished else "sync"
            cure = f"hbmo {command} {shlex.quote(str(self._root))}"
            if calling_script.get():
                cure = f"the same call, with output={str(self._root)!r}"
            insist(f"Stopped. Go on with: {cure}")
        deadline = monotonic() + _LAST_WORDS_SECONDS
        while self._exporter and self._exporter.backlog and monotonic() < deadline:
            sleep(_POLL_SECONDS)

    def close(self) -> None:
        self.workshop.close()
        if self._exporter is not None:
            self._exporter.close()


@contextmanager
def open_session(root: Path, config: JobConfig, most_islands: int) -> Iterator[Session]:
    with signals.deferred(), closing(Session(root, config, most_islands)) as session:
        try:
            yield session
        except (Stopped, ClusterError) as cause:
            session.say_last_words(cause)
            raise


def _finish(job: Job) -> None:
    """For a job with no run to do, which needs no Ray."""
    signals.check()
    try:
        if job.record.state == "finished":
            job.mend()
        else:
            job.conclude()
    except Exception as error:
        job.fail(error)


def state_after(cause: BaseException) -> JobState:
    return "stopped" if isinstance(cause, Stopped) else "failed"


class _Relay:
    """Passes what the scheduler reports on to the terminal and to MLflow."""

    def __init__(self, view: ProgressView, export: Callable[[Path, int | None], None]) -> None:
        self._view = view
        self._export = export
        self._exported_at: dict[tuple[Search, int], float] = {}

    def run_advanced(self, run: Run) -> None:
        self._view.run_advanced(run)

    def run_saved(self, job: Search, number: int, *, finished: bool) -> None:
        if finished:
            self._view.run_finished(job, number)
            self._exported_at.pop((job, number), None)
        elif monotonic() - self._exported_at.get((job, number), -inf) < _LIVE_SECONDS:
            return
        else:
            self._exported_at[job, number] = monotonic()
        self._export(job.path, number)

    def job_ended(self, job: Search) -> None:
        self._export(job.path, None)

    def tick(self, activity: str | None) -> None:
        self._view.refresh(activity)


def wait_for_export(exporter: Exporter) -> bool:
    """Returns whether the store got everything."""
    told_at = monotonic()
    while backlog := exporter.backlog:
        if monotonic() - told_at > 10:
            tell(f"Sending to MLflow: {backlog} records to go.")
            told_at = monotonic()
        sleep(_POLL_SECONDS)
        signals.check()
    return exporter.failure is None
