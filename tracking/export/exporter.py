"""The process that talks to MLflow, and the driver's handle on it.

A slow or dead store thus never holds up a search. Each line of the process's standard input is a
request in JSON: the name of a method of `CommandExport`, and its arguments. Each is answered by a
line of null, or of the reason for a failure, which ends it all. A line of false says that a long
request is still at work.
"""

import gc
import json
import logging
import os
import warnings
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from threading import Condition, Thread
from time import monotonic
from typing import IO, Any, NamedTuple, cast

from hbmo_tracking.export.address import escaped_address, mlflow_environment, without_secrets
from hbmo_tracking.processes import pipes_to_parent, start_module

_PATIENCE_SECONDS = 120
_LONGEST_REASON = 300

_Request = tuple[Any, ...]


class ExpectedJob(NamedTuple):
    path: str
    is_new: bool
    """To every store. That spares the search for its runs, whose time grows with the store."""
    reference: float | None
    """The best known value of its problem."""


class Exporter:
    """A queue of folders for one experiment, sent in the background. No method waits for it."""

    def __init__(self, uri: str, experiment: str) -> None:
        self.uri = uri
        self._failure: str | None = None
        # A dict keeps the order of requests, and merges those that wait twice.
        self._waiting: dict[_Request, None] = {}
        self._asked_at: float | None = None
        self._changed = Condition()
        self._process = start_module("hbmo_tracking.export.exporter", mlflow_environment())
        self._thread = Thread(target=self._relay, args=(experiment,), daemon=True)
        self._thread.start()

    def expect(self, jobs: Iterable[ExpectedJob]) -> None:
        """Before these jobs are sent, so that namesakes are told apart from the start."""
        self._ask(("expect", tuple(jobs)))

    def send(self, folder: Path, run: int | None = None) -> None:
        """Export one run of a folder as it then stands, or with no run the job or study."""
        # A job's own state goes last, after the runs that it sums up.
        self._ask(("send", str(folder), run), goes_last=run is None)

    def finish(self) -> None:
        """After the last job, sets them all beside the others in the store."""
        self._ask(("finish",))

    @property
    def failure(self) -> str | None:
        """Why the export has ended early, if it has."""
        with self._changed:
            if self._asked_at and monotonic() - self._asked_at > _PATIENCE_SECONDS:
                self._failure = self._failure or f"no answer in {_PATIENCE_SECONDS} s"
            return self._failure

    @property
    def backlog(self) -> int:
        with self._changed:
            return 0 if self.failure else len(self._waiting) + (self._asked_at is not None)

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        # A request that now fails ends the thread.
        self.send(Path())
        self._thread.join()

    def _ask(self, request: _Request, *, goes_last: bool = True) -> None:
        with self._changed:
            if self._failure is None:
                if goes_last:
                    self._waiting.pop(request, None)
                self._waiting[request] = None
                self._changed.notify()

    def _relay(self, experiment: str) -> None:
        requests = cast(IO[bytes], self._process.stdin)
        failure = None
        with suppress(OSError, ValueError), cast(IO[bytes], self._process.stdout) as answers:
            _write_line(requests, [self.uri, experiment])
            while failure is None:
                with self._changed:
                    self._asked_at = None
                    self._changed.wait_for(lambda: self._waiting)
                    del self._waiting[request := next(iter(self._waiting))]
                    self._asked_at = monotonic()
                # If the process has ended, its last answer still says why.
                with suppress(OSError):
                    _write_line(requests, request)
                while (failure := json.loads(answers.readline())) is False:
                    self._asked_at = monotonic()
        with suppress(OSError):
            requests.close()
        with self._changed:
            self._failure = failure or "the process that talks to it ended"
            self._waiting.clear()


def _write_line(pipe: IO[bytes], value: object) -> None:
    pipe.write(f"{json.dumps(value)}\n".encode())
    pipe.flush()


def _read_requests(pipe: IO[bytes], requests: SimpleQueue[_Request]) -> None:
    for line in pipe:
        requests.put(json.loads(line))
    # The driver is done or dead. Whatever was cut short here, the next export completes.
    os._exit(0)


def _serve(uri: str, experiment: str, requests: SimpleQueue[_Request], answers: IO[bytes]) -> None:
    # What the libraries make as they load stays for good, so looking for garbage is wasted.
    gc.disable()
    from hbmo_tracking.export.command import CommandExport
    from hbmo_tracking.export.store import open_experiment

    client, experiment_id = open_experiment(escaped_address(uri), experiment)
    gc.freeze()
    gc.enable()
    export = CommandExport(client, experiment_id, lambda: _write_line(answers, False))
    while True:
        method, *arguments = requests.get()
        getattr(export, method)(*arguments)
        _write_line(answers, None)


def _reason(error: BaseException, uri: str) -> str:
    while isinstance(cause := error.__cause__ or error.__context__, Exception):
        if isinstance(error, OSError) and error.strerror:
            break
        error = cause
    text = str(error).strip().partition("\n")[0] or type(error).__name__
    return without_secrets(text, [uri])[:_LONGEST_REASON]


def main() -> None:
    incoming, answers = pipes_to_parent()
    logging.disable(logging.CRITICAL)
    warnings.simplefilter("ignore")
    # The address comes by pipe, since anyone can read a password on a command line.
    uri, experiment = json.loads(incoming.readline() or "[null, null]")
    if uri is None:
        return
    requests: SimpleQueue[_Request] = SimpleQueue()
    Thread(target=_read_requests, args=(incoming, requests), daemon=True).start()
    try:
        _serve(uri, experiment, requests, answers)
    except Exception as error:
        _write_line(answers, _reason(error, uri))
    os._exit(1)


if __name__ == "__main__":
    main()
