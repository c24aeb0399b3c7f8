"""The MLflow runs of one job or study: a parent and its children, each made only once."""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import Metric, Param, RunTag

from hbmo_tracking.export.views import colours
from hbmo_tracking.settings import dotted

STATUS = {"running": "RUNNING", "stopped": "KILLED", "failed": "FAILED", "finished": "FINISHED"}
NOTE = "mlflow.note.content"

# Where and how a job ran says nothing of its result, and may hold a password.
_NOT_PARAMETERS = ("output", "ray", "tracking", "problem_name", "algorithm_name")
_LONGEST_VALUE = 5000
_COLOUR = "mlflow.runColor"

_colours = colours()


@dataclass
class Stored:
    """What the store holds of one run."""

    id: str
    status: str
    digest: str | None
    """Of all that was sent when it finished. Written last, so an export cut short is redone."""
    colour: str

    @property
    def tags_of_child(self) -> dict[str, str]:
        return {"mlflow.parentRunId": self.id, _COLOUR: self.colour}


class Family:
    """The runs whose `hbmo.<owner>` tag holds this id, by their `hbmo.<member>` tag."""

    def __init__(
        self, client: MlflowClient, experiment_id: str, owner: str, owner_id: str, member: str
    ) -> None:
        if not re.fullmatch(r"[0-9a-f]+", owner_id):
            raise ValueError(f"{owner}.json has a damaged id")
        self._client = client
        self._experiment_id = experiment_id
        self._owner_tag, self._owner_id = f"hbmo.{owner}", owner_id
        self._member_tag = f"hbmo.{member}"
        self.stored = dict(self._search())

    def find_or_create(self, key: str, name: str, tags: dict[str, str], started_ms: int) -> Stored:
        if key not in self.stored:
            own = {self._owner_tag: self._owner_id, self._member_tag: key}
            tags = tags | own | {"mlflow.source.name": "hbmo", _COLOUR: _colour(tags)}
            run = self._client.create_run(self._experiment_id, started_ms, tags, name)
            self.stored[key] = Stored(run.info.run_id, "RUNNING", None, tags[_COLOUR])
        return self.stored[key]

    def log(
        self,
        stored: Stored,
        held: Mapping[str, str],
        parameters: dict[str, str],
        metrics: list[Metric],
        tags: dict[str, str],
    ) -> None:
        # A parameter cannot change, so what a resumed job changed becomes a tag.
        tags = tags | {f"resumed.{k}": v for k, v in parameters.items() if held.get(k, v) != v}
        new = [Param(key, value) for key, value in parameters.items() if key not in held]
        self._client.log_batch(stored.id, metrics, new)
        self._client.log_batch(stored.id, tags=[RunTag(key, value) for key, value in tags.items()])

    def close(
        self, stored: Stored, status: str, digest: str | None, ended_ms: int | None = None
    ) -> None:
        if status == "RUNNING" != stored.status:
            self._client.update_run(stored.id, status)
        elif status != "RUNNING" and (status != stored.status or digest):
            self._client.set_terminated(stored.id, status, ended_ms)
        if (digest or None) != (stored.digest or None):
            self._client.set_tag(stored.id, "hbmo.digest", digest or "")
        stored.status, stored.digest = status, digest

    def _search(self) -> Iterator[tuple[str, Stored]]:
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
                digest = tags.get("hbmo.digest")
                stored = Stored(run.info.run_id, run.info.status, digest, _colour(tags))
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
    return as_parameters(settings | {"version": versions})


def as_parameters(tree: Mapping[Any, Any]) -> dict[str, str]:
    """By dotted key, within MLflow's rules for names and values."""
    return {
        re.sub(r"[^\w.-]", "_", key): as_text(value)[:_LONGEST_VALUE]
        for key, value in dotted(tree)
        if value != {}
    }


def as_text(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def digest_of(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]
