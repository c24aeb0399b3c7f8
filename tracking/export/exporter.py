"""The driver's handle on the process that talks to MLflow."""

import json
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from threading import Condition, Thread
from time import monotonic
from typing import IO, cast

from hbmo_tracking.export.address import mlflow_environment

_PATIENCE_SECONDS = 120


class Exporter:
    """Sends folders to one experiment in the background. No method waits for the store."""

    def __init__(self, uri: str, experiment: str) -> None:
        self.uri = uri
        self._failure: str | None = None
        # A dict keeps the order of requests, and merges those that wait twice.
        self._waiting: dict[tuple[str, int | None], None] = {}
        self._asked_at: float | None = None
        self._changed = Condition()
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "hbmo_tracking.export.process"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=mlflow_environment(),
            text=True,
            start_new_session=True,
        )
        self._thread = Thread(target=self._relay, args=(experiment,), daemon=True)
        self._thread.start()

    def send(self, folder: Path, run: int | None = None) -> None:
        """Export one run of a folder as it then stands, or with no run the job or study."""
        with self._changed:
            if self._failure is None:
                request = (str(folder), run)
                if run is None:
                    # A job's own state goes last, after the runs that it sums up.
                    self._waiting.pop(request, None)
                self._waiting[request] = None
                self._changed.notify()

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

    def _relay(self, experiment: str) -> None:
        requests, answers = cast(IO[str], self._process.stdin), cast(IO[str], self._process.stdout)
        failure = None
        with suppress(OSError, ValueError), answers:
            print(json.dumps([self.uri, experiment]), file=requests, flush=True)
            while failure is None:
                with self._changed:
                    self._asked_at = None
                    self._changed.wait_for(lambda: self._waiting)
                    request = next(iter(self._waiting))
                    del self._waiting[request]
                    self._asked_at = monotonic()
                # If the process has ended, its last answer still says why.
                with suppress(BrokenPipeError):
                    print(json.dumps(request), file=requests, flush=True)
                failure = json.loads(answers.readline())
        with suppress(OSError):
            requests.close()
        with self._changed:
            self._failure = failure or "the process that talks to it ended"
            self._waiting.clear()
