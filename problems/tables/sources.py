"""A user's tables, wherever they are kept: a folder of CSV files, a workbook, or one file."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from hbmo_problems.case import Table
from hbmo_problems.files import content_hash
from hbmo_problems.tables.cells import CellSource, CsvFolder
from hbmo_problems.tables.reader import Row
from hbmo_problems.tables.schema import Value


@dataclass(frozen=True)
class Edit:
    """A new value for one cell of a row that was read. An absent column is added."""

    row: Row
    column: str
    value: Value | None


class Tables(CellSource, Protocol):
    """Holds the files' bytes as they were when opened, so it may be pickled with a case."""

    def content_hash(self) -> str: ...

    def changed(self, edits: Iterable[Edit] = (), added: Iterable[Table] = ()) -> dict[str, bytes]:
        """The input as `solved_files` wants it, with these cells changed and tables added."""


def is_tables(path: Path) -> bool:
    """Whether `open_tables` is the one to read the path, or to say why it cannot."""
    return path.is_dir() or path.suffix.lower() in (".xlsx", ".xlsm", ".xls", ".ods", ".csv")


def open_tables(path: Path) -> Tables:
    """A folder of CSV files, or a workbook with a sheet for each table. Raises `InputError`."""
    return _Folder(path)


def open_table(path: Path, table: str) -> Tables:
    """One table from a CSV file of any name, or from a workbook or folder. Raises `InputError`."""
    return _Folder(path) if path.is_dir() else _File(path, table)


class _Folder(CsvFolder):
    def content_hash(self) -> str:
        return content_hash(*sorted(self.folder.glob("*.csv")))

    def changed(self, edits: Iterable[Edit] = (), added: Iterable[Table] = ()) -> dict[str, bytes]:
        raise NotImplementedError


@dataclass(frozen=True)
class _File(_Folder):
    table: str

    def label(self, table: str) -> str:
        return self.folder.name

    def path(self, table: str) -> Path:
        return self.folder

    def content_hash(self) -> str:
        return content_hash(self.folder)
