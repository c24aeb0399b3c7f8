"""Ctrl-C and SIGTERM, as one exception that is raised only where stopping is safe."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


class Stopped(BaseException):
    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.exit_status = 128 + number


class _Listener:
    def __init__(self) -> None:
        self._deferring = False
        self._received: int | None = None

    def listen(self) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._receive)

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """Within this, a signal waits for the next `check`."""
        self._deferring = True
        try:
            yield
        finally:
            self._deferring = False

    def check(self) -> None:
        if self._received is not None:
            raise Stopped(self._received)

    def _receive(self, number: int, _: FrameType | None) -> None:
        # A second one must not cut short the tidying up after the first.
        if self._received is None:
            self._received = number
            if not self._deferring:
                self.check()


signals = _Listener()
