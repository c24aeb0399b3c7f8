"""Our tasks on Ray, which places them. Running them again is ours, since Ray's own way can hang.

A task first says on which node it has begun. It is run again if its worker crashes or that node
dies. While a node does not answer, the tasks that wait are pinned to the others.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from math import inf
from time import monotonic, sleep
from typing import Any

import ray
from ray.exceptions import (
    NodeDiedError,
    OutOfMemoryError,
    RayError,
    RayTaskError,
    TaskUnschedulableError,
)
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from hbmo_experiments.cluster.errors import LostTaskError, TaskError
from hbmo_experiments.cluster.messages import Busy, Cancel, Command, Report, Start, Store
from hbmo_experiments.machine import node_versions

_POLL_SECONDS = 0.05
_SURVEY_SECONDS = 1.0
_ATTEMPTS = 4
# Less costs a worker less as a part of each task than from the object store.
_INLINE_BYTES = 20_000
# While tasks are queued no worker waits for us, and answers cost less if taken several at a time.
_GATHER_SECONDS_A_TASK, _MOST_GATHER_SECONDS = 0.0005, 0.02
_QUEUED_POLL_SECONDS = 0.3
# A task that waits so long beside a free CPU may have been sent to a node that is cut off.
_STALL_SECONDS = 3.0
# A ping may have to start a worker, so it gets some time, and is not sent often.
_PING_SECONDS = 5.0
_PING_INTERVAL_SECONDS = 15.0
_QUIET_SECONDS = 60.0
# Ray gives a node up sooner, unless the head can still reach it.
_GIVE_UP_SECONDS = 90.0

_Message = tuple[str, bool] | bytes | str
"""The node and whether the task is at work rather than loading; the answer; or a node's refusal."""


@dataclass(eq=False)
class _Task:
    order: Start
    data: Any
    failures: int = 0
    stream: Any = None
    """Ray's generator of its messages. None between two attempts."""
    cpus: int = 1
    node: str | None = None
    """None until it has begun."""
    pinned_to: str | None = None
    is_working: bool = False
    since: float = 0.0
    """When it was sent, began to load, or began to work."""
    deadline: float = inf


@dataclass(eq=False)
class _Node:
    host: str
    cpus: int
    heard_at: float = -inf
    pinged_at: float = -inf
    is_asked: bool = False
    """Whether a ping is still unanswered."""
    tasks: list[_Task] = field(default_factory=list)
    """As of the last survey."""

    def silence(self, now: float) -> float:
        return now - max(self.pinged_at, self.heard_at) if self.is_asked else 0.0


class RayTasks:
    """The tasks of one command, in a process that has joined Ray."""

    def __init__(self, *, check_nodes: bool, is_borrowed: bool = False) -> None:
        """The workers of a borrowed Ray may hold its owner's data, so only a hung one is killed."""
        options = {"max_retries": 0, "enable_task_events": False}
        remote = ray.remote(**options)(_entry(node_versions() if check_nodes else None))
        # Ray queues by these options. A queue that has waited on a dead node may never move again.
        self._unpinned = cache(
            lambda cpus, dead: remote.options(num_cpus=cpus, label_selector=_without(dead))
        )
        self._pinned = cache(
            lambda cpus, node: remote.options(num_cpus=cpus, scheduling_strategy=_only_on(node))
        )
        self._ping = ray.remote(num_cpus=0, **options)(lambda: None)
        self._is_borrowed = is_borrowed
        self._data: dict[str, Any] = {}
        self._cpus_a_task: dict[str, int] = {}
        self._tasks: dict[int, _Task] = {}
        self._awaited: dict[Any, _Task | _Node] = {}
        """By a task's stream, or by a ping's reference."""
        self._nodes: dict[str, _Node] = {}
        self._silent = self._last_dead = frozenset[str]()
        self._surveyed_at = -inf
        self._answers: list[tuple[int, bytes | TaskError]] = []
        self._warnings: list[str] = []

    def exchange(self, commands: Sequence[Command]) -> Report:
        """Obeys, and waits a moment for an answer."""
        new: dict[int, _Task] = {}
        for command in commands:
            match command:
                case Store(key, None):
                    del self._data[key]
                case Store(key, bytes() as data):
                    self._data[key] = ray.put(data) if len(data) > _INLINE_BYTES else data
                case Start(number, key):
                    self._tasks[number] = new[number] = _Task(command, self._data[key])
                case Cancel(number) if number in self._tasks:
                    self._withdraw(self._tasks.pop(number), kill=not self._is_borrowed)
                    new.pop(number, None)
        self._send(list(new.values()))
        until = monotonic() + (_QUEUED_POLL_SECONDS if self._queued else _POLL_SECONDS)
        while not self._answers and (left := until - monotonic()) > 0:
            self._receive(left)
        if monotonic() - self._surveyed_at >= _SURVEY_SECONDS:
            self._survey()
        cpus = sum(node.cpus for node in self._nodes.values())
        report = Report(self._answers, cpus, self._busy(), self._warnings)
        self._answers, self._warnings = [], []
        return report

    def cancel_all(self) -> None:
        """Frees the CPUs of a Ray that stays."""
        while self._tasks:
            self._withdraw(self._tasks.popitem()[1], kill=False)

    @property
    def _queued(self) -> int:
        return max(len(self._tasks) - sum(node.cpus for node in self._nodes.values()), 0)

    def _send(self, tasks: Sequence[_Task]) -> None:
        """Ray goes on sending tasks to a silent node, even those whose labels rule it out."""
        usable = {k: n.cpus for k, n in self._nodes.items() if n.cpus and k not in self._silent}
        out = (task for task in self._tasks.values() if task.stream is not None)
        loads = Counter(task.node or task.pinned_to for task in out) if self._silent else Counter()
        for task in tasks:
            order, task.pinned_to = task.order, None
            cpus = min(self._cpus_a_task.get(order.key, 1), max(usable.values(), default=1))
            if self._silent:
                fitting = (key for key in usable if usable[key] >= cpus)
                task.pinned_to = min(fitting, key=lambda key: loads[key] / usable[key])
                loads[task.pinned_to] += 1
                remote = self._pinned(cpus, task.pinned_to)
            else:
                remote = self._unpinned(cpus, self._last_dead)
            task.stream = remote.remote(order.key, task.data, order.task)
            task.cpus, task.since = cpus, monotonic()
            self._awaited[task.stream] = task

    def _withdraw(self, task: _Task, *, kill: bool = False) -> None:
        """Ends this attempt. If the task is still wanted, the next survey sends it again."""
        if task.stream is not None:
            ray.cancel(task.stream, force=kill and task.node is not None, recursive=False)
            del self._awaited[task.stream]
        task.stream, task.node, task.is_working, task.deadline = None, None, False, inf

    def _end(self, task: _Task, answer: bytes | TaskError) -> None:
        self._awaited.pop(task.stream, None)
        del self._tasks[task.order.number]
        self._answers.append((task.order.number, answer))

    def _receive(self, timeout_seconds: float) -> None:
        if not (awaited := list(self._awaited)):
            sleep(timeout_seconds)
        elif ray.wait(awaited, timeout=timeout_seconds)[0]:
            sleep(min(self._queued * _GATHER_SECONDS_A_TASK, _MOST_GATHER_SECONDS))
            for ready in ray.wait(awaited, num_returns=len(awaited), timeout=0)[0]:
                if isinstance(sender := self._awaited[ready], _Task):
                    self._read(sender)
                else:
                    del self._awaited[ready]
                    self._hear(sender)
                    sender.is_asked = False

    def _read(self, task: _Task) -> None:
        try:
            message: _Message = ray.get(next(task.stream), timeout=_PING_SECONDS)
        except RayTaskError as error:
            self._end(task, TaskError(re.sub(r"\x1b\[\d+m", "", error.traceback_str).strip()))
            return
        except (RayError, StopIteration) as error:
            self._count_failure(task, error)
            return
        if isinstance(message, tuple):
            (task.node, task.is_working), task.since = message, monotonic()
            task.deadline = task.since + task.order.limit_seconds if task.is_working else inf
        else:
            self._end(task, TaskError(message) if isinstance(message, str) else message)
        if node := self._nodes.get(task.node or ""):
            self._hear(node)

    def _hear(self, node: _Node) -> None:
        now = monotonic()
        if node.silence(now) > _PING_SECONDS:
            # Their answers may have been held up too.
            for task in node.tasks:
                task.deadline = max(task.deadline, now + _PING_INTERVAL_SECONDS)
        node.heard_at = now

    def _count_failure(self, task: _Task, error: Exception) -> None:
        place, key = self._place_of(task), task.order.key
        self._withdraw(task)
        if isinstance(error, NodeDiedError | TaskUnschedulableError):
            return
        task.failures += 1
        if isinstance(error, OutOfMemoryError):
            if key not in self._cpus_a_task:
                self._warnings.append(f"Memory is short on {place}, so fewer tasks run at once.")
            self._cpus_a_task[key] = max(self._cpus_a_task.get(key, 1), 2 * task.cpus)
            fault = (
                f"ran out of memory {_ATTEMPTS} times, last on {place}. Free some memory there, "
                "use nodes with more, or make the problem or the population smaller."
            )
        else:
            reason = str(error).strip().partition("\n")[0].partition(". ")[0].rstrip(".")
            fault = (
                f"lost its worker {_ATTEMPTS} times, last on {place} (Ray says: {reason}). Check "
                "whether memory ran out there, or whether your own code crashes or exits."
            )
        if task.failures >= _ATTEMPTS:
            self._end(task, LostTaskError(fault))

    def _survey(self) -> None:
        avoided = self._silent, self._last_dead
        self._list_nodes()
        now = self._surveyed_at = monotonic()
        self._find_silent_nodes(now)
        has_moved = avoided != (self._silent, self._last_dead)
        for task in list(self._tasks.values()):
            if task.node is None:
                if has_moved:
                    self._withdraw(task)
            elif (node := self._nodes.get(task.node)) is None or (
                node.silence(now) > _GIVE_UP_SECONDS
            ):
                self._withdraw(task)
            # Only a node that answers can be said to hold a task that hangs.
            elif node.heard_at > task.deadline:
                self._end_hung(task, now)
            else:
                node.tasks.append(task)
        self._send_pings(now)
        self._send([task for task in self._tasks.values() if task.stream is None])

    def _list_nodes(self) -> None:
        before, self._nodes = self._nodes, {}
        for found in (found for found in ray.nodes() if found["Alive"]):
            new = _Node(found["NodeManagerHostname"], int(found["Resources"].get("CPU", 0)))
            node = self._nodes[found["NodeID"]] = before.pop(found["NodeID"], new)
            node.tasks.clear()
        self._last_dead = frozenset(before) or self._last_dead
        for node in before.values():
            if node.tasks:
                self._warnings.append(f"Ray has lost the node {node.host}. Its work is run again.")
        if dead := set(before.values()):
            self._awaited = {key: each for key, each in self._awaited.items() if each not in dead}

    def _find_silent_nodes(self, now: float) -> None:
        silent = {key for key, node in self._nodes.items() if node.silence(now) > _PING_SECONDS}
        if not any(node.cpus for key, node in self._nodes.items() if key not in silent):
            silent.clear()
        for node in map(self._nodes.__getitem__, silent - self._silent):
            # One that has never spoken may only be slow to start its workers.
            if node.heard_at > -inf:
                self._warnings.append(f"The node {node.host} is silent, and gets no more work.")
        self._silent = frozenset(silent)

    def _send_pings(self, now: float) -> None:
        tasks, nodes = self._tasks.values(), {k: n for k, n in self._nodes.items() if n.cpus}
        is_stalled = (
            len(nodes) > 1
            and any(t.stream and not t.node and now - t.since > _STALL_SECONDS for t in tasks)
            and sum(t.cpus for t in tasks if t.node) < sum(node.cpus for node in nodes.values())
        )
        for key, node in nodes.items():
            patience = _STALL_SECONDS if is_stalled else _QUIET_SECONDS if node.tasks else inf
            is_due = (
                now - node.heard_at > patience and now - node.pinged_at > _PING_INTERVAL_SECONDS
            )
            if not node.is_asked and (is_due or any(now > task.deadline for task in node.tasks)):
                self._awaited[self._ping.options(scheduling_strategy=_only_on(key)).remote()] = node
                node.pinged_at, node.is_asked = now, True

    def _end_hung(self, task: _Task, now: float) -> None:
        fault = (
            f"hangs: it is past budget.seconds, and has not answered for {now - task.since:.0f} s "
            f"on {self._place_of(task)}. Look for a candidate on which your code never returns, "
            "and give that call a time limit. If one batch really takes so long, bound the runs "
            "by budget.evaluations alone."
        )
        self._withdraw(task, kill=True)
        self._end(task, LostTaskError(fault))

    def _busy(self) -> Busy | None:
        begun = (task for task in self._tasks.values() if task.node)
        if task := min(begun, key=lambda task: (not task.is_working, task.since), default=None):
            return Busy(task.order.number, monotonic() - task.since, not task.is_working)
        return None

    def _place_of(self, task: _Task) -> str:
        node = self._nodes.get(task.node or "")
        return f"the node {node.host}" if node else "a node"


def _only_on(node: str) -> NodeAffinitySchedulingStrategy:
    return NodeAffinitySchedulingStrategy(node, soft=False)


def _without(nodes: frozenset[str]) -> dict[str, str] | None:
    return {"ray.io/node-id": f"!in({','.join(sorted(nodes))})"} if nodes else None


def _entry(expected: dict[str, str] | None) -> Callable[[str, bytes, bytes], Iterator[_Message]]:
    # Being nested, this travels by value, and so can speak for a node that lacks the package.
    def hbmo_task(key: str, job_data: bytes, task: bytes) -> Iterator[_Message]:
        import socket
        import sys

        node = ray.get_runtime_context().get_node_id()
        if "hbmo_experiments.cluster.worker" not in sys.modules:
            yield node, False
        name = f"The Ray node {socket.gethostname()} (with {sys.executable})"
        cure = "Install the driver's versions on every node, and start Ray there again."
        try:
            from hbmo_experiments.machine import node_versions

            found = node_versions() if expected else {}
            from hbmo_experiments.cluster.worker import serve
        except ImportError as error:
            yield f"{name} lacks hbmo-lab or part of it: {error}. {cure}"
            return
        if expected and found != expected:
            differences = ", ".join(
                f"{library} {found.get(library)} where the driver has {version}"
                for library, version in expected.items()
                if found.get(library) != version
            )
            yield f"{name} has another version of hbmo-lab: {differences}. {cure}"
            return
        for message in serve(node, key, job_data, task):
            yield (node, message) if isinstance(message, bool) else message

    return hbmo_task
