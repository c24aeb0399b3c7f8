"""A script's way to a Ray that it has not joined: through a process that joins in its place.

Ray reads its settings and token once in a process, takes over its logging and hooks, and ends it
if the head is lost. None of that may happen to a notebook.
"""

import os
import subprocess
import sys
from collections.abc import Sequence
from concurrent.futures import wait
from contextlib import suppress
from multiprocessing.connection import Pipe
from typing import Any
from weakref import finalize

from hbmo_experiments.background import Background
from hbmo_experiments.cluster.connection import ClusterError
from hbmo_experiments.cluster.tasks import Transport
from hbmo_experiments.signals import signals
from hbmo_experiments.threads import ONE_THREAD

_POLL_SECONDS = 1.0
_LOST = "The process that talks to Ray has ended. Is the cluster's head down, or memory short?"


class _Reference:
    """The relay holds Ray's own reference for as long as this lives."""

    def __init__(self, number: int, dropped: list[int]) -> None:
        self.number = number
        finalize(self, dropped.append, number)


class Relay:
    def __init__(self, address: str | None, cpus: int) -> None:
        self.is_private = address is None
        self._dropped: list[int] = []
        self._pipe, far_end = Pipe()
        with far_end:
            module = "hbmo_experiments.cluster.relay_process"
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", module, str(far_end.fileno())],
                stdin=subprocess.DEVNULL,
                pass_fds=[far_end.fileno()],
                env=os.environ | ONE_THREAD,
                start_new_session=True,
            )
        self._pipe.send((address, cpus))
        thread = Background()
        self.ready = thread.submit(self._receive)
        self.ready.add_done_callback(lambda _: thread.close())

    def transport(self) -> Transport:
        return self

    def close(self) -> None:
        """Returns once the relay and its private Ray are gone."""
        # Closing the pipe would not do, since a forked process may hold it too.
        with suppress(OSError):
            self._pipe.send(None)
        # An answer that is still on its way must not hold the relay up.
        wait([self.ready])
        with suppress(EOFError, OSError):
            while self._process.poll() is None:
                self._pipe.recv_bytes()
        self._process.wait()
        self._pipe.close()

    def cpus(self) -> int:
        return self._ask("cpus")

    def put(self, cargo: bytes) -> _Reference:
        return _Reference(self._ask("put", cargo), self._dropped)

    def start(self, key: str, cargo: _Reference, order: bytes) -> _Reference:
        return _Reference(self._ask("start", key, cargo.number, order), self._dropped)

    def finished(self, tasks: Sequence[_Reference], timeout_seconds: float) -> list[_Reference]:
        by_number = {task.number: task for task in tasks}
        return [by_number[n] for n in self._ask("finished", list(by_number), timeout_seconds)]

    def answer(self, task: _Reference) -> bytes:
        return self._ask("answer", task.number)

    def _ask(self, method: str, *arguments: object) -> Any:
        dropped = [self._dropped.pop() for _ in range(len(self._dropped))]
        with suppress(OSError):
            self._pipe.send((dropped, method, arguments))
        while not self._pipe.poll(_POLL_SECONDS):
            signals.check()
        return self._receive()

    def _receive(self) -> Any:
        try:
            answer = self._pipe.recv()
        except (EOFError, OSError):
            raise ClusterError(_LOST) from None
        if isinstance(answer, Exception):
            raise answer
        return answer
