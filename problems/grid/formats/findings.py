"""The faults and warnings met while a network is read, so that all are reported together."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from hbmo.arrays import BoolArray
from hbmo_problems.errors import InputError

_MOST_ROWS_NAMED = 10


@dataclass
class Findings:
    source: str
    faults: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def refuse(self, message: str, line: int | None = None) -> None:
        self.faults.append(self._placed(message, line))

    def refuse_each(self, label: Callable[[int], str], rows: BoolArray, fault: str) -> None:
        for row, message in first_messages(rows, lambda _: fault):
            self.refuse(f"{label(row)} {message}")

    def warn(self, message: str, line: int | None = None) -> None:
        self.warnings.append(self._placed(message, line))

    def raise_faults(self) -> None:
        if self.faults:
            raise InputError(*self.faults)

    def _placed(self, message: str, line: int | None) -> str:
        return f"{self.source}, line {line}: {message}" if line else f"{self.source}: {message}"


def first_messages(rows: BoolArray, text: Callable[[int], str]) -> Iterator[tuple[int, str]]:
    """The first few of these rows, each with its message. The last counts the rest."""
    found = np.flatnonzero(rows)
    for count, row in enumerate(found[:_MOST_ROWS_NAMED].tolist(), 1):
        is_last = count == _MOST_ROWS_NAMED < len(found)
        yield row, text(row) + (f" The like holds for {len(found) - count} more." * is_last)


def printable(text: object, longest: int = 60) -> str:
    """A user's word, made fit for one line of a message."""
    words = str(text)
    shown = "".join(char if char.isprintable() else "?" for char in words[:longest])
    return shown + (" ..." if len(words) > longest else "")
