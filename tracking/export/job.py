"""The export of a result folder to MLflow: a parent run for the job, and a child for each run."""

import statistics
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from math import ceil, floor, isclose, log
from typing import Any

import numpy as np
from mlflow import MlflowClient
from mlflow.entities import Metric, RunData

from hbmo_tracking.export.address import shareable
from hbmo_tracking.export.comparison import Look
from hbmo_tracking.export.store import (
    COLOUR,
    NOTE,
    PARENT,
    STATUS,
    RunFamily,
    StoredRun,
    as_text,
    config_parameters,
    digest_of,
    metrics_at,
)
from hbmo_tracking.export.views import MEDIAN, colour_at
from hbmo_tracking.folder import ResultFolder, config_text
from hbmo_tracking.records import CurvePoint, JobRecord, RunRecord, RunResult, carried_on, finite
from hbmo_tracking.report.measures import quartile_curves
from hbmo_tracking.report.reading import finished_run
from hbmo_tracking.report.records import FinishedRun, budget_text
from hbmo_tracking.sweep import sweep_name

_ARTIFACTS = ("result.json", "solution.json", "tradeoffs.csv", "tradeoffs.json", "*.png")
# One point for each 5% more evaluations: about 150 for a million.
_LOG_WIDTH = log(1.05)
_MEDIAN_STEP = 1.1


class JobExport:
    def __init__(
        self,
        client: MlflowClient,
        experiment_id: str,
        folder: ResultFolder,
        *,
        is_new: bool = False,
        look: Look | None = None,
        reference: float | None = None,
    ) -> None:
        self._client = client
        self._experiment_id = experiment_id
        self._folder = folder
        self._job = folder.read_job()
        config = self._config = folder.read_config()
        self._runs: int = config["runs"]
        self._parameters = job_parameters(self._job, config)
        self._look = look or Look(self._job.title, colour_at(0), "")
        self._tags = {
            "objective": self._job.objective_label,
            "cpu": self._job.cpu,
            "folder": str(folder.path),
        }
        self._family = RunFamily(client, experiment_id, "job", self._job.id, "run", is_new=is_new)
        self._parent = self._find_parent(reference)
        self._family.adopt(self._parent)

    def send_run(self, run: int) -> None:
        record = self._folder.read_run(run)
        if record is None:
            return
        first = {PARENT: self._parent.id, COLOUR: self._look.colour, NOTE: self._note_of_run()}
        # The dashboard orders by this, and would shuffle runs that start together.
        started_ms = self._job.created_ms + run
        name, tags = f"run {run}: {self._look.title}", self._tags | {"kind": "run"}
        stored = self._family.find_or_create(str(run), name, tags, started_ms, first)
        result = record.result
        digest = digest_of(asdict(result), record.budget) if result else None
        if digest and digest == stored.digest:
            return
        held = self._family.held(stored)
        metrics, tags = list(self._new_points(record, held)), {}
        if result:
            metrics += self._metrics(_outcome(result), result.evaluations)
            tags |= {"feasible": as_text(result.feasible), "verified": as_text(result.verified)}
            tags |= {"stopped_by": result.stopped_by}
        self._family.log(stored, held, self._parameters | {"run": str(run)}, metrics, tags)
        if result:
            self._client.log_dict(stored.id, result.solution, "solution.json")
            if result.violations:
                self._client.log_text(stored.id, "\n".join(result.violations), "violations.txt")
            if record.islands:
                migrations = [migration._asdict() for migration in record.migrations]
                self._client.log_dict(stored.id, {"accepted": migrations}, "migrations.json")
        failed = result is not None and result.verified is False
        status = "FAILED" if failed else "FINISHED" if result else "RUNNING"
        self._family.close(
            stored, status, digest, _end(started_ms, result.seconds if result else None)
        )

    def send_job(self) -> None:
        """The parent's parameters and state, and once the job is finished its summary."""
        state = self._folder.read_job().state
        outcomes, runs = [], []
        for record in self._folder.read_runs(self._runs) if state == "finished" else ():
            if record.result:
                outcomes.append(_outcome(record.result))
                runs.append(finished_run(self._folder, 0, record.curve, record.result, best=False))
        digest = digest_of(outcomes, self._parameters, MEDIAN) if outcomes else None
        if digest and digest == self._parent.digest:
            return
        summary = _summary(outcomes) if outcomes else {}
        metrics = self._metrics(summary, int(summary.get("evaluations", 0)))
        tags = {"feasible": as_text(bool(summary["feasible_runs"]))} if summary else {}
        metrics += self._new_medians(runs) if runs else []
        held = self._family.held(self._parent)
        self._family.log(self._parent, held, self._parameters, metrics, tags)
        if outcomes:
            # Not the file itself, which may hold a password.
            config = config_text(shareable(self._config))
            self._client.log_text(self._parent.id, config, "config.yaml")
            for pattern in _ARTIFACTS:
                for path in sorted(self._folder.path.glob(pattern)):
                    self._client.log_artifact(self._parent.id, str(path))
        if state in ("stopped", "failed"):
            for stored in self._family.stored.values():
                if stored.status == "RUNNING":
                    self._family.close(stored, STATUS[state], None)
        self._family.close(
            self._parent, STATUS[state], digest, _end(self._job.created_ms, summary.get("seconds"))
        )

    def _find_parent(self, reference: float | None) -> StoredRun:
        told = {
            "kind": "job",
            "sweep": sweep_name(self._folder.path),
            "runs": self._runs,
            "budget": budget_text(self._config.get("budget", {})),
            "input": self._job.input_name,
            "reference": reference,
        }
        tags = self._tags | {
            key: as_text(value) for key, value in told.items() if value is not None
        }
        first = self._look.tags | {COLOUR: self._look.colour}
        title, created_ms = self._look.title, self._job.created_ms
        parent = self._family.find_or_create("job", title, tags, created_ms, first)
        if parent.id in self._family.blank:
            self._family.log(parent, RunData(), self._parameters, [], {})
        return parent

    def _new_medians(self, runs: list[FinishedRun]) -> list[Metric]:
        """A larger budget carries the curve on. More runs change it, and need a new parent."""
        sent = self._client.get_metric_history(self._parent.id, MEDIAN)
        today = _medians(runs, [metric.step for metric in sent])
        if not all(map(isclose, today, (metric.value for metric in sent))):
            self._parent, sent = self._family.renew("job"), []
            self._family.adopt(self._parent)
        first = max((metric.step for metric in sent), default=0) + 1
        last = max(run.evaluations for run in runs)
        grid = {ceil(_MEDIAN_STEP**k) for k in range(ceil(log(max(last, 1), _MEDIAN_STEP)))}
        steps = sorted(step for step in grid | {last} if first <= step <= last)
        points = zip(steps, map(finite, _medians(runs, steps)), strict=True)
        return [metric for step, value in points for metric in self._metrics({MEDIAN: value}, step)]

    def _note_of_run(self) -> str:
        plots = f"/experiments/{self._experiment_id}/runs/{self._parent.id}/artifacts"
        return (
            "This run's curves are under Model metrics, where a step is an evaluation. "
            f"[The job's plots](#{plots}) show all its runs, and the best one's solution."
        )

    def _new_points(self, record: RunRecord, held: RunData) -> Iterator[Metric]:
        sent_to = {latest.key: latest.step for latest in held.to_proto().metrics}
        for step, values in curve_points(record):
            if self._job.tradeoffs and (best := values.get("best_objective")) is not None:
                values["best_hypervolume"] = 0.0 - best
            yield from (m for m in self._metrics(values, step) if step > sent_to.get(m.key, -1))

    def _metrics(self, values: Mapping[str, float | None], step: int) -> list[Metric]:
        return metrics_at(values, step, self._job.created_ms)


def job_parameters(job: JobRecord, config: Mapping[str, Any]) -> dict[str, str]:
    names = {"problem": job.problem, "algorithm": job.algorithm, "input_hash": job.input_hash}
    return names | config_parameters(config, job.versions)


def _medians(runs: list[FinishedRun], steps: list[int]) -> list[float]:
    """As in the report: infinite until more than half of the runs are feasible."""
    return quartile_curves(runs, np.array(steps, np.float64))[1].tolist()


def _end(started_ms: int, seconds: float | None) -> int | None:
    """Makes MLflow's duration the search's time, however late the export is."""
    return None if seconds is None else started_ms + round(1000 * seconds)


def _outcome(result: RunResult) -> dict[str, float | None]:
    return {
        "objective": result.objective,
        "violation": result.violation,
        "feasible": float(result.feasible),
        "verified": None if result.verified is None else float(result.verified),
        "evaluations": result.evaluations,
        "seconds": result.seconds,
    } | ({"hypervolume": result.details["hypervolume"]} if result.tradeoffs else {})


def _summary(outcomes: list[dict[str, Any]]) -> dict[str, float]:
    """As in the report, a run that the independent solver disputes counts as infeasible."""
    objectives = [o["objective"] for o in outcomes if o["feasible"] and o["verified"] != 0]
    summary = {
        "feasible_runs": len(objectives),
        "evaluations": sum(outcome["evaluations"] for outcome in outcomes),
        "seconds": sum(outcome["seconds"] for outcome in outcomes),
    }
    if objectives:
        summary["objective"] = min(objectives)
        summary["median_objective"] = statistics.median(objectives)
        summary["worst_objective"] = max(objectives)
        if any("hypervolume" in outcome for outcome in outcomes):
            for prefix in ("", "median_", "worst_"):
                summary[f"{prefix}hypervolume"] = 0.0 - summary[f"{prefix}objective"]
    return summary


def curve_points(record: RunRecord) -> Iterator[tuple[int, dict[str, float | None]]]:
    """Steps, with the metrics at each. An island's steps are its own evaluations.

    The curves are thinned so that, as they grow, no point is ever sent twice or taken back.
    """
    finished = record.result is not None
    for point in thinned(record.curve, record.evaluations, finished=finished):
        yield point[0], _best_so_far(point)
    for place, island in enumerate(record.islands):
        for point in thinned(island.curve, island.evaluations, finished=finished):
            yield point[0], _best_so_far(point, f"island_{place}/")
        arrivals = (migration for migration in record.migrations if migration.island == place)
        totals = [
            CurvePoint(m.evaluations, count, None) for count, m in enumerate(arrivals, start=1)
        ]
        for step, total, _ in thinned(
            [CurvePoint(0, 0, None), *totals], island.evaluations, finished=finished
        ):
            yield step, {f"island_{place}/accepted_migrations": total}


def _best_so_far(point: CurvePoint, prefix: str = "") -> dict[str, float | None]:
    return {
        f"{prefix}best_objective": point.objective if point.violation == 0 else None,
        f"{prefix}best_violation": point.violation,
    }


def _band(evaluations: int) -> int:
    return floor(log(max(evaluations, 1)) / _LOG_WIDTH)


def thinned(curve: list[CurvePoint], evaluations: int, *, finished: bool) -> list[CurvePoint]:
    """The last point of each band of evaluations that the search has left behind."""
    if finished:
        curve = carried_on(curve, evaluations)
    last_of_band = {_band(point.evaluations): point for point in curve}
    if not finished:
        last_of_band.pop(_band(evaluations), None)
    return list(last_of_band.values())
