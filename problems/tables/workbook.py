"""Tables in an Excel workbook, with a sheet for each."""

import hashlib
import io
import re
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from functools import cached_property
from itertools import takewhile
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import fromstring, tostring
from zipfile import ZipFile

import openpyxl
from openpyxl.cell.read_only import EMPTY_CELL
from openpyxl.utils.cell import range_boundaries
from openpyxl.utils.escape import unescape

from hbmo_problems.case import Table
from hbmo_problems.errors import InputError
from hbmo_problems.limits import CELLS, ROWS, Limit, check_count
from hbmo_problems.tables.cells import (
    AS_DATE,
    DateCell,
    Exact,
    Unreadable,
    decimal_marks,
    letters_of,
    shown,
    tidied,
)
from hbmo_problems.tables.model import Edit, Sheet, patches_of
from hbmo_problems.tables.workbook_writer import patched_workbook
from hbmo_problems.tables.workbook_zip import CONTENT_TYPES, SMALLER, Package, damage_reported

_SHEET_TAGS = Limit(6 * CELLS.most, "XML tags")
_LAST_ROW = 2**20
_SPANNED_CELLS = Limit(50 * CELLS.most, "cells, with the empty ones,")
_ASTRAY = "Delete what lies outside the table, or study a smaller system."
_LITERAL_IN_FORMAT = re.compile(r'"[^"]*"|[\\_*].')
# Libraries that compute nothing store 0 for a formula, and ask Excel to compute on opening.
_NEVER_COMPUTED = re.compile(rb'calcId="124519"[^>]*fullCalcOnLoad="1"')
_END_OF_VALUE = re.compile(rb"</(\w+:)?(v|is|f)>")
_STORED_VALUE = re.compile(rb"[^>]</(?:\w+:)?v>|</(?:\w+:)?is>")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s/>]")
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z0-9:]+)""")
_DATE = f"is a date or a time. Excel may have made it from what was typed. {AS_DATE}"
_NO_VALUE = Unreadable(
    "is a formula with no stored value. Open the workbook in Excel and save it, or type the value."
)


class Workbook:
    """A workbook. With `only`, it holds that one table, whose sheet may have any name if alone."""

    def __init__(self, name: str, content: bytes, only: str | None = None) -> None:
        self._name, self._content, self._only = name, content, only
        with damage_reported(name):
            self._titles = list(self._book.package.sheets)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_book"}

    @cached_property
    def _book(self) -> "_Book":
        return _Book(Package(self._name, self._content))

    def label(self, table: str) -> str:
        return f"{self._name}, sheet {next(iter(self._titles_of(table)), table)}"

    def sheet(self, table: str, headings: Collection[str]) -> Sheet | None:
        titles = self._titles_of(table)
        if not titles:
            return None
        if len(titles) > 1:
            sheets = " and ".join(titles)
            raise InputError(f"{self._name}: the sheets {sheets} are the same table. Keep one.")
        with damage_reported(self._name):
            return self._book.sheet(titles[0], self.label(table))

    def others(self, tables: Collection[str]) -> Mapping[str, str]:
        known = {title for table in tables for title in self._titles_of(table)}
        titles = () if self._only else (title for title in self._titles if title not in known)
        return {title: self.label(title) for title in titles if not self._is_blank(title)}

    def content_hash(self) -> str:
        return hashlib.sha256(self._content).hexdigest()

    def changed(self, edits: Iterable[Edit] = (), added: Iterable[Table] = ()) -> dict[str, bytes]:
        patches = {self._titles_of(patch.layout.table)[0]: patch for patch in patches_of(edits)}
        tables = {next(iter(self._titles_of(table.name)), table.name): table for table in added}
        suffix = ".xlsm" if Path(self._name).suffix.lower() == ".xlsm" else ".xlsx"
        with damage_reported(self._name):
            return {f"solved{suffix}": patched_workbook(self._book.package, patches, tables)}

    def _is_blank(self, title: str) -> bool:
        """As the sheet that a new workbook starts with."""
        with damage_reported(self._name):
            package = self._book.package
            return not _END_OF_VALUE.search(package.unpacked(package.sheets[title]))

    def _titles_of(self, table: str) -> list[str]:
        if table == self._only and len(self._titles) == 1:
            return self._titles
        wanted = letters_of(table)
        # A sheet that was copied in from a CSV file may keep its suffix.
        return [title for title in self._titles if letters_of(title) in (wanted, f"{wanted}csv")]


class _Book:
    """The cells of a workbook as openpyxl streams them, from parts that are known to be safe."""

    def __init__(self, package: Package) -> None:
        self.package = package
        self._never_computed = bool(_NEVER_COMPUTED.search(package.read(package.book)))
        strings = package.shared.get("sharedStrings")
        texts = fromstring(package.read(strings)) if strings else ()
        marks = decimal_marks(tidied("".join(text.itertext())) for text in texts)
        self._usual_mark = marks.pop() if len(marks) == 1 else None

    def sheet(self, title: str, label: str) -> Sheet:
        content = self.package.read(self.package.sheets[title], _SHEET_TAGS)
        check_count(CELLS, content.count(b"</v>") + content.count(b"</is>"), label, SMALLER)
        filled: dict[int, dict[int, str]] = {}
        uncomputed = set()
        unseen = len(_STORED_VALUE.findall(content))
        # openpyxl warns of all that it would drop on saving, and it never saves here.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            for number, position, cell in _cells(self._values[title], label):
                if (value := cell.value) is not None:
                    unseen -= 1
                    if text := _text(cell):
                        filled.setdefault(number, {})[position] = text
                if (value is None and cell.data_type != "str") or (
                    value == 0 and self._never_computed
                ):
                    uncomputed.add((number, position))
            if uncomputed and _FORMULA.search(content):
                last = max(uncomputed)
                cells = _cells(self._formulas[title], label)
                for number, position, cell in takewhile(lambda found: found[:2] <= last, cells):
                    if cell.data_type == "f" and (number, position) in uncomputed:
                        filled.setdefault(number, {})[position] = _NO_VALUE
        if unseen > 0:
            raise ValueError("openpyxl passes over rows and cells that are stored out of order")
        check_count(ROWS, max(filled, default=0) - 1, label, _ASTRAY)
        rows = _padded(filled, label)
        merged = _spread(rows, (cells.decode() for cells in _MERGED.findall(content)), label)
        return Sheet(rows, self._usual_mark, merged=merged)

    @cached_property
    def _values(self) -> openpyxl.Workbook:
        return self._loaded(data_only=True)

    @cached_property
    def _formulas(self) -> openpyxl.Workbook:
        """Among the values, a formula that has none looks like an empty cell."""
        return self._loaded(data_only=False)

    def _loaded(self, *, data_only: bool) -> openpyxl.Workbook:
        file = io.BytesIO(self._safe_copy)
        return openpyxl.load_workbook(file, read_only=True, data_only=data_only, keep_links=False)

    @cached_property
    def _safe_copy(self) -> bytes:
        """Only the parts that hold cells, since openpyxl would unpack and parse without limit."""
        package, packed = self.package, io.BytesIO()
        strings, styles = map(package.shared.get, ("sharedStrings", "styles"))
        with ZipFile(packed, "w") as archive:
            for part in filter(None, (CONTENT_TYPES, package.book, package.book_links, strings)):
                archive.writestr(part, package.read(part))
            if styles:
                archive.writestr("xl/styles.xml", _number_formats(package.read(styles)))
            for part in set(package.sheets.values()):
                # Such a sheet is refused when it is asked for.
                with suppress(ValueError, KeyError):
                    archive.writestr(part, package.read(part, _SHEET_TAGS))
        return packed.getvalue()


def _number_formats(styles: bytes) -> bytes:
    """The styles without their fonts and fills, of which openpyxl refuses some that Excel takes."""
    root = fromstring(styles)
    root[:] = [*root.iterfind("{*}numFmts"), *root.iterfind("{*}cellXfs")]
    return tostring(root)


def _cells(sheet: Any, label: str) -> Iterator[tuple[int, int, Any]]:
    """Those that are stored, with their row's number and position, whatever size it claims."""
    sheet.reset_dimensions()
    spanned = 0
    for number, row in enumerate(sheet.iter_rows(), start=1):
        if number > _LAST_ROW:
            raise ValueError("a sheet has no such row")
        if row:
            spanned += len(row)
            check_count(_SPANNED_CELLS, spanned, label, SMALLER)
            yield from ((number, at, cell) for at, cell in enumerate(row) if cell is not EMPTY_CELL)


def _text(cell: Any) -> str:
    value, kind = cell.value, cell.data_type
    if kind == "e":
        return Unreadable(f"is {shown(value)}, an error. Mend the formula, or type the value.")
    if kind == "d":
        return _date_cell(value)
    if kind != "n":
        return unescape(str(value))
    if "%" in (code := cell.number_format) and "%" in _LITERAL_IN_FORMAT.sub("", code):
        return Exact(f"{Decimal(repr(value)).scaleb(2):f}%")
    return Exact(repr(value).removesuffix(".0"))


def _date_cell(value: date | time | timedelta) -> DateCell:
    """To the nearest minute, as a series that was filled down drifts by milliseconds."""
    cell, half_minute = DateCell(_DATE), timedelta(seconds=30)
    if isinstance(value, time):
        value = datetime.combine(date.min, value) - datetime.min
    if isinstance(value, timedelta):
        hours, minutes = divmod((value + half_minute) // timedelta(minutes=1), 60)
        cell.written = f"{hours:02}:{minutes:02}"
    else:
        cell.written = f"{value + half_minute:%Y-%m-%d %H:%M}"
    return cell


def _padded(filled: Mapping[int, Mapping[int, str]], label: str) -> list[list[str]]:
    """A sheet stores no empty cells, so each row is made as wide as any above it."""
    rows: list[list[str]] = []
    width = count = 0
    for number in range(1, max(filled, default=0) + 1):
        if cells := filled.get(number):
            width = max(width, max(cells) + 1)
            count += width
            check_count(CELLS, count, label, _ASTRAY)
        rows.append([cells.get(position, "") for position in range(width)] if cells else [])
    return rows


def _spread(rows: list[list[str]], merged: Iterable[str], label: str) -> set[tuple[int, int]]:
    """Gives cells that are merged down a column their value, and returns those merged across."""
    count, across = 0, set[tuple[int, int]]()
    for cells in merged:
        left, top, right, bottom = range_boundaries(cells)
        if left is None or top is None or right is None:
            continue
        covered = rows[top - 1 : bottom]
        count += sum(max(min(right, len(row)) - left + 1, 1) for row in covered)
        check_count(CELLS, count, label, SMALLER)
        if covered and left <= len(covered[0]) and (value := covered[0][left - 1]):
            for number, row in enumerate(covered, start=top):
                if row:
                    row[left - 1] = row[left - 1] or value
                    across |= {
                        (number, at) for at in range(left, min(right, len(row))) if not row[at]
                    }
    return across
