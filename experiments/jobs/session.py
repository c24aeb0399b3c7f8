"""One command's session: it searches on the executor, exports to MLflow, and reports."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from time import monotonic, sleep

from hbmo_experiments.cluster.errors import ClusterError
from hbmo_experiments.config.schema import JobConfig, TrackingSettings
from hbmo_experiments.jobs.executor import Executor
from hbmo_experiments.jobs.job import Job
from hbmo_experiments.jobs.plan import Plan, checked_uri
from hbmo_experiments.jobs.progress import JobProgress
from hbmo_experiments.jobs.scheduler import Scheduler, Watcher
from hbmo_experiments.jobs.search import BaseJob
from hbmo_experiments.jobs.summary import show_tracking
from hbmo_experiments.reporter import Reporter
from hbmo_experiments.signals import Stopped, signals
from hbmo_tracking.export.address import is_incomplete, public_address
from hbmo_tracking.export.exporter import ExpectedJob, Exporter
from hbmo_tracking.files import shell_word
from hbmo_tracking.records import JobState

_POLL_SECONDS = 0.05
_EXPORT_AFTER_STOP_SECONDS = 0.7


@dataclass(frozen=True)
class SessionResult:
    """What a command that searches ends with."""

    status: int
    root: Path
    jobs: Sequence[Job]


class Session:
    """The executor, the export and the reporter of one command, on one locked folder."""

    def __init__(
        self,
        root: Path,
        tracking: TrackingSettings,
        most_islands: int,
        executor: Executor,
        reporter: Reporter,
        reference_of: Callable[[JobConfig], float | None],
    ) -> None:
        """`most_islands` is how many can ever search at once. References are for MLflow alone."""
        self.executor = executor
        self.reporter = reporter
        self.is_unfinished = False
        self._root = root
        self._tracking = tracking
        self._most_islands = most_islands
        self._reference_of = reference_of
        self._exporter: Exporter | None = None

    @contextmanager
    def opened(self) -> Iterator[None]:
        """Starts the export, and ends it all. A signal stops the work only where that is safe."""
        with signals.deferred(), ExitStack() as stack:
            if self._tracking.enabled:
                exporter = Exporter(checked_uri(self._tracking), self._tracking.experiment)
                self._exporter = stack.enter_context(closing(exporter))
            stack.callback(self.executor.close)
            try:
                yield
                self._finish_export()
            except BaseException as cause:
                self._stop(cause)
                raise

    def search(self, jobs: Sequence[BaseJob], watcher: Watcher) -> None:
        self.executor.prepare(jobs, self._most_islands, self.reporter.warn)
        Scheduler(jobs, self.executor, watcher).run()

    def run_jobs(self, made: Iterable[Job]) -> list[Job]:
        """The session's last searches: it closes the executor. No job is left as `running`."""
        jobs = []
        try:
            for job in made:
                jobs.append(job)
                signals.check()
            self._export_stored(jobs)
            jobs[0].is_alone = len(jobs) == 1
            progress = JobProgress(jobs, self.reporter, self.export)
            with progress.shown():
                if to_do := [job for job in jobs if job.has_work]:
                    self.search(to_do, progress)
        except BaseException as cause:
            for job in (job for job in jobs if job.record.state == "running"):
                self.is_unfinished = True
                with suppress(OSError):
                    job.mark(state_after(cause))
                self.export(job.path)
            raise
        self.executor.close()
        return jobs

    def export(self, folder: Path, run: int | None = None) -> None:
        if self._exporter is not None:
            self._exporter.send(folder, run)

    def _export_stored(self, jobs: Sequence[Job]) -> None:
        """What the folders held before. A new job goes to MLflow with its first run."""
        if self._exporter is None:
            return
        configs = {id(job.plan.case): job.plan.config for job in jobs}
        references = {case: self._reference_of(config) for case, config in configs.items()}
        self._exporter.expect(
            ExpectedJob(str(job.path), job.is_new, references[id(job.plan.case)]) for job in jobs
        )
        for job in (job for job in jobs if not job.is_new):
            for number in sorted(set(range(job.plan.config.runs)) - set(job.runs_to_do)):
                self.export(job.path, number)
            self.export(job.path)

    def _finish_export(self) -> None:
        if self._exporter is None:
            return
        self._exporter.finish()
        if wait_for_export(self._exporter, self.reporter):
            show_tracking(self.reporter, self._tracking)
            return
        uri = public_address(self._exporter.uri)
        address = " tracking.uri=ADDRESS" if is_incomplete(uri) and self._tracking.uri else ""
        self.reporter.warn(
            f"MLflow at {uri} did not get all of this: {self._exporter.failure}. The result folder "
            f"is whole; send it later with: hbmo sync {shell_word(self._root)}{address}"
        )

    def _stop(self, cause: BaseException) -> None:
        """Says how to go on. For a `ClusterError`, that is part of a new one."""
        self.executor.close()
        way_on = self.reporter.way_on(self._root, is_unfinished=self.is_unfinished)
        if isinstance(cause, Stopped) or (
            self.is_unfinished and not isinstance(cause, ClusterError)
        ):
            # The terminal may be gone.
            with suppress(OSError):
                self.reporter.notice(f"Stopped. Go on with: {way_on}")
        deadline = monotonic() + _EXPORT_AFTER_STOP_SECONDS
        while self._exporter and self._exporter.backlog and monotonic() < deadline:
            sleep(_POLL_SECONDS)
        if isinstance(cause, ClusterError):
            raise ClusterError(
                f"{cause}\nThe work so far is saved. Give ray.address again if you want a cluster, "
                f"and go on with: {way_on}"
            ) from None


def warn_about(plans: Iterable[Plan], reporter: Reporter) -> None:
    for warning in dict.fromkeys(w for plan in plans for w in plan.warnings):
        reporter.warn(warning)


def state_after(cause: BaseException) -> JobState:
    return "stopped" if isinstance(cause, Stopped) else "failed"


def wait_for_export(exporter: Exporter, reporter: Reporter) -> bool:
    """Returns whether the store got everything."""
    told_at = monotonic()
    while backlog := exporter.backlog:
        if monotonic() - told_at > 10:
            reporter.progress(f"Sending to MLflow: {backlog} records to go.")
            told_at = monotonic()
        sleep(_POLL_SECONDS)
        signals.check()
    return exporter.failure is None
