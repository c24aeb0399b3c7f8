"""A table as LaTeX that fits a page of 16 cm, and needs no package but booktabs.

Widths are estimated here, from above, for Computer Modern, which is wider than Times. A table that
is too wide gets smaller type, then wrapped text, and then further parts below the first.
"""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

from hbmo_tracking.report.records import legible
from hbmo_tracking.report.tables import CellText, ReportTable

# In TeX's points.
_PAGE = 16 / 2.54 * 72.27
_PADDING = 4
_NARROWEST_TEXT = 80
# By type size, the width of an em. Small type is cut wider.
_EM = {9: 9.25, 8: 8.5}
_BOLDER = 1.17
# A tabular cannot break, and this many lines fit the shortest page of the standard classes.
_MOST_LINES = 42
_WIDTHS = {
    character: width
    for characters, width in {
        ".,:;'!|[]ilj": 0.31,
        "()frstI-": 0.41,
        " cez": 0.46,
        "0123456789ag/*$?{}_\N{EN DASH}": 0.5,
        "bdhknopquvxyJS": 0.56,
        "wABCDEFGHKLNOPQRTUVXYZ=+<>&\N{MINUS SIGN}": 0.79,
        "mM%#@": 0.94,
        "…": 1.35,
    }.items()
    for character in characters
}
_WIDEST = 1.03
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    # After the end of a row, LaTeX would take a bracket or a star for an argument.
    | {character: f"{{{character}}}" for character in "[]*`"}
    | {
        letter: rf"$\{name.title() if letter.isupper() else name}$"
        for letter in _GREEK
        for name in [unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")]
    }
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",
        "≤": r"$\le$",
        "≥": r"$\ge$",
        "\N{MINUS SIGN}": "$-$",
    }
)
_NUMBER = re.compile(r"(-?)([\d.,]+)(?:e([+-]\d+))?")
_WORDS = re.compile(r"\S+\s*")
_PIECES = re.compile(r"[^._/:=,]+[._/:=,]*|[._/:=,]+")


class _Column(NamedTuple):
    heading: str
    cells: list[CellText]
    numeric: bool
    natural: float
    """In ems, with no cell wrapped."""


def latex(table: ReportTable) -> str:
    texts = table.texts()
    skipped = 1 if table.sections else 0
    columns = [
        _column(legible(column.brief or column.name), [row[at] for row in texts], column.numeric)
        for at, column in enumerate(table.columns)
        if at >= skipped and column.in_print
    ]
    headings = [legible(table.sections[row[0]]) if table.sections else "" for row in table.rows]
    natural = [column.natural for column in columns]
    size = next((s for s in _EM if sum(natural) <= _room(len(columns), s)), min(_EM))
    tabulars = [
        tabular
        for part in _parts(columns, table.key_columns - skipped, size)
        for tabular in _tabulars(part, headings, size)
    ]
    lines = [
        r"% Needs \usepackage{booktabs}.",
        rf"\begingroup\fontsize{{{size}}}{{{size + 2}}}\selectfont",
        rf"\setlength{{\tabcolsep}}{{{_PADDING}pt}}%",
        "\\par\\medskip\n".join(tabulars) + r"\endgroup",
    ]
    return "\n".join(lines) + "\n"


def _column(heading: str, cells: list[CellText], numeric: bool) -> _Column:
    """A heading may take a line for each word."""
    widths = [_cell_width(cell, numeric) for cell in cells]
    return _Column(heading, cells, numeric, max(*widths, *map(_width, heading.split()), 1))


def _room(columns: int, size: int) -> float:
    """In ems, what so many columns can share."""
    return (_PAGE - 2 * _PADDING * (columns - 1)) / _EM[size]


def _parts(columns: Sequence[_Column], keys: int, size: int) -> list[list[_Column]]:
    """Each starts with the key columns, and takes as many others as fit."""
    parts = [list(columns[: keys + 1])]
    for column in columns[keys + 1 :]:
        wider = [*parts[-1], column]
        if sum(_least(each, size) for each in wider) <= _room(len(wider), size):
            parts[-1] = wider
        else:
            parts.append([*columns[:keys], column])
    return parts


def _least(column: _Column, size: int) -> float:
    return min(column.natural, _NARROWEST_TEXT / _EM[size])


def _shared_widths(columns: Sequence[_Column], size: int) -> list[float]:
    """The widest columns give way first, and what is left over goes to the headings."""
    room, widths = _room(len(columns), size), [column.natural for column in columns]
    for done, at in enumerate(sorted(range(len(widths)), key=widths.__getitem__)):
        widths[at] = min(widths[at], room / (len(widths) - done))
        room -= widths[at]
    wanted = [max(0, _width(c.heading) - w) for c, w in zip(columns, widths, strict=True)]
    for at in sorted(range(len(widths)), key=wanted.__getitem__):
        if wanted[at] <= room:
            widths[at], room = widths[at] + wanted[at], room - wanted[at]
    return widths


def _tabulars(columns: Sequence[_Column], headings: Sequence[str], size: int) -> Iterator[str]:
    """One for each page."""
    widths = _shared_widths(columns, size)
    sides = ["r" if column.numeric else "l" for column in columns]

    def row(cells: Sequence[CellText], anchor: str) -> tuple[str, int]:
        stacks = [_lines(*each) for each in zip(cells, widths, sides, strict=True)]
        texts = [_stacked(*each, anchor) for each in zip(stacks, sides, strict=True)]
        return " & ".join(texts) + r" \\", max(map(len, stacks))

    head, head_lines = row([CellText(column.heading) for column in columns], "b")
    pages, used = [list[str]()], 0
    for heading, places in groupby(range(len(headings)), headings.__getitem__):
        title = [
            rf"\multicolumn{{{len(columns)}}}{{@{{}}l@{{}}}}{{\itshape {_escaped(line)}}} \\"
            for line in (_wrapped(heading, _room(1, size) / _BOLDER) if heading else ())
        ]
        for turn, place in enumerate(places):
            text, lines = row([column.cells[place] for column in columns], "t")
            if used and head_lines + used + lines + (0 if turn else len(title) + 1) > _MOST_LINES:
                pages.append([])
                used = 0
            if title and not (turn and used):
                pages[-1] += [r"\addlinespace"] * bool(used) + title
                used += len(title) + 1
            pages[-1].append(text)
            used += lines
    for page in pages:
        begin = rf"\noindent\begin{{tabular}}{{@{{}}{''.join(sides)}@{{}}}}"
        yield "\n".join([begin, r"\toprule", head, r"\midrule", *page, r"\bottomrule", ""]) + (
            "\\end{tabular}%\n"
        )


def _lines(cell: CellText, width: float, side: str) -> list[str]:
    if side == "r" and (number := _NUMBER.fullmatch(cell.text)) and _cell_width(cell) <= width:
        sign, digits, exponent = number.groups()
        text = "$-$" * len(sign) + digits
        lines = [text + rf"${{\times}}10^{{{int(exponent)}}}$" if exponent else text]
    else:
        lines = [*map(_escaped, _wrapped(cell.text, width / (_BOLDER if cell.best else 1)))]
    return [rf"\textbf{{{line}}}" for line in lines] if cell.best else lines


def _stacked(lines: Sequence[str], side: str, anchor: str) -> str:
    if len(lines) == 1:
        return lines[0]
    inner = r"\\".join(lines)
    return rf"\begin{{tabular}}[{anchor}]{{@{{}}{side}@{{}}}}{inner}\end{{tabular}}"


def _wrapped(text: str, width: float) -> list[str]:
    """Between words if it can be, else after punctuation, and else anywhere."""

    def fits(part: str) -> bool:
        return _width(part.strip()) <= width + 1e-9

    if fits(text):
        return [text]
    pieces = _WORDS.findall(text)
    for split in (_PIECES.findall, list):
        pieces = [part for piece in pieces for part in ([piece] if fits(piece) else split(piece))]
    lines = [""]
    for piece in pieces:
        if fits(lines[-1] + piece):
            lines[-1] += piece
        else:
            lines.append(piece)
    return [line.strip() for line in lines]


def _cell_width(cell: CellText, numeric: bool = True) -> float:
    text = cell.text
    if numeric and (number := _NUMBER.fullmatch(text)):
        sign, digits, exponent = number.groups()
        text = "\N{MINUS SIGN}" * len(sign) + digits + (f"+10{exponent}" if exponent else "")
    return _width(text) * (_BOLDER if cell.best else 1)


@lru_cache(maxsize=4096)
def _width(text: str) -> float:
    return sum(_WIDTHS.get(character, _WIDEST) for character in text)


def _escaped(text: str) -> str:
    return re.sub("-(?=-)", "-{}", text.translate(_ESCAPES)).replace("\N{EN DASH}", "--")
