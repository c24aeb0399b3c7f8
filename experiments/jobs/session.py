"""From placed jobs to an exit status: start Ray and MLflow, search, and report."""

import shlex
from collections.abc import Sequence
from concurrent.futures import Future, wait
from contextlib import ExitStack, closing, suppress
from importlib import import_module
from math import inf
from pathlib import Path
from time import monotonic, sleep

from hbmo.workers.compiling import load_kernels
from hbmo_experiments.background import Background
from hbmo_experiments.cluster.connection import ClusterError, Connection
from hbmo_experiments.jobs.job import Job, Run
from hbmo_experiments.jobs.output import in_folder
from hbmo_experiments.jobs.plan import Plan, checked_uri
from hbmo_experiments.machine import usable_cpus
from hbmo_experiments.signals import Stopped, signals
from hbmo_experiments.terminal.messages import tell, warn
from hbmo_experiments.terminal.progress import ProgressView
from hbmo_experiments.terminal.summary import show_results, show_tracking
from hbmo_tracking.export.address import without_password
from hbmo_tracking.export.exporter import Exporter
from hbmo_tracking.folder import ResultFolder

_POLL_SECONDS = 0.05
# Each update of a running curve costs MLflow tens of milliseconds.
_LIVE_SECONDS = 7.0
_LAST_WORDS_SECONDS = 0.7


def run_session(root: Path, placed: Sequence[tuple[Plan, ResultFolder]]) -> int:
    """The first job's `ray` and `tracking` settings hold for all."""
    for warning in dict.fromkeys(w for plan, _ in placed for w in plan.warnings):
        warn(warning)
    jobs = [Job(in_folder(plan, folder), folder, warn) for plan, folder in placed]
    with signals.deferred(), closing(_Session(root, jobs)) as session:
        try:
            session.search()
            status = show_results(root, jobs)
            session.finish_export()
        except (Stopped, ClusterError) as error:
            session.mark_unfinished_jobs(error)
            raise
    return status


class _Session:
    """Passes what the scheduler reports on to the terminal and to MLflow."""

    def __init__(self, root: Path, jobs: list[Job]) -> None:
        self._root = root
        self._jobs = jobs
        self._config = jobs[0].plan.config
        self._view = ProgressView(jobs)
        self._exported_at: dict[tuple[Job, int], float] = {}
        tracking = self._config.tracking
        self._exporter = (
            Exporter(checked_uri(tracking), tracking.experiment) if tracking.enabled else None
        )

    def search(self) -> None:
        for job in self._jobs:
            for number in sorted(set(range(job.plan.config.runs)) - set(job.runs_to_do)):
                self._export(job, number)
            self._export(job)
        jobs = [job for job in self._jobs if job.record.state != "finished"]
        if not jobs:
            tell("Nothing is left to run.")
            return
        with ExitStack() as stack:
            stack.enter_context(self._view.shown())
            ray = stack.enter_context(closing(Connection(self._config.ray.address, self._cpus())))
            desk = stack.enter_context(closing(Background()))
            cases = {id(job.plan.case): job.plan.case for job in jobs}.values()
            # Compiled here once, the kernels reach this machine's workers through the disk cache.
            # A fault in any of these comes up again in the job that it belongs to.
            desk.submit(load_kernels)
            compiled = [desk.submit(case.load_kernels) for case in cases][-1]
            for case in cases:
                desk.submit(case.load_verifier)
            desk.submit(lambda: import_module("hbmo_tracking.plots"))
            self._wait_for(ray.ready, "starting Ray" if ray.is_private else "joining Ray")
            ray.ready.result()
            self._wait_for(compiled, "compiling the kernels, which the next job finds ready")

            # These import Ray, which reads the connection's settings as it is imported.
            from hbmo_experiments.cluster.tasks import Tasks
            from hbmo_experiments.jobs.scheduler import Scheduler

            Scheduler(jobs, Tasks(check_nodes=not ray.is_private), desk, self).run()

    def finish_export(self) -> None:
        if self._exporter is None:
            return
        if wait_for_export(self._exporter):
            show_tracking(self._config.tracking)
            return
        warn(
            f"MLflow at {without_password(self._exporter.uri)} did not get all of this: "
            f"{self._exporter.failure}. The result folder is whole; send it later with: "
            f"hbmo sync {shlex.quote(str(self._root))}"
        )

    def mark_unfinished_jobs(self, cause: Stopped | ClusterError) -> None:
        unfinished = [job for job in self._jobs if job.record.state == "running"]
        for job in unfinished:
            with suppress(OSError):
                job.mark("stopped" if isinstance(cause, Stopped) else "failed")
            self._export(job)
        if isinstance(cause, Stopped):
            command = "resume" if unfinished else "sync"
            tell(f"Stopped. Go on with: hbmo {command} {shlex.quote(str(self._root))}")
        deadline = monotonic() + _LAST_WORDS_SECONDS
        while self._exporter and self._exporter.backlog and monotonic() < deadline:
            sleep(_POLL_SECONDS)

    def close(self) -> None:
        if self._exporter is not None:
            self._exporter.close()

    def run_advanced(self, run: Run) -> None:
        self._view.run_advanced(run)

    def run_saved(self, job: Job, number: int, *, finished: bool) -> None:
        if finished:
            self._view.run_finished(job, number)
            self._exported_at.pop((job, number), None)
        elif monotonic() - self._exported_at.get((job, number), -inf) < _LIVE_SECONDS:
            return
        else:
            self._exported_at[job, number] = monotonic()
        self._export(job, number)

    def job_ended(self, job: Job) -> None:
        self._export(job)

    def tick(self, cpus: int | None) -> None:
        self._view.refresh(None if cpus else "waiting for a node with a CPU to join")

    def _export(self, job: Job, run: int | None = None) -> None:
        if self._exporter is not None:
            self._exporter.send(job.folder.path, run)

    def _cpus(self) -> int:
        usable, asked = usable_cpus(), self._config.ray.cpus
        if asked and self._config.ray.address:
            warn("ray.cpus sizes a private Ray. On a cluster, hbmo uses the CPUs that are there.")
        elif asked and asked > usable:
            warn(f"ray.cpus is {asked}, but this process may use only {usable}, so it does.")
        islands = sum(len(job.runs_to_do) * job.plan.config.islands.count for job in self._jobs)
        return max(min(asked or usable, usable, islands), 1)

    def _wait_for(self, future: Future[None], activity: str) -> None:
        while not wait([future], timeout=_POLL_SECONDS).done:
            self._view.refresh(activity)
            signals.check()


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
