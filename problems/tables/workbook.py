"""Tables in an Excel workbook, with a sheet for each."""

import hashlib
import io
import re
from collections.abc import Collection, Iterable, Mapping
from decimal import Decimal
from functools import cached_property
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, fromstring, iterparse

from openpyxl.reader.strings import read_string_table
from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format
from openpyxl.utils.cell import range_boundaries
from openpyxl.utils.escape import unescape
from openpyxl.worksheet._reader import CELL_TAG, FORMULA_TAG, ROW_TAG, WorkSheetParser

from hbmo_problems.case import Table
from hbmo_problems.errors import InputError
from hbmo_problems.limits import CELLS, ROWS, Limit, check_count
from hbmo_problems.tables.cells import (
    AS_DATE,
    Exact,
    Unreadable,
    decimal_marks,
    letters_of,
    shown,
    tidied,
)
from hbmo_problems.tables.model import Edit, Sheet, patches_of
from hbmo_problems.tables.package import SMALLER, Package, damage_reported
from hbmo_problems.tables.workbook_writer import patched_workbook

_SHEET_TAGS = Limit(6 * CELLS.most, "XML tags")
_ASTRAY = "Delete what lies outside the table, or study a smaller system."
_LITERAL_IN_FORMAT = re.compile(r'"[^"]*"|[\\_*].')
# Libraries that compute nothing store 0 for a formula, and ask Excel to compute on opening.
_NEVER_COMPUTED = re.compile(rb'calcId="124519"[^>]*fullCalcOnLoad="1"')
_END_OF_VALUE = re.compile(rb"</(\w+:)?(v|is|f)>")
_DATE = Unreadable(f"is a date or a time. Excel may have made it from what was typed. {AS_DATE}")
_NO_VALUE = Unreadable(
    "is a formula with no stored value. Open the workbook in Excel and save it, or type the value."
)


class Workbook:
    """With `only`, it stands for that one table, whose sheet may have any name if it is alone."""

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
            return Sheet(self._book.rows(titles[0], self.label(table)), self._book.usual_mark)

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
    """openpyxl's own loop trusts the size that a sheet claims, and hides formulas with no value."""

    def __init__(self, package: Package) -> None:
        self.package, shared = package, package.shared
        self._strings: list[str] = []
        if "sharedStrings" in shared:
            self._strings = read_string_table(io.BytesIO(package.read(shared["sharedStrings"])))
        formats = _number_formats(package.read(shared["styles"])) if "styles" in shared else []
        self._dates = {style for style, code in enumerate(formats) if is_date_format(code)}
        self._percentages = {
            style for style, code in enumerate(formats) if "%" in _LITERAL_IN_FORMAT.sub("", code)
        }
        self._never_computed = bool(_NEVER_COMPUTED.search(package.read(package.book)))
        marks = decimal_marks(map(tidied, self._strings))
        self.usual_mark = marks.pop() if len(marks) == 1 else None

    def rows(self, title: str, label: str) -> list[list[str]]:
        content = self.package.read(self.package.sheets[title], _SHEET_TAGS)
        check_count(CELLS, content.count(b"</v>") + content.count(b"</is>"), label, SMALLER)
        parser = WorkSheetParser(io.BytesIO(), self._strings, data_only=True)
        filled: dict[int, dict[int, str]] = {}
        cells: dict[int, str] = {}
        merged = []
        for _, element in iterparse(io.BytesIO(content)):
            if element.tag == CELL_TAG:
                cell = parser.parse_cell(element)
                if text := self._text(cell, element):
                    cells[cell["column"] - 1] = text
                element.clear()
            elif element.tag == ROW_TAG:
                parser.row_counter = int(element.get("r", parser.row_counter + 1))
                if cells:
                    check_count(ROWS, parser.row_counter - 1, label, _ASTRAY)
                    filled.setdefault(parser.row_counter, {}).update(cells)
                cells, parser.col_counter = {}, 0
                element.clear()
            elif element.tag.endswith("}mergeCell"):
                merged.append(element.attrib["ref"])
        rows = _padded(filled, label)
        _spread(rows, merged, label)
        return rows

    def _text(self, cell: Mapping[str, Any], element: Element) -> str:
        value, kind, style = cell["value"], cell["data_type"], cell["style_id"]
        if element.find(FORMULA_TAG) is not None and (
            (value is None and kind != "str") or (value == 0 and self._never_computed)
        ):
            return _NO_VALUE
        if value is None:
            return ""
        if kind == "e":
            return Unreadable(f"is {shown(value)}, an error. Mend the formula, or type the value.")
        if kind == "d" or (kind == "n" and style in self._dates):
            return _DATE
        if kind != "n":
            return unescape(str(value))
        if style in self._percentages:
            return Exact(f"{Decimal(repr(value)).scaleb(2):f}%")
        return Exact(repr(value).removesuffix(".0"))


def _number_formats(styles: bytes) -> list[str]:
    """Of each style that a cell can have."""
    root = fromstring(styles)
    codes = BUILTIN_FORMATS | {
        int(own.attrib["numFmtId"]): own.get("formatCode", "")
        for own in root.iterfind("{*}numFmts/{*}numFmt")
    }
    numbers = (int(style.get("numFmtId", 0)) for style in root.iterfind("{*}cellXfs/{*}xf"))
    return [codes.get(number, "General") for number in numbers]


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


def _spread(rows: list[list[str]], merged: Iterable[str], label: str) -> None:
    """Cells that are merged down a column all have the value that the first stores."""
    count = 0
    for cells in merged:
        left, top, _, bottom = range_boundaries(cells)
        if left is None or top is None:
            continue
        covered = rows[top - 1 : bottom]
        count += len(covered)
        check_count(CELLS, count, label, SMALLER)
        if covered and left <= len(covered[0]):
            for row in filter(None, covered[1:]):
                row[left - 1] = row[left - 1] or covered[0][left - 1]
