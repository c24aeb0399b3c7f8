"""Which MLflow store is meant, and the settings that keep MLflow quiet and local."""

import os
import re
from pathlib import Path

_DEFAULT_URI = "sqlite:///mlflow.db"
HIDDEN_PASSWORD = "***"

_SQLITE = "sqlite:///"
_PASSWORD = re.compile(r"(?<=://)([^:/@\s]*):[^/\s]*@")

# Read when MLflow is imported. Without the first two it calls home.
_REQUIRED_SETTINGS = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_DISABLE_AGENT_HINT": "1",
}
# MLflow's own values wait four minutes for a dead server.
_DEFAULT_SETTINGS = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1", "MLFLOW_HTTP_REQUEST_TIMEOUT": "10"}


def mlflow_environment() -> dict[str, str]:
    return _DEFAULT_SETTINGS | dict(os.environ) | _REQUIRED_SETTINGS


def resolve_uri(uri: str | None) -> str:
    return uri or os.environ.get("MLFLOW_TRACKING_URI") or _DEFAULT_URI


def sqlite_file(uri: str) -> Path | None:
    if not uri.startswith(_SQLITE):
        return None
    return Path(uri.removeprefix(_SQLITE).partition("?")[0]).absolute()


def uri_fault(uri: str) -> str | None:
    """Why MLflow would refuse this address, where that shows without trying it."""
    scheme = uri.partition(":")[0].partition("+")[0]
    if scheme in ("http", "https", "postgresql", "mysql", "mssql") or uri.startswith("databricks"):
        return None
    file = sqlite_file(uri)
    if file is not None and not file.is_dir():
        return None
    return (
        f"{without_password(uri)} is no MLflow store. Give a database, such as {_DEFAULT_URI}, "
        "or a server, such as http://127.0.0.1:5000"
    )


def without_password(text: str) -> str:
    return _PASSWORD.sub(rf"\1:{HIDDEN_PASSWORD}@", text)
