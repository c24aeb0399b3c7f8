"""The files that a job makes from its runs: writing them, and rebuilding those that are damaged."""

import csv
import hashlib
import json
import zipfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from hbmo.front import Front, joined
from hbmo_experiments.jobs.plan import Plan
from hbmo_experiments.jobs.tasks import Present, Presented
from hbmo_tracking.files import write_bytes, write_json
from hbmo_tracking.folder import FILE_NAMES, ResultFolder
from hbmo_tracking.records import FrontPoint, JobRecord, RunRecord, finite

_MOST_RUNS_DRAWN = 100
_END_OF_PNG = b"IEND\xaeB`\x82"

_Writer = Callable[[Path], None]


class ResultFiles:
    """The files of a job whose runs are all done. A worker makes most, by `task`."""

    def __init__(self, folder: ResultFolder, job: JobRecord, plan: Plan) -> None:
        self._root, self._job, config = folder.path, job, plan.config
        record, best = folder.best_run(config.runs)
        front, curves, points = None, [], []
        for other in folder.read_runs(config.runs):
            front = joined(front, front_of(other))
            if config.plots and other.run < _MOST_RUNS_DRAWN and other.run != best.run:
                curves.append(other.whole_curve)
                points += other.result.front_values if other.result else []
        self.task = Present(job, record, best, curves, front, config.plots, points)
        if job.state == "finished" and all(map(self._is_whole_picture, self.task.pictures)):
            self.task = replace(self.task, plots=False)
        self._answers: dict[str, _Writer] = {
            "convergence.csv": partial(folder.write_convergence, config.runs),
            "result.json": partial(folder.write_result, job, config.seed, config.runs, best.run),
            "solution.json": partial(write_json, data=best.solution, indent=1),
        }

    def write_answers(self) -> None:
        """The files that need only the runs' records."""
        for name, write in self._answers.items():
            write(self._root / name)

    def write(self, presented: Presented) -> dict[str, str]:
        """The other files. Returns the digest of each of both kinds, by its path in the folder."""
        for name, content in presented.files.items():
            write_bytes(self._root / name, content)
        # These would show an earlier best answer.
        for path in self._root.glob("solution/*.csv"):
            name = f"solution/{path.name}"
            if name not in presented.files and self._job.files.get(name) == _digest(path):
                path.unlink()
        for name in FILE_NAMES:
            if name.endswith(".png") and name not in presented.files:
                (self._root / name).unlink(missing_ok=True)
        return {name: _digest(self._root / name) for name in (*self._answers, *presented.files)}

    def mend(self, presented: Presented) -> dict[str, str]:
        """Writes a finished job's missing or damaged files again. Returns the digests of those."""
        made = {name: partial(write_bytes, content=c) for name, c in presented.files.items()}
        writers = self._answers | made
        if self._job.files:
            damaged = _changed(self._root, self._job)
            damaged += (n for n in made if n.endswith(".png") and n not in self._job.files)
        else:
            damaged = _damaged_without_digests(self._root, writers)
        mended = {}
        for name in filter(writers.__contains__, damaged):
            path = self._root / name
            old = path.read_bytes() if path.is_file() else b""
            writers[name](path)
            mended[name] = _digest(path)
            # People open these, and may have saved work of their own in them.
            if name.startswith(("solved", "solution/")) and not path.read_bytes().startswith(old):
                write_bytes(self._root / "changed" / name, old)
        return mended

    def _is_whole_picture(self, name: str) -> bool:
        path = self._root / name
        if self._job.files:
            return self._job.files.get(name) == _digest(path)
        return path.is_file() and path.read_bytes().endswith(_END_OF_PNG)


def needs_mending(folder: ResultFolder, job: JobRecord, plan: Plan) -> bool:
    """Whether a finished job's files may be damaged. Format 1 has no digests to tell by."""
    lacks_plots = plan.config.plots and "solution.png" not in job.files
    return not job.files or lacks_plots or bool(_changed(folder.path, job))


def front_points(front: Front | None) -> list[FrontPoint]:
    rows = zip(front.genes.tolist(), front.criteria.tolist(), strict=True) if front else ()
    return [FrontPoint(genes, list(map(finite, criteria))) for genes, criteria in rows]


def front_of(record: RunRecord) -> Front | None:
    if not record.front:
        return None
    genes, criteria = (np.array(part, np.float64) for part in zip(*record.front, strict=True))
    return Front(genes, np.where(np.isnan(criteria), -np.inf, criteria))


def table_column(path: Path, name: str) -> list[str]:
    """A column of a saved table. Empty if there is no table."""
    try:
        with path.open(encoding="utf-8", errors="replace", newline="") as file:
            return [row.get(name) or "" for row in csv.DictReader(file)]
    except (OSError, csv.Error):
        return []


def _changed(root: Path, job: JobRecord) -> list[str]:
    return [name for name, digest in job.files.items() if _digest(root / name) != digest]


def _digest(path: Path) -> str:
    try:
        return hashlib.sha256(path.read_bytes()).hexdigest()[:16]
    except OSError:
        return ""


def _damaged_without_digests(root: Path, writers: dict[str, _Writer]) -> list[str]:
    """The damaged files of a format-1 folder. Whole ones may differ from today's."""
    damaged = [name for name, write in writers.items() if not _looks_whole(root / name, write)]
    # A table that is absent beside others may be one that the job's version did not write.
    if all("/" in name and _is_absent_among_others(root / name) for name in damaged):
        return []
    return damaged


def _is_absent_among_others(path: Path) -> bool:
    return not path.exists() and any(path.parent.glob("*"))


def _looks_whole(path: Path, write: _Writer) -> bool:
    if not path.is_file():
        return False
    content = path.read_bytes()
    if path.suffix == ".png":
        return content.endswith(_END_OF_PNG)
    if path.suffix in (".xlsx", ".xlsm"):
        return zipfile.is_zipfile(path)
    with TemporaryDirectory(prefix="hbmo-") as scratch:
        write(Path(scratch) / path.name)
        today = (Path(scratch) / path.name).read_bytes()
    if today.startswith(content) or path.name in ("convergence.csv", "solution.json"):
        return content == today
    if path.suffix != ".json":
        return path.parent.name != "solution" or content.endswith(b"\n")
    try:
        return isinstance(json.loads(content), dict)
    except ValueError:
        return False
