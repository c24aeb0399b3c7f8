"""The text of a cell: names as they are compared, and numbers as people type them."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal
from math import isfinite, sqrt

_LONGEST_SHOWN = 60
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u2060\ufeff"))
_LIKE_A_FORMULA = re.compile(r"'*[=+\-@]")
_PUNCTUATION = re.compile(r"[\W_]+")
# Stricter than float(), which also takes "nan", "1_000" and the digits of other scripts.
_NUMBER = re.compile(r"[+-]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)([eE][+-]?[0-9]{1,4})?")
_AMBIGUOUS = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
# In threes, or in India's lakhs and crores. A fraction follows after another sign.
_GROUPED = re.compile(
    r"(?P<whole>[+-]?[1-9][0-9]{0,2}(?P<sign>[.,'\u2019 ])"
    r"(?:(?:[0-9]{3}(?P=sign))*|(?<=,)(?:[0-9]{2},)+)[0-9]{3})"
    r"(?P<fraction>(?!(?P=sign))[.,][0-9]+)?"
)
_WITH_UNIT = re.compile(r"(.{0,40}?[0-9]) ?([A-Za-z$].{0,40})")
_DATE = re.compile(
    r"\d{1,4}([./-])\d{1,2}\1\d{1,4}([ T][\d:]+)?|\d\d?[./ -]+[^\W\d]{3,4}\.?|[^\W\d]{3}[ .-]+\d\d"
)
_MONTHS = re.compile(
    "jan|feb|f[eé]v|m[aä]r|mrz|a[pbv]r|ma[iyg]|ju[nli]|a[ugo][goû]|sep|o[ckt]t|nov|d[eéi][cz]|ene",
    re.IGNORECASE,
)
_DASHES = dict.fromkeys(map(ord, "\u2212\u2010\u2011\u2012\u2013"), "-")
_MARK_NAMES = {".": "point", ",": "comma"}
_OTHER_MARK = {".": ",", ",": "."}

AS_DATE = "Format the column as numbers, and type it again."


class Exact(str):
    """A workbook's number, which has a decimal point whatever the locale."""


class Unreadable(str):
    """A cell with no usable value. Its text continues a sentence that names the column."""


class DateCell(Unreadable):
    """A workbook's date or time, which only a column of hours can use."""

    written: str
    """Such as `07:15` or `2026-01-05 07:15`."""


def tidied(cell: str) -> str:
    """With no stray or unusual spaces, composed accents, and the quote of `guarded` removed."""
    if type(cell) is not str:
        return cell
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE))
    cell = " ".join(cell.split())
    return cell[1:] if cell.startswith("'") and _LIKE_A_FORMULA.match(cell) else cell


def guarded(text: str) -> str:
    """A spreadsheet would run text that looks like a formula, unless a quote comes first."""
    return f"'{text}" if _LIKE_A_FORMULA.match(text) else text


def folded(text: str) -> str:
    """Equal for names that differ only in letter case, or in the width of their letters."""
    return unicodedata.normalize("NFKC", text).casefold()


def letters_of(text: str) -> str:
    """Equal for `unit_capacity_mw` and `Unit capacity (MW)`."""
    return _PUNCTUATION.sub("", folded(text.replace("%", "pct")))


def shown(text: str) -> str:
    """Short enough for a message, and with nothing that a terminal would obey."""
    short = text if len(text) <= _LONGEST_SHOWN else f"{text[:_LONGEST_SHOWN]}..."
    return short if short.isprintable() else repr(short)[1:-1]


def parse_number(text: str, mark: str | None) -> float:
    """`mark` is the table's decimal mark, if known, and matters only for the likes of 1.234.

    Raises `ValueError`, whose message continues a sentence that the column's name starts.
    """
    plain = text if isinstance(text, Exact) else _plain(text)
    if grouped := _grouped(plain):
        digits = re.sub(r"[^0-9-]", "", grouped["whole"])
        return parse_number(Exact(digits + (grouped["fraction"] or "")), mark)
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
                elif grouped := _grouped(plain):
                    marks.add((grouped["fraction"] or _OTHER_MARK[grouped["sign"]])[0])
    return marks


def groups_thousands(column: Iterable[str], mark: str) -> bool:
    """Whether the likes of 1,234 are thousands in this column, whose decimal mark is known.

    They are not if its other numbers are nearer to 1 than to 1,000: then two habits were mixed.
    """
    cells = list(column)
    doubtful = [whole for cell in cells if (whole := without_thousands(cell, mark)) != cell]
    if not doubtful:
        return False
    sizes = []
    for cell in cells:
        with suppress(ValueError):
            sizes.append(abs(parse_number(cell, mark)))
    return not any(sizes) or max(sizes) * sqrt(1000) > min(abs(int(whole)) for whole in doubtful)


def without_thousands(cell: str, mark: str) -> str:
    """1234 for 1,234 where the point is the decimal mark. Any other cell stays as it is."""
    sign = _OTHER_MARK[mark]
    if sign in cell and type(cell) is str and _AMBIGUOUS.fullmatch(plain := _plain(cell)):
        return plain.replace(sign, "")
    return cell


def is_unit_of(name: str, text: str) -> bool:
    """Whether this is the unit that a column's name ends in, as `[$/h]` is of `cost_usd_per_h`."""
    unit = folded(text).strip("[]()").replace("$", "usd").replace("/", " per ").replace(".", "")
    start, found, rest = name.casefold().rpartition("_" + "_".join(unit.split()))
    return bool(found) and not rest and not start.endswith("_per")


def without_unit(cell: str, name: str) -> str:
    """A number without its column's own unit. Any other cell stays as it is."""
    if type(cell) is not str or (cell[-1:].isdigit() and "$" not in cell):
        return cell
    if (parts := _WITH_UNIT.fullmatch(cell)) and is_unit_of(name, parts[2]):
        return parts[1]
    return re.sub(r"^(-?)\$ ?(?=[0-9])", r"\1", cell) if "$" in cell and "_usd" in name else cell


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


def _grouped(plain: str) -> re.Match[str] | None:
    """The parts of a number whose thousands separators cannot be decimal marks."""
    return None if _AMBIGUOUS.fullmatch(plain) else _GROUPED.fullmatch(plain)


def _cure(text: str) -> str:
    if _DATE.fullmatch(text) and (_MONTHS.search(text) or not re.search(r"[^\W\dT]", text)):
        return f", a date. A spreadsheet may have made it from a number. {AS_DATE}"
    if re.fullmatch(r"\([0-9.,]+\)|[0-9.,]+-", text):
        return ". If it is negative, write it with a minus in front."
    if text.startswith("#"):
        return ", a spreadsheet's error. Mend the formula, or type the number."
    if text.startswith("="):
        return ", a formula. Give its value."
    return ". Write a number such as 12.5, in the unit of its heading."
