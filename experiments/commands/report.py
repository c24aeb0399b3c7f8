"""`hbmo report`."""

import json
import re
from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import cache, reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hbmo_experiments.config.overrides import overridden, single_values
from hbmo_experiments.config.typed import TARGET, build, describe
from hbmo_experiments.other_results import with_other_results
from hbmo_experiments.references import find_reference
from hbmo_experiments.terminal.messages import counted, warn
from hbmo_experiments.terminal.tables import Cell, show_line, show_table
from hbmo_problems.errors import InputError
from hbmo_tracking.report.grouping import read_results
from hbmo_tracking.report.labels import dotted
from hbmo_tracking.report.records import Results
from hbmo_tracking.report.typesetting import precise, rough

if TYPE_CHECKING:
    from hbmo_tracking.report.analysis import Findings, ProblemFindings

_SETTING = re.compile(r"[+~]*[\w.]+=")
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
_MOST_LINES = 12


@dataclass(frozen=True)
class _ReportConfig:
    output: Path | None = None


def main(options: Namespace) -> int:
    paths, overrides = _split(options.arguments)
    config = build(_ReportConfig, overridden({}, single_values(overrides)))
    output = config.output or Path(f"outputs/{datetime.now():%Y-%m-%d_%H-%M-%S}_report").absolute()
    results = _read(paths)
    # SciPy and Matplotlib take seconds to import, and a wrong folder is refused before that.
    from hbmo_tracking.report.analysis import analyse
    from hbmo_tracking.report.writing import PAGE, write_report

    findings = analyse(results)
    write_report(findings, output)
    _show(findings)
    show_line()
    show_line(f"Report: {output / PAGE}")
    for warning in findings.warnings[:_MOST_LINES]:
        warn(warning)
    if (more := len(findings.warnings) - _MOST_LINES) > 0:
        warn(f"The report has {counted(more, 'more warning')}.")
    return 0


def _read(paths: Sequence[Path]) -> Results:
    tables = [p for p in paths if p.suffix.lower() in _TABLE_SUFFIXES and not p.is_dir()]
    folders = [path for path in paths if path not in tables]
    ours = read_results(folders, find_reference, _with_defaults) if folders else Results([])
    return reduce(with_other_results, dict.fromkeys(tables), ours)


def _split(arguments: Sequence[str]) -> tuple[list[Path], list[str]]:
    """A folder may have an equals sign in its name."""
    overrides = [
        argument
        for argument in arguments
        if argument.startswith("output=")
        or (_SETTING.match(argument) and not Path(argument).exists())
    ]
    if not (folders := [Path(argument) for argument in arguments if argument not in overrides]):
        raise InputError("Give the folders to report on, as in `hbmo report outputs`.")
    return folders, overrides


def _with_defaults(config: dict[str, Any]) -> dict[str, Any]:
    parts = {key: config[key] for key in ("problem", "algorithm", "islands")}
    return config | _completed(json.dumps(parts, default=str))


@cache
def _completed(text: str) -> dict[str, Any]:
    from hbmo_experiments.config.code import as_given
    from hbmo_experiments.config.schema import JobConfig

    parts = json.loads(text)
    targets = [str(value) for key, value in dotted(parts) if key.endswith(TARGET)]
    # A report imports nobody's code but our own.
    if all(re.match(r"hbmo(_problems)?\.", target) for target in targets):
        with suppress(InputError):
            config = build(JobConfig, parts | {"problem_name": "-", "algorithm_name": "-"})
            tree = describe(config, code=as_given)
            return {key: tree[key] for key in parts}
    return parts


def _show(findings: "Findings") -> None:
    for study in findings.results.studies:
        show_line()
        show_line(f"Study: {study.record.title}, {counted(len(study.trials), 'trial')}", "bold")
        show_line(study.tuning.verdict if study.tuning else "It has no verdict yet.")
    if len(findings.problems) <= 3 or not findings.standings:
        for own in findings.problems[:_MOST_LINES]:
            _show_problem(own)
    if len(findings.problems) > 1 and findings.standings:
        rows: list[list[Cell]] = [
            [row.algorithm, row.wins, row.ties, row.losses] for row in findings.standings
        ]
        title = f"Pairwise tests on {counted(len(findings.problems), 'problem')}"
        _show_first(title, ("algorithm", "wins", "ties", "losses"), rows)


def _show_problem(own: "ProblemFindings") -> None:
    leader = own.groups[0].label
    against = {
        pair.second: f"{'no significant difference' if pair.outcome == 'tie' else pair.outcome}"
        f" (p = {rough(pair.adjusted_p_value)})"
        for pair in own.pairs
        if pair.first == leader
    }
    rows: list[list[Cell]] = [
        [
            name,
            f"{s.feasible} of {s.runs}",
            *("none" if value is None else precise(value) for value in (s.best, s.median, s.worst)),
            against.get(name),
        ]
        for name, s in own.summaries.items()
    ]
    columns = ["algorithm", "feasible", "best", "median", "worst"]
    columns += ["the first against it"] if against else []
    _show_first(f"{own.problem.label}: {own.problem.objective_label}", columns, rows)


def _show_first(title: str, columns: Sequence[str], rows: Sequence[Sequence[Cell]]) -> None:
    show_table(title, columns, rows[:_MOST_LINES])
    if len(rows) > _MOST_LINES:
        show_line(f"  ... and {len(rows) - _MOST_LINES} more")
