"""The one scheduler: it keeps Ray supplied with the epochs of a list of jobs."""

import pickle
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from functools import partial
from math import ceil
from time import monotonic
from typing import Any, Protocol
from uuid import uuid4

from hbmo.epoch import Epoch, EpochResult
from hbmo_experiments.background import Background
from hbmo_experiments.cluster.connection import Transport
from hbmo_experiments.cluster.worker import pack_job, unpack_answer
from hbmo_experiments.jobs.search import ActiveRun, BaseJob
from hbmo_experiments.signals import signals
from hbmo_tracking.records import Node

_POLL_SECONDS = 0.1
_CHECKPOINT_SECONDS = 2.0
_RECOUNT_SECONDS = 1.0
# With one queued behind each that runs, no worker waits for the driver.
_TASKS_PER_CPU = 2
# A task costs its worker some milliseconds, so short epochs travel together.
_LEAST_TASK_SECONDS = 0.15
_MOST_EPOCHS_A_TASK = 8
# A job's usual epoch is a running mean, over about so many.
_EPOCHS_AVERAGED = 8
_MOST_UNVERIFIED_RUNS = 32


class Watcher(Protocol):
    """What the scheduler tells of its progress."""

    def run_advanced(self, run: ActiveRun) -> None: ...

    def run_saved(self, job: BaseJob, number: int, *, finished: bool) -> None: ...

    def job_ended(self, job: BaseJob) -> None: ...

    def tick(self, activity: str | None) -> None:
        """`activity` is what the search is waiting for, if anything."""


class Scheduler:
    """Sends epochs to Ray. Runs are opened only as workers fall free, so memory stays bounded.

    A background thread verifies answers and writes results meanwhile. A job that fails gets its
    `failure`, and the others go on.
    """

    def __init__(
        self,
        jobs: Sequence[BaseJob],
        transport: Transport,
        background: Background,
        watcher: Watcher,
    ) -> None:
        self._transport = transport
        self._background = background
        self._watcher = watcher
        self._unopened = ((job, number) for job in jobs for number in job.runs_to_do)
        self._runs_left = Counter({job: len(job.runs_to_do) for job in jobs})
        self._job_data: dict[BaseJob, tuple[str, Any]] = {}
        self._open: set[ActiveRun] = set()
        self._ready: deque[tuple[ActiveRun, Epoch]] = deque()
        self._in_flight: dict[Any, list[tuple[ActiveRun, Epoch]]] = {}
        self._epoch_seconds: dict[BaseJob, float] = {}
        self._concluding: deque[tuple[Future[None], BaseJob, Callable[[], None]]] = deque()
        self._cpus, self._counted_at = 0, -_RECOUNT_SECONDS
        for job in jobs:
            self._conclude_if_done(job)

    def run(self) -> None:
        """Runs all the jobs. However it ends, the runs under way are saved."""
        try:
            while self._start_epochs():
                self._take_back_epochs()
                self._collect_conclusions()
                self._watcher.tick(None if self._cpus else "waiting for a node with a CPU to join")
                signals.check()
        finally:
            for run in self._open:
                with suppress(OSError):
                    run.job.save_progress(run)

    def _start_epochs(self) -> bool:
        """Returns whether any work is under way."""
        if monotonic() - self._counted_at >= _RECOUNT_SECONDS:
            self._cpus, self._counted_at = self._transport.cpus(), monotonic()
        while len(self._in_flight) < _TASKS_PER_CPU * max(self._cpus, 1):
            wanted = self._epochs_a_task(self._ready[0][0].job) if self._ready else 1
            may_open = len(self._ready) < wanted and len(self._concluding) < _MOST_UNVERIFIED_RUNS
            if may_open and self._open_run():
                continue
            if not self._ready:
                break
            idle_cpus = max(self._cpus - len(self._in_flight), 1)
            self._start_task(min(wanted, ceil(len(self._ready) / idle_cpus)))
        return bool(self._in_flight or self._concluding)

    def _epochs_a_task(self, job: BaseJob) -> int:
        seconds = self._epoch_seconds.get(job, _LEAST_TASK_SECONDS)
        return ceil(_LEAST_TASK_SECONDS / max(seconds, _LEAST_TASK_SECONDS / _MOST_EPOCHS_A_TASK))

    def _start_task(self, most_epochs: int) -> None:
        job, orders = self._ready[0][0].job, list[tuple[ActiveRun, Epoch]]()
        while self._ready and self._ready[0][0].job is job and len(orders) < most_epochs:
            orders.append(self._ready.popleft())
        with self._on_behalf_of(job):
            epochs = pickle.dumps([epoch for _, epoch in orders])
            task = self._transport.start(*self._stored(job), epochs)
            self._in_flight[task] = orders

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

    def _stored(self, job: BaseJob) -> tuple[str, Any]:
        """The key and the reference of a job's data, which stay in Ray's store while held."""
        if job not in self._job_data:
            data = pack_job(job.plan.config, job.plan.case)
            self._job_data[job] = uuid4().hex, self._transport.put(data)
        return self._job_data[job]

    def _take_back_epochs(self) -> None:
        if not self._in_flight:
            wait([self._concluding[0][0]], timeout=_POLL_SECONDS)
            return
        for task in self._transport.finished(list(self._in_flight), _POLL_SECONDS):
            if orders := self._in_flight.pop(task, None):
                with self._on_behalf_of(orders[0][0].job):
                    self._take_back(orders, *unpack_answer(self._transport.answer(task)))

    def _take_back(
        self, orders: list[tuple[ActiveRun, Epoch]], legs: list[EpochResult], node: Node
    ) -> None:
        self._ready += (order for order in orders[len(legs) :] if order[0] in self._open)
        for (run, epoch), leg in zip(orders, legs, strict=False):
            if run in self._open:
                seconds = leg.island.ledger.seconds - epoch.island.ledger.seconds
                usual = self._epoch_seconds.get(run.job, seconds)
                self._epoch_seconds[run.job] = usual + (seconds - usual) / _EPOCHS_AVERAGED
                run.nodes[node.id] = node
                run.archipelago.take_back(epoch.place, leg)
                self._advance(run)

    def _advance(self, run: ActiveRun) -> None:
        job = run.job
        self._watcher.run_advanced(run)
        if run.archipelago.stop_reason is not None:
            self._close(run)
            job.save_state(run)
            self._in_background(job, partial(job.conclude_run, run), self._concluded, run.number)
            return
        self._ready += ((run, epoch) for epoch in run.archipelago.epochs())
        if monotonic() - run.saved_at >= _CHECKPOINT_SECONDS:
            job.save_progress(run)
            self._watcher.run_saved(job, run.number, finished=False)

    def _close(self, run: ActiveRun) -> None:
        """Takes a run off the schedule. Its epochs that are still out are dropped."""
        self._open.discard(run)
        self._ready = deque(order for order in self._ready if order[0] is not run)
        self._in_flight = {
            task: orders
            for task, orders in self._in_flight.items()
            if any(owner in self._open for owner, _ in orders)
        }

    def _concluded(self, job: BaseJob, number: int) -> None:
        self._runs_left[job] -= 1
        self._watcher.run_saved(job, number, finished=True)
        self._conclude_if_done(job)

    def _conclude_if_done(self, job: BaseJob) -> None:
        if not self._runs_left[job] and job.failure is None:
            self._job_data.pop(job, None)
            self._in_background(job, job.conclude, self._watcher.job_ended)

    def _in_background(
        self, job: BaseJob, work: Callable[[], None], then: Callable[..., None], *arguments: int
    ) -> None:
        self._concluding.append(
            (self._background.submit(work), job, partial(then, job, *arguments))
        )

    def _collect_conclusions(self) -> None:
        while self._concluding and self._concluding[0][0].done():
            future, job, then = self._concluding.popleft()
            with self._on_behalf_of(job):
                future.result()
                then()

    @contextmanager
    def _on_behalf_of(self, job: BaseJob) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            # A batch system's SIGTERM reaches Ray too, and is then the true cause.
            signals.check()
            if job.failure is None:
                self._fail(job, error)

    def _fail(self, job: BaseJob, error: Exception) -> None:
        job.fail(error)
        self._job_data.pop(job, None)
        for run in [run for run in self._open if run.job is job]:
            self._close(run)
        self._watcher.job_ended(job)
