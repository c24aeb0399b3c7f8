"""The files that a job makes from its runs: writing them, and rebuilding those that are damaged."""

import csv
import hashlib
import json
import zipfile
from collections.abc import Callable, Iterable
from functools import cache, partial, reduce
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from hbmo.front import Front, joined
from hbmo_experiments.jobs.plan import Plan
from hbmo_problems.case import Table
from hbmo_tracking.files import write_bytes, write_csv, write_json
from hbmo_tracking.folder import FILE_NAMES, ResultFolder
from hbmo_tracking.records import FrontPoint, JobRecord, RunRecord, finite

TRADEOFF_TABLE, TRADEOFF_PLOT = "tradeoffs.csv", "tradeoffs.png"

_END_OF_PNG = b"IEND\xaeB`\x82"

_Writer = Callable[[Path], None]
_Drawing = Callable[[Any], None]


def write_result_files(folder: ResultFolder, job: JobRecord, plan: Plan) -> dict[str, str]:
    """Returns each file's digest, by its path in the folder."""
    writers = _writers(folder, job, plan)
    for name, write in writers.items():
        write(folder.path / name)
    # These would show an earlier best answer.
    for path in folder.path.glob("solution/*.csv"):
        name = f"solution/{path.name}"
        if name not in writers and job.files.get(name) == _digest(path):
            path.unlink()
    for name in FILE_NAMES:
        if name.endswith(".png") and name not in writers:
            (folder.path / name).unlink(missing_ok=True)
    return {name: _digest(folder.path / name) for name in writers}


def mend_result_files(folder: ResultFolder, job: JobRecord, plan: Plan) -> dict[str, str]:
    """Writes a finished job's missing or damaged files again. Returns the digests of those."""
    damaged = [name for name, digest in job.files.items() if _digest(folder.path / name) != digest]
    lacks_plots = plan.config.plots and "solution.png" not in job.files
    if job.files and not (damaged or lacks_plots):
        return {}
    writers = _writers(folder, job, plan)
    if not job.files:
        damaged = _damaged_without_digests(folder.path, writers)
    elif lacks_plots:
        damaged += (name for name in writers if name.endswith(".png"))
    mended = {}
    for name in filter(writers.__contains__, damaged):
        path = folder.path / name
        old = path.read_bytes() if path.is_file() else b""
        writers[name](path)
        mended[name] = _digest(path)
        # People open these, and may have saved work of their own in them.
        if name.startswith(("solved", "solution/")) and not path.read_bytes().startswith(old):
            write_bytes(folder.path / "changed" / name, old)
    return mended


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


def _writers(folder: ResultFolder, job: JobRecord, plan: Plan) -> dict[str, _Writer]:
    """What writes each file, by its path in the folder."""
    case, config = plan.case, plan.config
    records = partial(folder.read_runs, config.runs)
    record, best = folder.best_run(config.runs)
    writers: dict[str, _Writer] = {
        "convergence.csv": partial(folder.write_convergence, config.runs),
        "result.json": partial(folder.write_result, job, config.seed, config.runs, best.run),
        "solution.json": partial(write_json, data=best.solution, indent=1),
    }
    for table in case.tabulate(best.solution):
        writers[f"solution/{table.name}.csv"] = partial(_write_table, table)
    if best.objective is not None:
        for name, content in case.solved_files(best.solution).items():
            writers[name] = partial(write_bytes, content=content)
    drawings: dict[str, _Drawing] = {"solution.png": partial(case.draw, best.solution)}
    if front := _joined_front(records()):
        tradeoffs = cache(partial(case.tabulate_tradeoffs, front, best.solution))
        writers[TRADEOFF_TABLE] = lambda path: _write_table(tradeoffs(), path)
        drawings[TRADEOFF_PLOT] = lambda figure: case.draw_tradeoffs(tradeoffs(), figure)
    if not config.plots:
        return writers

    # Matplotlib takes a second to import, which is better spent beside the search.
    from hbmo_tracking.plots import draw_convergence, draw_islands, figure_saved_as

    def plot(draw: _Drawing, path: Path) -> None:
        with figure_saved_as(path) as figure:
            draw(figure)

    drawings["convergence.png"] = lambda figure: draw_convergence(figure, job, record, records())
    if record.islands:
        drawings["islands.png"] = lambda figure: draw_islands(figure, job, record)
    return writers | {name: partial(plot, draw) for name, draw in drawings.items()}


def _write_table(table: Table, path: Path) -> None:
    write_csv(path, table.columns, table.rows)


def _joined_front(records: Iterable[RunRecord]) -> Front | None:
    return reduce(joined, map(front_of, records), None)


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
