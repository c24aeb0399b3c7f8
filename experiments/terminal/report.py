"""A report's main findings, in a few lines."""

from collections.abc import Sequence
from pathlib import Path

from hbmo_experiments.terminal.messages import counted, warn
from hbmo_experiments.terminal.tables import Cell, show_line, show_table
from hbmo_tracking.report.analysis import Analysis, ProblemAnalysis
from hbmo_tracking.report.tables import precise, rough

_MOST_LINES = 12


def show_report(findings: Analysis, page: Path) -> None:
    _show_findings(findings)
    show_line()
    show_line(f"Report: {page}")
    for warning in findings.warnings[:_MOST_LINES]:
        warn(warning)
    if (more := len(findings.warnings) - _MOST_LINES) > 0:
        warn(f"The report has {counted(more, 'more warning')}.")


def _show_findings(findings: Analysis) -> None:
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


def _show_problem(own: ProblemAnalysis) -> None:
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
