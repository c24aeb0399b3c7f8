"""Epochs as Ray tasks. Placement, transport and retries are Ray's."""

import pickle
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any
from uuid import uuid4

import ray
from ray.exceptions import RayError, RayTaskError

from hbmo.archipelago import Epoch, Leg
from hbmo_experiments.cluster.worker import Fault
from hbmo_experiments.jobs.failure import CodeFaultError, EpochError, SearchError
from hbmo_experiments.machine import search_versions
from hbmo_tracking.records import Node

Task = Any
"""Ray's reference to the result."""


@dataclass(frozen=True)
class Shipment:
    """A job's cargo in Ray's object store, where it stays while this is held."""

    key: str
    reference: Any


class Tasks:
    def __init__(self, *, check_nodes: bool) -> None:
        entry = _entry(search_versions() if check_nodes else None)
        self._remote = ray.remote(enable_task_events=False)(entry)

    def cpus(self) -> int:
        return int(ray.cluster_resources().get("CPU", 0))

    def ship(self, cargo: bytes) -> Shipment:
        return Shipment(uuid4().hex, ray.put(cargo))

    def start(self, shipment: Shipment, epochs: Sequence[Epoch]) -> Task:
        return self._remote.remote(shipment.key, shipment.reference, pickle.dumps(epochs))

    def finished(self, tasks: Sequence[Task], timeout_seconds: float) -> list[Task]:
        """Waits for one, and returns all that are then there."""
        done, _ = ray.wait(tasks, timeout=timeout_seconds)
        return done and ray.wait(tasks, num_returns=len(tasks), timeout=0)[0]

    def result(self, task: Task) -> tuple[list[Leg], Node]:
        """The legs of its first epoch, and of as many of the next as it had time for."""
        try:
            answer = ray.get(task)
        except RayTaskError as error:
            raise SearchError(re.sub(r"\x1b\[\d+m", "", error.traceback_str).strip()) from None
        except RayError as error:
            reason = str(error).strip().partition("\n")[0]
            raise EpochError(f"Ray gave up on an epoch: {reason}") from None
        if isinstance(answer, str):
            raise EpochError(answer)
        if isinstance(result := pickle.loads(answer), Fault):
            raise CodeFaultError(result.message) from result.cause
        return result


def _entry(expected: dict[str, str] | None) -> Callable[[str, bytes, bytes], bytes | str]:
    # Being nested, this travels by value, and so can speak for a node that lacks the package.
    def epoch(job_key: str, cargo: bytes, order: bytes) -> bytes | str:
        import socket
        import sys

        node = f"The Ray node {socket.gethostname()} (with {sys.executable})"
        cure = "Install the driver's versions on every node, and start Ray there again."
        try:
            from hbmo_experiments.cluster.worker import work
            from hbmo_experiments.machine import search_versions
        except ImportError as error:
            return f"{node} lacks hbmo-lab or part of it: {error}. {cure}"
        if expected and (found := search_versions()) != expected:
            differences = ", ".join(
                f"{name} {found.get(name)} where the driver has {version}"
                for name, version in expected.items()
                if found.get(name) != version
            )
            return f"{node} has another version of hbmo-lab: {differences}. {cure}"
        return work(job_key, cargo, order)

    return epoch
