"""Where in a case file's text the entries of a table stand."""

import re
from typing import NamedTuple

from hbmo_problems.grid.matpower.matrices import Matrix

Span = tuple[int, int]

_PLAIN_ENTRY = re.compile(r"[-+0-9.eE]+")


class WrittenRow(NamedTuple):
    line: int
    start: int
    spans: tuple[Span, ...] | None = None
    """None for a row of bare numbers. Empty if some entry is not a single number."""


class WrittenTable(NamedTuple):
    values: Matrix
    """As written, whatever later statements make of them."""
    rows: tuple[WrittenRow, ...]

    def span(self, text: str, row: int, column: int) -> Span | None:
        place = self.rows[row]
        if column >= self.values.shape[1] or place.spans == ():
            return None
        if place.spans:
            return place.spans[column]
        entries = _PLAIN_ENTRY.finditer(text, place.start)
        return next(entry for at, entry in enumerate(entries) if at == column).span()
