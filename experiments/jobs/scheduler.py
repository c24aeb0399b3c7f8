"""The one scheduler: it keeps the executor supplied with the tasks of a list of jobs."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from math import ceil, inf
from time import monotonic
from typing import Any, Protocol

from hbmo.epoch import Epoch, EpochResult
from hbmo_experiments.cluster.errors import LostTaskError, TaskError
from hbmo_experiments.cluster.worker import Outcome, Task
from hbmo_experiments.jobs.executor import Executor
from hbmo_experiments.jobs.search import ActiveRun, BaseJob
from hbmo_experiments.jobs.tasks import Search
from hbmo_experiments.signals import signals

_CHECKPOINT_SECONDS = 2.0
# Many or large runs are saved less often, so that this share of the driver's time is enough.
_SAVING_SHARE = 0.2
# A task costs its worker some milliseconds, so short epochs travel together.
_LEAST_TASK_SECONDS = 0.15
_MOST_EPOCHS_A_TASK = 8
# A job's usual epoch is a running mean, over about so many.
_EPOCHS_AVERAGED = 8
# Each file waits for the disk, which takes several at once as soon as one.
_WRITERS = 8
_MOST_WAITING_WRITES = 64
# A search looks at its clock only between batches, so it may be late without hanging.
_GRACE_SECONDS = 60.0
_SILENT_SECONDS = 15
# Less work than this says little of the rest.
_SAMPLE_SECONDS = 1.0

_Order = tuple[ActiveRun, Epoch]


class Watcher(Protocol):
    """What the scheduler tells of its progress."""

    def run_advanced(self, run: ActiveRun) -> None: ...

    def run_saved(self, job: BaseJob, number: int, *, finished: bool) -> None: ...

    def job_ended(self, job: BaseJob) -> None: ...

    def tick(self, activity: str | None, silence: str | None = None) -> None:
        """`activity` is what all work waits for, and `silence` names a task that is long out."""


@dataclass
class _JobState:
    runs_left: int
    usual_epoch_seconds: float | None = None
    longest_epoch_seconds: float = 0.0


@dataclass(frozen=True)
class _Sent:
    """A task that is out, or with no name a write that is under way."""

    job: BaseJob
    name: str
    then: Callable[[Any], None]
    """Takes its result."""
    searched: Sequence[ActiveRun] = ()


class Scheduler:
    """Runs are opened only as workers fall free, so memory stays bounded.

    Each finished run is verified, and then each job presented, before more is searched. A job that
    fails gets its `failure`, and the others go on.
    """

    def __init__(self, jobs: Sequence[BaseJob], executor: Executor, watcher: Watcher) -> None:
        self._executor = executor
        self._watcher = watcher
        self._unopened = ((job, number) for job in jobs for number in job.runs_to_do)
        self._jobs = {job: _JobState(len(job.runs_to_do)) for job in jobs}
        """Those that have not ended."""
        self._open: set[ActiveRun] = set()
        self._ready: deque[_Order] = deque()
        """Those of runs that have closed meanwhile are dropped as they come up."""
        self._closing: deque[tuple[BaseJob, Callable[[], None]]] = deque(
            (job, partial(self._present, job)) for job in jobs if not job.runs_to_do
        )
        self._out: dict[int, _Sent] = {}
        self._writers = ThreadPoolExecutor(_WRITERS)
        self._writes = 0
        self._saving_seconds = 0.0
        self._has_several_jobs = len(jobs) > 1
        self._most_islands = max(job.plan.config.islands.count for job in jobs)
        self._runs_left = sum(len(job.runs_to_do) for job in jobs)
        self._ends = 0
        """Of runs and of jobs."""
        self._seconds_at_last_end = 0.0

    def run(self) -> None:
        """Runs all the jobs. However it ends, the runs under way are saved."""
        try:
            while self._start_tasks():
                for number, outcome in self._executor.collect():
                    if sent := self._out.pop(number, None):
                        self._writes -= not sent.name
                        with self._on_behalf_of(sent.job):
                            self._take_back(sent, outcome)
                if self._executor.may_start_ray:
                    self._forecast()
                self._watcher.tick(self._executor.activity, self._silence())
                signals.check()
        finally:
            for run in self._open:
                with suppress(OSError):
                    run.job.save_progress(run)
            self._writers.shutdown()

    def _start_tasks(self) -> bool:
        """Returns whether any job is left."""
        while self._executor.has_room and self._writes < _MOST_WAITING_WRITES:
            while self._ready and self._ready[0][0] not in self._open:
                self._ready.popleft()
            if self._closing:
                job, start = self._closing.popleft()
                if job in self._jobs:
                    with self._on_behalf_of(job):
                        start()
                continue
            wanted = self._epochs_a_task(self._ready[0][0].job) if self._ready else 1
            if len(self._ready) < wanted and self._open_run():
                continue
            if not self._ready:
                break
            idle_cpus = max(self._executor.cpus - len(self._out) + self._writes, 1)
            self._search(min(wanted, ceil(len(self._ready) / idle_cpus)))
        return bool(self._jobs)

    def _epochs_a_task(self, job: BaseJob) -> int:
        seconds = self._jobs[job].usual_epoch_seconds or _LEAST_TASK_SECONDS
        return min(ceil(_LEAST_TASK_SECONDS / seconds), _MOST_EPOCHS_A_TASK)

    def _open_run(self) -> bool:
        """Returns whether there was one left."""
        for job, number in self._unopened:
            if job in self._jobs:
                with self._on_behalf_of(job):
                    run = job.open_run(number)
                    self._open.add(run)
                    self._advance(run)
                return True
        return False

    def _search(self, most_epochs: int) -> None:
        job, orders = self._ready[0][0].job, list[_Order]()
        while self._ready and self._ready[0][0].job is job and len(orders) < most_epochs:
            if (order := self._ready.popleft())[0] in self._open:
                orders.append(order)
        runs, epochs = list(dict.fromkeys(run for run, _ in orders)), [e for _, e in orders]
        left = max((epoch.budget.seconds or inf) - epoch.island.ledger.seconds for epoch in epochs)
        limit = left + _GRACE_SECONDS + 2 * self._jobs[job].longest_epoch_seconds
        name = f"run {' or '.join(str(run.number) for run in runs)}"
        with self._on_behalf_of(job):
            number = self._executor.submit(
                job.plan, Search(epochs, job.plan.built_in_algorithms), limit
            )
            self._out[number] = _Sent(job, name, partial(self._searched, orders), runs)

    def _take_back(self, sent: _Sent, outcome: Outcome) -> None:
        # Islands that had run ahead may still be out when their run stops.
        if sent.searched and self._open.isdisjoint(sent.searched):
            return
        if isinstance(outcome.result, LostTaskError):
            raise TaskError(f"{sent.name.capitalize()} {outcome.result}")
        if isinstance(outcome.result, Exception):
            raise outcome.result
        for run in sent.searched:
            if outcome.node and run in self._open:
                run.nodes[outcome.node.id] = outcome.node
        sent.then(outcome.result)

    def _searched(self, orders: list[_Order], results: list[EpochResult]) -> None:
        self._ready += orders[len(results) :]
        for (run, epoch), result in zip(orders, results, strict=False):
            if run in self._open:
                state = self._jobs[run.job]
                seconds = result.island.ledger.seconds - epoch.island.ledger.seconds
                usual = state.usual_epoch_seconds or seconds
                state.usual_epoch_seconds = usual + (seconds - usual) / _EPOCHS_AVERAGED
                # An optimiser with no state spends its whole budget in one epoch.
                if result.island.state is not None:
                    state.longest_epoch_seconds = max(state.longest_epoch_seconds, seconds)
                run.archipelago.take_back(epoch.place, result)
                self._advance(run)

    def _advance(self, run: ActiveRun) -> None:
        job = run.job
        self._watcher.run_advanced(run)
        if run.archipelago.stop_reason is not None:
            self._open.discard(run)
            self._write(job, partial(job.save_state, run), lambda _: self._verify(run))
            return
        self._ready += ((run, epoch) for epoch in run.archipelago.epochs())
        interval = max(_CHECKPOINT_SECONDS, self._saving_seconds * len(self._open) / _SAVING_SHARE)
        if (now := monotonic()) - run.saved_at >= interval:
            job.save_progress(run)
            self._saving_seconds = monotonic() - now
            self._watcher.run_saved(job, run.number, finished=False)

    def _verify(self, run: ActiveRun) -> None:
        def conclude(result: Any) -> None:
            self._write(job, partial(job.conclude_run, run, result), lambda _: self._concluded(run))

        job = run.job
        if task := job.verification(run):
            self._queue(job, f"the verification of run {run.number}", task, conclude)
        else:
            conclude(None)

    def _concluded(self, run: ActiveRun) -> None:
        job, state = run.job, self._jobs[run.job]
        state.runs_left -= 1
        self._count_ended(runs=1)
        self._watcher.run_saved(job, run.number, finished=True)
        if not state.runs_left:
            self._present(job)

    def _present(self, job: BaseJob) -> None:
        def start(task: Task | None) -> None:
            if task:
                self._queue(job, "the making of the tables and plots", task, conclude)
            else:
                self._end(job)

        def conclude(presented: Any) -> None:
            self._write(job, partial(job.conclude, presented), lambda _: self._end(job))

        self._write(job, job.presentation, start)

    def _queue(self, job: BaseJob, name: str, task: Task, then: Callable[[Any], None]) -> None:
        def submit() -> None:
            self._out[self._executor.submit(job.plan, task)] = _Sent(job, name, then)

        self._closing.appendleft((job, submit))

    def _write(self, job: BaseJob, work: Callable[[], Any], then: Callable[[Any], None]) -> None:
        """Beside Ray, in a thread. A search in this process would have its clock disturbed."""
        if self._executor.has_ray:
            self._out[self._executor.follow(self._writers.submit(work))] = _Sent(job, "", then)
            self._writes += 1
        else:
            then(work())

    def _end(self, job: BaseJob) -> None:
        self._count_ended(runs=self._jobs.pop(job).runs_left)
        self._executor.release(job.plan)
        self._watcher.job_ended(job)

    @contextmanager
    def _on_behalf_of(self, job: BaseJob) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            # A batch system's SIGTERM reaches Ray too, and is then the true cause.
            signals.check()
            if job in self._jobs:
                job.fail(error)
                self._open = {run for run in self._open if run.job is not job}
                for number in [number for number, sent in self._out.items() if sent.job is job]:
                    self._writes -= not self._out.pop(number).name
                    self._executor.cancel(number)
                self._end(job)

    def _count_ended(self, runs: int) -> None:
        """A run or a job has ended, and with it so many runs."""
        self._ends += 1
        self._runs_left -= runs
        self._seconds_at_last_end = self._executor.local_seconds

    def _forecast(self) -> None:
        """Tells the executor how much work is left, by the pace so far and in the open runs."""
        spent, runs_left = self._executor.local_seconds, self._runs_left
        left, lately = 0.0, spent - self._seconds_at_last_end
        if self._seconds_at_last_end >= _SAMPLE_SECONDS:
            left = self._seconds_at_last_end / self._ends * (runs_left + len(self._jobs))
        if self._open and lately >= _SAMPLE_SECONDS:
            share = sum(run.share_done for run in self._open)
            seconds = sum(run.archipelago.ledger.seconds for run in self._open)
            # A run that has not said how far it is takes at least as long as it has so far.
            by_share = seconds / share * (runs_left - share) if share else 0.0
            left = max(left, by_share or lately / len(self._open) * runs_left)
        self._executor.expect(left, max(runs_left * self._most_islands, len(self._jobs)))

    def _silence(self) -> str | None:
        busy = self._executor.busy
        if not (busy and busy.seconds >= _SILENT_SECONDS and (sent := self._out.get(busy.number))):
            return None
        # In steps that double, since plain progress prints each change.
        seconds = _SILENT_SECONDS << int(busy.seconds / _SILENT_SECONDS).bit_length() - 1
        time = f"{seconds} s" if seconds < 60 else f"{seconds // 60} min"
        job = f" in {sent.job.path.name}" if self._has_several_jobs else ""
        return f"{sent.name}{job} has been silent for over {time}"
