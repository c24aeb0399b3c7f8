"""Opening an MLflow store, which other jobs may be opening or creating at the same moment."""

import os
from contextlib import chdir
from pathlib import Path

from filelock import FileLock
from mlflow import MlflowClient
from mlflow.exceptions import MlflowException

from hbmo_tracking.export.address import sqlite_file
from hbmo_tracking.export.views import experiment_tags


def open_experiment(uri: str, name: str) -> tuple[MlflowClient, str]:
    """The client, and the id of the experiment of that name."""
    database = sqlite_file(uri)
    if database is not None and not _holds_data(database):
        _create_database(database)
    client = MlflowClient(uri)
    experiment = client.get_experiment_by_name(name)
    if experiment is None:
        # MLflow would put artifacts under the working directory, away from their database.
        artifacts = database and (database.parent / "mlflow-artifacts").as_uri()
        try:
            return client, client.create_experiment(name, artifacts, experiment_tags())
        except MlflowException:
            experiment = client.get_experiment_by_name(name)
            if experiment is None:
                raise
    if experiment.lifecycle_stage != "active":
        raise MlflowException(
            f"the experiment {name} was deleted: restore it, or set another tracking.experiment"
        )
    return client, experiment.experiment_id


def _holds_data(database: Path) -> bool:
    return database.exists() and database.stat().st_size > 0


def _create_database(database: Path) -> None:
    """Build it aside and move it into place: MLflow cannot open one that it only half made."""
    database.parent.mkdir(parents=True, exist_ok=True)
    draft = f".{database.name}.draft"
    with FileLock(database.with_name(f".{database.name}.lock")), chdir(database.parent):
        if _holds_data(database):
            return
        for left_over in (draft, f"{draft}-journal"):
            Path(left_over).unlink(missing_ok=True)
        MlflowClient(f"sqlite:///{draft}").search_experiments(max_results=1)
        os.replace(draft, database)  # noqa: PTH105
