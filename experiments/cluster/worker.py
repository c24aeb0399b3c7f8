"""What a worker does with a task, and how a job's data and a task's outcome are packed."""

import pickle
import socket
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any, NamedTuple, Protocol
from weakref import finalize

from hbmo.algorithm import Algorithm
from hbmo.user_code import UserCode, place_of
from hbmo.user_code.faults import CodeError, blamed, users_frames
from hbmo.user_code.importing import is_on_path
from hbmo.user_code.ownership import is_ours
from hbmo.user_code.pickling import culprit
from hbmo.user_code.shipping import Packed, pack, pack_by_name, unpack
from hbmo_experiments.cluster.errors import CodeFaultError, SearchError, TaskError
from hbmo_experiments.config.code import codes_in, modules_of
from hbmo_experiments.config.schema import JobConfig
from hbmo_experiments.machine import cpu_type
from hbmo_problems.case import Case
from hbmo_problems.errors import InputError
from hbmo_tracking.records import Node

_MOST_JOBS_KEPT = 4


class Task(Protocol):
    """A piece of a job's work, which gives the same result wherever and however often it runs."""

    def load(self, job: "JobData") -> None:
        """Import and compile what such tasks need. No clock counts this."""

    def run(self, job: "JobData") -> object: ...


@dataclass(frozen=True)
class JobData:
    """What all tasks of a job share."""

    case: Case
    algorithms: tuple[Algorithm, ...]
    loaded: set[type] = field(default_factory=set)
    """The kinds of task that this worker is ready for."""

    def load(self, task: Task) -> None:
        if type(task) not in self.loaded:
            task.load(self)
            self.loaded.add(type(task))


class Outcome(NamedTuple):
    """A task's result or its `TaskError`, and the node that gave it."""

    result: Any
    node: Node | None


_cases: dict[int, Packed] = {}
_unpacked: dict[str, JobData] = {}


def is_built_in(value: Any) -> bool:
    """Whether a config, or a part of one, names no code but ours."""
    if is_dataclass(value):
        children = [getattr(value, each.name) for each in fields(value)]
        return is_ours(type(value).__module__) and all(map(is_built_in, children))
    if isinstance(value, Mapping | tuple):
        return all(map(is_built_in, value.values() if isinstance(value, Mapping) else value))
    return not isinstance(value, UserCode)


def pack_job(config: JobConfig, case: Case) -> bytes:
    """A job's data, for nodes that lack the user's files. Raises `InputError`."""
    job_data, codes = JobData(case, config.algorithms), dict(codes_in(config))
    if not codes:
        return pack_by_name(job_data)
    try:
        as_loaded: Any = _as_loaded(case) if modules_of(config.problem) else case
        return pack(JobData(as_loaded, config.algorithms), modules_of(config))
    except Exception as error:
        # Classes on Python's path may be on the nodes' too.
        if all(isinstance(code, type) and is_on_path(code.__module__) for code in codes.values()):
            return pack_by_name(job_data)
        key = next((key for key, code in codes.items() if culprit(code)), next(iter(codes)))
        code = codes[key]
        place = code.place if isinstance(code, UserCode) else place_of(code)
        part = culprit(code) or culprit(job_data)
        raise InputError(
            f"{key}: {place}: {part or 'it'} cannot be pickled, as it must be to reach the "
            f"workers ({error}). Make files, locks, connections and engines where they are first "
            "used, not at import or in __init__."
        ) from error


def _as_loaded(case: Case) -> Packed:
    """The case before any use: verifying may leave an engine in the user's object."""
    if id(case) not in _cases:
        packed = Packed(case)
        finalize(case, _cases.pop, id(case))
        _cases[id(case)] = packed
    return _cases[id(case)]


def outcome_of(function: Callable[..., Any], *arguments: object) -> Any:
    """What it returns, or else a `TaskError` that says what it raised."""
    try:
        return function(*arguments)
    except (Exception, SystemExit) as error:
        fault = error
        if not isinstance(error, CodeError) and users_frames(error):
            fault = blamed("your code", error)
            fault.__cause__ = error
        if isinstance(fault, CodeError):
            result = CodeFaultError(str(fault))
            result.__cause__ = fault.__cause__
            return result
        if isinstance(error, InputError):
            return TaskError(str(error))
        return SearchError(traceback.format_exc().strip())


def this_node(name: str) -> Node:
    return Node(name, socket.gethostname(), cpu_type())


def keep_to_one_thread() -> None:
    """Sums in another order would differ in their last bits. It limits the libraries loaded."""
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)


def serve(node_id: str, key: str, job_data: bytes, packed_task: bytes) -> Iterator[bool | bytes]:
    """On a Ray worker: False if it must load first, True as it sets to work, and then the outcome.

    All goes as bytes. Ray would hand over arrays read-only, for which Numba compiles anew.
    """
    task: Task = pickle.loads(packed_task)
    job: Any = _unpacked.get(key)
    if job is None or type(task) not in job.loaded:
        yield False
        job = outcome_of(_loaded, job, job_data, task)
    result = job
    if not isinstance(job, TaskError):
        _unpacked.pop(key, None)
        _unpacked[key] = job
        if len(_unpacked) > _MOST_JOBS_KEPT:
            del _unpacked[next(iter(_unpacked))]
        yield True
        result = outcome_of(task.run, job)
    cause = None
    if isinstance(result, CodeFaultError):
        with suppress(Exception):
            cause = pack_by_name(result.__cause__)
    yield pickle.dumps((Outcome(result, this_node(node_id[:12])), cause))


def unpack_outcome(answer: bytes | TaskError) -> Outcome:
    """What `serve` gave. The user's own exception is the cause, if it survives the way."""
    if isinstance(answer, TaskError):
        return Outcome(answer, None)
    outcome, cause = pickle.loads(answer)
    if cause is not None:
        with suppress(Exception):
            outcome.result.__cause__ = unpack(cause)
    return outcome


def _loaded(job: JobData | None, job_data: bytes, task: Task) -> JobData:
    try:
        job = job or unpack(job_data)
        job.load(task)
    except ImportError as error:
        raise InputError(
            f"The Ray node {socket.gethostname()} lacks a library that the job needs: {error}. "
            "Install it on every node."
        ) from None
    keep_to_one_thread()
    return job
