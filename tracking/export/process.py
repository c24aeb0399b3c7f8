"""The process that talks to MLflow, so that a slow or dead store never holds up a search.

Each line of standard input is a request in JSON: a folder, and a run or null for the whole job
or study. Each is answered by a line of null, or of the reason for a failure, which ends the
process.
"""

import json
import logging
import os
import signal
import sys
import warnings
from pathlib import Path
from queue import SimpleQueue
from threading import Thread

from hbmo_tracking.export.address import escaped_address, without_secrets

_LONGEST_REASON = 300


def _read_requests(requests: SimpleQueue[tuple[str, int | None]]) -> None:
    for line in sys.stdin:
        requests.put(json.loads(line))
    # The driver is done or dead. Whatever was cut short here, the next export completes.
    os._exit(0)


def _answer(reason: str | None) -> None:
    print(json.dumps(reason), flush=True)


def _serve(uri: str, experiment: str, requests: SimpleQueue[tuple[str, int | None]]) -> None:
    from hbmo_tracking.export.job import JobExport
    from hbmo_tracking.export.store import open_experiment
    from hbmo_tracking.export.study import StudyExport
    from hbmo_tracking.folder import ResultFolder
    from hbmo_tracking.study import StudyFolder

    client, experiment_id = open_experiment(escaped_address(uri), experiment)
    exports: dict[str, JobExport] = {}
    while True:
        path, run = requests.get()
        if (study := StudyFolder(Path(path))).holds_study:
            StudyExport(client, experiment_id, study).send()
            _answer(None)
            continue
        if path not in exports:
            exports[path] = JobExport(client, experiment_id, ResultFolder(Path(path)))
        if run is None:
            exports.pop(path).send_job()
        else:
            exports[path].send_run(run)
        _answer(None)


def _reason(error: BaseException, uri: str) -> str:
    while isinstance(cause := error.__cause__ or error.__context__, Exception):
        if isinstance(error, OSError) and error.strerror:
            break
        error = cause
    text = str(error).strip().partition("\n")[0] or type(error).__name__
    return without_secrets(text, [uri])[:_LONGEST_REASON]


def main() -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    logging.disable(logging.CRITICAL)
    warnings.simplefilter("ignore")
    # The address comes by pipe, since anyone can read a password on a command line.
    uri, experiment = json.loads(sys.stdin.readline() or "[null, null]")
    if uri is None:
        return
    requests: SimpleQueue[tuple[str, int | None]] = SimpleQueue()
    Thread(target=_read_requests, args=(requests,), daemon=True).start()
    try:
        _serve(uri, experiment, requests)
    except Exception as error:
        _answer(_reason(error, uri))
    os._exit(1)


if __name__ == "__main__":
    main()
