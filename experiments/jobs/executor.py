"""The executor: it gets tasks done, in this process until Ray is worth its start, or on Ray."""

import pickle
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from itertools import count
from math import inf
from queue import Empty, SimpleQueue
from threading import Event, Thread
from time import monotonic
from typing import Any
from uuid import uuid4

from hbmo.budget import Budget, StopReason
from hbmo_experiments.cluster.connection import (
    BorrowedConnection,
    Connection,
    ProxyConnection,
    is_running,
    lost,
    private_ray_fault,
    unreachable,
)
from hbmo_experiments.cluster.errors import ClusterError, TaskError
from hbmo_experiments.cluster.messages import Busy, Cancel, Command, Report, Start, Store
from hbmo_experiments.cluster.worker import (
    JobData,
    Outcome,
    Task,
    keep_to_one_thread,
    outcome_of,
    pack_job,
    this_node,
    unpack_outcome,
)
from hbmo_experiments.jobs.plan import Plan
from hbmo_experiments.jobs.search import BaseJob
from hbmo_experiments.jobs.tasks import Search
from hbmo_experiments.machine import lean_imports, usable_cpus
from hbmo_experiments.signals import signals

_POLL_SECONDS = 0.1
# With one queued behind each that runs, no worker waits for the driver.
_TASKS_PER_CPU = 2
# From the decision until the workers have loaded what this process has already.
_RAY_START_SECONDS = 8.0
_SLOW_SECONDS = 5.0
# Ray ends a process that has not reached its head for a minute, and a script may be that process.
_LOST_SECONDS = 45.0
_JOIN_SECONDS = 75.0

_Event = tuple[int, Outcome] | Report | ClusterError


@dataclass(frozen=True)
class _CancellableBudget(Budget):
    """A library's optimiser never pauses, so only its budget can end it."""

    cancelled: Event = field(default_factory=Event)

    def met(self, **spent: Any) -> StopReason | None:
        return StopReason.SECONDS if self.cancelled.is_set() else super().met(**spent)


class _LocalWorker:
    """A thread that does one task at a time. Unlike a pool's, it is not waited for at exit."""

    def __init__(self, events: SimpleQueue[_Event], *, owns_process: bool) -> None:
        self._events = events
        self._loading = lean_imports if owns_process else nullcontext
        self._tasks: SimpleQueue[tuple[int, Task, JobData] | None] = SimpleQueue()
        self._cancelled = Event()
        self.number: int | None = None
        """Of its task, until the outcome is collected."""
        self._began = (0.0, False)
        """When the task began to load or to work, and whether it is at work."""
        self._worked_seconds = 0.0
        self._thread = Thread(target=self._work, daemon=True)
        self._thread.start()

    @property
    def busy(self) -> Busy | None:
        since, is_working = self._began
        return (
            None if self.number is None else Busy(self.number, monotonic() - since, not is_working)
        )

    @property
    def seconds(self) -> float:
        """Spent on tasks so far, loading aside."""
        since, is_working = self._began
        return self._worked_seconds + is_working * (monotonic() - since)

    def start(self, number: int, task: Task, job: JobData) -> None:
        self.number, self._cancelled, self._began = number, Event(), (monotonic(), False)
        if isinstance(task, Search):
            budgets = (
                _CancellableBudget(**vars(epoch.budget), cancelled=self._cancelled)
                for epoch in task.epochs
            )
            epochs = [replace(e, budget=b) for e, b in zip(task.epochs, budgets, strict=True)]
            task = replace(task, epochs=epochs)
        self._tasks.put((number, task, job))

    def cancel(self) -> None:
        self._cancelled.set()

    def close(self, wait_seconds: float) -> None:
        self.cancel()
        self._tasks.put(None)
        self._thread.join(wait_seconds)

    def _work(self) -> None:
        keep_to_one_thread()
        node = this_node("driver")
        for number, task, job in iter(self._tasks.get, None):
            with self._loading():
                result = outcome_of(job.load, task)
            if not isinstance(result, TaskError):
                self._began = monotonic(), True
                result = outcome_of(task.run, job)
                self._worked_seconds, self._began = self.seconds, (monotonic(), False)
            self._events.put((number, Outcome(result, node)))


class _RayWorkers:
    """The driver's side of a Ray: the commands that wait to be sent, and the last report."""

    def __init__(self, address: str | None, cpus: int, events: SimpleQueue[_Event]) -> None:
        self.address = address
        is_borrowed = is_running(address)
        self.is_private = address is None and not is_borrowed
        self._connection: Connection = (
            BorrowedConnection(events.put)
            if is_borrowed
            else ProxyConnection(address, cpus, events.put)
        )
        self.report: Report | None = None
        """None until Ray can take tasks."""
        self.silence_seconds = 0.0
        self.numbers: set[int] = set()
        self._commands: list[Command] = []
        self._is_asked = True
        self._keys: dict[tuple[int, int], tuple[str, Plan]] = {}
        """Each with a plan, so that its objects live and their ids stay theirs."""
        self._key_of_plan: dict[int, str] = {}
        self._users = Counter[str]()

    @property
    def has_room(self) -> bool:
        # A cluster with no CPU gets tasks too, as its autoscaler adds nodes for those that wait.
        return bool(self.report and len(self.numbers) < _TASKS_PER_CPU * max(self.report.cpus, 1))

    def start(self, number: int, task: Task, plan: Plan, limit_seconds: float) -> None:
        self._commands.append(Start(number, self._stored(plan), pickle.dumps(task), limit_seconds))
        self.numbers.add(number)

    def cancel(self, number: int) -> None:
        self.numbers.discard(number)
        self._commands.append(Cancel(number))

    def release(self, plan: Plan) -> None:
        if key := self._key_of_plan.pop(id(plan), None):
            self._users[key] -= 1
            if not self._users[key]:
                self._commands.append(Store(key, None))

    def ask(self) -> None:
        if not self._is_asked:
            self._connection.send(self._commands)
            self._commands, self._is_asked = [], True

    def take(self, report: Report) -> list[tuple[int, Outcome]]:
        self.report, self._is_asked, self.silence_seconds = report, False, 0.0
        self.numbers.difference_update(number for number, _ in report.answers)
        return [(number, unpack_outcome(answer)) for number, answer in report.answers]

    def count_silence(self, seconds: float) -> None:
        """Waits are added up, as the clock would count a suspended machine's time too."""
        self.silence_seconds += seconds
        if self.report and self.silence_seconds > _LOST_SECONDS:
            raise lost(self.address, f"it has not answered for {_LOST_SECONDS:.0f} s")
        if self.address and self.silence_seconds > _JOIN_SECONDS:
            raise unreachable(self.address, f"no answer in {_JOIN_SECONDS:.0f} s")

    def close(self, wait_seconds: float) -> None:
        self._connection.close(wait_seconds)

    def _stored(self, plan: Plan) -> str:
        """The key of a job's data. Jobs on one case share it, so that workers load that once."""
        if id(plan) not in self._key_of_plan:
            parts = id(plan.case), 0 if plan.built_in_algorithms else id(plan)
            key, _ = self._keys.setdefault(parts, (uuid4().hex, plan))
            if not self._users[key]:
                self._commands.append(Store(key, pack_job(plan.config, plan.case)))
            self._key_of_plan[id(plan)] = key
            self._users[key] += 1
        return self._key_of_plan[id(plan)]


class Executor:
    """The workers of one command. Jobs of the user's own code search and verify only on Ray."""

    def __init__(self, *, owns_process: bool) -> None:
        """A script's process is not ours. It lives on, so our workers must end with the call."""
        self._owns_process = owns_process
        self._closing_seconds = 1.0 if owns_process else 10.0
        self._events: SimpleQueue[_Event] = SimpleQueue()
        self._numbers = count()
        self._local: _LocalWorker | None = None
        self._local_jobs: dict[int, JobData] = {}
        self._ray: _RayWorkers | None = None
        self._ray_has_answered = False
        self._only_presents = False
        self._private_cpus = 1
        self._earlier_seconds = 0.0
        self._warn: Callable[[str], None] = print

    def prepare(
        self, jobs: Sequence[BaseJob], most_islands: int, warn: Callable[[str], None]
    ) -> None:
        """For the next jobs. The first ones' `ray` settings hold, for at most `most_islands`."""
        self._earlier_seconds = self._local.seconds if self._local else 0.0
        if self._local or self._ray:
            return
        self._warn, settings, usable = warn, jobs[0].plan.config.ray, usable_cpus()
        self._private_cpus = max(min(settings.cpus or usable, usable, most_islands), 1)
        is_given = settings.address is not None or is_running(None)
        if settings.cpus and is_given:
            warn("ray.cpus sizes a private Ray. On a cluster, hbmo uses the CPUs that are there.")
        elif settings.cpus and settings.cpus > usable:
            warn(
                f"ray.cpus is {settings.cpus}, but this process may use only {usable}, so it does."
            )
        self._only_presents = not any(job.runs_to_do for job in jobs)
        may_stay = self._only_presents or all(job.plan.is_built_in for job in jobs)
        if is_given or not (may_stay or private_ray_fault()):
            self._ray = _RayWorkers(settings.address, self._private_cpus, self._events)
        else:
            self._local = _LocalWorker(
                self._events, owns_process=self._owns_process and not self._only_presents
            )

    @property
    def has_ray(self) -> bool:
        return self._ray is not None

    @property
    def may_start_ray(self) -> bool:
        return self._ray is None and self._private_cpus > 1

    @property
    def local_seconds(self) -> float:
        """Spent in this process on the tasks since `prepare`."""
        return self._local.seconds - self._earlier_seconds if self._local else 0.0

    def expect(self, seconds: float, tasks_at_once: int) -> None:
        """Starts the private Ray, if that would save time on so much work."""
        # A study comes in small waves. The longer it has lasted, the longer it is likely to.
        seconds = max(seconds, self._earlier_seconds)
        cpus = max(min(self._private_cpus, tasks_at_once), 1)
        if seconds - seconds / cpus <= _RAY_START_SECONDS:
            return
        if fault := private_ray_fault():
            self._stay_local(fault)
        else:
            self._ray = _RayWorkers(None, self._private_cpus, self._events)

    @property
    def cpus(self) -> int:
        return self._ray.report.cpus if self._ray and self._ray.report else 1

    @property
    def has_room(self) -> bool:
        return self._free_local is not None or bool(self._ray and self._ray.has_room)

    @property
    def busy(self) -> Busy | None:
        report = self._ray.report if self._ray else None
        both = (self._local.busy if self._local else None, report.busy if report else None)
        return max(filter(None, both), key=lambda b: (not b.is_loading, b.seconds), default=None)

    @property
    def activity(self) -> str | None:
        """What all work is waiting for, if anything."""
        ray, busy = self._ray, self.busy
        if ray and ray.report is None and not self._local:
            return "starting Ray" if ray.is_private else "joining Ray"
        if ray and ray.report and ray.silence_seconds > _SLOW_SECONDS:
            return "waiting for Ray's head, which does not answer"
        if not self.cpus:
            return "waiting for a node with a CPU to join"
        if busy and busy.is_loading and busy.seconds > _SLOW_SECONDS:
            return "loading libraries, and compiling any kernels that are not cached yet"
        return None

    def submit(self, plan: Plan, task: Task, limit_seconds: float = inf) -> int:
        """Returns the task's number. Only Ray's workers can be held to the limit."""
        number = next(self._numbers)
        if (local := self._free_local) and (plan.is_built_in or self._only_presents):
            job = self._local_jobs.setdefault(id(plan.case), JobData(plan.case, ()))
            local.start(number, task, job)
        elif self._ray:
            self._ray.start(number, task, plan, limit_seconds)
        else:
            raise TaskError(f"Your own code runs on Ray's workers. {private_ray_fault()}")
        return number

    def follow(self, future: Future[Any]) -> int:
        """A number, under which `collect` gives the future's result or its exception."""
        number = next(self._numbers)
        future.add_done_callback(
            lambda _: self._events.put(
                (number, Outcome(future.exception() or future.result(), None))
            )
        )
        return number

    def cancel(self, number: int) -> None:
        if self._local and self._local.number == number:
            self._local.cancel()
        elif self._ray:
            self._ray.cancel(number)

    def release(self, plan: Plan) -> None:
        """The job has no more tasks."""
        if self._ray:
            self._ray.release(plan)

    def collect(self) -> list[tuple[int, Outcome]]:
        """Waits a moment for tasks to end, and gives them by number. Raises `ClusterError`."""
        if self._ray:
            self._ray.ask()
        try:
            events = [self._events.get(timeout=_POLL_SECONDS)]
        except Empty:
            if self._ray:
                self._ray.count_silence(_POLL_SECONDS)
            return []
        events += (self._events.get() for _ in range(self._events.qsize()))
        outcomes = []
        for event in events:
            if isinstance(event, Report):
                outcomes += self._take_report(event)
            elif isinstance(event, ClusterError):
                self._take_error(event)
            else:
                outcomes.append(event)
                if self._local and self._local.number == event[0]:
                    self._local.number = None
        return outcomes

    def close(self) -> None:
        for workers in (self._ray, self._local):
            if workers is not None:
                workers.close(self._closing_seconds)
        self._ray = self._local = None

    @property
    def _free_local(self) -> _LocalWorker | None:
        """This process goes on working while Ray starts and its workers load."""
        is_free = self._local and self._local.number is None and not self._ray_has_answered
        return self._local if is_free else None

    def _take_report(self, report: Report) -> list[tuple[int, Outcome]]:
        for warning in report.warnings:
            self._warn(warning)
        self._ray_has_answered |= bool(report.answers)
        return self._ray.take(report) if self._ray else []

    def _take_error(self, error: ClusterError) -> None:
        if self._ray is None:
            return
        # A batch system's SIGTERM reaches Ray too, and is then the true cause.
        signals.check()
        if self._local is None or self._ray.report is not None:
            raise error
        self._ray.close(self._closing_seconds)
        self._ray = None
        self._stay_local(str(error))

    def _stay_local(self, reason: str) -> None:
        self._private_cpus = 1
        self._warn(f"{reason}\nThe job goes on in this process, on one CPU.")
