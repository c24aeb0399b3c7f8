"""What runs on a Ray worker: a few epochs of one job."""

import pickle
import socket
from dataclasses import dataclass
from time import perf_counter

import ray
from threadpoolctl import threadpool_limits

from hbmo.algorithm import Algorithm
from hbmo.archipelago import Epoch, Leg
from hbmo.workers.compiling import load_kernels
from hbmo_experiments.machine import cpu_type
from hbmo_problems.case import Case
from hbmo_tracking.records import Node

# A task comes back after about this long, which bounds the work that a crash can cost.
_PAUSE_AFTER_SECONDS = 1.0
_MOST_JOBS_KEPT = 4


@dataclass(frozen=True)
class Cargo:
    """What all epochs of a job share."""

    case: Case
    algorithms: tuple[Algorithm, ...]


_unpacked: dict[str, Cargo] = {}


def work(job_key: str, cargo: bytes, order: bytes) -> bytes:
    """Pickled epochs in. Out come the legs of those that there was time for, and the `Node`.

    Ray would hand over arrays read-only, for which Numba compiles every kernel again.
    """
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
    job: Cargo = pickle.loads(cargo)
    job.case.load_kernels()
    load_kernels()
    # Sums in another order would differ in their last bits.
    threadpool_limits(1)
    return job
