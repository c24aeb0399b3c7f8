"""`hbmo ui`: MLflow's dashboard, on loopback."""

import json
import socket
import subprocess
import sys
import tempfile
from argparse import Namespace
from contextlib import closing, suppress
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException
from time import sleep
from typing import Any
from urllib.parse import urlencode

from hbmo_experiments.config.overrides import overridden, single_values
from hbmo_experiments.config.schema import UiConfig
from hbmo_experiments.config.typed import build
from hbmo_experiments.jobs.plan import checked_uri
from hbmo_experiments.reporter import Reporter
from hbmo_experiments.signals import Stopped
from hbmo_problems.errors import InputError
from hbmo_tracking.export.address import (
    artifact_root,
    escaped_address,
    mlflow_environment,
    public_address,
    sqlite_file,
    without_secrets,
)
from hbmo_tracking.export.views import OVERVIEW, missing_tags, problem_views
from hbmo_tracking.report.records import legible

_HOST = "127.0.0.1"
_USUAL_PORTS = range(5000, 5100)
_LOG_TAIL = 2000
_ANSWER_SECONDS = 120
_MOST_LINKS = 5
# MLflow's front page is about language models, and does not lead to the runs.
_RUNS_NOT_TRACES = "workflowType=machine_learning"


def main(options: Namespace, reporter: Reporter) -> int:
    config = build(UiConfig, overridden({}, single_values(options.overrides), UiConfig))
    uri = checked_uri(config.tracking)
    if uri.startswith(("http", "databricks")):
        print(f"That store has a dashboard of its own: open {public_address(uri)}")
        return 0
    if (database := sqlite_file(uri)) and not database.exists():
        raise InputError(
            f"There is no MLflow store at {database}. Go to the folder where you ran `hbmo run`, "
            "or give tracking.uri=sqlite:///PATH."
        )
    port = next(filter(_is_free, [config.port] if config.port else _USUAL_PORTS), None)
    if port is None:
        raise InputError(f"Port {config.port or _USUAL_PORTS[0]} is taken. Give another port=N.")
    return _serve(
        reporter, f"sqlite:///{database}" if database else uri, port, config.tracking.experiment
    )


def _serve(reporter: Reporter, store: str, port: int, experiment: str) -> int:
    reporter.progress("Starting the dashboard...")
    options = ["--host", _HOST, "--port", str(port), "--workers", "1"]
    # Else an experiment that is made in the page takes artifacts through this server alone.
    options += ["--no-serve-artifacts", "--default-artifact-root", artifact_root(store)]
    with tempfile.TemporaryFile("w+", errors="replace") as log:
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", "mlflow", "server", *options],
            env=mlflow_environment() | {"MLFLOW_BACKEND_STORE_URI": escaped_address(store)},
            # The server imports from its working directory, where a user may keep an `mlflow.py`.
            cwd=sys.prefix,
            stdout=log,
            stderr=log,
        )
        try:
            while server.poll() is None and not listens(port):
                sleep(0.2)
            if server.poll() is None:
                _show_links(port, experiment)
            server.wait()
        except Stopped:
            server.terminate()
            server.wait()
            return 0
        log.seek(0)
        reporter.error(
            f"MLflow's server ended:\n{without_secrets(log.read(), [store])[-_LOG_TAIL:]}"
        )
    return 1


def _show_links(port: int, experiment: str) -> None:
    root = f"http://{_HOST}:{port}/#/experiments"
    page, curves = f"{root}?{_RUNS_NOT_TRACES}", list[str]()
    # The store may lack the experiment, or be read-only and lack the views.
    with suppress(OSError, HTTPException):
        request = f"get-by-name?{urlencode({'experiment_name': experiment})}"
        found = _ask(port, request)["experiment"]
        number, held = found["experiment_id"], {t["key"]: t["value"] for t in found.get("tags", [])}
        page = f"{root}/{number}/runs?{_RUNS_NOT_TRACES}"
        curves = [
            f"{legible(name)}: {page}&viewStateShareKey={key}&compareRunsMode=CHART"
            for key, name in problem_views(held).items()
        ]
        for key, value in missing_tags(held).items():
            _ask(port, "set-experiment-tag", {"experiment_id": number, "key": key, "value": value})
        page += f"&viewStateShareKey={OVERVIEW}"
    print(f"Open {page} (Ctrl-C ends it).", *curves[:_MOST_LINKS], sep="\n", flush=True)


def _ask(port: int, request: str, body: dict[str, str] | None = None) -> Any:
    """A request to the server's REST API, since importing MLflow's client takes seconds."""
    with closing(HTTPConnection(_HOST, port, timeout=_ANSWER_SECONDS)) as connection:
        connection.request(
            "POST" if body else "GET",
            f"/api/2.0/mlflow/experiments/{request}",
            json.dumps(body) if body else None,
            {"Content-Type": "application/json"},
        )
        answer = connection.getresponse()
        if answer.status != HTTPStatus.OK:
            raise HTTPException(answer.reason)
        return json.load(answer)


def _is_free(port: int) -> bool:
    try:
        socket.create_server((_HOST, port)).close()
    except OSError:
        return False
    return True


def listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((_HOST, port)) == 0
