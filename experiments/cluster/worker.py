"""What runs on a Ray worker: a few epochs of one job."""

import pickle
import socket
from dataclasses import dataclass
from time import perf_counter

from hbmo.epoch import Epoch, Leg
from hbmo.user_code.faults import CodeError, blamed, users_frames
from hbmo.user_code.shipping import pack_by_name, unpack
from hbmo.workers.compiling import load_kernels
from hbmo_experiments.cluster.cargo import Cargo
from hbmo_experiments.machine import cpu_type
from hbmo_tracking.records import Node

# A task comes back after about this long, which bounds the work that a crash can cost.
_PAUSE_AFTER_SECONDS = 1.0
_MOST_JOBS_KEPT = 4


@dataclass(frozen=True)
class Fault:
    message: str
    packed_cause: bytes | None

    @classmethod
    def of(cls, error: CodeError, cause: BaseException | None) -> "Fault":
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


_unpacked: dict[str, Cargo] = {}


def work(job_key: str, cargo: bytes, order: bytes) -> bytes:
    """Pickled epochs in. Out come the legs of those that there was time for, and the `Node`.

    Ray would hand over arrays read-only, for which Numba compiles every kernel again.
    A fault in the user's code comes out as a pickled `Fault`.
    """
    try:
        return _work(job_key, cargo, order)
    except (Exception, SystemExit) as error:
        if isinstance(error, CodeError):
            return pickle.dumps(Fault.of(error, error.__cause__))
        if users_frames(error):
            return pickle.dumps(Fault.of(blamed("the search", error), error))
        raise


def _work(job_key: str, cargo: bytes, order: bytes) -> bytes:
    # A script reads this module's `Fault`, and its process is to stay free of Ray.
    import ray

    job = _unpacked.pop(job_key, None) or _unpack(cargo)
    _unpacked[job_key] = job
    if len(_unpacked) > _MOST_JOBS_KEPT:
        del _unpacked[next(iter(_unpacked))]
    epochs: list[Epoch] = pickle.loads(order)
    legs: list[Leg] = []
    pause_at = perf_counter() + _PAUSE_AFTER_SECONDS
    for epoch in epochs:
        algorithm = job.algorithms[epoch.place % len(job.algorithms)]
        legs.append(epoch.run(job.case.problem, algorithm, pause_at - perf_counter()))
        if perf_counter() >= pause_at:
            break
    node = Node(ray.get_runtime_context().get_node_id()[:12], socket.gethostname(), cpu_type())
    return pickle.dumps((legs, node))


def _unpack(cargo: bytes) -> Cargo:
    from threadpoolctl import threadpool_limits

    try:
        job: Cargo = unpack(cargo)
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
