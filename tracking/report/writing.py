"""A report's folder. Only the files that an earlier report lists as its own are ever replaced."""

import json
import re
from collections.abc import Container
from contextlib import suppress
from dataclasses import asdict
from hashlib import sha256
from itertools import count
from pathlib import Path
from typing import Any

from hbmo_tracking.files import replacing, write_csv, write_json, write_text
from hbmo_tracking.folder import FolderError
from hbmo_tracking.records import FORMAT
from hbmo_tracking.report import tables
from hbmo_tracking.report.analysis import Analysis, ProblemAnalysis
from hbmo_tracking.report.labels import typed_key
from hbmo_tracking.report.latex import latex
from hbmo_tracking.report.measures import ranking_median
from hbmo_tracking.report.page import Painter, compose_page
from hbmo_tracking.report.records import RunGroup, StoredStudy
from hbmo_tracking.report.sweeps import Sweep
from hbmo_tracking.report.verdict import verdict
from hbmo_tracking.statistics import SIGNIFICANCE

PAGE = "report.html"
_DATA = "comparison.json"
_OWN_FILE = re.compile(r"report\.html|comparison\.json|(tables|figures)/\w+\.(csv|tex|svg|pdf)")


def write_report(findings: Analysis, folder: Path, paint: Painter | None = None) -> None:
    """`paint` is for jobs that drew no plots. Raises `FolderError`."""
    earlier = _earlier_files(folder)
    _check_free(folder, [PAGE, _DATA], earlier)
    page = compose_page(findings, paint)
    sheets = {f"tables/{t.name}.csv": t for t in [*page.tables, tables.runs(findings.problems)]}
    texts = {f"tables/{t.name}.tex": latex(t) for t in page.tables} | {PAGE: page.html}
    names = sorted([_DATA, *sheets, *texts, *page.figures])
    _check_free(folder, names, earlier)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in earlier.keys() - {_DATA}:
            _clear(folder / name, earlier[name])
        # The list comes first, so that a report which is cut short can still be replaced.
        comparison = _comparison(findings) | {"report_files": names}
        write_json(folder / _DATA, comparison, indent=1)
        for name, table in sheets.items():
            write_csv(folder / name, [column.name for column in table.columns], table.values())
        for name, data in page.figures.items():
            with replacing(folder / name) as file:
                file.write(data)
        for name, text in texts.items():
            write_text(folder / name, text)
        digests = {name: _digest(folder / name) for name in names if name != _DATA}
        write_json(folder / _DATA, comparison | {"report_digests": digests}, indent=1)
    except OSError as error:
        raise FolderError(
            f"Cannot write {error.filename}: {error.strerror}. Give another output=DIR."
        ) from None


def _earlier_files(folder: Path) -> dict[str, str | None]:
    """Each with the digest that it was written with, where that is known."""
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        earlier = json.loads((folder / _DATA).read_bytes())
        names = filter(_OWN_FILE.fullmatch, earlier["report_files"])
        return {name: earlier.get("report_digests", {}).get(name) for name in names}
    return {}


def _clear(path: Path, digest: str | None) -> None:
    """A file that the user has edited, or may have, is moved aside."""
    if path.is_file() and _digest(path) != digest:
        asides = (path.with_stem(f"{path.stem}.kept{number}") for number in count(1))
        path.rename(next(aside for aside in asides if not aside.exists()))
    path.unlink(missing_ok=True)


def _digest(path: Path) -> str:
    return sha256(path.read_bytes()).hexdigest()[:16]


def _check_free(folder: Path, names: list[str], earlier: Container[str]) -> None:
    for path in (folder, folder / "tables", folder / "figures"):
        if path.exists() and not path.is_dir():
            raise FolderError(f"{path} is a file, not a folder. Give another output=DIR.")
    if taken := [name for name in names if name not in earlier and (folder / name).exists()]:
        raise FolderError(
            f"{folder} already holds {', '.join(taken[:5])}, which no earlier report made and "
            "this one would overwrite. Give another output=DIR."
        )


def _comparison(findings: Analysis) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "significance": SIGNIFICANCE,
        "warnings": findings.warnings,
        "problems": [_problem(own) for own in findings.problems],
        "standings": [asdict(row) for row in findings.standings],
        "wilcoxon": [asdict(test) for test in findings.signed_ranks],
        "friedman": findings.friedman and asdict(findings.friedman),
        "sweeps": [_sweep(sweep) for sweep in findings.sweeps],
        "studies": [_study(study) for study in findings.results.studies],
    }


def _problem(own: ProblemAnalysis) -> dict[str, Any]:
    return {
        "problem": own.problem.label,
        "verdict": verdict(own),
        "objective_label": own.problem.objective_label,
        "input_hash": own.problem.input_hash,
        "settings": own.problem.settings,
        "baseline": own.baseline and asdict(own.baseline) | {"gap_unit": own.baseline.unit},
        "algorithms": [
            {
                "algorithm": group.label,
                **asdict(own.summaries[group.label]),
                "objectives": group.objectives,
                **(_fronts(own, group) if own.fronts else {}),
                "budget": group.budget,
                "settings": group.settings,
                "folders": sorted({run.source for run in group.runs}),
            }
            for group in own.groups
        ],
        "pairs": [asdict(pair) for pair in own.pairs],
    }


def _fronts(own: ProblemAnalysis, group: RunGroup) -> dict[str, Any]:
    volumes = list(map(own.problem.shown, group.objectives))
    return {"hypervolumes": volumes, **asdict(own.fronts[group.label])}


def _sweep(sweep: Sweep) -> dict[str, Any]:
    return {
        "keys": [typed_key(key) for key in sweep.keys],
        "points": [
            {
                "problem": point.problem.label,
                "algorithm": point.group.label,
                "values": [point.value(key) for key in sweep.keys],
                "median": ranking_median(point.group),
            }
            for point in sweep.points
        ],
    }


def _study(study: StoredStudy) -> dict[str, Any]:
    return {
        "folder": study.source,
        "title": study.record.title,
        "trials": [{"number": t.number, "state": t.state, "score": t.score} for t in study.trials],
        "tuning": study.tuning and asdict(study.tuning),
    }
