"""`hbmo ui`."""

import os
import socket
import sys
from argparse import Namespace

from hbmo_experiments.config.overrides import overridden, single_values
from hbmo_experiments.config.schema import UiConfig
from hbmo_experiments.config.typed import build
from hbmo_experiments.jobs.plan import checked_uri
from hbmo_problems.errors import InputError
from hbmo_tracking.export.address import mlflow_environment, sqlite_file, without_password

_HOST = "127.0.0.1"
_USUAL_PORTS = range(5000, 5100)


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
    print(f"The dashboard is starting at http://{_HOST}:{port} (Ctrl-C ends it).", flush=True)
    server = ["server", "--host", _HOST, "--port", str(port), "--workers", "1"]
    store = f"sqlite:///{database}" if database else uri
    environment = mlflow_environment() | {"MLFLOW_BACKEND_STORE_URI": store}
    # The server imports from its working directory, where a user may keep an `mlflow.py`.
    os.chdir(sys.prefix)
    return os.execve(sys.executable, [sys.executable, "-P", "-m", "mlflow", *server], environment)


def _is_free(port: int) -> bool:
    try:
        socket.create_server((_HOST, port)).close()
    except OSError:
        return False
    return True
