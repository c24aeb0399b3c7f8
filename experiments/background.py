"""A thread for slow work, which the process does not wait for when it is told to stop."""

from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from threading import Thread
from typing import Any, TypeVar

Result = TypeVar("Result")


class Background:
    """Runs functions in order. A `ThreadPoolExecutor` would be joined at exit."""

    def __init__(self) -> None:
        self._queue: SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None] = SimpleQueue()
        self._closed = False
        self._thread = Thread(target=self._work, daemon=True)
        self._thread.start()

    def submit(self, function: Callable[[], Result]) -> Future[Result]:
        future: Future[Result] = Future()
        self._queue.put((future, function))
        return future

    def close(self, wait_seconds: float = 0.0) -> None:
        """Drops what has not started, and waits so long for what has."""
        self._closed = True
        self._queue.put(None)
        if wait_seconds:
            self._thread.join(wait_seconds)

    def _work(self) -> None:
        while (item := self._queue.get()) and not self._closed:
            future, function = item
            try:
                future.set_result(function())
            except BaseException as error:
                future.set_exception(error)
