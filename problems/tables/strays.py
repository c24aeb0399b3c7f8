"""Files and sheets that no schema asked for, of which one may be a table under a wrong name."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from difflib import SequenceMatcher
from itertools import islice

from hbmo_problems.errors import InputError
from hbmo_problems.tables.cells import CSV_SUFFIXES, CellSource
from hbmo_problems.tables.header import NOTES, find_header
from hbmo_problems.tables.schema import Column
from hbmo_problems.tables.sheet import HEADER_WITHIN
from hbmo_problems.tables.text import letters_of, shown

ANSWER_PREFIX = "solved_"
"""Starts the name of each table of an answer that was written back."""

_ALIKE = 0.72
_MOST_OPENED = 20
_MOST_NAMED = 5
_TABLE_SUFFIXES = (*CSV_SUFFIXES, ".xlsx", ".xlsm", ".xls", ".ods")


def misnamed(
    source: CellSource, strays: Mapping[str, str], table: str, columns: Sequence[Column]
) -> str | None:
    """The stray that has nearly this table's name, or else all its columns."""
    wanted = letters_of(table)
    for name, label in strays.items():
        letters = letters_of(name)
        alike = wanted in letters or SequenceMatcher(None, wanted, letters).ratio() >= _ALIKE
        if alike and _may_be_table(name, label):
            return name
    required = {column.name for column in columns if not column.optional}
    for name in islice(strays, _MOST_OPENED):
        with suppress(InputError):
            sheet = source.sheet(name, [column.name for column in columns])
            rows = sheet.rows[:HEADER_WITHIN] if sheet else []
            header = find_header([(0, list(row)) for row in rows], columns)
            if header and len(header.positions) > 1 and required <= header.positions.keys():
                return name
    return None


def unread_warnings(strays: Mapping[str, str]) -> list[str]:
    labels = [shown(label) for name, label in strays.items() if _may_be_table(name, label)]
    warnings = [f"{label} is none of the problem's tables, and is not read." for label in labels]
    more = len(warnings) - _MOST_NAMED
    return warnings[:_MOST_NAMED] + ([f"Nor are {more:,} more."] if more > 0 else [])


def _may_be_table(name: str, label: str) -> bool:
    if NOTES.fullmatch(letters_of(name)) or name.startswith(ANSWER_PREFIX):
        return False
    # The labels of a sheet and of a file with no suffix end in their names.
    return label.endswith(name) or label.lower().endswith(_TABLE_SUFFIXES)
