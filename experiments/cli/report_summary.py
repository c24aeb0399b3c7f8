"""A report's main findings, in a few lines."""

from collections.abc import Sequence
from pathlib import Path

from hbmo_experiments.reporter import Cell, Reporter, counted
from hbmo_tracking.report.analysis import Analysis, ProblemAnalysis
from hbmo_tracking.report.tables import precise, rough
from hbmo_tracking.report.verdict import verdict

_MOST_LINES = 12


def show_report(reporter: Reporter, findings: Analysis, page: Path) -> None:
    _show_findings(reporter, findings)
    reporter.line()
    reporter.line(f"Report: {page}")
    for warning in findings.warnings[:_MOST_LINES]:
        reporter.warn(warning)
    if (more := len(findings.warnings) - _MOST_LINES) > 0:
        reporter.warn(f"The report has {counted(more, 'more warning')}.")


def _show_findings(reporter: Reporter, findings: Analysis) -> None:
    for study in findings.results.studies:
        reporter.line()
        reporter.line(f"Study: {study.record.title}, {counted(len(study.trials), 'trial')}", "bold")
        reporter.line(study.tuning.verdict if study.tuning else "It has no verdict yet.")
        if study.tuning:
            reporter.line(study.tuning.most_important)
    if len(findings.problems) <= 3 or not findings.standings:
        for own in findings.problems[:_MOST_LINES]:
            _show_problem(reporter, own)
    else:
        reporter.line()
        for own in findings.problems[:_MOST_LINES]:
            reporter.line(f"{own.problem.label}: {verdict(own)}")
    if len(findings.problems) > 1 and findings.standings:
        rows: list[list[Cell]] = [
            [row.algorithm, row.wins, row.ties, row.losses] for row in findings.standings
        ]
        title = f"Pairwise tests on {counted(len(findings.problems), 'problem')}"
        _show_first(reporter, title, ("algorithm", "wins", "ties", "losses"), rows)


def _show_problem(reporter: Reporter, own: ProblemAnalysis) -> None:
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
            *(
                "none" if value is None else precise(value)
                for value in map(own.problem.shown, (s.best, s.median, s.worst))
            ),
            against.get(name),
        ]
        for name, s in own.summaries.items()
    ]
    columns = ["algorithm", "feasible", "best", "median", "worst"]
    columns += ["the first against it"] if against else []
    _show_first(reporter, f"{own.problem.label}: {own.problem.shown_label}", columns, rows)
    reporter.line(verdict(own))


def _show_first(
    reporter: Reporter, title: str, columns: Sequence[str], rows: Sequence[Sequence[Cell]]
) -> None:
    reporter.table(title, columns, rows[:_MOST_LINES])
    if len(rows) > _MOST_LINES:
        reporter.line(f"  ... and {len(rows) - _MOST_LINES} more")
