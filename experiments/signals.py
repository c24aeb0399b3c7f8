"""Ctrl-C and SIGTERM, as one exception that is raised only where stopping is safe."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from threading import current_thread, main_thread
from types import FrameType

_NUMBERS = (signal.SIGINT, signal.SIGTERM)
# A terminal that closes, on POSIX and on Windows.
_HANG_UPS = [getattr(signal, name) for name in ("SIGHUP", "SIGBREAK") if hasattr(signal, name)]


class Stopped(BaseException):
    """The exception for Ctrl-C and SIGTERM."""

    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.exit_status = 128 + number


class _Listener:
    def __init__(self) -> None:
        self._deferring = False
        self._received: int | None = None

    def listen(self) -> None:
        # `nohup` has had them ignored.
        for number in (*_NUMBERS, *(n for n in _HANG_UPS if signal.getsignal(n) != signal.SIG_IGN)):
            signal.signal(number, self._receive)

    @contextmanager
    def borrowed(self) -> Iterator[None]:
        """Listens in a script's process, whose own handlers still decide what a signal means.

        What one of them raises stops the work where that is safe, and is raised again at the end.
        """
        raised: list[BaseException] = []
        numbers = _NUMBERS if current_thread() is main_thread() else ()
        theirs = {n: handler for n in numbers if callable(handler := signal.getsignal(n))}
        try:
            for number, handler in theirs.items():
                signal.signal(number, partial(self._ask_first, handler, raised))
            yield
        except Stopped:
            if not raised:
                raise
        finally:
            self._deferring = True
            for number, handler in theirs.items():
                signal.signal(number, handler)
            self._deferring, self._received = False, None
        if raised:
            raise raised[0].with_traceback(None)

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """Holds a signal back until the next `check`."""
        self._deferring = True
        try:
            yield
        finally:
            self._deferring = False

    def check(self) -> None:
        if self._received is not None:
            raise Stopped(self._received)

    def _ask_first(
        self,
        handler: Callable[[int, FrameType | None], object],
        raised: list[BaseException],
        number: int,
        frame: FrameType | None,
    ) -> None:
        try:
            handler(number, frame)
        except BaseException as error:
            raised.append(error)
            self._receive(number, frame)

    def _receive(self, number: int, _: FrameType | None) -> None:
        # A second one must not cut short the tidying up after the first.
        if self._received is None:
            self._received = number
            if not self._deferring:
                self.check()


signals = _Listener()
