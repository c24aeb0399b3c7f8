"""`hbmo ui`."""

import socket
import sqlite3
import subprocess
import sys
import tempfile
from argparse import Namespace
from contextlib import closing, suppress
from pathlib import Path
from time import sleep

from hbmo_experiments.config.overrides import overridden, single_values
from hbmo_experiments.config.schema import UiConfig
from hbmo_experiments.config.typed import build
from hbmo_experiments.jobs.plan import checked_uri
from hbmo_experiments.signals import Stopped
from hbmo_experiments.terminal.messages import complain, tell
from hbmo_problems.errors import InputError
from hbmo_tracking.export.address import mlflow_environment, sqlite_file, without_password

_HOST = "127.0.0.1"
_USUAL_PORTS = range(5000, 5100)
_LOG_TAIL = 2000


def main(options: Namespace) -> int:
    config = build(UiConfig, overridden({}, single_values(options.overrides)))
    uri = checked_uri(config.tracking)
    if uri.startswith(("http", "databricks")):
        print(f"That store has a dashboard of its own: open {without_password(uri)}")
        return 0
    if (database := sqlite_file(uri)) and not database.exists():
        raise InputError(
            f"There is no MLflow store at {database}. Go to the folder where you ran `hbmo run`, "
            "or give tracking.uri=sqlite:///PATH."
        )
    port = next(filter(_is_free, [config.port] if config.port else _USUAL_PORTS), None)
    if port is None:
        raise InputError(f"Port {config.port or _USUAL_PORTS[0]} is taken. Give another port=N.")
    page = _page_of_runs(database, config.tracking.experiment)
    return _serve(f"sqlite:///{database}" if database else uri, port, page)


def _serve(store: str, port: int, page: str) -> int:
    tell("Starting the dashboard...")
    options = ["--host", _HOST, "--port", str(port), "--workers", "1"]
    with tempfile.TemporaryFile("w+", errors="replace") as log:
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", "mlflow", "server", *options],
            env=mlflow_environment() | {"MLFLOW_BACKEND_STORE_URI": store},
            # The server imports from its working directory, where a user may keep an `mlflow.py`.
            cwd=sys.prefix,
            stdout=log,
            stderr=log,
        )
        try:
            while server.poll() is None and not _answers(port):
                sleep(0.2)
            if server.poll() is None:
                print(f"Open http://{_HOST}:{port}{page} (Ctrl-C ends it).", flush=True)
            server.wait()
        except Stopped:
            server.terminate()
            server.wait()
            return 0
        log.seek(0)
        complain(f"MLflow's server ended:\n{without_password(log.read()[-_LOG_TAIL:])}")
    return 1


def _page_of_runs(database: Path | None, experiment: str) -> str:
    """MLflow's front page is about language models, and does not lead to the runs."""
    if database is not None:
        with (
            suppress(sqlite3.Error),
            closing(sqlite3.connect(f"{database.as_uri()}?mode=ro", uri=True)) as connection,
        ):
            query = "SELECT experiment_id FROM experiments WHERE name = ?"
            for (number,) in connection.execute(query, (experiment,)):
                return f"/#/experiments/{number}/runs?workflowType=machine_learning"
    return "/#/experiments?workflowType=machine_learning"


def _is_free(port: int) -> bool:
    try:
        socket.create_server((_HOST, port)).close()
    except OSError:
        return False
    return True


def _answers(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((_HOST, port)) == 0
