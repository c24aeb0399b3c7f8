"""From files to cells of text. Nothing here knows what a table should hold."""

import csv
import io
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from hbmo_problems.errors import InputError
from hbmo_problems.files import read_text


class CellSource(Protocol):
    def label(self, table: str) -> str:
        """What messages call the table, whether or not it exists."""

    def cells(self, table: str) -> list[list[str]] | None:
        """All rows, empty ones too, or None if there is no such table. Raises `InputError`."""


@dataclass(frozen=True)
class CsvFolder:
    folder: Path

    def label(self, table: str) -> str:
        return f"{table}.csv"

    def path(self, table: str) -> Path:
        return self.folder / self.label(table)

    def cells(self, table: str) -> list[list[str]] | None:
        if not self.path(table).exists():
            return None
        reader = csv.reader(io.StringIO(read_text(self.path(table)), newline=""), strict=True)
        try:
            return list(reader)
        except csv.Error as error:
            raise InputError(
                f"{self.label(table)}, line {reader.line_num}: {error}. Is a quote left open?"
            ) from None
