"""The grouping of stored runs by input, algorithm and budget."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from hbmo_tracking.folder import FolderError
from hbmo_tracking.records import dotted
from hbmo_tracking.report.labels import distinct_labels
from hbmo_tracking.report.reading import StoredJob, Warn, read_folders
from hbmo_tracking.report.records import (
    ComparedProblem,
    FinishedRun,
    Reference,
    ReportInput,
    RunGroup,
    legible,
)

Tree = dict[str, Any]


class JobLabels(NamedTuple):
    problem: str
    algorithm: str
    """Without the budget, which `with_budgets` adds."""


def read_results(
    roots: Sequence[Path],
    find_reference: Callable[[Tree], Reference | None] = lambda problem: None,
    with_defaults: Callable[[Tree], Tree] = lambda config: config,
) -> ReportInput:
    """`with_defaults` fills in the keys that were added after a config was stored."""
    warnings: list[str] = []
    jobs, studies = read_folders(roots, warnings.append)
    jobs = [job for job in jobs if job.runs]
    if not jobs and not studies:
        raise FolderError("\n".join(["There is no finished run to report on.", *warnings[:10]]))
    if len({job.record.versions.get("source") for job in jobs}) > 1:
        jobs = [replace(job, config=with_defaults(job.config)) for job in jobs]
        warnings.append("The runs come from different versions of hbmo, whose searches may differ.")
    provenance = _provenance(jobs)
    if len(provenance.get("CPU", [])) > 1:
        warnings.append("The runs come from different types of CPU, so their times do not compare.")
    labels = job_labels(jobs, warnings.append)
    problems = [
        ComparedProblem(
            label=labels[alike[0].source].problem,
            objective_label=legible(alike[0].record.objective_label),
            groups=_groups(alike, labels, warnings.append),
            reference=find_reference(alike[0].config["problem"]),
            input_hash=alike[0].record.input_hash,
            settings=_problem_settings(alike[0]),
            name=legible(_joined(map(_problem_name, alike))),
            tradeoffs=[legible(label) for label in alike[0].record.tradeoffs.values()],
        )
        for alike in split_jobs(jobs, lambda job: labels[job.source].problem)
    ]
    return ReportInput(sorted(problems, key=lambda p: p.label), studies, warnings, provenance)


def job_labels(jobs: Sequence[StoredJob], warn: Warn = lambda text: None) -> dict[str, JobLabels]:
    """By each job's source, labels that tell it from its namesakes. The jobs need no runs."""
    inputs = split_jobs(jobs, lambda job: (job.record.input_hash, _problem_settings(job)))
    algorithms = _algorithm_labels(jobs, inputs, warn)
    problems = distinct_labels(
        [_joined(map(_problem_name, alike)) for alike in inputs],
        [_problem_settings(job) | {"input": job.record.input_hash[:8]} for job, *_ in inputs],
    )
    return {
        job.source: JobLabels(problem, algorithms[job.source])
        for problem, alike in zip(problems, inputs, strict=True)
        for job in alike
    }


def with_budgets(algorithms: Sequence[str], budgets: Sequence[Tree]) -> list[str]:
    """Distinct pairs of label and budget on one problem, with the limits that tell them apart."""
    limits = [{k: v for k, v in budget.items() if v is not None} for budget in budgets]
    labels = distinct_labels(algorithms, limits)
    return [
        f"{old[:-1]}, {new[len(old) + 2 :]}"
        if old.endswith(")") and new.startswith(f"{old} (")
        else new
        for old, new in zip(algorithms, labels, strict=True)
    ]


def _problem_name(job: StoredJob) -> str:
    name = job.record.input_name
    return f"{job.record.problem} ({name})" if name else job.record.problem


def _problem_settings(job: StoredJob) -> Tree:
    """The input's hash stands for its paths, which are stored absolute, so a file may move."""
    return {
        key: value
        for key, value in dotted(job.config["problem"])
        if key != "path" and not (isinstance(value, str) and Path(value).is_absolute())
    }


def _algorithm_settings(job: StoredJob) -> Tree:
    """Without the keys that have no effect."""
    islands = job.config["islands"]
    if islands.get("algorithms"):
        return dict(dotted(islands, "islands"))
    used = {"count": 1} if islands.get("count", 1) == 1 else islands
    return dict(dotted({"islands": used, "algorithm": job.config["algorithm"]}))


def _algorithm_labels(
    jobs: Sequence[StoredJob], inputs: Sequence[Sequence[StoredJob]], warn: Warn
) -> dict[str, str]:
    """By each job's source."""
    configs = split_jobs(jobs, _algorithm_settings)
    names = [_joined(job.record.algorithm for job in alike) for alike in configs]
    settings = [_algorithm_settings(alike[0]) for alike in configs]
    labels = distinct_labels(names, settings)
    input_of = {job.source: place for place, alike in enumerate(inputs) for job in alike}
    met_on = defaultdict[str, list[int]](list)
    for name, alike in zip(names, configs, strict=True):
        met_on[name] += {input_of[job.source] for job in alike}
        if len({job.record.algorithm for job in alike}) > 1:
            warn(f"{name}: these names stand for the same settings, so their runs are pooled.")
    for name, places in met_on.items():
        # Namesakes that never meet are one algorithm, set for each problem, as after tuning.
        if names.count(name) > 1 and len(set(places)) == len(places):
            labels = [
                legible(n) if n == name else old for n, old in zip(names, labels, strict=True)
            ]
            warn(f"{name} has different settings on different problems.")
            continue
        # One alone that meets no namesake on its problems needs no telling apart there.
        apart = [
            at
            for at, alike in enumerate(configs)
            if names[at] == name and all(places.count(input_of[job.source]) == 1 for job in alike)
        ]
        if len(apart) == 1 and names.count(name) > 1:
            rest = [at for at, other in enumerate(names) if other == name and at not in apart]
            told = distinct_labels([name] * len(rest), [settings[at] for at in rest])
            if legible(name) not in told:
                for at, label in zip([*apart, *rest], [legible(name), *told], strict=True):
                    labels[at] = label
    return {job.source: label for label, own in zip(labels, configs, strict=True) for job in own}


def _groups(
    jobs: Sequence[StoredJob], labels: Mapping[str, JobLabels], warn: Warn
) -> list[RunGroup]:
    pools = defaultdict[tuple[str, str], list[tuple[StoredJob, Tree, FinishedRun]]](list)
    for job in sorted(jobs, key=lambda job: job.record.created_ms):
        for budget, run in job.runs:
            limits = _key({k: v for k, v in budget.items() if v is not None})
            pools[labels[job.source].algorithm, limits].append((job, budget, run))
    keys, groups = sorted(pools), []
    budgets = [pools[key][0][1] for key in keys]
    told = with_budgets([algorithm for algorithm, _ in keys], budgets)
    for key, budget, label in zip(keys, budgets, told, strict=True):
        own = list({job.source: job for job, _, _ in pools[key]}.values())
        where = f"{labels[own[0].source].problem}, {label}"
        runs = _each_once([run for _, _, run in pools[key]], where, warn)
        name = legible(_joined(job.record.algorithm for job in own))
        sources = [job.source for job in own]
        groups.append(RunGroup(label, runs, budget, _algorithm_settings(own[0]), name, sources))
    return groups


def _each_once(runs: Sequence[FinishedRun], name: str, warn: Warn) -> list[FinishedRun]:
    """The same seed and run is the same random numbers, and so no further evidence."""
    kept, differing = dict[tuple[int, int], FinishedRun](), 0
    for run in runs:
        first = kept.setdefault((run.seed, run.number), run)
        if first.objective != run.objective:
            differing += 1
        elif run.picture and not first.picture:
            kept[run.seed, run.number] = replace(first, picture=run.picture)
    if repeats := len(runs) - len(kept):
        odd = f" In {differing} the answer differs, and the oldest counts." if differing else ""
        warn(
            f"{name}: {repeats} of {len(runs)} runs repeat another's seed and number, and count "
            f"once.{odd} Give another seed=N for further runs."
        )
    return [kept[key] for key in sorted(kept)]


def _provenance(jobs: Iterable[StoredJob]) -> dict[str, list[str]]:
    found = defaultdict[str, set[str]](set)
    for job in jobs:
        for name, version in {"CPU": job.record.cpu, **job.record.versions}.items():
            found[name].add(version)
    return {name: sorted(versions) for name, versions in found.items()}


def split_jobs(
    jobs: Iterable[StoredJob], identity: Callable[[StoredJob], object]
) -> list[list[StoredJob]]:
    parts = defaultdict[str, list[StoredJob]](list)
    for job in jobs:
        parts[_key(identity(job))].append(job)
    return list(parts.values())


def _key(settings: object) -> str:
    return json.dumps(settings, sort_keys=True, default=str)


def _joined(names: Iterable[str]) -> str:
    distinct = sorted(set(names))
    return " = ".join(distinct[:4]) + (" = …" if len(distinct) > 4 else "")
