"""A script's connection to a Ray that it has not joined: through a process that joins in its place.

Ray reads its settings and token once in a process, takes over its logging and hooks, and ends it
if the head is lost. None of that may happen to a notebook.

The first message to the proxy gives `ray.address` and the CPUs. That and each later request get one
answer, which may be an exception. It ends on a request of None, or when the script does.
"""

import os
import signal
import subprocess
import sys
import traceback
from collections.abc import Sequence
from concurrent.futures import wait
from contextlib import suppress
from itertools import count
from multiprocessing.connection import Connection as PipeEnd
from multiprocessing.connection import Pipe
from queue import SimpleQueue
from threading import Thread
from time import sleep
from typing import Any
from weakref import finalize

from hbmo_experiments.background import Background
from hbmo_experiments.cluster.connection import DirectConnection, Transport
from hbmo_experiments.cluster.errors import ClusterError, EpochError
from hbmo_experiments.machine import ONE_THREAD
from hbmo_experiments.signals import signals

_POLL_SECONDS = 0.05
_TIDYING_SECONDS = 10.0
_LOST = "The process that talks to Ray has ended. Is the cluster's head down, or memory short?"


class _ProxiedReference:
    """A reference for which the proxy holds Ray's own, for as long as this lives."""

    def __init__(self, number: int, dropped: list[int]) -> None:
        self.number = number
        finalize(self, dropped.append, number)


class ProxyConnection:
    """The script's end, which is its own `Transport`."""

    def __init__(self, address: str | None, cpus: int) -> None:
        self.is_private = address is None
        self._dropped: list[int] = []
        self._pipe, far_end = Pipe()
        with far_end:
            module = "hbmo_experiments.cluster.proxy"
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
        """Returns once the proxy and its private Ray are gone."""
        # Closing the pipe would not do, since a forked process may hold it too.
        with suppress(OSError):
            self._pipe.send(None)
        # An answer that is still on its way must not hold the proxy up.
        wait([self.ready])
        with suppress(EOFError, OSError):
            while self._process.poll() is None:
                self._pipe.recv_bytes()
        self._process.wait()
        self._pipe.close()

    def cpus(self) -> int:
        return self._ask("cpus")

    def put(self, job_data: bytes) -> _ProxiedReference:
        return _ProxiedReference(self._ask("put", job_data), self._dropped)

    def start(self, key: str, job_data: _ProxiedReference, epochs: bytes) -> _ProxiedReference:
        return _ProxiedReference(self._ask("start", key, job_data.number, epochs), self._dropped)

    def finished(
        self, tasks: Sequence[_ProxiedReference], timeout_seconds: float
    ) -> list[_ProxiedReference]:
        by_number = {task.number: task for task in tasks}
        return [by_number[n] for n in self._ask("finished", list(by_number), timeout_seconds)]

    def answer(self, task: _ProxiedReference) -> bytes:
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


class _NumberedTransport:
    """A transport with numbers for references, since Ray's own mean nothing in another process."""

    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        self._held: dict[int, Any] = {}
        self._numbers = count()

    def drop(self, numbers: list[int]) -> None:
        for number in numbers:
            del self._held[number]

    def cpus(self) -> int:
        return self._transport.cpus()

    def put(self, job_data: bytes) -> int:
        return self._hold(self._transport.put(job_data))

    def start(self, key: str, job_data: int, epochs: bytes) -> int:
        return self._hold(self._transport.start(key, self._held[job_data], epochs))

    def finished(self, tasks: list[int], timeout_seconds: float) -> list[int]:
        numbers = {self._held[number]: number for number in tasks}
        return [numbers[task] for task in self._transport.finished(list(numbers), timeout_seconds)]

    def answer(self, task: int) -> bytes:
        return self._transport.answer(self._held[task])

    def _hold(self, reference: Any) -> int:
        self._held[number := next(self._numbers)] = reference
        return number


def _read_requests(pipe: "PipeEnd[Any, Any]", requests: SimpleQueue[Any]) -> None:
    with suppress(EOFError, OSError):
        while (request := pipe.recv()) is not None:
            requests.put(request)
    requests.put(None)
    # A call to a Ray that has died can hang. The supervisor then tidies up by itself.
    sleep(_TIDYING_SECONDS)
    os._exit(1)


def _serve(
    pipe: "PipeEnd[Any, Any]", connection: DirectConnection, requests: SimpleQueue[Any]
) -> None:

    while not wait([connection.ready], timeout=_POLL_SECONDS).done:
        if not requests.empty():
            return
    connection.ready.result()
    transport = _NumberedTransport(connection.transport())
    pipe.send(None)
    for dropped, method, arguments in iter(requests.get, None):
        transport.drop(dropped)
        try:
            pipe.send(getattr(transport, method)(*arguments))
        except EpochError as error:
            pipe.send(error)


def main() -> None:
    # A batch system signals every process of a job. The script decides what follows.
    signal.signal(signal.SIGTERM, lambda *_: None)
    pipe: PipeEnd[Any, Any] = PipeEnd(int(sys.argv[1]))
    requests: SimpleQueue[Any] = SimpleQueue()
    Thread(target=_read_requests, args=(pipe, requests), daemon=True).start()
    if (settings := requests.get()) is not None:
        connection = DirectConnection(*settings)
        try:
            _serve(pipe, connection, requests)
        except Exception as error:
            # Ray's own exceptions would bring Ray into the script.
            text = str(error) if isinstance(error, ClusterError) else traceback.format_exc()
            with suppress(OSError):
                pipe.send(ClusterError(text))
        connection.close(_TIDYING_SECONDS)
    with suppress(OSError):
        sys.stdout.flush()
    os._exit(0)


if __name__ == "__main__":
    main()
