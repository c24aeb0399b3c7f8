"""From stored jobs to groups of runs: by input, by algorithm config and by budget."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from hbmo_tracking.folder import FolderError
from hbmo_tracking.report.labels import distinct_labels
from hbmo_tracking.report.reading import StoredJob, Warn, read_folders
from hbmo_tracking.report.records import Group, Problem, Reference, Results, Run, legible
from hbmo_tracking.settings import dotted

Tree = dict[str, Any]


def read_results(
    roots: Sequence[Path],
    find_reference: Callable[[Tree], Reference | None] = lambda problem: None,
    with_defaults: Callable[[Tree], Tree] = lambda config: config,
) -> Results:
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
    inputs = _split(jobs, lambda job: (job.record.input_hash, _problem_settings(job)))
    algorithms = _algorithm_labels(jobs, inputs, warnings.append)
    labels = distinct_labels(
        [_joined(map(_problem_name, alike)) for alike in inputs],
        [_problem_settings(job) | {"input": job.record.input_hash[:8]} for job, *_ in inputs],
    )
    problems = [
        Problem(
            label=label,
            objective_label=legible(alike[0].record.objective_label),
            groups=_groups(label, alike, algorithms, warnings.append),
            reference=find_reference(alike[0].config["problem"]),
            input_hash=alike[0].record.input_hash,
            settings=_problem_settings(alike[0]),
        )
        for label, alike in zip(labels, inputs, strict=True)
    ]
    return Results(sorted(problems, key=lambda p: p.label), studies, warnings, provenance)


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
    configs = _split(jobs, _algorithm_settings)
    names = [_joined(job.record.algorithm for job in alike) for alike in configs]
    labels = distinct_labels(names, [_algorithm_settings(alike[0]) for alike in configs])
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
    return {job.source: label for label, own in zip(labels, configs, strict=True) for job in own}


def _groups(
    problem: str, jobs: Sequence[StoredJob], algorithms: Mapping[str, str], warn: Warn
) -> list[Group]:
    pools: dict[tuple[str, str], tuple[Tree, Tree, list[Run]]] = {}
    for job in sorted(jobs, key=lambda job: job.record.created_ms):
        for budget, run in job.runs:
            key = algorithms[job.source], _key({k: v for k, v in budget.items() if v is not None})
            if key not in pools:
                pools[key] = budget, _algorithm_settings(job), []
            pools[key][2].append(run)
    keys = sorted(pools)
    labels = distinct_labels([name for name, _ in keys], [_limits(pools[key][0]) for key in keys])
    return [
        Group(label, _each_once(runs, f"{problem}, {label}", warn), budget, settings)
        for label, (budget, settings, runs) in zip(
            labels, map(pools.__getitem__, keys), strict=True
        )
    ]


def _limits(budget: Tree) -> Tree:
    return {k: int(v) if v == int(v) else v for k, v in budget.items() if v is not None}


def _each_once(runs: Sequence[Run], name: str, warn: Warn) -> list[Run]:
    """The same seed and run is the same random numbers, and so no further evidence."""
    kept, differing = dict[tuple[int, int], Run](), 0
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


def _split(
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
