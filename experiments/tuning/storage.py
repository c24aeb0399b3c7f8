"""The copy of a study in Optuna's database. The folder holds the truth, so copying may repeat."""

from collections.abc import Sequence
from pathlib import Path

import optuna
from sqlalchemy.engine import URL

from hbmo_experiments.config.schema import TrackingSettings
from hbmo_experiments.tuning.sampling import frozen
from hbmo_experiments.tuning.space import SearchSpace
from hbmo_problems.errors import InputError
from hbmo_tracking.export.address import (
    escaped_address,
    is_incomplete,
    resolve_uri,
    without_secrets,
)
from hbmo_tracking.study import StudyRecord, TrialRecord

_CONNECT_SECONDS = 10


class StorageError(Exception):
    """The message says why the database cannot be used."""


def storage_url(folder: Path, given: str | None) -> str:
    own = URL.create("sqlite", database=str((folder / "study.db").absolute()))
    return given or own.render_as_string()


def check_storage(url: str, tracking: TrackingSettings) -> None:
    """Raises `InputError`."""
    if is_incomplete(url):
        raise InputError("tune.storage has *** for a part of it. Give the whole address.")
    if tracking.enabled and url == resolve_uri(tracking.uri):
        raise InputError(
            "tune.storage is MLflow's store too, but each of the two claims the table "
            "alembic_version. Give it another database."
        )
    try:
        _connected(url).get_all_studies()
    except Exception as error:
        raise InputError(
            f"tune.storage: {_reason(url, error)}. Give the URL of a database that is up, such as "
            "sqlite:///studies.db or postgresql://user@host/name, and install its driver."
        ) from None


def store_trials(
    url: str, record: StudyRecord, space: SearchSpace, trials: Sequence[TrialRecord]
) -> None:
    """Adds those that the database lacks. Raises `StorageError`."""
    try:
        storage = _connected(url)
        name = f"{record.title[:200]} [{record.id[:8]}]"
        study = optuna.create_study(storage=storage, study_name=name, load_if_exists=True)
        held = {trial.user_attrs.get("trial") for trial in study.get_trials(deepcopy=False)}
        study.add_trials(frozen(trial, space) for trial in trials if trial.number not in held)
        storage.remove_session()
        storage.engine.dispose()
    # Every database's driver has errors of its own.
    except Exception as error:
        raise StorageError(_reason(url, error)) from None


def _connected(url: str) -> optuna.storages.RDBStorage:
    is_server = url.startswith(("postgresql", "mysql"))
    patience = {"connect_args": {"connect_timeout": _CONNECT_SECONDS}} if is_server else {}
    return optuna.storages.RDBStorage(escaped_address(url), engine_kwargs=patience)


def _reason(url: str, error: BaseException) -> str:
    cause = str(error.__cause__ or error).strip().partition("\n")[0].rstrip(".")
    return without_secrets(f"{url} cannot be used: {cause}", [url])
