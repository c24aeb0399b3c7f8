"""A reproduction in the terminal. Each row of the table is folded into lines, to fit 80 columns."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path
from statistics import fmean
from textwrap import wrap

from hbmo_experiments.reporter import Cell, Reporter, counted
from hbmo_experiments.reproduction.paper import TABLE_NAME, Paper, read_reproduction
from hbmo_experiments.reproduction.table import MethodRow, RunFigures, write_table

_WIDTH = 80
_MOST_VIOLATIONS = 4
_COLUMNS = ("method", "from", "best", "mean", "feasible", "budget")
_LEGEND = (
    "claimed: by the paper. quoted: by the paper, from other work. printed: the solution in the "
    "paper, as the independent solver finds it. our run: the method as the paper describes it. "
    "substitute: our run of a standard form of it. A lone figure stands under best. Best and mean "
    "are of the feasible runs, and a budget is a run's evaluations."
)


def conclude_reproduction(reporter: Reporter, root: Path) -> None:
    """Writes the table, and shows it. Does nothing for a folder that is no reproduction."""
    if reproduction := read_reproduction(root):
        _show_rows(reporter, reproduction.paper, write_table(root, reproduction))
        reporter.line(f"Table: {root / TABLE_NAME}")


def _show_rows(reporter: Reporter, paper: Paper, rows: Sequence[MethodRow]) -> None:
    reporter.line()
    _show_text(reporter, paper.source)
    for case, group in groupby(rows, key=lambda row: row.case):
        of_case = list(group)
        objectives = [row for row in of_case if row.is_objective]
        reporter.table(f"{case.problem}: {objectives[0].quantity}", _COLUMNS, _lines(objectives))
        _show_text(reporter, case.note)
        _show_printed(reporter, objectives)
        if lines := _measure_lines([row for row in of_case if not row.is_objective]):
            title = f"{case.problem}: other measures (our runs' are means)"
            reporter.table(title, ("method", "from", *paper.measures), lines)
    reporter.line()
    _show_text(reporter, _LEGEND)
    reporter.line()


def _lines(rows: Sequence[MethodRow]) -> list[list[Cell]]:
    lines = [line for row in rows for line in _named(row.method.name, list(_method_lines(row)))]
    ours = {row.ours.folder: row.ours for row in rows if row.ours}.values()
    by_budget = sorted(ours, key=lambda outcome: outcome.evaluations or 0)
    lines += _named("our hbmo", [["our run", *_outcome_cells(each)] for each in by_budget])
    if (reference := rows[0].reference) is not None:
        lines.append(["reference", None, _figure(reference), None, None, None])
    return lines


def _method_lines(row: MethodRow) -> Iterator[list[Cell]]:
    claim = row.claim
    best = claim.single if claim.best is None else claim.best
    if best is not None or claim.mean is not None:
        yield [_claimed(row), _figure(best), _figure(claim.mean), None, None]
    if row.printed:
        yield ["printed", _figure(row.printed_value), None, _yes(row.printed.feasible), None]
    if row.theirs:
        yield [_run(row), *_outcome_cells(row.theirs)]


def _outcome_cells(outcome: RunFigures) -> list[Cell]:
    if not outcome.runs:
        return [None, None, "no runs", None]
    best, mean = min(outcome.values, default=None), _mean(outcome)
    feasible = f"{outcome.feasible_runs}/{outcome.runs}"
    return [_figure(best), _figure(mean), feasible, f"{outcome.evaluations:,}"]


def _measure_lines(rows: Sequence[MethodRow]) -> list[list[Cell]]:
    lines: list[list[Cell]] = []
    ours: dict[int, list[Cell]] = {}
    for method, group in groupby(rows, key=lambda row: row.method):
        measures = list(group)
        first = measures[0]
        figures = {
            _claimed(first): [row.claim.single for row in measures],
            "printed": [row.printed_value for row in measures],
            _run(first): [_mean(row.theirs) for row in measures],
        }
        known = {k: v for k, v in figures.items() if any(value is not None for value in v)}
        lines += _named(method.name, [[k, *map(_rounded, v)] for k, v in known.items()])
        if first.ours and (budget := first.ours.evaluations):
            means = (_rounded(_mean(row.ours)) for row in measures)
            ours[budget] = [f"budget {budget:,}", *means]
    return lines + _named("our hbmo", [ours[budget] for budget in sorted(ours)])


def _show_printed(reporter: Reporter, rows: Sequence[MethodRow]) -> None:
    for row in rows:
        if row.printed and (broken := row.printed.violations):
            _show_text(
                reporter, f"{row.method.name}, as printed, breaks {counted(len(broken), 'limit')}:"
            )
            for violation in broken[:_MOST_VIOLATIONS]:
                _show_text(reporter, violation, indent="  ")
            if len(broken) > _MOST_VIOLATIONS:
                reporter.line(f"  ... and {len(broken) - _MOST_VIOLATIONS} more in the CSV file")
    if not any(row.printed for row in rows):
        _show_text(reporter, "The paper prints no solution for this case.")
    elif missing := [r.method.name for r in rows if not (r.printed or r.method.quoted)]:
        _show_text(reporter, f"The paper prints no solution for {' or '.join(missing)}.")


def _show_text(reporter: Reporter, text: str, indent: str = "") -> None:
    for line in wrap(text, _WIDTH, initial_indent=indent, subsequent_indent=indent * 2):
        reporter.line(line)


def _named(name: str, lines: Sequence[Sequence[Cell]]) -> list[list[Cell]]:
    return [[None if place else name, *line] for place, line in enumerate(lines)]


def _claimed(row: MethodRow) -> str:
    return "quoted" if row.method.quoted else "claimed"


def _run(row: MethodRow) -> str:
    return "substitute" if row.substitute else "our run"


def _yes(feasible: bool) -> str:
    return "yes" if feasible else "NO"


def _mean(outcome: RunFigures | None) -> float | None:
    return fmean(outcome.values) if outcome and outcome.values else None


def _figure(value: float | None) -> str | None:
    """The figure as text, since one column may hold both 0.00018 and 95."""
    if value is None:
        return None
    return f"{value:,.{5 if value < 1 else 2 if value < 1e5 else 0}f}"


def _rounded(value: float | None) -> str | None:
    return None if value is None else f"{value:,.2f}"
