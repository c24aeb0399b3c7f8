"""What runs on a Ray worker, and how its data and its results are packed."""

import pickle
import socket
from dataclasses import dataclass
from time import perf_counter
from typing import Any
from weakref import finalize

from hbmo.algorithm import Algorithm
from hbmo.compiling import load_kernels
from hbmo.epoch import Epoch, EpochResult
from hbmo.user_code import UserCode, place_of
from hbmo.user_code.faults import CodeError, blamed, users_frames
from hbmo.user_code.importing import is_on_path
from hbmo.user_code.pickling import culprit
from hbmo.user_code.shipping import Packed, pack, pack_by_name, unpack
from hbmo_experiments.cluster.errors import CodeFaultError
from hbmo_experiments.config.code import codes_in, modules_of
from hbmo_experiments.config.schema import JobConfig
from hbmo_experiments.machine import cpu_type
from hbmo_problems.case import Case
from hbmo_problems.errors import InputError
from hbmo_tracking.records import Node

# A task comes back after about this long, which bounds the work that a crash can cost.
_PAUSE_AFTER_SECONDS = 1.0
_MOST_JOBS_KEPT = 4


@dataclass(frozen=True)
class JobData:
    """What all epochs of a job share."""

    case: Case
    algorithms: tuple[Algorithm, ...]


_cases: dict[int, Packed] = {}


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


@dataclass(frozen=True)
class _PackedCodeError:
    """A `CodeError` on its way back to the driver."""

    message: str
    packed_cause: bytes | None

    @classmethod
    def of(cls, error: CodeError, cause: BaseException | None) -> "_PackedCodeError":
        try:
            return cls(str(error), pack_by_name(cause))
        except Exception:
            return cls(str(error), None)

    @property
    def cause(self) -> BaseException | None:
        """The user's own exception, if it survives the way."""
        try:
            return unpack(self.packed_cause) if self.packed_cause else None
        except Exception:
            return None


_unpacked: dict[str, JobData] = {}


def work(job_key: str, job_data: bytes, packed_epochs: bytes) -> bytes:
    """Runs as many of the epochs as there is time for. Returns their legs and the `Node`.

    Ray would hand over arrays read-only, for which Numba compiles every kernel again.
    A fault in the user's code comes out as a pickled `_PackedCodeError`.
    """
    try:
        return _work(job_key, job_data, packed_epochs)
    except (Exception, SystemExit) as error:
        if isinstance(error, CodeError):
            return pickle.dumps(_PackedCodeError.of(error, error.__cause__))
        if users_frames(error):
            return pickle.dumps(_PackedCodeError.of(blamed("the search", error), error))
        raise


def unpack_answer(answer: bytes) -> tuple[list[EpochResult], Node]:
    """What `work` returned. Raises `CodeFaultError`."""
    if isinstance(result := pickle.loads(answer), _PackedCodeError):
        raise CodeFaultError(result.message) from result.cause
    return result


def _work(job_key: str, job_data: bytes, packed_epochs: bytes) -> bytes:
    # A script imports this module, and its process is to stay free of Ray.
    import ray

    job = _unpacked.pop(job_key, None) or _unpack(job_data)
    _unpacked[job_key] = job
    if len(_unpacked) > _MOST_JOBS_KEPT:
        del _unpacked[next(iter(_unpacked))]
    epochs: list[Epoch] = pickle.loads(packed_epochs)
    legs: list[EpochResult] = []
    pause_at = perf_counter() + _PAUSE_AFTER_SECONDS
    for epoch in epochs:
        algorithm = job.algorithms[epoch.place % len(job.algorithms)]
        legs.append(epoch.run(job.case.problem, algorithm, pause_at - perf_counter()))
        if perf_counter() >= pause_at:
            break
    node = Node(ray.get_runtime_context().get_node_id()[:12], socket.gethostname(), cpu_type())
    return pickle.dumps((legs, node))


def _unpack(job_data: bytes) -> JobData:
    from threadpoolctl import threadpool_limits

    try:
        job: JobData = unpack(job_data)
    except ImportError as error:
        raise CodeError(
            f"The Ray node {socket.gethostname()} lacks a library that the job needs: {error}. "
            "Install it on every node."
        ) from error
    job.case.load_kernels()
    load_kernels()
    # Sums in another order would differ in their last bits.
    threadpool_limits(1)
    return job
