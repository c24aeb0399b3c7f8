"""The text of a cell: tidying it, comparing names, and keeping a name from becoming a formula."""

import re
import unicodedata

_LONGEST_SHOWN = 60
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u2060\ufeff"))
_LIKE_A_FORMULA = re.compile(r"'*[=+\-@]")
_PUNCTUATION = re.compile(r"[\W_]+")


class Exact(str):
    """A workbook's number, which has a decimal point whatever the locale."""


class Unreadable(str):
    """Stands for a cell with no usable value. It continues a sentence that names the column."""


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
