"""One result folder in one MLflow experiment: a parent run for the job, and a child a run."""

import hashlib
import json
import re
import statistics
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import Metric, Param, RunTag

from hbmo_tracking.export.curves import curve_points
from hbmo_tracking.folder import ResultFolder
from hbmo_tracking.records import RunRecord, RunResult

_STATUS = {"running": "RUNNING", "stopped": "KILLED", "failed": "FAILED", "finished": "FINISHED"}
# Where and how a job ran says nothing of its result, and may hold a password.
_NOT_PARAMETERS = ("output", "ray", "tracking", "problem_name", "algorithm_name")
_PARENT = "job"
_LONGEST_VALUE = 5000


@dataclass
class _Stored:
    """What the store holds of one run."""

    id: str
    status: str
    digest: str | None
    """Of all that was sent when it finished. Written last, so an export cut short is redone."""


class JobExport:
    def __init__(self, client: MlflowClient, experiment_id: str, folder: ResultFolder) -> None:
        self._client = client
        self._experiment_id = experiment_id
        self._folder = folder
        self._job = folder.read_job()
        config = folder.read_config()
        self._runs: int = config["runs"]
        self._parameters = {
            "problem": self._job.problem,
            "algorithm": self._job.algorithm,
            "input_hash": self._job.input_hash,
            **dict(_flattened({k: v for k, v in config.items() if k not in _NOT_PARAMETERS})),
            **dict(_flattened({"version": self._job.versions})),
        }
        self._stored = dict(self._search())
        self._parent = self._find_or_create(_PARENT, self._job.title, {})

    def send_run(self, run: int) -> None:
        record = self._folder.read_run(run)
        if record is None:
            return
        tags = {"mlflow.parentRunId": self._parent.id}
        stored = self._find_or_create(str(run), f"run {run}: {self._job.title}", tags)
        result = record.result
        digest = _digest(asdict(result), record.budget) if result else None
        if digest and digest == stored.digest:
            return
        held = self._client.get_run(stored.id).data
        metrics = list(self._new_points(record, held.tags))
        tags = {"hbmo.sent_to": json.dumps(_last_steps(metrics, held.tags))}
        if result:
            metrics += self._metrics(_outcome(result), result.evaluations)
            tags |= {"feasible": _text(result.feasible), "verified": _text(result.verified)}
            tags |= {"stopped_by": result.stopped_by}
        self._log(stored, held.params, {"run": str(run)}, metrics, tags)
        if result:
            self._client.log_dict(stored.id, result.solution, "solution.json")
            if result.violations:
                self._client.log_text(stored.id, "\n".join(result.violations), "violations.txt")
            if record.islands:
                migrations = [migration._asdict() for migration in record.migrations]
                self._client.log_dict(stored.id, {"accepted": migrations}, "migrations.json")
        failed = result is not None and result.verified is False
        self._close(stored, "FAILED" if failed else "FINISHED" if result else "RUNNING", digest)

    def send_job(self) -> None:
        """The parent's parameters and state, and once the job is finished its summary."""
        state = self._folder.read_job().state
        outcomes = []
        if state == "finished":
            results = (record.result for record in self._folder.read_runs(self._runs))
            outcomes = [_outcome(result) for result in results if result]
        digest = _digest(outcomes, self._parameters) if outcomes else None
        if digest and digest == self._parent.digest:
            return
        summary = _summary(outcomes) if outcomes else {}
        metrics = self._metrics(summary, int(summary.get("evaluations", 0)))
        tags = {"feasible": _text(bool(summary["feasible_runs"]))} if summary else {}
        self._log(
            self._parent, self._client.get_run(self._parent.id).data.params, {}, metrics, tags
        )
        if outcomes:
            for pattern in ("config.yaml", "result.json", "solution.json", "*.png"):
                for path in sorted(self._folder.path.glob(pattern)):
                    self._client.log_artifact(self._parent.id, str(path))
        if state in ("stopped", "failed"):
            for stored in self._stored.values():
                if stored.status == "RUNNING":
                    self._close(stored, _STATUS[state], None)
        self._close(self._parent, _STATUS[state], digest)

    def _search(self) -> Iterator[tuple[str, _Stored]]:
        if not re.fullmatch(r"[0-9a-f]+", self._job.id):
            raise ValueError(f"{self._folder.path / 'job.json'} has a damaged id")
        token = None
        while True:
            page = self._client.search_runs(
                [self._experiment_id],
                f"tags.`hbmo.job` = '{self._job.id}'",
                max_results=200,
                page_token=token,
            )
            for run in page:
                tags = run.data.tags
                stored = _Stored(run.info.run_id, run.info.status, tags.get("hbmo.digest"))
                yield tags["hbmo.run"], stored
            if not (token := page.token):
                return

    def _find_or_create(self, key: str, name: str, tags: dict[str, str]) -> _Stored:
        if key not in self._stored:
            tags = tags | {
                "hbmo.job": self._job.id,
                "hbmo.run": key,
                "mlflow.source.name": "hbmo",
                "objective": self._job.objective_label,
                "cpu": self._job.cpu,
                "folder": str(self._folder.path),
            }
            run = self._client.create_run(self._experiment_id, tags=tags, run_name=name)
            self._stored[key] = _Stored(run.info.run_id, "RUNNING", None)
        return self._stored[key]

    def _new_points(self, record: RunRecord, tags: Mapping[str, str]) -> Iterator[Metric]:
        sent_to = json.loads(tags.get("hbmo.sent_to", "{}"))
        for step, values in curve_points(record):
            yield from (m for m in self._metrics(values, step) if step > sent_to.get(m.key, -1))

    def _metrics(self, values: Mapping[str, float | None], step: int) -> list[Metric]:
        # MLflow drops a point that is sent again only if its time is the same too.
        return [
            Metric(key, value, self._job.created_ms, step)
            for key, value in values.items()
            if value is not None
        ]

    def _log(
        self,
        stored: _Stored,
        held: Mapping[str, str],
        own_parameters: dict[str, str],
        metrics: list[Metric],
        tags: dict[str, str],
    ) -> None:
        parameters = self._parameters | own_parameters
        # A parameter cannot change, so what a resumed job changed becomes a tag.
        tags = tags | {f"resumed.{k}": v for k, v in parameters.items() if held.get(k, v) != v}
        new = [Param(key, value) for key, value in parameters.items() if key not in held]
        self._client.log_batch(stored.id, metrics, new)
        self._client.log_batch(stored.id, tags=[RunTag(key, value) for key, value in tags.items()])

    def _close(self, stored: _Stored, status: str, digest: str | None) -> None:
        if status == "RUNNING" != stored.status:
            self._client.update_run(stored.id, status)
        elif status != "RUNNING" and (status != stored.status or digest):
            self._client.set_terminated(stored.id, status)
        if (digest or None) != (stored.digest or None):
            self._client.set_tag(stored.id, "hbmo.digest", digest or "")
        stored.status, stored.digest = status, digest


def _last_steps(metrics: list[Metric], tags: Mapping[str, str]) -> dict[str, int]:
    return json.loads(tags.get("hbmo.sent_to", "{}")) | {m.key: m.step for m in metrics}


def _outcome(result: RunResult) -> dict[str, float | None]:
    return {
        "objective": result.objective,
        "violation": result.violation,
        "feasible": float(result.feasible),
        "verified": None if result.verified is None else float(result.verified),
        "evaluations": result.evaluations,
        "seconds": result.seconds,
    }


def _summary(outcomes: list[dict[str, Any]]) -> dict[str, float]:
    objectives = [outcome["objective"] for outcome in outcomes if outcome["feasible"]]
    summary = {
        "feasible_runs": len(objectives),
        "evaluations": sum(outcome["evaluations"] for outcome in outcomes),
        "seconds": sum(outcome["seconds"] for outcome in outcomes),
    }
    if objectives:
        summary["objective"] = min(objectives)
        summary["median_objective"] = statistics.median(objectives)
        summary["worst_objective"] = max(objectives)
    return summary


def _flattened(tree: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, value in tree.items():
        key = prefix + re.sub(r"[^\w.-]", "_", str(name))
        if isinstance(value, list) and value and isinstance(value[0], dict):
            value = dict(enumerate(value))
        if isinstance(value, dict):
            yield from _flattened(value, f"{key}.")
        else:
            yield key, _text(value)[:_LONGEST_VALUE]


def _text(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]
