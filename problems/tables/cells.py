"""From CSV files to cells of text. Nothing here knows what a table should hold."""

import hashlib
import re
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Protocol

from hbmo_problems.case import Table
from hbmo_problems.errors import InputError
from hbmo_problems.files import read_bytes, text_of
from hbmo_problems.limits import TABLES_MB, check_count
from hbmo_problems.tables.csv_text import csv_bytes, patched_csv, rows_of, separator_of
from hbmo_problems.tables.numbers import decimal_marks
from hbmo_problems.tables.sheet import Edit, Sheet, patches_of
from hbmo_problems.tables.text import letters_of

CSV_SUFFIXES = (".csv", ".tsv", ".txt")

_SAMPLE_CHARACTERS = 100_000
# Hidden files, a spreadsheet's locks, a template's notes, and a job's results beside its tables.
_NO_INPUT = re.compile(r"\.|~\$|readme|(convergence|tradeoffs)\.csv$", re.IGNORECASE)
_PACKED = {b"PK\x03\x04": "a workbook or an archive", b"\xd0\xcf\x11\xe0": "an Excel .xls workbook"}


class CellSource(Protocol):
    def label(self, table: str) -> str:
        """What messages call the table, whether or not it exists."""

    def sheet(self, table: str, headings: Collection[str]) -> Sheet | None:
        """None if there is no such table. Raises `InputError`."""

    def others(self, tables: Collection[str]) -> Mapping[str, str]:
        """What it holds besides these tables: the name of each, with its label."""


class CsvFiles:
    """A table's file has its name, in any letter case."""

    def __init__(self, files: Mapping[str, bytes]) -> None:
        self._given = files

    @property
    def files(self) -> Mapping[str, bytes]:
        return self._given

    def label(self, table: str) -> str:
        return next(iter(self._names(table)), f"{table}.csv")

    def sheet(self, table: str, headings: Collection[str]) -> Sheet | None:
        names = self._names(table)
        if not names:
            return None
        if len(names) > 1:
            raise InputError(f"{' and '.join(names)} are the same table. Keep one.")
        text = self._text(names[0])
        separator = separator_of(text, headings)
        return Sheet(rows_of(text, separator, names[0]), self._usual_mark(separator), separator)

    def others(self, tables: Collection[str]) -> Mapping[str, str]:
        known = {name for table in tables for name in self._names(table)}
        return {Path(name).stem: name for name in self.files if name not in known}

    def content_hash(self) -> str:
        digest = hashlib.sha256()
        for name in sorted(self.files, key=str.casefold):
            digest.update(hashlib.sha256(name.casefold().encode(errors="replace")).digest())
            digest.update(hashlib.sha256(self.files[name]).digest())
        return digest.hexdigest()

    def changed(self, edits: Iterable[Edit] = (), added: Iterable[Table] = ()) -> dict[str, bytes]:
        files = dict(self.files)
        for patch in patches_of(edits):
            name = self.label(patch.layout.table)
            files[name] = patched_csv(files[name], patch)
        separator, mark = (";", ",") if self._marks(";") == {","} else (",", ".")
        for table in added:
            files[self.label(table.name)] = csv_bytes(table, separator, mark)
        return {f"solved/{name}": content for name, content in files.items()}

    def _names(self, table: str) -> list[str]:
        return [name for name in self.files if letters_of(Path(name).stem) == letters_of(table)]

    def _text(self, name: str) -> str:
        if kind := _PACKED.get(self.files[name][:4]):
            raise InputError(f"{name}: the file is {kind}, not CSV text. Save it as CSV.")
        return text_of(self.files[name], name)

    def _usual_mark(self, separator: str) -> str | None:
        if separator == ",":
            return "."
        marks = self._marks(separator)
        return marks.pop() if len(marks) == 1 else None

    def _marks(self, separator: str) -> set[str]:
        """The decimal marks in all the files that were saved with this separator."""
        lines: list[str] = []
        for name in self.files:
            with suppress(InputError):
                lines += self._text(name)[:_SAMPLE_CHARACTERS].split("\n")
        cells = (cell for line in lines if separator in line for cell in line.split(separator))
        return decimal_marks(cell.strip('" ') for cell in cells)


class CsvFolder(CsvFiles):
    """Reads all its files once, when first asked for any."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def path(self, table: str) -> Path:
        return self.folder / f"{table}.csv"

    def others(self, tables: Collection[str]) -> Mapping[str, str]:
        not_csv = {Path(name).stem: name for name in self._listing if name not in self.files}
        return {**super().others(tables), **not_csv}

    @cached_property
    def files(self) -> Mapping[str, bytes]:
        names = [name for name in self._listing if name.lower().endswith(CSV_SUFFIXES)]
        files, size = {}, 0
        for name in names:
            files[name] = read_bytes(self.folder / name, TABLES_MB)
            size += len(files[name])
            cure = "Move the files that are not this case's tables out of it."
            check_count(TABLES_MB, -(-size // 10**6), self.folder, cure)
        return files

    @cached_property
    def _listing(self) -> list[str]:
        try:
            names = sorted(path.name for path in self.folder.iterdir() if not path.is_dir())
        except OSError as error:
            raise InputError(f"{self.folder}: cannot open the folder ({error.strerror}).") from None
        return [name for name in names if not _NO_INPUT.match(name)]


class CsvFile(CsvFiles):
    """One table, in a file of any name."""

    def __init__(self, path: Path, table: str) -> None:
        super().__init__({path.name: read_bytes(path, TABLES_MB)})
        self._table = table

    def others(self, tables: Collection[str]) -> Mapping[str, str]:
        return {}

    def content_hash(self) -> str:
        return hashlib.sha256(*self.files.values()).hexdigest()

    def _names(self, table: str) -> list[str]:
        return list(self.files) if table == self._table else []
