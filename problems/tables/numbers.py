"""Numbers as people type them, with a decimal point or a decimal comma."""

import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from math import isfinite

from hbmo_problems.tables.text import Exact, shown

# Stricter than float(), which also takes "nan", "1_000" and the digits of other scripts.
_NUMBER = re.compile(r"[+-]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)([eE][+-]?[0-9]{1,4})?")
_AMBIGUOUS = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_GROUPED = re.compile(r"[+-]?[0-9]{1,3}([.,'\u2019 ][0-9]{2,3})*[.,'\u2019 ][0-9]{3}([.,][0-9]+)?")
_DATE = re.compile(
    r"\d{1,4}([./-])\d{1,2}\1\d{1,4}([ T][\d:]+)?|\d\d?[./ -]+[^\W\d]{3,4}\.?|[^\W\d]{3}[ .-]+\d\d"
)
_MONTHS = re.compile(
    "jan|feb|f[eé]v|m[aä]r|mrz|a[pbv]r|ma[iyg]|ju[nli]|a[ugo][goû]|sep|o[ckt]t|nov|d[eéi][cz]|ene",
    re.IGNORECASE,
)
_DASHES = dict.fromkeys(map(ord, "\u2212\u2010\u2011\u2012\u2013"), "-")
_MARK_NAMES = {".": "point", ",": "comma"}

AS_DATE = "Format the column as numbers, and type it again."


def parse_number(text: str, mark: str | None) -> float:
    """`mark` is the table's decimal mark, if known, and matters only for the likes of 1.234.

    Raises `ValueError`, whose message continues a sentence that the column's name starts.
    """
    plain = text if isinstance(text, Exact) else _plain(text)
    if not _NUMBER.fullmatch(plain) or not isfinite(number := float(plain.replace(",", "."))):
        raise ValueError(f"is '{shown(text)}'{_cure(plain)}")
    if (doubt := _AMBIGUOUS.fullmatch(plain)) and doubt[1] != mark and not isinstance(text, Exact):
        raise ValueError(
            f"is {plain}, which is ambiguous: the {_MARK_NAMES[doubt[1]]} may be a thousands "
            f"separator or a decimal mark. Write {plain.replace(doubt[1], '')} for the one, or "
            f"{number_text(number, mark or doubt[1])} for the other."
        )
    return number


def hundredth(number: float) -> float:
    """As if it had been typed, which dividing does not always give."""
    return float(Decimal(repr(number)).scaleb(-2))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Those that these cells use beyond doubt."""
    marks: set[str] = set()
    for cell in cells:
        for mark in ".,":
            if mark in cell and mark not in marks and type(cell) is str:
                plain = _plain(cell)
                if _NUMBER.fullmatch(plain) and not _AMBIGUOUS.fullmatch(plain):
                    marks.add(mark)
    return marks


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(_plain(text)))


def number_text(number: float, mark: str = ".") -> str:
    """Text that reads back as this very number, in a table of any decimal mark."""
    text = repr(float(number)).removesuffix(".0")
    return (f"{text}0" if _AMBIGUOUS.fullmatch(text) else text).replace(".", mark)


def _plain(text: str) -> str:
    if not text.isascii():
        # Only wide digits: folding everything would turn 10² into 102.
        text = "".join(
            unicodedata.normalize("NFKC", sign) if "\uff01" <= sign <= "\uff5e" else sign
            for sign in text.translate(_DASHES)
        )
    return text.removeprefix("'")


def _cure(text: str) -> str:
    if _GROUPED.fullmatch(text):
        return ", with a thousands separator. Write the number without it."
    if _DATE.fullmatch(text) and (_MONTHS.search(text) or not re.search(r"[^\W\dT]", text)):
        return f", a date. A spreadsheet may have made it from a number. {AS_DATE}"
    if text.startswith("#"):
        return ", a spreadsheet's error. Mend the formula, or type the number."
    if text.startswith("="):
        return ", a formula. Give its value."
    return ". Write a number such as 12.5, with no unit."
