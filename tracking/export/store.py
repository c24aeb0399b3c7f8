"""An MLflow store: opening it, and the runs of one job or study in it, each made only once."""

import hashlib
import json
import re
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import chdir, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from uuid import uuid4

from filelock import FileLock
from mlflow import MlflowClient
from mlflow.entities import Metric, Param, RunData, RunTag
from mlflow.exceptions import MlflowException

from hbmo_tracking.export.address import shareable, sqlite_file
from hbmo_tracking.export.views import colours, experiment_tags
from hbmo_tracking.records import dotted

STATUS = {"running": "RUNNING", "stopped": "KILLED", "failed": "FAILED", "finished": "FINISHED"}
NOTE = "mlflow.note.content"

# Where and how a job ran says nothing of its result, and may hold a password.
_NOT_PARAMETERS = ("output", "ray", "tracking", "plots", "problem_name", "algorithm_name")
# Within MLflow's limits, with room for the prefixes and suffixes that keys get here.
_LONGEST_KEY = 220
_LONGEST_NAME = 250
_LONGEST_VALUE = 5000
# Stores may hold this tag, which MLflow has cut short in runs of many islands.
_OBSOLETE_TAG = "hbmo.sent_to"
_PART = re.compile(r"\.part\d+$")
_COLOUR = "mlflow.runColor"

_colours = colours()


def open_experiment(uri: str, name: str) -> tuple[MlflowClient, str]:
    """The client and the experiment's id. Other jobs may be creating either at this moment."""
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
    with FileLock(database.with_name(f".{database.name}.lock")), chdir(database.parent):
        if _holds_data(database):
            return
        # In memory, its hundreds of changes wait for no disk. MLflow never closes a database, and
        # Windows renames no file that is open.
        address = f"file:hbmo-{uuid4().hex}?mode=memory&cache=shared"
        draft = database.with_name(f".{database.name}.draft")
        for left_over in (draft, Path(f"{draft}-journal")):
            left_over.unlink(missing_ok=True)
        with closing(sqlite3.connect(address, uri=True)) as memory:
            MlflowClient(f"sqlite:///{address}&uri=true").search_experiments(max_results=1)
            with closing(sqlite3.connect(draft)) as file:
                memory.backup(file)
        draft.replace(database)


@dataclass
class StoredRun:
    """One run as the store holds it."""

    id: str
    status: str
    digest: str | None
    """Of all that was sent when it finished. Written last, so an export cut short is redone."""
    colour: str

    @property
    def tags_of_child(self) -> dict[str, str]:
        return {"mlflow.parentRunId": self.id, _COLOUR: self.colour}


class RunFamily:
    """The runs whose `hbmo.<owner>` tag holds this id, by their `hbmo.<member>` tag."""

    def __init__(
        self,
        client: MlflowClient,
        experiment_id: str,
        owner: str,
        owner_id: str,
        member: str,
        *,
        is_new: bool = False,
    ) -> None:
        if not re.fullmatch(r"[0-9a-f]+", owner_id):
            raise ValueError(f"{owner}.json has a damaged id")
        self._client = client
        self._experiment_id = experiment_id
        self._owner_tag, self._owner_id = f"hbmo.{owner}", owner_id
        self._member_tag = f"hbmo.{member}"
        self.stored = {} if is_new else dict(self._search())
        self._blank: set[str] = set()
        """The runs that were made here, and have got nothing since."""

    def find_or_create(
        self, key: str, name: str, tags: dict[str, str], started_ms: int
    ) -> StoredRun:
        if key not in self.stored:
            own = {self._owner_tag: self._owner_id, self._member_tag: key}
            tags = tags | own | {"mlflow.source.name": "hbmo", _COLOUR: _colour(tags)}
            if len(name := _encodable(name)) > _LONGEST_NAME:
                tags["full_name"], name = name, f"{name[: _LONGEST_NAME - 1]}…"
            run = self._client.create_run(self._experiment_id, started_ms, _in_parts(tags), name)
            self.stored[key] = StoredRun(run.info.run_id, "RUNNING", None, tags[_COLOUR])
            self._blank.add(run.info.run_id)
        return self.stored[key]

    def held(self, stored: StoredRun) -> RunData:
        """What has been logged to this run."""
        return RunData() if stored.id in self._blank else self._client.get_run(stored.id).data

    def log(
        self,
        stored: StoredRun,
        held: RunData,
        parameters: dict[str, str],
        metrics: list[Metric],
        tags: dict[str, str],
        withdrawn: Iterable[str] = (),
    ) -> None:
        """Adds to what is `held`, and deletes the `withdrawn` tags."""
        self._blank.discard(stored.id)
        # A parameter cannot change, so what a resumed job changed becomes a tag.
        parts = _in_parts(parameters)
        changed = {
            _PART.sub("", k) for k, part in parts.items() if held.params.get(k, part) != part
        }
        tags = _in_parts(tags | {f"resumed.{k}": v for k, v in parameters.items() if k in changed})
        new = [Param(key, part) for key, part in parts.items() if key not in held.params]
        self._client.log_batch(stored.id, metrics, new)
        self._client.log_batch(stored.id, tags=[RunTag(key, value) for key, value in tags.items()])
        replaced = {_OBSOLETE_TAG, *withdrawn, *tags, *(f"resumed.{key}" for key in parameters)}
        for key in held.tags.keys() - tags.keys():
            if _PART.sub("", key) in replaced:
                self._client.delete_tag(stored.id, key)

    def close(
        self, stored: StoredRun, status: str, digest: str | None, ended_ms: int | None = None
    ) -> None:
        if status == "RUNNING" != stored.status:
            self._client.update_run(stored.id, status)
        elif status != "RUNNING" and (status != stored.status or digest):
            self._client.set_terminated(stored.id, status, ended_ms)
        if (digest or None) != (stored.digest or None):
            self._client.set_tag(stored.id, "hbmo.digest", digest or "")
        stored.status, stored.digest = status, digest

    def _search(self) -> Iterator[tuple[str, StoredRun]]:
        token = None
        while True:
            page = self._client.search_runs(
                [self._experiment_id],
                f"tags.`{self._owner_tag}` = '{self._owner_id}'",
                max_results=200,
                page_token=token,
            )
            for run in page:
                tags = run.data.tags
                digest = None if _OBSOLETE_TAG in tags else tags.get("hbmo.digest")
                stored = StoredRun(run.info.run_id, run.info.status, digest, _colour(tags))
                yield tags[self._member_tag], stored
            if not (token := page.token):
                return


def _colour(tags: Mapping[str, str]) -> str:
    return tags.get(_COLOUR) or next(_colours)


def metrics_at(values: Mapping[str, float | None], step: int, time_ms: int) -> list[Metric]:
    """MLflow drops a point that is sent again only if its time is the same too."""
    return [Metric(key, value, time_ms, step) for key, value in values.items() if value is not None]


def config_parameters(config: Mapping[str, Any], versions: Mapping[str, str]) -> dict[str, str]:
    settings = {key: value for key, value in config.items() if key not in _NOT_PARAMETERS}
    return as_parameters(shareable(settings) | {"version": versions})


def as_parameters(tree: Mapping[Any, Any]) -> dict[str, str]:
    """By dotted key, within MLflow's rules for names, and with no two under one name."""
    parameters: dict[str, str] = {}
    for key, value in dotted(tree):
        name = re.sub(r"[^\w.-]", "_", key)
        if len(name) > _LONGEST_KEY or name in parameters:
            name = f"{name[: _LONGEST_KEY - 17]}-{digest_of(key)}"
        if value != {}:
            parameters[name] = as_text(value)
    return parameters


def _in_parts(texts: Mapping[str, str]) -> dict[str, str]:
    """MLflow would cut a long value short, so it goes on under `KEY.part2` and so on."""
    parts = {}
    for key, text in zip(texts, map(_encodable, texts.values()), strict=True):
        for number, start in enumerate(range(0, len(text) or 1, _LONGEST_VALUE), start=1):
            parts[f"{key}.part{number}" if start else key] = text[start : start + _LONGEST_VALUE]
    return parts


def _encodable(text: str) -> str:
    """A file's name may hold bytes that are no text."""
    return text.encode(errors="backslashreplace").decode()


def as_text(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def digest_of(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]
