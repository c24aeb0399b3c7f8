"""The reader of the jobs and studies under some folders, with their finished runs."""

import csv
import json
import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hbmo_tracking.folder import DamagedFileError, FolderError, ResultFolder
from hbmo_tracking.records import CurvePoint, JobRecord, RunRecord, RunResult
from hbmo_tracking.report.records import FinishedRun, StoredStudy
from hbmo_tracking.study import StudyFolder

Warn = Callable[[str], None]

_OWN_FOLDERS = {"checkpoints", "runs", "solution", "trials"}
_NEVER_RESULTS = {"mlruns", "mlflow-artifacts", "__pycache__", "site-packages"}
_STATES = {"running": "is still running, or was killed", "failed": "has failed"}


@dataclass(frozen=True)
class StoredJob:
    source: str
    record: JobRecord
    config: dict[str, Any]
    runs: list[tuple[dict[str, float | None], FinishedRun]]
    """Each with its own budget, since a job may have stopped while it was being extended."""


def read_folders(roots: Sequence[Path], warn: Warn) -> tuple[list[StoredJob], list[StoredStudy]]:
    """A damaged job or study is left out, with a warning. Raises `FolderError`."""
    jobs, studies = [], dict[tuple[str, int], StoredStudy]()
    for path in dict(found for root in roots for found in _found_under(root, warn)).values():
        try:
            if ResultFolder(path).holds_job:
                jobs.append(_read_job(ResultFolder(path), warn))
            else:
                study = _read_study(StudyFolder(path))
                studies.setdefault((study.record.id, len(study.trials)), study)
        except DamagedFileError as error:
            warn(f"{error} {path} is left out.")
    return jobs, list(studies.values())


def _found_under(root: Path, warn: Warn) -> list[tuple[Path, Path]]:
    """Each job's or study's real path, and its path as the user would write it."""
    if not root.is_dir():
        fault = f"{root} is a file, not a folder" if root.exists() else f"There is no folder {root}"
        raise FolderError(f"{fault}. Give one that `hbmo run`, `tune` or `reproduce` made.")

    def unreadable(error: OSError) -> None:
        warn(f"{error.filename} cannot be read: {error.strerror}. It is left out.")

    found, seen = [], set[Path]()
    for name, folders, files in os.walk(root, onerror=unreadable, followlinks=True):
        path, skipped = Path(name), _NEVER_RESULTS
        if (real := path.resolve()) in seen:
            folders.clear()
            continue
        seen.add(real)
        if "job.json" in files or "study.json" in files:
            found.append((real, path))
            skipped = _NEVER_RESULTS | _OWN_FOLDERS
        elif "result.json" in files and "convergence.csv" in files:
            warn(f"{path} has results but no job.json, and is left out. Copy the whole folder.")
        folders[:] = sorted(f for f in folders if f not in skipped and not f.startswith("."))
    if not found:
        raise FolderError(
            f"{root} holds no job.json or study.json, and nor does a folder below it. "
            "Give one that `hbmo run`, `tune` or `reproduce` made."
        )
    return found


def _read_study(folder: StudyFolder) -> StoredStudy:
    return StoredStudy(
        str(folder.path), folder.read_study(), folder.read_trials(), folder.read_tuning()
    )


def _read_job(folder: ResultFolder, warn: Warn) -> StoredJob:
    job, config = folder.read_job(), _read_config(folder)
    records = _run_records(folder, config, warn)
    done = [(record, record.result) for record in records if record.result]
    if len(done) < config["runs"]:
        state = _STATES.get(job.state, f"is {job.state}")
        cure = "" if job.state == "failed" else "`hbmo resume` or its own call finishes it."
        warn(
            f"{folder.path} {state}, with {len(done)} of {config['runs']} runs done. Only those "
            f"count, and they may be the quicker ones. {cure}".rstrip()
        )
    # The plot is of the job's best run, and is out of date unless the job is finished and whole.
    whole = job.state == "finished" and len(done) == config["runs"]
    best = min((result for _, result in done), key=lambda result: result.merit) if whole else None
    runs = [
        (record.budget, finished_run(folder, config["seed"], record.curve, result, result is best))
        for record, result in done
    ]
    leaders = {repr(rec.budget): rec.run for rec, _ in sorted(done, key=_merit, reverse=True)}
    for place, (record, result) in enumerate(done):
        if leaders[repr(record.budget)] == record.run:
            run = replace(runs[place][1], solution=result.solution, details=result.details)
            runs[place] = record.budget, run
    return StoredJob(str(folder.path), job, config, runs)


def _merit(done: tuple[RunRecord, RunResult]) -> tuple[Any, ...]:
    return done[1].merit, done[1].run


def _read_config(folder: ResultFolder) -> dict[str, Any]:
    path = folder.path / "config.yaml"
    kinds = {"problem": dict, "algorithm": dict, "islands": dict, "seed": int, "runs": int}
    config = folder.read_config()
    if all(isinstance(config.get(key), kind) for key, kind in kinds.items()):
        return config
    raise DamagedFileError(f"{path} is missing or damaged. Restore it from a copy.")


def _run_records(folder: ResultFolder, config: dict[str, Any], warn: Warn) -> Iterator[RunRecord]:
    if folder.holds_results and not (folder.path / "runs").is_dir():
        yield from _gathered_records(folder, config)
        return
    for number in range(config["runs"]):
        try:
            if record := folder.read_run(number):
                yield record
        except DamagedFileError as error:
            warn(f"{error} That run is left out.")


def _gathered_records(folder: ResultFolder, config: dict[str, Any]) -> list[RunRecord]:
    """For a folder that was passed on without its `runs/`."""
    curves = defaultdict[int, list[CurvePoint]](list)
    path = folder.path / "convergence.csv"
    try:
        for row in csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()):
            values = (float(row[key]) if row[key] else None for key in ("objective", "violation"))
            curves[int(row["run"])].append(CurvePoint(int(row["evaluations"]), *values))
        path = folder.path / "result.json"
        results = [RunResult(**run) for run in json.loads(path.read_bytes())["runs"]]
        budget = dict(config["budget"])
    except (OSError, ValueError, KeyError, TypeError, csv.Error):
        raise DamagedFileError(f"{path} is damaged: it is not as hbmo wrote it.") from None
    for result in results:
        end = (curves[result.run] or [CurvePoint(-1, None, None)])[-1]
        if end.evaluations < result.evaluations or (end.violation == 0) != (result.violation == 0):
            raise DamagedFileError(
                f"{folder.path / 'convergence.csv'} is damaged: run {result.run} does not end as "
                "in result.json."
            )
    return [RunRecord(r.run, budget, r.evaluations, curves[r.run], result=r) for r in results]


def finished_run(
    folder: ResultFolder, seed: int, curve: list[CurvePoint], result: RunResult, best: bool
) -> FinishedRun:
    objective = result.objective if result.feasible and result.verified is not False else None
    progress = []
    if objective is not None:
        progress = [(at, value) for at, value, excess in curve if excess == 0 and value is not None]
        if not progress:
            # The independent solver accepts an answer that the search's own margin just rejects.
            progress = [(curve[-1].evaluations if curve else result.evaluations, objective)]
    return FinishedRun(
        seed=seed,
        number=result.run,
        objective=objective,
        evaluations=result.evaluations,
        seconds=result.seconds,
        progress=progress,
        verified=result.verified,
        source=str(folder.path),
        front=() if objective is None else result.front_values,
        picture=folder.path / "solution.png" if best else None,
        cautions=(*(folder.unsafe_steps() if best else ()), *result.details.get("cautions", ())),
    )
