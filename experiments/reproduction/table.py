"""A reproduction's table, saved as CSV and shown."""

from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import fmean, median

from hbmo_experiments.reproduction.record import TABLE_NAME, read_reproduction
from hbmo_experiments.reproduction.rows import Outcome, Row, rows_of
from hbmo_experiments.reproduction.view import show_reproduction
from hbmo_experiments.terminal.tables import show_line
from hbmo_tracking.files import write_csv

_STATISTICS: dict[str, Callable[[Sequence[float]], float]] = {
    "best": min,
    "mean": fmean,
    "median": median,
    "worst": max,
}


def conclude_reproduction(root: Path) -> None:
    """Does nothing for a folder that is no reproduction."""
    if (reproduction := read_reproduction(root)) is None:
        return
    rows = rows_of(root, reproduction)
    lines = [{"paper": reproduction.name, **_cells(row)} for row in rows]
    write_csv(root / TABLE_NAME, list(lines[0]), (list(line.values()) for line in lines))
    show_reproduction(reproduction.paper, rows)
    show_line(f"Table: {root / TABLE_NAME}")


def _cells(row: Row) -> dict[str, object]:
    claim, printed = row.claim, row.printed
    figures = {"best": claim.best, "mean": claim.mean, "single": claim.single}
    figure = next((name for name, value in figures.items() if value is not None), None)
    run_as = "substitute" if row.substitute else "described" if row.theirs else "not run"
    return {
        "case": row.case.problem,
        "method": row.method.name,
        "quantity": row.quantity,
        "origin": "quoted" if row.method.quoted else "paper",
        "claim": figures[figure] if figure else None,
        "claim_is": figure,
        "claim_mean": claim.mean,
        "claim_worst": claim.worst,
        "printed": ("feasible" if printed.feasible else "infeasible") if printed else "not printed",
        "printed_gives": row.printed_value,
        "printed_breaks": "; ".join(printed.violations) if printed else None,
        "algorithm": row.method.algorithm,
        "run_as": run_as,
        **_outcome_cells(row.theirs, ""),
        **_outcome_cells(row.ours, "hbmo_"),
        "reference": row.reference,
        "note": row.case.note,
    }


def _outcome_cells(outcome: Outcome | None, prefix: str) -> dict[str, object]:
    values = outcome.values if outcome else ()
    cells = {
        **{name: getattr(outcome, name, None) for name in ("evaluations", "runs", "feasible_runs")},
        **{name: statistic(values) if values else None for name, statistic in _STATISTICS.items()},
        "folder": outcome.folder if outcome else None,
    }
    return {prefix + name: cell for name, cell in cells.items()}
