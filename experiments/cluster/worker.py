"""What runs on a Ray worker: one epoch at a time."""

import pickle
import socket
from dataclasses import dataclass

import ray
from threadpoolctl import threadpool_limits

from hbmo.algorithm import Algorithm
from hbmo.archipelago import Epoch, Leg
from hbmo.workers.compiling import load_kernels
from hbmo_experiments.machine import cpu_type
from hbmo_problems.case import Case
from hbmo_tracking.records import Node

# An epoch comes back after about this long, which bounds the work that a crash can cost.
_PAUSE_AFTER_SECONDS = 1.0
_MOST_JOBS_KEPT = 4


@dataclass(frozen=True)
class Cargo:
    """What all epochs of a job share."""

    case: Case
    algorithms: tuple[Algorithm, ...]


_unpacked: dict[str, Cargo] = {}


def work(job_key: str, cargo: bytes, order: bytes) -> bytes:
    """A pickled `Epoch` in, a pickled `Leg` and `Node` out.

    Ray would hand over arrays read-only, for which Numba compiles every kernel again.
    """
    job = _unpacked.pop(job_key, None) or _unpack(cargo)
    _unpacked[job_key] = job
    if len(_unpacked) > _MOST_JOBS_KEPT:
        del _unpacked[next(iter(_unpacked))]
    epoch: Epoch = pickle.loads(order)
    algorithm = job.algorithms[epoch.place % len(job.algorithms)]
    leg: Leg = epoch.run(job.case.problem, algorithm, _PAUSE_AFTER_SECONDS)
    node = Node(ray.get_runtime_context().get_node_id()[:12], socket.gethostname(), cpu_type())
    return pickle.dumps((leg, node))


def _unpack(cargo: bytes) -> Cargo:
    job: Cargo = pickle.loads(cargo)
    job.case.load_kernels()
    load_kernels()
    # Sums in another order would differ in their last bits.
    threadpool_limits(1)
    return job
