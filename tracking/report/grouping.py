"""The grouping of stored runs by input, algorithm and budget, and labels that tell them apart."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from hbmo_tracking.folder import FolderError
from hbmo_tracking.records import dotted, value_text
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
_MOST_KEYS = 3
_CODE_HASH = re.compile(r"@[0-9a-f]{12}\b")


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
    inputs = _split(jobs, lambda job: (job.record.input_hash, _problem_settings(job)))
    algorithms = _algorithm_labels(jobs, inputs, warnings.append)
    labels = distinct_labels(
        [_joined(map(_problem_name, alike)) for alike in inputs],
        [_problem_settings(job) | {"input": job.record.input_hash[:8]} for job, *_ in inputs],
    )
    problems = [
        ComparedProblem(
            label=label,
            objective_label=legible(alike[0].record.objective_label),
            groups=_groups(label, alike, algorithms, warnings.append),
            reference=find_reference(alike[0].config["problem"]),
            input_hash=alike[0].record.input_hash,
            settings=_problem_settings(alike[0]),
        )
        for label, alike in zip(labels, inputs, strict=True)
    ]
    return ReportInput(sorted(problems, key=lambda p: p.label), studies, warnings, provenance)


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
) -> list[RunGroup]:
    pools: dict[tuple[str, str], tuple[Tree, Tree, list[FinishedRun]]] = {}
    for job in sorted(jobs, key=lambda job: job.record.created_ms):
        for budget, run in job.runs:
            key = algorithms[job.source], _key({k: v for k, v in budget.items() if v is not None})
            if key not in pools:
                pools[key] = budget, _algorithm_settings(job), []
            pools[key][2].append(run)
    keys = sorted(pools)
    labels = distinct_labels([name for name, _ in keys], [_limits(pools[key][0]) for key in keys])
    return [
        RunGroup(label, _each_once(runs, f"{problem}, {label}", warn), budget, settings)
        for label, (budget, settings, runs) in zip(
            labels, map(pools.__getitem__, keys), strict=True
        )
    ]


def _limits(budget: Tree) -> Tree:
    return {k: int(v) if v == int(v) else v for k, v in budget.items() if v is not None}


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


def distinct_labels(names: Sequence[str], settings: Sequence[Mapping[str, Any]]) -> list[str]:
    """Each name, followed by the settings that tell it from its namesakes."""
    namesakes = defaultdict[str, list[int]](list)
    for place, name in enumerate(names):
        namesakes[legible(name)].append(place)
    labels = [""] * len(names)
    for name, places in namesakes.items():
        alike = [settings[place] for place in places]
        keys = _telling_keys(alike)
        texts = [
            ", ".join(_setting_text(key, own[key]) for key in keys if key in own) for own in alike
        ]
        # A hash of the user's code is shown only where its name does not tell it apart.
        plain = [_CODE_HASH.sub("", text) for text in texts]
        uses = Counter(plain)
        for place, text, short in zip(places, texts, plain, strict=True):
            told = short if uses[short] == 1 else text
            labels[place] = legible(f"{name} ({told})" if told else name)
    uses, seen = Counter(labels), Counter[str]()
    for place, label in enumerate(labels):
        if uses[label] > 1:
            seen[label] += 1
            labels[place] = f"{label} #{seen[label]}"
    return labels


def _setting_text(key: str, value: Any) -> str:
    key = key.removeprefix("algorithm.")
    if key.endswith("_target_"):
        return f"{key.removesuffix('_target_').rstrip('.') or 'kind'}={str(value).split('.')[-1]}"
    return value_text(value) if key == "target" else f"{key}={value_text(value)}"


def _telling_keys(settings: Sequence[Mapping[str, Any]]) -> list[str]:
    """All the keys that vary if they are few, and else the first ones that tell all apart."""
    columns = {
        key: [repr(own.get(key, ...)) for own in settings]
        for key in dict.fromkeys(key for own in settings for key in own)
    }
    varied = [key for key, column in columns.items() if len(set(column)) > 1]
    if len(varied) <= _MOST_KEYS:
        return varied
    keys, told_apart = list[str](), 1
    for key in varied:
        count = len(set(zip(*(columns[k] for k in [*keys, key]), strict=True)))
        if count > told_apart:
            keys, told_apart = [*keys, key], count
    return keys
