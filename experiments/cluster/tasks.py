"""What the scheduler asks of Ray, whichever process talks to it."""

import pickle
from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, Protocol
from uuid import uuid4

from hbmo.epoch import Epoch, Leg
from hbmo_experiments.cluster.worker import Fault
from hbmo_experiments.jobs.failure import CodeFaultError
from hbmo_tracking.records import Node

Task = Any
"""A reference to the result."""


class Transport(Protocol):
    def cpus(self) -> int: ...

    def put(self, cargo: bytes) -> Any:
        """A reference, which keeps the cargo in Ray's object store."""

    def start(self, key: str, cargo: Any, order: bytes) -> Task: ...

    def finished(self, tasks: Sequence[Task], timeout_seconds: float) -> list[Task]: ...

    def answer(self, task: Task) -> bytes:
        """Raises `EpochError`."""


class Link(Protocol):
    """A way to a Ray."""

    is_private: bool
    ready: Future[None]
    """Done once Ray can take tasks, or holds a `ClusterError`."""

    def transport(self) -> Transport: ...

    def close(self) -> None: ...


@dataclass(frozen=True)
class Shipment:
    """A job's cargo in Ray's object store, where it stays while this is held."""

    key: str
    reference: Any


class Tasks:
    def __init__(self, transport: Transport) -> None:
        self._transport = transport

    def cpus(self) -> int:
        return self._transport.cpus()

    def ship(self, cargo: bytes) -> Shipment:
        return Shipment(uuid4().hex, self._transport.put(cargo))

    def start(self, shipment: Shipment, epochs: Sequence[Epoch]) -> Task:
        return self._transport.start(shipment.key, shipment.reference, pickle.dumps(epochs))

    def finished(self, tasks: Sequence[Task], timeout_seconds: float) -> list[Task]:
        """Waits for one, and returns all that are then there."""
        return self._transport.finished(tasks, timeout_seconds)

    def result(self, task: Task) -> tuple[list[Leg], Node]:
        """The legs of its first epoch, and of as many of the next as it had time for."""
        if isinstance(result := pickle.loads(self._transport.answer(task)), Fault):
            raise CodeFaultError(result.message) from result.cause
        return result
