"""The non-dominated candidates of a job's runs, on their way into the result folder."""

import csv
from collections.abc import Iterable
from functools import reduce
from pathlib import Path

import numpy as np

from hbmo.front import Front, joined
from hbmo_problems.case import Solution, TradesOff
from hbmo_tracking.files import write_csv
from hbmo_tracking.records import FrontPoint, RunRecord, finite

TABLE, PLOT = "tradeoffs.csv", "tradeoffs.png"


def front_points(front: Front | None) -> list[FrontPoint]:
    rows = zip(front.genes.tolist(), front.criteria.tolist(), strict=True) if front else ()
    return [FrontPoint(genes, list(map(finite, criteria))) for genes, criteria in rows]


def write_tradeoffs(
    folder: Path, case: TradesOff, records: Iterable[RunRecord], answer: Solution
) -> None:
    """Nothing where there is one objective, or no feasible candidate was met."""
    from hbmo_tracking.plots import figure_saved_as

    if front := reduce(joined, map(_front_of, records), None):
        table = case.tabulate_tradeoffs(front, answer)
        write_csv(folder / TABLE, table.columns, table.rows)
        with figure_saved_as(folder / PLOT) as figure:
            case.draw_tradeoffs(table, figure)


def tradeoff_column(folder: Path, name: str) -> list[str]:
    """Empty if there is no table."""
    try:
        with (folder / TABLE).open(encoding="utf-8", errors="replace", newline="") as file:
            return [row.get(name) or "" for row in csv.DictReader(file)]
    except (OSError, csv.Error):
        return []


def _front_of(record: RunRecord) -> Front | None:
    if not record.front:
        return None
    genes, criteria = (np.array(part, np.float64) for part in zip(*record.front, strict=True))
    return Front(genes, np.where(np.isnan(criteria), -np.inf, criteria))
