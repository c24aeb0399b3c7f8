"""Addresses of stores: which is meant, what may be shown of one, and MLflow's quiet settings."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

_DEFAULT_URI = "sqlite:///mlflow.db"
_SQLITE = "sqlite:///"
_HIDDEN = "***"
_ADDRESS_KEYS = {"tracking": "uri", "tune": "storage", "ray": "address"}

_SCHEME = re.compile(r"(?:[A-Za-z][\w+.:-]*?://)?")
_URL = re.compile(r"[A-Za-z][\w+.-]*://\S+")
_HOST_AND_PORT = re.compile(r"(?:(?:\[[^\]]*\]|[^:,]*)(?::\d*)?(?:,|\Z))*")
_QUERY = re.compile(r"[?#;=]")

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


def artifact_root(uri: str) -> str:
    """Beside a SQLite database, and for another kind in the working directory."""
    database = sqlite_file(uri)
    return ((database.parent if database else Path.cwd()) / "mlflow-artifacts").as_uri()


def uri_fault(uri: str) -> str | None:
    """Why MLflow would refuse this address, where that shows without trying it."""
    if is_incomplete(uri):
        return f"{public_address(uri)} has {_HIDDEN} for a part of it. Give the whole address"
    scheme = uri.partition(":")[0].partition("+")[0]
    if scheme in ("http", "https", "postgresql", "mysql", "mssql") or uri.startswith("databricks"):
        return None
    file = sqlite_file(uri)
    if file is not None and not file.is_dir():
        return None
    return (
        f"{public_address(uri)} is no MLflow store. Give a database, such as {_DEFAULT_URI}, "
        "or a server, such as http://127.0.0.1:5000"
    )


def public_address(address: str) -> str:
    """The address with `***` for its password and its query, as it may be stored and shown."""
    return "".join(_HIDDEN if is_secret else part for part, is_secret in _parts(address))


def is_incomplete(address: str) -> bool:
    """Whether this is a `public_address` that has lost a part."""
    return any(part == _HIDDEN for part, is_secret in _parts(address) if is_secret)


def escaped_address(address: str) -> str:
    """The address with its password percent-encoded, lest a library misread the host."""
    scheme, rest = _split_scheme(address)
    login, _, place = rest.rpartition("@")
    user, _, password = login.partition(":")
    # The last @ may belong to a path or a query, as in `host:5000/a@b` or `me:pw@host/a@b`.
    if not password or "/" in user or re.search(r"^\d+/|@.*/|[?;].*=", password):
        return address
    return f"{scheme}{user}:{quote(password, safe='%')}@{place}"


def without_secrets(text: str, addresses: Iterable[str] = ()) -> str:
    """The text with each URL in its public form, and with no piece of these addresses' secrets.

    A library's error may quote any piece, since it may have split the address in another place.
    """
    pieces = set[str]()
    for address in addresses:
        text = text.replace(address, public_address(address))
        for secret in (part for part, is_secret in _parts(address) if is_secret):
            for form in (secret, unquote(secret), quote(secret, safe="%")):
                pieces.update(re.findall(r"[^\W_]+", form))
    text = _URL.sub(lambda url: _public_word(url[0]), text)
    for piece in sorted(pieces - {"password"}, key=len, reverse=True):
        text = re.sub(rf"(?i)(?<![^\W_]){re.escape(piece)}(?![^\W_])", _HIDDEN, text)
    return text


def without_stored_secrets(config: Mapping[str, Any]) -> dict[str, Any]:
    """A job's or a study's config, with its stores' addresses in their public form."""
    config = dict(config)
    for group, key in _ADDRESS_KEYS.items():
        if isinstance(node := config.get(group), dict) and isinstance(node.get(key), str):
            config[group] = node | {key: public_address(node[key])}
    return config


def shareable(node: Any) -> Any:
    """A config with no secret in any URL, such as one among the arguments of the user's code."""
    if isinstance(node, Mapping):
        return {key: shareable(child) for key, child in node.items()}
    if isinstance(node, list):
        return list(map(shareable, node))
    return public_address(node) if isinstance(node, str) and "://" in node else node


def _public_word(word: str) -> str:
    url = word.rstrip(".,:;)]'\"`")
    return public_address(url) + word[len(url) :]


def _split_scheme(address: str) -> tuple[str, str]:
    end = match.end() if (match := _SCHEME.match(address)) else 0
    return address[:end], address[end:]


def _parts(address: str) -> list[tuple[str, bool]]:
    """The address in parts, each with whether it is secret.

    People do not percent-encode their passwords, so this trusts no delimiter before the last `@`.
    """
    scheme, rest = _split_scheme(address)
    if rest.startswith("/") or scheme == "databricks://":
        # A file's path, or a profile's name.
        path, mark, query = rest.partition("?")
        return [(scheme + path + mark, False), *([(query, True)] if query else [])]
    parts, (login, at, place) = [(scheme, False)], rest.rpartition("@")
    if re.search(r"[?#;].*=|^[^:]*[?#;=]", login):
        # The @ may be the query's or end a password. What precedes both is safe to show.
        shown, secret = re.split(r"(?<=[:?#;=])", rest, maxsplit=1)
        return [*parts, (shown, False), (secret, True)]
    user, colon, password = login.partition(":")
    if colon:
        parts += [(user + colon, False), (password, bool(password))]
    else:
        # A server takes a lone name for a token.
        parts.append((user, bool(user) and scheme.startswith("http")))
    end = match.end() if (match := _QUERY.search(place)) else len(place)
    if not _HOST_AND_PORT.fullmatch(re.split(r"[/?#;=]", place)[0]):
        # What follows the colon is no port, so the host was left out after a password.
        end = place.index(":") + 1
    return [*parts, (at + place[:end], False), *([(place[end:], True)] if place[end:] else [])]
