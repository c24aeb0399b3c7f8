"""A built-in case written out as tables, for users to change into their own."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from hbmo_problems.case import Table
from hbmo_problems.tables.cells import CellSource
from hbmo_problems.tables.reader import TableReader
from hbmo_problems.tables.schema import Schema


@dataclass(frozen=True)
class Template:
    tables: Sequence[Table]
    """Cells are text, numbers, booleans or None, and read back exactly."""
    notes: str
    """What the columns mean and their units, in plain lines of at most 100 characters."""


@runtime_checkable
class HasTemplate(Protocol):
    def template(self) -> Template:
        """Tables that `<problem>/custom` reads as this very case, switches included."""


def copied_tables(source: CellSource, titles: dict[Schema, str]) -> list[Table]:
    """The typed values of a built-in case's tables, in the order given, each under its title."""
    reader = TableReader(source)
    tables = []
    for schema, title in titles.items():
        rows = reader.read(schema)
        names = [column.name for column in reader.columns(schema)]
        tables.append(Table(schema.name, title, names, [[row[n] for n in names] for row in rows]))
    reader.finish()
    return tables
