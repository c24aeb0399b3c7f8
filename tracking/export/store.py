"""An MLflow store: opening it, and the runs of one job or study in it, each made only once."""

import hashlib
import json
import re
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import chdir, closing, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from uuid import uuid4

from filelock import FileLock
from mlflow import MlflowClient
from mlflow.entities import Metric, Param, Run, RunData, RunTag
from mlflow.exceptions import MlflowException

from hbmo_tracking.export.address import artifact_root, shareable, sqlite_file
from hbmo_tracking.export.views import missing_tags
from hbmo_tracking.records import dotted

STATUS = {"running": "RUNNING", "stopped": "KILLED", "failed": "FAILED", "finished": "FINISHED"}
NOTE = "mlflow.note.content"
COLOUR = "mlflow.runColor"
PARENT = "mlflow.parentRunId"

# Where and how a job ran says nothing of its result, and may hold a password.
_NOT_PARAMETERS = ("output", "ray", "tracking", "plots", "problem_name", "algorithm_name")
# Within MLflow's limits, with room for the prefixes and suffixes that keys get here.
_LONGEST_KEY = 220
_LONGEST_NAME = 250
_LONGEST_VALUE = 5000
# Stores may hold this tag, which MLflow has cut short in runs of many islands.
_OBSOLETE_TAG = "hbmo.sent_to"
_PART = re.compile(r"\.part\d+$")
_DIGEST = "hbmo.digest"
_SERVED = "mlflow-artifacts:"


def open_experiment(uri: str, name: str) -> tuple[MlflowClient, str]:
    """The client and the experiment's id. Other jobs may be creating either at this moment."""
    database = sqlite_file(uri)
    if database is not None and not _holds_data(database):
        _create_database(database)
    client = MlflowClient(uri)
    experiment = client.get_experiment_by_name(name)
    if experiment is None:
        # MLflow would put artifacts under the working directory, away from their database.
        artifacts = database and artifact_root(uri)
        try:
            return client, client.create_experiment(name, artifacts, missing_tags({}))
        except MlflowException:
            experiment = client.get_experiment_by_name(name)
            if experiment is None:
                raise
    if experiment.lifecycle_stage != "active":
        raise MlflowException(
            f"the experiment {name} was deleted: restore it, or set another tracking.experiment"
        )
    if experiment.artifact_location.startswith(_SERVED) and not uri.startswith("http"):
        raise MlflowException(
            f"the experiment {name} keeps its artifacts with a server: give that server's address "
            "as tracking.uri, or set another tracking.experiment"
        )
    set_experiment_tags(client, experiment.experiment_id, missing_tags(experiment.tags))
    return client, experiment.experiment_id


def set_experiment_tags(
    client: MlflowClient, experiment_id: str, tags: Mapping[str, str], stale: Iterable[str] = ()
) -> None:
    """They are only views. A server may forbid this, or another job may have got there first."""
    with suppress(MlflowException):
        for key, value in tags.items():
            client.set_experiment_tag(experiment_id, key, value)
        for key in stale:
            client.delete_experiment_tag(experiment_id, key)


def found_runs(client: MlflowClient, experiment_id: str, condition: str) -> Iterator[Run]:
    token = None
    while True:
        page = client.search_runs([experiment_id], condition, max_results=200, page_token=token)
        yield from page
        if not (token := page.token):
            return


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
    tags: dict[str, str]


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
        self.blank: set[str] = set()
        """The runs that were made here, and have got nothing since."""

    def find_or_create(
        self, key: str, name: str, tags: dict[str, str], started_ms: int, first: dict[str, str]
    ) -> StoredRun:
        """`tags` are kept up to date. The name and the `first` tags are the user's to change."""
        if stored := self.stored.get(key):
            self._retag(stored, _in_parts(tags))
            return stored
        own = {self._owner_tag: self._owner_id, self._member_tag: key}
        tags = first | tags | own | {"mlflow.source.name": "hbmo"}
        if len(name) > _LONGEST_NAME:
            tags["full_name"] = name
        return self._create(key, short_name(name), _in_parts(tags), started_ms)

    def adopt(self, parent: StoredRun) -> None:
        """Makes all the others its children. Their own parent may have been deleted."""
        for child in self.stored.values():
            if child is not parent and (old := child.tags.get(PARENT)) != parent.id:
                tags = {PARENT: parent.id}
                if old and NOTE in child.tags:
                    tags[NOTE] = child.tags[NOTE].replace(old, parent.id)
                self._retag(child, tags)

    def renew(self, key: str) -> StoredRun:
        """A copy without the metrics takes the run's place, as MLflow takes no point back."""
        old = self._client.get_run(self.stored[key].id)
        tags = {name: text for name, text in old.data.tags.items() if name != _DIGEST}
        with TemporaryDirectory() as artifacts:
            self._client.download_artifacts(old.info.run_id, "", artifacts)
            self._client.delete_run(old.info.run_id)
            new = self._create(key, old.info.run_name, tags, old.info.start_time)
            self.log(new, RunData(), old.data.params, [], {})
            self._client.log_artifacts(new.id, artifacts)
        return new

    def held(self, stored: StoredRun) -> RunData:
        """What has been logged to this run."""
        return RunData() if stored.id in self.blank else self._client.get_run(stored.id).data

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
        self.blank.discard(stored.id)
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
            self._client.set_tag(stored.id, _DIGEST, digest or "")
        stored.status, stored.digest = status, digest

    def _create(self, key: str, name: str, tags: dict[str, str], started_ms: int) -> StoredRun:
        run = self._client.create_run(self._experiment_id, started_ms, tags, name)
        self.stored[key] = StoredRun(run.info.run_id, "RUNNING", None, tags)
        self.blank.add(run.info.run_id)
        return self.stored[key]

    def _retag(self, stored: StoredRun, tags: dict[str, str]) -> None:
        if changed := [RunTag(k, text) for k, text in tags.items() if stored.tags.get(k) != text]:
            self._client.log_batch(stored.id, tags=changed)
            stored.tags |= tags

    def _search(self) -> Iterator[tuple[str, StoredRun]]:
        condition = f"tags.`{self._owner_tag}` = '{self._owner_id}'"
        for run in found_runs(self._client, self._experiment_id, condition):
            tags = run.data.tags
            digest = None if _OBSOLETE_TAG in tags else tags.get(_DIGEST)
            yield tags[self._member_tag], StoredRun(run.info.run_id, run.info.status, digest, tags)


def short_name(name: str) -> str:
    name = _encodable(name)
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"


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
