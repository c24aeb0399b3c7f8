"""The one scheduler: it keeps Ray supplied with the epochs of a list of jobs."""

import traceback
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from functools import partial
from time import monotonic
from typing import Protocol

from hbmo.archipelago import Epoch
from hbmo_experiments.background import Background
from hbmo_experiments.cluster.tasks import EpochError, Shipment, Task, Tasks
from hbmo_experiments.cluster.worker import Cargo
from hbmo_experiments.jobs.job import Job, Run
from hbmo_experiments.signals import signals
from hbmo_problems.errors import InputError
from hbmo_tracking.folder import FolderError

POLL_SECONDS = 0.1
_CHECKPOINT_SECONDS = 2.0
_RECOUNT_SECONDS = 1.0
# With one queued behind each that runs, no worker waits for the driver.
_TASKS_PER_CPU = 2
_MOST_UNVERIFIED_RUNS = 32


class Watcher(Protocol):
    def run_advanced(self, run: Run) -> None: ...

    def run_saved(self, job: Job, number: int, *, finished: bool) -> None: ...

    def job_ended(self, job: Job) -> None: ...

    def tick(self, cpus: int | None) -> None: ...


class Scheduler:
    """Runs are opened only as workers fall free, so memory does not grow with their number.

    The desk verifies answers and writes results meanwhile. A job that fails gets its `failure`,
    and the others go on.
    """

    def __init__(
        self, jobs: Sequence[Job], tasks: Tasks, desk: Background, watcher: Watcher
    ) -> None:
        self._tasks = tasks
        self._desk = desk
        self._watcher = watcher
        self._unopened = ((job, number) for job in jobs for number in job.runs_to_do)
        self._runs_left = Counter({job: len(job.runs_to_do) for job in jobs})
        self._shipments: dict[Job, Shipment] = {}
        self._open: set[Run] = set()
        self._ready: deque[tuple[Run, Epoch]] = deque()
        self._in_flight: dict[Task, tuple[Run, int]] = {}
        self._at_desk: deque[tuple[Future[None], Job, Callable[[], None]]] = deque()
        self._cpus, self._counted_at = 0, -_RECOUNT_SECONDS
        for job in jobs:
            self._conclude_if_done(job)

    def run(self) -> None:
        """However it ends, the runs under way are saved."""
        try:
            while self._start_epochs():
                self._take_back_epochs()
                self._take_back_from_desk()
                self._watcher.tick(self._cpus)
                signals.check()
        finally:
            for run in self._open:
                with suppress(OSError):
                    run.job.save_progress(run)

    def _start_epochs(self) -> bool:
        """Returns whether any work is under way."""
        if monotonic() - self._counted_at >= _RECOUNT_SECONDS:
            self._cpus, self._counted_at = self._tasks.cpus(), monotonic()
        while len(self._in_flight) < _TASKS_PER_CPU * max(self._cpus, 1):
            if self._ready:
                run, epoch = self._ready.popleft()
                with self._on_behalf_of(run.job):
                    if run in self._open:
                        task = self._tasks.start(self._shipment(run.job), epoch)
                        self._in_flight[task] = run, epoch.place
            elif len(self._at_desk) >= _MOST_UNVERIFIED_RUNS or not self._open_run():
                break
        return bool(self._in_flight or self._at_desk)

    def _open_run(self) -> bool:
        """Returns whether there was one left."""
        for job, number in self._unopened:
            if job.failure is None:
                with self._on_behalf_of(job):
                    run = job.open_run(number)
                    self._open.add(run)
                    self._advance(run)
                return True
        return False

    def _shipment(self, job: Job) -> Shipment:
        if job not in self._shipments:
            cargo = Cargo(job.plan.case, job.plan.config.algorithms)
            self._shipments[job] = self._tasks.ship(cargo)
        return self._shipments[job]

    def _take_back_epochs(self) -> None:
        if not self._in_flight:
            wait([self._at_desk[0][0]], timeout=POLL_SECONDS)
            return
        for task in self._tasks.finished(list(self._in_flight), POLL_SECONDS):
            run, place = self._in_flight.pop(task, (None, 0))
            if run in self._open:
                with self._on_behalf_of(run.job):
                    leg, node = self._tasks.result(task)
                    run.nodes[node.id] = node
                    run.archipelago.take_back(place, leg)
                    self._advance(run)

    def _advance(self, run: Run) -> None:
        job = run.job
        self._watcher.run_advanced(run)
        if run.archipelago.stop_reason is not None:
            self._close(run)
            job.save_state(run)
            self._hand_to_desk(job, partial(job.conclude_run, run), self._concluded, run.number)
            return
        self._ready += ((run, epoch) for epoch in run.archipelago.epochs())
        if monotonic() - run.saved_at >= _CHECKPOINT_SECONDS:
            job.save_progress(run)
            self._watcher.run_saved(job, run.number, finished=False)

    def _close(self, run: Run) -> None:
        """Its epochs that are still out come back within a second or so, to no one."""
        self._open.discard(run)
        self._in_flight = {task: at for task, at in self._in_flight.items() if at[0] is not run}

    def _concluded(self, job: Job, number: int) -> None:
        self._runs_left[job] -= 1
        self._watcher.run_saved(job, number, finished=True)
        self._conclude_if_done(job)

    def _conclude_if_done(self, job: Job) -> None:
        if not self._runs_left[job] and job.failure is None:
            self._shipments.pop(job, None)
            self._hand_to_desk(job, job.conclude, self._watcher.job_ended)

    def _hand_to_desk(
        self, job: Job, work: Callable[[], None], then: Callable[..., None], *arguments: int
    ) -> None:
        self._at_desk.append((self._desk.submit(work), job, partial(then, job, *arguments)))

    def _take_back_from_desk(self) -> None:
        while self._at_desk and self._at_desk[0][0].done():
            future, job, then = self._at_desk.popleft()
            with self._on_behalf_of(job):
                future.result()
                then()

    @contextmanager
    def _on_behalf_of(self, job: Job) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            # A batch system's SIGTERM reaches Ray too, and is then the true cause.
            signals.check()
            if job.failure is None:
                self._fail(job, failure_text(error))

    def _fail(self, job: Job, reason: str) -> None:
        job.failure = reason
        self._shipments.pop(job, None)
        for run in [run for run in self._open if run.job is job]:
            self._close(run)
        with suppress(OSError):
            job.mark("failed")
        self._watcher.job_ended(job)


def failure_text(error: BaseException) -> str:
    if isinstance(error, EpochError | FolderError | InputError):
        return str(error)
    if isinstance(error, OSError) and error.filename and error.errno:
        return f"Cannot write {error.filename}: {error.strerror}. What was saved before is whole."
    return "".join(traceback.format_exception(error)).strip()
