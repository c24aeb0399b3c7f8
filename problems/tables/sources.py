"""A user's tables, wherever they are kept: a folder of CSV files, a workbook, or one file."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from hbmo_problems.case import Table
from hbmo_problems.errors import InputError
from hbmo_problems.files import PICKLE_SUFFIXES, read_bytes, text_of
from hbmo_problems.limits import TABLES_MB
from hbmo_problems.tables.csv_files import CsvFile, CsvFolder
from hbmo_problems.tables.model import Tables
from hbmo_problems.tables.reader import ANSWER_PREFIX

_WORKBOOKS = (".xlsx", ".xlsm")
_OTHER_SPREADSHEETS = (".xls", ".xlsb", ".ods", ".numbers")
_ZIP, _OLD_OFFICE = b"PK", b"\xd0\xcf\x11\xe0"
_WHAT_IS_READ = "Name a folder of CSV files, or an .xlsx workbook. `hbmo init` writes either."


def is_tables(path: Path) -> bool:
    """Whether `open_tables` is the one to read the path, or to say why it cannot."""
    return _is_folder(path) or path.suffix.lower() in (*_WORKBOOKS, *_OTHER_SPREADSHEETS, ".csv")


def open_tables(path: Path) -> Tables:
    """A folder of CSV files, or a workbook with a sheet for each table. Raises `InputError`."""
    if _is_folder(path):
        return _with_files(CsvFolder(path))
    if workbook := _workbook(path, None):
        return workbook
    if path.suffix.lower() == ".csv":
        raise InputError(f"{path}: this is one table. Name the folder with all: {path.parent}")
    raise InputError(f"{path}: this file holds no tables. {_WHAT_IS_READ}")


def open_table(path: Path, table: str) -> Tables:
    """One table from a CSV file of any name, or from a workbook or folder. Raises `InputError`."""
    if _is_folder(path):
        return _with_files(_FolderForOne(path))
    return _workbook(path, table) or CsvFile(path, table)


def with_answer(source: Tables, tables: Iterable[Table]) -> dict[str, bytes]:
    """The input as it came, and beside its tables those of an answer."""
    return source.changed(added=(replace(t, name=f"{ANSWER_PREFIX}{t.name}") for t in tables))


class _FolderForOne(CsvFolder):
    def others(self, tables: Collection[str]) -> Mapping[str, str]:
        return {}


def _is_folder(path: Path) -> bool:
    try:
        return path.is_dir()
    except OSError:
        return False


def _with_files(source: CsvFolder) -> Tables:
    if source.files:
        return source
    names = source.others(()).values()
    workbook = next((name for name in names if name.lower().endswith(_WORKBOOKS)), None)
    cure = f"To read the workbook, name it: {source.folder / workbook}" if workbook else None
    raise InputError(f"{source.folder}: the folder holds no CSV files. {cure or _WHAT_IS_READ}")


def _workbook(path: Path, only: str | None) -> Tables | None:
    """None for a file that is no spreadsheet."""
    content, suffix = read_bytes(path, TABLES_MB), path.suffix.lower()
    if suffix in PICKLE_SUFFIXES:
        raise InputError(
            f"{path}: a Python pickle could run code, and is never loaded. Save the tables as CSV "
            "files, or as an .xlsx workbook."
        )
    if content.startswith(_OLD_OFFICE):
        raise InputError(
            f"{path}: this is an old Excel file (.xls), or has a password. Save it as an Excel "
            "workbook (.xlsx), with no password."
        )
    if suffix in _OTHER_SPREADSHEETS:
        raise InputError(f"{path}: {suffix} is not read. Save it as an Excel workbook (.xlsx).")
    if suffix not in _WORKBOOKS and not content.startswith(_ZIP + b"\x03\x04"):
        return None
    if not content:
        raise InputError(f"{path}: the file is empty. Save the workbook again.")
    if not content.startswith(_ZIP):
        text_of(content, path)
        raise InputError(f"{path}: this is text, not a workbook. {_WHAT_IS_READ}")

    from hbmo_problems.tables.workbook import Workbook

    return Workbook(path.name, content, only)
