"""What passes between the files and the reader: cells one way, and changes to rows the other."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hbmo_problems.tables.schema import Value

HEADER_WITHIN = 100
"""How many rows that hold anything are searched for the header."""


@dataclass(frozen=True)
class Sheet:
    rows: Sequence[Sequence[str]]
    """From the first, empty ones too."""
    usual_mark: str | None = "."
    """The decimal mark, should the table's own numbers not show it. None is unknown."""
    separator: str = ","


@dataclass(frozen=True)
class Layout:
    """How one table was found to be written."""

    table: str
    header_row: int
    positions: Mapping[str, int]
    """Of the schema's columns that it has, from 0."""
    width: int
    decimal_mark: str | None
    separator: str


@dataclass(frozen=True, slots=True)
class Row:
    place: str
    """Such as `plants.csv, row 4 (plant H3)`, counting rows as a spreadsheet does."""
    values: dict[str, Any]
    number: int
    cells: Sequence[str]
    layout: Layout

    def __getitem__(self, column: str) -> Any:
        return self.values[column]


@dataclass(frozen=True)
class Edit:
    """A new value for one cell of a row that was read. An absent column is added."""

    row: Row
    column: str
    value: Value | None


class Patch:
    """The edits of one table."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.added_columns: dict[str, int] = {}
        self.cells: dict[int, dict[int, Value | None]] = {}
        """By the row's number, and then the column's position."""

    def add(self, edit: Edit) -> None:
        layout, added = self.layout, self.added_columns
        position = layout.positions.get(edit.column)
        if position is None:
            position = added.setdefault(edit.column, layout.width + len(added))
            self.cells.setdefault(layout.header_row, {})[position] = edit.column
        self.cells.setdefault(edit.row.number, {})[position] = edit.value


def patches_of(edits: Iterable[Edit]) -> list[Patch]:
    """A cell that already has its value is left alone, with its spelling or its formula."""
    patches: dict[str, Patch] = {}
    for edit in edits:
        row = edit.row
        if edit.column not in row.values or row[edit.column] != edit.value:
            patches.setdefault(row.layout.table, Patch(row.layout)).add(edit)
    return list(patches.values())
