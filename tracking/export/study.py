"""The export of a study to MLflow: a parent run for the study, and a child for each trial."""

import re
import statistics
from collections.abc import Iterator
from dataclasses import asdict
from math import inf, isfinite

from mlflow import MlflowClient
from mlflow.entities import Metric, RunData

from hbmo_tracking.export.store import (
    COLOUR,
    PARENT,
    STATUS,
    RunFamily,
    as_parameters,
    as_text,
    config_parameters,
    digest_of,
    metrics_at,
    set_experiment_tags,
)
from hbmo_tracking.export.views import colour_at, tags_for_trials
from hbmo_tracking.study import StudyFolder, TrialRecord, Tuning

_LONGEST_NAME = 200
_GREY = "#808080"


class StudyExport:
    def __init__(self, client: MlflowClient, experiment_id: str, folder: StudyFolder) -> None:
        self._client = client
        self._experiment_id = experiment_id
        self._folder = folder
        self._study = study = folder.read_study()
        self._family = RunFamily(client, experiment_id, "study", study.id, "trial")
        self._names = {
            "problem": ", ".join(p.name for p in study.problems if not p.held_out),
            "algorithm": study.algorithm,
        }
        self._tags = {"cpu": study.cpu, "folder": str(folder.path)}
        tags, first = self._tags | {"kind": "study"}, {COLOUR: _GREY}
        parent = self._family.find_or_create("study", study.title, tags, study.created_ms, first)
        self._family.adopt(parent)
        self._parent = parent

    def send(self) -> None:
        # The verdict first: a study that goes on meanwhile can then only have more trials.
        tuning = self._folder.read_tuning()
        trials = self._folder.read_trials()
        for trial in trials:
            self._send_trial(trial)
        self._send_study(trials, tuning)
        tried = (key for trial in trials for key in as_parameters(trial.parameters))
        held = self._client.get_experiment(self._experiment_id).tags
        set_experiment_tags(self._client, self._experiment_id, tags_for_trials(held, tried))

    def _send_trial(self, trial: TrialRecord) -> None:
        remark = " (pruned)" if trial.state == "pruned" else ""
        remark = " (hand-picked)" if trial.number == 0 else remark
        name = f"trial {trial.number}{remark}: {self._study.title}"
        tags = self._tags | {"kind": "trial", "state": trial.state}
        first = {PARENT: self._parent.id, COLOUR: colour_at(trial.number)}
        stored = self._family.find_or_create(str(trial.number), name, tags, trial.started_ms, first)
        if stored.digest:
            return
        parameters = self._names | {"trial": str(trial.number)} | as_parameters(trial.parameters)
        metrics = metrics_at(dict(self._outcome(trial)), 0, trial.ended_ms)
        for seeds, score in trial.scores.items():
            metrics += metrics_at({"score_by_seeds": score}, seeds, trial.ended_ms)
        tags = {"feasible": as_text(any(run.objective is not None for run in trial.runs))}
        tags |= {"failure": trial.failure} if trial.failure else {}
        self._family.log(stored, RunData(), parameters, metrics, tags)
        status = "FAILED" if trial.failure else "KILLED" if trial.state == "pruned" else "FINISHED"
        self._family.close(stored, status, digest_of(asdict(trial)), trial.ended_ms)

    def _outcome(self, trial: TrialRecord) -> Iterator[tuple[str, float | None]]:
        # A pruned trial's score is over fewer seeds, and must not sort among the others.
        yield "score", trial.score if trial.state == "complete" else None
        yield "evaluations", sum(run.evaluations for run in trial.runs)
        yield "seconds", sum(run.seconds for run in trial.runs)
        for place, label in enumerate(self._labels()):
            objectives = [run.objective for run in trial.runs if run.problem == place]
            feasible = [objective for objective in objectives if objective is not None]
            if objectives:
                yield f"{label}/share_feasible", len(feasible) / len(objectives)
            if feasible:
                yield f"{label}/median_objective", statistics.median(feasible)

    def _labels(self) -> list[str]:
        """The problems' names as MLflow's keys take them, told apart where they would clash."""
        names = [
            re.sub(r"[^\w-]+", "_", problem.name).strip("_")[:_LONGEST_NAME] or "problem"
            for problem in self._study.problems
        ]
        return [f"{n}.{place}" if names.count(n) > 1 else n for place, n in enumerate(names)]

    def _send_study(self, trials: list[TrialRecord], tuning: Tuning | None) -> None:
        settings = config_parameters(self._folder.read_config(), self._study.versions)
        parameters = settings | self._names
        digest = digest_of(asdict(tuning), len(trials), parameters) if tuning else None
        if digest and digest == self._parent.digest:
            return
        held = self._client.get_run(self._parent.id).data
        metrics = list(_history(trials))
        tags = {}
        if tuning:
            # At the count of trials, so that an extended study's verdict is the latest.
            metrics += metrics_at(_findings(tuning), len(trials), self._study.created_ms)
            tags = {"verdict": tuning.verdict, "best_trial": str(tuning.tuned.trial)}
            for name in ("tuned.yaml", "tuning.json"):
                self._client.log_artifact(self._parent.id, str(self._folder.path / name))
        self._family.log(self._parent, held, parameters, metrics, tags, ("verdict", "best_trial"))
        ended_ms = max((trial.ended_ms for trial in trials), default=self._study.created_ms)
        self._family.close(self._parent, STATUS[self._study.state], digest, ended_ms)


def _history(trials: list[TrialRecord]) -> Iterator[Metric]:
    best = inf
    for trial in trials:
        if trial.state == "complete":
            best = min(best, trial.score)
        if isfinite(best):
            yield from metrics_at({"best_score": best}, trial.number, trial.ended_ms)


def _findings(tuning: Tuning) -> dict[str, float | None]:
    importances = {
        f"importance/{key}": float(share)
        for key, share in as_parameters(tuning.importances).items()
    }
    return {"p_value": tuning.p_value, **importances}
