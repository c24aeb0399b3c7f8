"""Finding a table's header, and the schema's columns in it."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property

from hbmo_problems.errors import suggest
from hbmo_problems.tables.schema import Column
from hbmo_problems.tables.sheet import HEADER_WITHIN
from hbmo_problems.tables.text import folded, letters_of, shown

Line = tuple[int, list[str]]
"""A row that holds anything, with its number."""

NOTES = re.compile(r"notes?|comments?|remarks?|description|readme")
"""The names of columns, sheets and files that are for people."""

_MOST_SUGGESTIONS = 30
_MOST_COMPARED = 200


@dataclass(frozen=True)
class Header:
    index: int
    """Among the lines."""
    number: int
    cells: Sequence[str]
    names: Sequence[str | None]
    """Of the column that each cell stands for."""

    @cached_property
    def positions(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.names) if name}

    @cached_property
    def unheaded(self) -> list[int]:
        return [position for position, cell in enumerate(self.cells) if not cell]

    def review(
        self, columns: Sequence[Column], patterns: Collection[str], all_known: bool
    ) -> tuple[list[str], list[str]]:
        """Its faults, and its columns that are no mistake for any of ours.

        `patterns` are the names with `{}`, and `all_known` says whether their keys could be read.
        """
        repeated = (item for item in Counter(filter(None, self.names)).items() if item[1] > 1)
        faults = [f"{count} columns are named {shown(name)}. Keep one." for name, count in repeated]
        absent = [column for column in columns if column.name not in self.positions]
        missing = [column.name for column in absent if not column.optional]
        offered = [column.name for column in absent[:_MOST_COMPARED]]
        starts = tuple(letters_of(pattern.partition("{}")[0]) for pattern in patterns)
        foreign: list[str] = []
        for cell, name in zip(self.cells, self.names, strict=True):
            if name or not cell or NOTES.fullmatch(letters_of(cell)):
                continue
            text, patterned = shown(cell), letters_of(cell).startswith(starts)
            if patterned and not all_known:
                continue
            if len(faults) + len(foreign) >= _MOST_SUGGESTIONS:
                faults.append(f"unknown column '{text}'. Correct or remove it.")
            elif missing or get_close_matches(folded(text), offered, n=1):
                faults.append(f"unknown column '{text}'. {suggest(text, offered)}")
            elif patterned:
                faults.append(f"the column '{text}' is for no known name. Correct or remove it.")
            else:
                foreign.append(text)
        faults += (f"the column {shown(name)} is missing. Add it." for name in missing)
        return faults, foreign


def find_header(lines: Sequence[Line], columns: Sequence[Column]) -> Header | None:
    """The first of the rows that name the most columns. None if no row names any."""
    exact = {folded(column.name): column.name for column in columns}
    spellings = Counter(letters_of(column.name) for column in columns)
    loose = {key: c.name for c in columns if spellings[key := letters_of(c.name)] == 1}
    best = None
    for index, (number, cells) in enumerate(lines[:HEADER_WITHIN]):
        names = [exact.get(folded(cell)) or loose.get(letters_of(cell)) for cell in cells]
        header = Header(index, number, cells, names)
        if len(header.positions) > (len(best.positions) if best else 0):
            best = header
        if len(header.positions) == len(columns):
            break
    return best
