"""What a table must look like, and how the text of a cell becomes a value."""

from dataclasses import dataclass
from math import inf

from hbmo_problems.errors import suggest
from hbmo_problems.tables.numbers import hundredth, parse_number
from hbmo_problems.tables.text import Exact, Unreadable, folded, shown

Value = str | float | int | bool

_LARGEST_EXACT_INTEGER = 2**53 - 1
_LONGEST_TEXT = 1_000
_SPREADSHEET_ERRORS = ("#N/A", "#REF!", "#NAME?", "#VALUE!", "#DIV/0!", "#NUM!", "#NULL!")
# A spreadsheet saves true and false in its own language.
_SWITCHES = {
    **dict.fromkeys(("yes", "y", "true", "on", "1", "1.0", "1,0"), True),
    **dict.fromkeys(("no", "n", "false", "off", "0", "0.0", "0,0"), False),
    **dict.fromkeys(("wahr", "vrai", "verdadero", "vero", "waar"), True),
    **dict.fromkeys(("falsch", "faux", "falso", "onwaar"), False),
}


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

    def parse(self, text: str, decimal_mark: str | None = ".") -> Value | None:
        """Raises `ValueError`, whose message continues a sentence that the column's name starts."""
        if not text:
            if self.blank or self.optional:
                return self.default
            raise ValueError("is empty. Fill it in.")
        if isinstance(text, Unreadable):
            raise ValueError(text)
        if self.kind is str:
            return self._choice(text) if self.choices else _name(text)
        if self.kind is bool:
            if folded(text) not in _SWITCHES:
                raise ValueError(f"is '{shown(text)}'. Write yes or no.")
            return _SWITCHES[folded(text)]
        return self._bounded(self._number(text, decimal_mark), shown(text))

    def _choice(self, text: str) -> str:
        wanted = folded(text).replace(" ", "_")
        for choice in self.choices:
            if choice.casefold().replace(" ", "_") == wanted:
                return choice
        raise ValueError(f"cannot be '{shown(text)}'. {suggest(shown(text), self.choices)}")

    def _number(self, text: str, decimal_mark: str | None) -> float:
        """7% is 7 in a column of percentages, and 0.07 in one of fractions."""
        in_percent = self.name.endswith(("_pct", "_percent")) or "_pct_" in self.name
        if text.endswith("%") and (in_percent or self.maximum <= 1 or isinstance(text, Exact)):
            number = parse_number(type(text)(text[:-1].rstrip()), decimal_mark)
            return number if in_percent else hundredth(number)
        return parse_number(text, decimal_mark)

    def _bounded(self, number: float, text: str) -> float:
        if self.kind is int and not (number.is_integer() and abs(number) <= _LARGEST_EXACT_INTEGER):
            raise ValueError(f"is {text}. It must be a whole number of at most 15 digits.")
        if self.positive and number <= 0:
            raise ValueError(f"is {text}. It must be above 0.")
        if number < self.minimum:
            raise ValueError(f"is {text}. It must be at least {self.minimum:g}.")
        if number > self.maximum:
            raise ValueError(f"is {text}. It must be at most {self.maximum:g}.")
        return int(number) if self.kind is int else number


def _name(text: str) -> str:
    if len(text) > _LONGEST_TEXT:
        raise ValueError(f"has {len(text):,} characters. Shorten it to {_LONGEST_TEXT:,}.")
    if text in _SPREADSHEET_ERRORS:
        raise ValueError(f"is {text}, a spreadsheet's error. Mend the formula, or type the text.")
    if min(text) < " ":
        raise ValueError(f"is '{shown(text)}', with a control character. Remove that.")
    return str(text)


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
