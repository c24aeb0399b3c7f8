"""A built-in case written out as tables, for users to change into their own."""

from collections.abc import Sequence
from dataclasses import dataclass
from textwrap import dedent
from typing import Protocol, runtime_checkable

from hbmo_problems.case import Table
from hbmo_problems.tables.csv_files import csv_bytes
from hbmo_problems.tables.model import CellSource, Row, Schema
from hbmo_problems.tables.reader import TableReader


@dataclass(frozen=True)
class Template:
    tables: Sequence[Table]
    """Cells are text, numbers, booleans or None, and read back exactly."""
    notes: str
    """What the columns mean and their units, in plain lines of at most 100 characters."""

    def readme(self, heading: str) -> list[str]:
        width = max(len(table.name) for table in self.tables) + 2
        listing = [f"{table.name:{width}}{table.title}" for table in self.tables]
        return [*heading.splitlines(), "", *listing, "", *dedent(self.notes).strip().splitlines()]

    def files(self, heading: str) -> dict[str, bytes]:
        """Of a folder, by name."""
        readme = "\n".join([*self.readme(heading), ""]).encode()
        return {f"{table.name}.csv": csv_bytes(table) for table in self.tables} | {
            "README.txt": readme
        }

    def workbook(self, heading: str) -> bytes:
        from hbmo_problems.tables.workbook_writer import new_workbook

        first, *rest = self.readme(heading)
        readme = Table("README", "", [first], [[line or None] for line in rest])
        return new_workbook([*self.tables, readme])


@runtime_checkable
class HasTemplate(Protocol):
    def template(self) -> Template:
        """Tables that `<problem>/custom` reads as this very case, switches included."""


def as_in_template(
    rows: Sequence[Row], builtin: CellSource, schema: Schema, columns: Sequence[str]
) -> bool:
    """Whether these cells came with a template, so that leaving them unused surprises nobody."""
    own, original = (
        [[row[column] for column in columns] for row in table]
        for table in (rows, TableReader(builtin).read(schema))
    )
    return own == original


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
