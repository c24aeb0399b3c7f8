"""What a table must look like, and how the text of a cell becomes a value."""

import re
from dataclasses import dataclass
from math import inf, isfinite

from hbmo_problems.errors import suggest

Value = str | float | int | bool

# Stricter than float(), which also takes "nan", "1_000" and the digits of other scripts.
_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
_LARGEST_EXACT_INTEGER = 2**53 - 1
_SWITCHES = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}


@dataclass(frozen=True)
class Column:
    name: str
    kind: type[Value] = float
    blank: bool = False
    """Whether a cell may be empty. It then reads as `default`."""
    optional: bool = False
    """Whether the whole column may be absent, as well as any of its cells."""
    default: Value | None = None
    minimum: float = -inf
    maximum: float = inf
    positive: bool = False
    choices: tuple[str, ...] = ()
    refers_to: str | None = None
    """The table, this or an earlier one, among whose keys each value must be."""
    for_each: str | None = None
    """An earlier table. There is one such column for each of its keys, at the `{}` in `name`."""

    def parse(self, text: str) -> Value | None:
        """Raises `ValueError`, whose message continues a sentence that the column's name starts."""
        if not text:
            if self.blank or self.optional:
                return self.default
            raise ValueError("is empty. Fill it in.")
        if self.kind is str:
            return self._choice(text) if self.choices else text
        if self.kind is bool:
            if text.casefold() not in _SWITCHES:
                raise ValueError(f"is {text!r}. Write yes or no.")
            return _SWITCHES[text.casefold()]
        return self._number(text)

    def _choice(self, text: str) -> str:
        for choice in self.choices:
            if choice.casefold() == text.casefold():
                return choice
        raise ValueError(f"cannot be {text!r}. {suggest(text, self.choices)}")

    def _number(self, text: str) -> float:
        if not _NUMBER.fullmatch(text) or not isfinite(number := float(text)):
            raise ValueError(f"is {text!r}. Write a number such as 12.5, with no unit.")
        if self.kind is int and not (number.is_integer() and abs(number) <= _LARGEST_EXACT_INTEGER):
            raise ValueError(f"is {text}. It must be a whole number of at most 15 digits.")
        if self.positive and number <= 0:
            raise ValueError(f"is {text}. It must be above 0.")
        if number < self.minimum:
            raise ValueError(f"is {text}. It must be at least {self.minimum:g}.")
        if number > self.maximum:
            raise ValueError(f"is {text}. It must be at most {self.maximum:g}.")
        return int(number) if self.kind is int else number


@dataclass(frozen=True)
class Schema:
    name: str
    columns: tuple[Column, ...]
    key: tuple[str, ...] = ()
    """The columns that together tell one row from every other, and name it in messages."""
    ordered: tuple[tuple[str, str], ...] = ()
    """Pairs of columns, of which the first may not exceed the second."""
    together: tuple[tuple[str, str], ...] = ()
    """Pairs of columns that are both filled in, or both blank."""
    optional: bool = False
    """Whether the table may be absent, or have no rows."""
