"""The parser of one table: it finds the header, and gives typed rows for the cells below it."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from math import isclose

from hbmo_problems.errors import suggest
from hbmo_problems.tables.cells import (
    Unreadable,
    decimal_marks,
    folded,
    groups_thousands,
    is_number,
    is_unit_of,
    letters_of,
    parse_number,
    shown,
    without_thousands,
    without_unit,
)
from hbmo_problems.tables.model import HEADER_WITHIN, Column, Row, Schema, Sheet, TableLayout

NumberedRow = tuple[int, list[str]]
"""A row that holds anything, with its number."""

_NOTES = re.compile(r"notes?|comments?|remarks?|description|readme")
_MOST_SUGGESTIONS = 30
_MOST_COMPARED = 200
_TOTALS = ("total", "totals", "sum", "grand total")
_REMOVE_TOTALS = "this is a row of totals. Remove it."
_STARTS_AS_NUMBER = re.compile(r"\W{0,2}\d")


@dataclass(frozen=True)
class Header:
    """The row that names a table's columns."""

    index: int
    """Among the lines."""
    number: int
    cells: Sequence[str]
    names: Sequence[str | None]
    """Of the column that each cell stands for."""

    @cached_property
    def positions(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.names) if name}

    @cached_property
    def unheaded(self) -> list[int]:
        return [position for position, cell in enumerate(self.cells) if not cell]

    def review(
        self, columns: Sequence[Column], patterns: Collection[str], all_known: bool
    ) -> tuple[list[str], list[int]]:
        """Its faults, and the positions of the columns that are no mistake for any of ours.

        `patterns` are the names with `{}`, and `all_known` says whether their keys could be read.
        """
        repeated = (item for item in Counter(filter(None, self.names)).items() if item[1] > 1)
        faults = [f"{count} columns are named {shown(name)}. Keep one." for name, count in repeated]
        absent = [column for column in columns if column.name not in self.positions]
        missing = [column.name for column in absent if not column.optional]
        offered = [column.name for column in absent[:_MOST_COMPARED]]
        starts = tuple(letters_of(pattern.partition("{}")[0]) for pattern in patterns)
        foreign: list[int] = []
        for position, (cell, name) in enumerate(zip(self.cells, self.names, strict=True)):
            if name or not cell or is_note(cell):
                continue
            text, patterned = shown(cell), letters_of(cell).startswith(starts)
            if patterned and not all_known:
                continue
            if len(faults) + len(foreign) >= _MOST_SUGGESTIONS:
                faults.append(f"unknown column '{text}'. Correct or remove it.")
            elif missing or get_close_matches(folded(text), offered, n=1):
                faults.append(f"unknown column '{text}'. {suggest(text, offered)}")
            elif patterned:
                faults.append(f"the column '{text}' is for no known name. Correct or remove it.")
            else:
                foreign.append(position)
        faults += (f"the column {shown(name)} is missing. Add it." for name in missing)
        return faults, foreign


def is_note(name: str) -> bool:
    """Whether a column, sheet or file of this name is for people."""
    return name.startswith("#") or bool(_NOTES.fullmatch(letters_of(name)))


def find_header(lines: Sequence[NumberedRow], columns: Sequence[Column]) -> Header | None:
    """The first of the rows that name the most columns. None if no row names any."""
    exact = {folded(column.name): column.name for column in columns}
    spellings = Counter(letters_of(column.name) for column in columns)
    loose = {key: c.name for c in columns if spellings[key := letters_of(c.name)] == 1}
    best = None
    for index, (number, cells) in enumerate(lines[:HEADER_WITHIN]):
        names = [exact.get(folded(cell)) or loose.get(letters_of(cell)) for cell in cells]
        header = Header(index, number, cells, names)
        if len(header.positions) > (len(best.positions) if best else 0):
            best = header
        if len(header.positions) == len(columns):
            break
    return best


class RowParser:
    """The parser of the rows under one header, in the notation that their numbers show."""

    def __init__(
        self,
        schema: Schema,
        columns: Sequence[Column],
        header: Header,
        sheet: Sheet,
        lines: Sequence[NumberedRow],
        label: str,
    ) -> None:
        self._schema, self._header, self._label = schema, header, label
        self._present = [
            (c, header.positions[c.name]) for c in columns if c.name in header.positions
        ]
        self._columns = [c for c in columns if c.optional or c.name in header.positions]
        self._numbers = {at: c.name for c, at in self._present if c.kind in (int, float)}
        self._needed = max(header.positions.values()) + 1
        body = lines[header.index + 1 :]
        marks = decimal_marks(self._cells_with_numbers(body))
        known = None if len(marks) > 1 else next(iter(marks), sheet.usual_mark)
        mark = "." if sheet.separator == "," and marks != {","} else known
        self._grouped = {
            at: mark
            for at in self._numbers
            if mark and mark == known and groups_thousands(self._figures(at, body), mark)
        }
        width = max(at for at, cell in enumerate(header.cells) if cell) + 1
        self.layout = TableLayout(
            schema.name, header.number, header.positions, width, mark, sheet.separator
        )
        self._unheaded = header.unheaded
        if _starts_with_index(header, body):
            self._unheaded = header.unheaded[1:]
        self.data = body[1:] if body and self._restates_units(body[0][1]) else body
        """The rows below the header, but for one of its own units and one of plain totals."""
        self._totals_row = 0
        if sums := self._sums_in_last(self.data):
            if len(sums) + 1 == sum(map(bool, self.data[-1][1])):
                self.data = self.data[:-1]
            else:
                self._totals_row = self.data[-1][0]

    def parse(self, number: int, cells: Sequence[str]) -> tuple[Row, dict[str, str]]:
        """The row with the values that could be read, and its faults by their kind."""
        positions = self._header.positions
        key = ", ".join(
            f"{name} {shown(cells[at])}"
            for name in self._schema.key
            if (at := positions.get(name, len(cells))) < len(cells)
            and cells[at]
            and not isinstance(cells[at], Unreadable)
        )
        place = f"{self._label}, row {number}" + (f" ({key})" if key else "")
        row = Row(place, {}, number, cells, self.layout)
        if number == self._totals_row:
            return row, {"totals": _REMOVE_TOTALS}
        if fault := self._shape_fault(cells):
            return row, {"shape": fault}
        faults = {}
        for column in self._columns:
            text = self._text(cells, positions[column.name]) if column.name in positions else ""
            try:
                row.values[column.name] = column.parse(text, self.layout.decimal_mark)
            except ValueError as error:
                faults[column.name] = f"{shown(column.name)} {error}"
        if faults and (fault := self._no_data_fault(cells)):
            row.values.clear()
            return row, {"no data": fault}
        return row, faults

    def is_data(self, line: NumberedRow) -> bool:
        """Whether a row above the header would pass for one below it."""
        typed = [at for column, at in self._present if column.kind is not str or column.choices]
        return not self.parse(*line)[1] and any(line[1][at] for at in typed)

    def _text(self, cells: Sequence[str], at: int) -> str:
        text = without_unit(cells[at], self._numbers[at]) if at in self._numbers else cells[at]
        return without_thousands(text, self._grouped[at]) if at in self._grouped else text

    def _figures(self, at: int, lines: Sequence[NumberedRow]) -> Iterator[str]:
        return (without_unit(cell, self._numbers.get(at, "")) for cell in cells_at(at, lines))

    def _cells_with_numbers(self, lines: Sequence[NumberedRow]) -> Iterator[str]:
        # A name such as 1.10 says nothing of decimals, but a setting's value may.
        places = [at for c, at in self._present if at in self._numbers or c.name == "value"]
        return (cell for at in places for cell in self._figures(at, lines))

    def _restates_units(self, cells: Sequence[str]) -> bool:
        given = [(c.name, cells[at]) for c, at in self._present if at < len(cells)]
        units = [(name, cell) for name, cell in given if cell.strip("[]()-")]
        return any(cell for _, cell in given) and all(
            is_unit_of(name, cell) for name, cell in units
        )

    def _sums_in_last(self, lines: Sequence[NumberedRow]) -> list[int]:
        """The columns that a last row of totals sums. A plant that is named Total sums none."""
        if len(lines) < 3 or not _says_total(lines[-1][1]):
            return []
        sums, proven, mark = [], False, self.layout.decimal_mark
        for at in self._numbers:
            with suppress(ValueError, IndexError):
                *parts, total = (parse_number(self._text(c, at) or "0", mark) for _, c in lines)
                if lines[-1][1][at] and isclose(sum(parts), total, rel_tol=1e-6):
                    sums.append(at)
                    proven |= total not in parts
        return sums if proven else []

    def _shape_fault(self, cells: Sequence[str]) -> str | None:
        if len(cells) == 1 < self._needed:
            return (
                f"'{shown(cells[0])}' stands alone. Remove it, or give it the header's separators."
            )
        if len(cells) < self._needed:
            return f"only {len(cells)} cells. Give every column one, even if it is empty."
        beyond = range(len(self._header.cells), len(cells))
        for at in (*self._unheaded, *beyond):
            if at < len(cells) and cells[at]:
                split = at in beyond and self.layout.separator == "," and is_number(cells[at])
                cure = "Has a comma in a number split its cell?" if split else "Is it astray?"
                return f"'{shown(cells[at])}' in column {at + 1} has no heading. {cure}"
        return None

    def _no_data_fault(self, cells: Sequence[str]) -> str | None:
        """One fault in place of many, for a row that is not meant as data."""
        if _says_total(cells):
            return _REMOVE_TOTALS
        numbers = [cells[at] for at in self._numbers]
        meant = (_STARTS_AS_NUMBER.match(c) or isinstance(c, Unreadable) for c in numbers)
        if len(numbers) > 1 and not any(meant):
            return (
                f"'{shown(next(filter(None, cells)))}' starts a row with no number. If that is a "
                "note, a row of units or a second header, remove it."
            )
        return None


def cells_at(position: int, lines: Sequence[NumberedRow]) -> Iterator[str]:
    return (cells[position] for _, cells in lines if position < len(cells))


def _starts_with_index(header: Header, lines: Sequence[NumberedRow]) -> bool:
    """pandas and R number the rows, in a first column with no heading."""
    labels = {cells[0] for _, cells in lines}
    return not header.cells[0] and len(labels) == len(lines) and all(map(str.isdecimal, labels))


def _says_total(cells: Sequence[str]) -> bool:
    return folded(next(filter(None, cells))).rstrip(":") in _TOTALS
