"""A table, and its cells as text for the page and for LaTeX."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import floor, log10
from typing import Any, NamedTuple

from hbmo_tracking.report.records import legible

_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    # After the end of a row, LaTeX would take a bracket or a star for an argument.
    | {character: f"{{{character}}}" for character in "[]*`"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",
    }
)


class Column(NamedTuple):
    name: str
    show: Callable[[Any], str] = str

    @property
    def numeric(self) -> bool:
        return self.show is not str


@dataclass(frozen=True)
class Table:
    name: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[Any]]

    def texts(self) -> list[list[str]]:
        return [
            [
                "\N{EN DASH}" if cell is None else legible(column.show(cell))
                for column, cell in zip(self.columns, row, strict=True)
            ]
            for row in self.rows
        ]

    def without_first_column(self) -> "Table":
        return replace(self, columns=self.columns[1:], rows=[row[1:] for row in self.rows])


def whole(number: float) -> str:
    return f"{number:,.0f}"


def precise(number: float) -> str:
    """Seven figures at least, which is as far as the tests tell values apart."""
    if not 1e-3 <= abs(number) < 1e15:
        return f"{number:z.6g}"
    decimals = max(2 if abs(number) < 1e8 else 0, 6 - floor(log10(abs(number))))
    return f"{number:,.{decimals}f}"


def rough(number: float) -> str:
    return whole(number) if 100 <= abs(number) < 1e15 else f"{number:z.3g}"


def hundredths(number: float) -> str:
    return f"{number:.2f}"


def latex(table: Table) -> str:
    def line(cells: Sequence[str]) -> str:
        escaped = (cell.translate(_LATEX).replace("--", "-{}-") for cell in cells)
        return " & ".join(escaped).replace("\N{EN DASH}", "--") + r" \\"

    alignment = "".join("r" if column.numeric else "l" for column in table.columns)
    lines = [
        r"% Needs \usepackage{booktabs}.",
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        line([legible(column.name) for column in table.columns]),
        r"\midrule",
        *map(line, table.texts()),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"
