"""The jobs of one problem in a store, side by side: their titles, colours, gaps and saved views.

All of these depend on the other jobs there, whichever command sent them.
"""

import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from mlflow import MlflowClient
from mlflow.entities import Metric, Run, RunTag

from hbmo_tracking.export.store import (
    COLOUR,
    PARENT,
    digest_of,
    found_runs,
    set_experiment_tags,
    short_name,
)
from hbmo_tracking.export.views import (
    MEDIAN,
    PROBLEM_TAG,
    PROBLEM_VIEW_TAG,
    colour_at,
    problem_view,
)
from hbmo_tracking.records import JobRecord
from hbmo_tracking.report.grouping import job_labels, split_jobs, with_budgets
from hbmo_tracking.report.measures import SMALLEST_GAP, Baseline
from hbmo_tracking.report.reading import StoredJob

_TITLE_TAG, _COLOUR_TAG = "hbmo.title", "hbmo.colour"
_SECTIONS = ("problem", "algorithm", "islands", "budget")
_MOST_VIEWS = 20


class Look(NamedTuple):
    """How a job is shown. `problem` is the same for the jobs whose objectives compare."""

    title: str
    colour: str
    problem: str

    @property
    def tags(self) -> dict[str, str]:
        """As we gave them, so that what a user has changed since can be left alone."""
        return {_TITLE_TAG: self.title, _COLOUR_TAG: self.colour, PROBLEM_TAG: self.problem}


@dataclass
class _Stored:
    """A job's parent run."""

    id: str
    name: str
    colour: str
    look: Look
    objective: float | None
    reference: float | None
    last_steps: dict[str, int]
    """Of its median curves."""


@dataclass
class _Job:
    variant: str
    """The same for jobs that differ only in their seeds."""
    created_ms: int
    stored: _Stored | None = None


class Comparison:
    """The jobs whose problem has this name. Long work calls `is_alive` now and then."""

    def __init__(
        self, client: MlflowClient, experiment_id: str, problem: str, is_alive: Callable[[], None]
    ) -> None:
        self._client = client
        self._experiment_id = experiment_id
        self._problem = problem
        self._is_alive = is_alive
        self._key = digest_of(problem)[:8]
        self._jobs: dict[str, _Job] = {}
        self._variants: dict[str, StoredJob] = {}
        pattern = re.sub(r"[^\w/-]", "_", problem[:200])
        condition = f"tags.`hbmo.run` = 'job' and params.problem LIKE '{pattern}%'"
        for run in found_runs(client, experiment_id, condition):
            if run.data.params["problem"] == problem:
                self._add_stored(run)
                is_alive()

    def add(self, job: JobRecord, parameters: Mapping[str, str]) -> None:
        """A job that is to be sent, whether the store has it or not."""
        known = self._jobs.get(job.id)
        variant = self._variant(job.input_name, parameters)
        self._jobs[job.id] = _Job(variant, job.created_ms, known.stored if known else None)

    def settle(self) -> dict[str, Look]:
        """Brings the store up to date with what it holds. Returns each job's look, by its id."""
        jobs = sorted(self._jobs.values(), key=lambda job: job.created_ms)
        looks, labels = self._looks(dict.fromkeys(job.variant for job in jobs))
        rivals: dict[str, list[_Stored]] = {}
        for job in jobs:
            look = looks[job.variant]
            rivals[look.problem] = rivals.pop(look.problem, [])
            if job.stored:
                rivals[look.problem].append(job.stored)
                self._change_look(job.stored, look)
        views = [
            problem_view(problem, labels[problem], self._log_gaps(stored))
            for problem, stored in rivals.items()
        ]
        self._keep_views({key: text for view in views[-_MOST_VIEWS:] for key, text in view.items()})
        return {job_id: looks[job.variant] for job_id, job in self._jobs.items()}

    def _add_stored(self, run: Run) -> None:
        tags, parameters, name = run.data.tags, run.data.params, run.info.run_name
        resumed = (key for key in tags if key.startswith("resumed."))
        parameters = parameters | {key.removeprefix("resumed."): tags[key] for key in resumed}
        # The first release told of the input only in the run's name.
        plain = f"{parameters['algorithm']} on {self._problem}"
        named = _TITLE_TAG not in tags and re.fullmatch(rf"{re.escape(plain)} \((.*)\)", name)
        look = Look(
            tags.get(_TITLE_TAG, name if named else plain),
            tags.get(_COLOUR_TAG, tags.get(COLOUR, "")),
            tags.get(PROBLEM_TAG, ""),
        )
        latest = run.data.to_proto().metrics
        stored = _Stored(
            run.info.run_id,
            name,
            tags.get(COLOUR, ""),
            look,
            run.data.metrics.get("objective"),
            float(tags["reference"]) if "reference" in tags else None,
            {metric.key: metric.step for metric in latest if metric.key.startswith("median_")},
        )
        variant = self._variant(named[1] if named else tags.get("input"), parameters)
        self._jobs[tags["hbmo.job"]] = _Job(variant, run.info.start_time, stored)

    def _variant(self, input_name: str | None, parameters: Mapping[str, str]) -> str:
        config: dict[str, dict[str, Any]] = {section: {} for section in _SECTIONS}
        for key, text in parameters.items():
            section, _, rest = key.partition(".")
            if rest and section in config:
                config[section][rest] = _value(text)
        names = parameters["algorithm"], "", input_name, parameters["input_hash"]
        versions = {"source": parameters.get("version.source", "")}
        if (key := digest_of(config, names, versions)) not in self._variants:
            record = JobRecord(key, 0, self._problem, *names, 0, versions, "")
            self._variants[key] = StoredJob(key, record, config, [])
        return key

    def _looks(self, variants: Iterable[str]) -> tuple[dict[str, Look], dict[str, str]]:
        """By variant, of which the first keep their colours; and the label of each problem."""
        jobs = [self._variants[key] for key in variants]
        _drop_later_keys(jobs)
        labels, looks, problems = job_labels(jobs), dict[str, Look](), {}
        rivals = defaultdict[str, dict[tuple[str, str], list[StoredJob]]](dict)
        for job in jobs:
            problem, algorithm = labels[job.source]
            key = algorithm, json.dumps(job.config["budget"], sort_keys=True)
            rivals[problem].setdefault(key, []).append(job)
        for problem, groups in rivals.items():
            problems[key_of_problem := self._key + digest_of(problem)[:8]] = problem
            budgets = [group[0].config["budget"] for group in groups.values()]
            told = with_budgets([algorithm for algorithm, _ in groups], budgets)
            for place, (label, group) in enumerate(zip(told, groups.values(), strict=True)):
                look = Look(short_name(f"{label} on {problem}"), colour_at(place), key_of_problem)
                looks |= {job.source: look for job in group}
        return looks, problems

    def _change_look(self, job: _Stored, look: Look) -> None:
        old = job.look
        if old == look:
            return
        runs = [(job.id, job.name, job.colour)]
        if (old.title, old.colour) != (look.title, look.colour):
            children = found_runs(self._client, self._experiment_id, f"tags.{PARENT} = '{job.id}'")
            runs += (
                (c.info.run_id, c.info.run_name, c.data.tags.get(COLOUR, "")) for c in children
            )
        # The job goes last, so that a change which is cut short is made again.
        for run_id, name, colour in reversed(runs):
            tags = look.tags if run_id == job.id else {}
            if re.fullmatch(rf"(run \d+: )?{re.escape(old.title)}", name):
                tags["mlflow.runName"] = short_name(name.removesuffix(old.title) + look.title)
            if colour == old.colour:
                tags[COLOUR] = look.colour
            self._client.log_batch(run_id, tags=[RunTag(*tag) for tag in tags.items()])
            self._is_alive()

    def _log_gaps(self, jobs: list[_Stored]) -> str | None:
        """Returns the metric's key, unless there is nothing to measure from."""
        references = [job.reference for job in jobs if job.reference is not None]
        objectives = [job.objective for job in jobs if job.objective is not None]
        if references:
            baseline, suffix = Baseline(references[-1], "best known"), ""
        elif objectives:
            # MLflow takes no point back, so a better best needs another key.
            best = f"{round(min(objectives), 9) + 0.0:.7g}".replace("+", "")
            baseline, suffix = Baseline(float(best), "best found"), f"_to_{best}"
        else:
            return None
        key = f"median_gap{'_percent' if baseline.relative else ''}{suffix}"
        for job in jobs:
            if (sent_to := job.last_steps.get(key, -1)) < job.last_steps.get(MEDIAN, -1):
                gaps = [
                    Metric(key, max(baseline.gap(m.value), SMALLEST_GAP), m.timestamp, m.step)
                    for m in self._client.get_metric_history(job.id, MEDIAN)
                    if m.step > sent_to
                ]
                self._client.log_batch(job.id, gaps)
                self._is_alive()
        return key

    def _keep_views(self, views: dict[str, str]) -> None:
        held = self._client.get_experiment(self._experiment_id).tags
        stale = [k for k in held if k.startswith(PROBLEM_VIEW_TAG + self._key) and k not in views]
        set_experiment_tags(self._client, self._experiment_id, views, stale)


def _value(text: str) -> Any:
    with suppress(ValueError):
        return json.loads(text)
    return text


def _kind(section: str, job: StoredJob) -> object:
    return job.config[section].get("_target_")


def _drop_later_keys(jobs: list[StoredJob]) -> None:
    """A key that some version lacks, and that no job varies, tells nothing apart."""
    for section in _SECTIONS:
        for alike in split_jobs(jobs, partial(_kind, section)):
            versions = split_jobs(alike, lambda job: job.record.versions["source"])
            keys = [{key for job in own for key in job.config[section]} for own in versions]
            trees = [job.config[section] for job in alike]
            for key in set.union(*keys) - set.intersection(*keys):
                if len({repr(tree[key]) for tree in trees if key in tree}) == 1:
                    for tree in trees:
                        tree.pop(key, None)
