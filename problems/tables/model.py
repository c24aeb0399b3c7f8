"""The types of tables: the schema that is wanted, the sheet that is found, its rows and edits."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any, Protocol

from hbmo_problems.case import Table
from hbmo_problems.errors import suggest
from hbmo_problems.tables.cells import Exact, Unreadable, folded, hundredth, parse_number, shown

Value = str | float | int | bool

_LARGEST_EXACT_INTEGER = 2**53 - 1
_LONGEST_TEXT = 1_000
_SPREADSHEET_ERRORS = ("#N/A", "#REF!", "#NAME?", "#VALUE!", "#DIV/0!", "#NUM!", "#NULL!")
# A spreadsheet saves true and false in its own language.
_SWITCHES = {
    **dict.fromkeys(("yes", "y", "true", "on", "1", "1.0", "1,0"), True),
    **dict.fromkeys(("no", "n", "false", "off", "0", "0.0", "0,0"), False),
    **dict.fromkeys(("wahr", "vrai", "verdadero", "vero", "waar"), True),
    **dict.fromkeys(("falsch", "faux", "falso", "onwaar"), False),
}
HEADER_WITHIN = 100
"""How many rows that hold anything are searched for the header."""


@dataclass(frozen=True)
class Column:
    """A column of a schema, with the type and the range of its values."""

    name: str
    kind: type[Value] = float
    blank: bool = False
    """Whether a cell may be empty. It then reads as `default`."""
    optional: bool = False
    """Whether the whole column may be absent, as well as any of its cells."""
    default: Value | None = None
    minimum: float = -inf
    maximum: float = inf
    positive: bool = False
    choices: tuple[str, ...] = ()
    refers_to: str | None = None
    """The table, this or an earlier one, among whose keys each value must be."""
    for_each: str | None = None
    """An earlier table. There is one such column for each of its keys, at the `{}` in `name`."""

    def parse(self, text: str, decimal_mark: str | None = ".") -> Value | None:
        """Raises `ValueError`, whose message continues a sentence that the column's name starts."""
        if not text:
            if self.blank or self.optional:
                return self.default
            raise ValueError("is empty. Fill it in.")
        if isinstance(text, Unreadable):
            raise ValueError(text)
        if self.kind is str:
            return self._choice(text) if self.choices else _name(text)
        if self.kind is bool:
            if folded(text) not in _SWITCHES:
                raise ValueError(f"is '{shown(text)}'. Write yes or no.")
            return _SWITCHES[folded(text)]
        return self._bounded(self._number(text, decimal_mark), shown(text))

    def _choice(self, text: str) -> str:
        wanted = folded(text).replace(" ", "_")
        for choice in self.choices:
            if choice.casefold().replace(" ", "_") == wanted:
                return choice
        raise ValueError(f"cannot be '{shown(text)}'. {suggest(shown(text), self.choices)}")

    def _number(self, text: str, decimal_mark: str | None) -> float:
        """7% is 7 in a column of percentages, and 0.07 in one of fractions."""
        in_percent = self.name.endswith(("_pct", "_percent")) or "_pct_" in self.name
        if text.endswith("%") and (in_percent or self.maximum <= 1 or isinstance(text, Exact)):
            number = parse_number(type(text)(text[:-1].rstrip()), decimal_mark)
            return number if in_percent else hundredth(number)
        return parse_number(text, decimal_mark)

    def _bounded(self, number: float, text: str) -> float:
        if self.kind is int and not (number.is_integer() and abs(number) <= _LARGEST_EXACT_INTEGER):
            raise ValueError(f"is {text}. It must be a whole number of at most 15 digits.")
        if self.positive and number <= 0:
            raise ValueError(f"is {text}. It must be above 0.")
        if number < self.minimum:
            raise ValueError(f"is {text}. It must be at least {self.minimum:g}.")
        if number > self.maximum:
            raise ValueError(f"is {text}. It must be at most {self.maximum:g}.")
        return int(number) if self.kind is int else number


def _name(text: str) -> str:
    if len(text) > _LONGEST_TEXT:
        raise ValueError(f"has {len(text):,} characters. Shorten it to {_LONGEST_TEXT:,}.")
    if text in _SPREADSHEET_ERRORS:
        raise ValueError(f"is {text}, a spreadsheet's error. Mend the formula, or type the text.")
    if min(text) < " ":
        raise ValueError(f"is '{shown(text)}', with a control character. Remove that.")
    return str(text)


@dataclass(frozen=True)
class Schema:
    """The columns that a table must have, and the rules between them."""

    name: str
    columns: tuple[Column, ...]
    key: tuple[str, ...] = ()
    """The columns that together tell one row from every other, and name it in messages."""
    ordered: tuple[tuple[str, str], ...] = ()
    """Pairs of columns, of which the first may not exceed the second."""
    together: tuple[tuple[str, str], ...] = ()
    """Pairs of columns that are both filled in, or both blank."""
    optional: bool = False
    """Whether the table may be absent, or have no rows."""


@dataclass(frozen=True)
class Sheet:
    """One table as cells of text."""

    rows: Sequence[Sequence[str]]
    """From the first, empty ones too."""
    usual_mark: str | None = None
    """The decimal mark of the files or sheets that were saved with it, if they show one."""
    separator: str = ""
    """Between the cells of a CSV file."""
    merged: Collection[tuple[int, int]] = ()
    """The row's number and the position of each cell that shows a value from its left."""


@dataclass(frozen=True)
class TableLayout:
    """The places of a table's header and columns, and its notation."""

    table: str
    header_row: int
    positions: Mapping[str, int]
    """Of the schema's columns that it has, from 0."""
    width: int
    decimal_mark: str | None
    separator: str


@dataclass(frozen=True, slots=True)
class Row:
    """A row that was read: its typed values, and where it stands."""

    place: str
    """Such as `plants.csv, row 4 (plant H3)`, counting rows as a spreadsheet does."""
    values: dict[str, Any]
    number: int
    cells: Sequence[str]
    layout: TableLayout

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

    def __init__(self, layout: TableLayout) -> None:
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


class CellSource(Protocol):
    """Tables as cells of text, wherever they are kept."""

    def label(self, table: str) -> str:
        """What messages call the table, whether or not it exists."""

    def sheet(self, table: str, headings: Collection[str]) -> Sheet | None:
        """None if there is no such table. Raises `InputError`."""

    def others(self, tables: Collection[str]) -> Mapping[str, str]:
        """What it holds besides these tables: the name of each, with its label."""


class Tables(CellSource, Protocol):
    """A user's tables, as the bytes that were opened, so they may be pickled with a case."""

    def content_hash(self) -> str: ...

    def changed(self, edits: Iterable[Edit] = (), added: Iterable[Table] = ()) -> dict[str, bytes]:
        """The input as `solved_files` wants it, with these cells changed and tables added."""
