"""The process that joins Ray for a script. It ends on a request of None, or when the script does.

The first message gives `ray.address` and the CPUs. That and each later request get one answer,
which may be an exception.
"""

import os
import signal
import sys
import traceback
from concurrent.futures import wait
from contextlib import suppress
from itertools import count
from multiprocessing.connection import Connection as Pipe
from queue import SimpleQueue
from threading import Thread
from time import sleep
from typing import TYPE_CHECKING, Any

from hbmo_experiments.cluster.connection import ClusterError, Connection

if TYPE_CHECKING:
    from hbmo_experiments.cluster.tasks import Transport

_POLL_SECONDS = 0.05
_TIDYING_SECONDS = 10.0


class _Numbered:
    """A transport with numbers for references, since Ray's own mean nothing in another process."""

    def __init__(self, transport: "Transport") -> None:
        self._transport = transport
        self._held: dict[int, Any] = {}
        self._numbers = count()

    def drop(self, numbers: list[int]) -> None:
        for number in numbers:
            del self._held[number]

    def cpus(self) -> int:
        return self._transport.cpus()

    def put(self, cargo: bytes) -> int:
        return self._hold(self._transport.put(cargo))

    def start(self, key: str, cargo: int, order: bytes) -> int:
        return self._hold(self._transport.start(key, self._held[cargo], order))

    def finished(self, tasks: list[int], timeout_seconds: float) -> list[int]:
        numbers = {self._held[number]: number for number in tasks}
        return [numbers[task] for task in self._transport.finished(list(numbers), timeout_seconds)]

    def answer(self, task: int) -> bytes:
        return self._transport.answer(self._held[task])

    def _hold(self, reference: Any) -> int:
        self._held[number := next(self._numbers)] = reference
        return number


def _read_requests(pipe: "Pipe[Any, Any]", requests: SimpleQueue[Any]) -> None:
    with suppress(EOFError, OSError):
        while (request := pipe.recv()) is not None:
            requests.put(request)
    requests.put(None)
    # A call to a Ray that has died can hang. The keeper then tidies up by itself.
    sleep(_TIDYING_SECONDS)
    os._exit(1)


def _serve(pipe: "Pipe[Any, Any]", connection: Connection, requests: SimpleQueue[Any]) -> None:
    from hbmo_experiments.jobs.failure import EpochError

    while not wait([connection.ready], timeout=_POLL_SECONDS).done:
        if not requests.empty():
            return
    connection.ready.result()
    transport = _Numbered(connection.transport())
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
    pipe: Pipe[Any, Any] = Pipe(int(sys.argv[1]))
    requests: SimpleQueue[Any] = SimpleQueue()
    Thread(target=_read_requests, args=(pipe, requests), daemon=True).start()
    if (settings := requests.get()) is not None:
        connection = Connection(*settings)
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
