"""The text of one CSV file: into rows, out of rows, and with a few cells changed."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice

from hbmo_problems.case import Table
from hbmo_problems.errors import InputError
from hbmo_problems.files import decoded
from hbmo_problems.limits import CELLS, ROWS, check_count
from hbmo_problems.tables.numbers import number_text
from hbmo_problems.tables.schema import Value
from hbmo_problems.tables.sheet import HEADER_WITHIN, Patch
from hbmo_problems.tables.text import guarded, letters_of

_SEPARATORS = ",;\t|"
_NAMED_SEPARATOR = re.compile(r'"?sep=([^\w"\n])"?[,;\t ]*\n', re.IGNORECASE)
_FILLED_LINE = re.compile(r"^.*?\w.*", re.MULTILINE)
_LINE_END = re.compile(r"\r\n|\r|\n")
_HEADER_WITHIN_CHARACTERS = 1_000_000
_SMALLER = "Check that it is the right file, or study a smaller system."


def separator_of(text: str, headings: Collection[str]) -> str:
    """The one that brings most of the `headings` to light, whatever a title above them holds."""
    if named := _NAMED_SEPARATOR.match(text):
        return named[1]
    wanted = set(map(letters_of, headings))
    start = text[:_HEADER_WITHIN_CHARACTERS]
    lines = [line[0] for line in islice(_FILLED_LINE.finditer(start), HEADER_WITHIN)]

    def merit(separator: str) -> tuple[int, int]:
        split = [line.split(separator, len(wanted) + 100) for line in lines if separator in line]
        found = (len(wanted.intersection(map(letters_of, cells))) for cells in split)
        return max(found, default=0), len(split)

    best = max(_SEPARATORS, key=merit)
    # A lone column has no separator, and then a comma in it is a decimal one.
    lone = not merit(best)[0] and any(letters_of(line) in wanted for line in lines)
    return ";" if lone else best


def rows_of(text: str, separator: str, label: str) -> list[list[str]]:
    # Spreadsheets save formatted empty rows as bare separators, up to a million of them.
    end = text.find("\n", len(text.rstrip(f"{separator} \n")))
    text = text if end < 0 else text[:end]
    check_count(ROWS, text.count("\n"), label, _SMALLER)
    check_count(CELLS, text.count("\n") + text.count(separator), label, _SMALLER)
    if named := _NAMED_SEPARATOR.match(text):
        text = text[named.end() - 1 :]
    rows: list[list[str]] = []
    try:
        rows.extend(cells for cells, _ in _records(io.StringIO(text), separator))
    except csv.Error as error:
        raise InputError(f"{label}, row {len(rows) + 1}: {error}. Is a quote left open?") from None
    return rows


def _records(lines: Iterable[str], separator: str) -> Iterator[tuple[list[str], int]]:
    """Each row's cells, with the number of its last line."""
    after_quote = re.compile(rf'"[ \xa0]+(?={re.escape(separator)}|$)')
    reader = csv.reader(
        (after_quote.sub('"', line) if '"' in line else line for line in lines),
        delimiter=separator,
        skipinitialspace=separator != " ",
        strict=True,
    )
    for cells in reader:
        yield cells, reader.line_num


def csv_bytes(table: Table, separator: str = ",", mark: str = ".") -> bytes:
    rows = [table.columns, *table.rows]
    text = "".join(_line([_cell(value, mark) for value in row], separator) + "\n" for row in rows)
    # Excel takes UTF-8 for its own code page unless it is marked.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def patched_csv(content: bytes, patch: Patch) -> bytes:
    """In the same encoding, and with each row that does not change kept to the byte."""
    text, encoding = decoded(content)
    order_mark = "\ufeff" if text.startswith("\ufeff") else ""
    text, layout = text.lstrip("\ufeff"), patch.layout
    lines, ends = _LINE_END.split(text), [*_LINE_END.findall(text), ""]
    width, first, parts = layout.width + len(patch.added_columns), 0, [order_mark]
    records = _records((f"{line}\n" for line in lines), layout.separator)
    for number, (cells, last) in enumerate(records, start=1):
        grows = patch.added_columns and number >= layout.header_row and any(cells)
        if grows or number in patch.cells:
            cells += [""] * (width - len(cells))
            for position, value in patch.cells.get(number, {}).items():
                cells[position] = _cell(value, layout.decimal_mark or ".")
            parts.append(_line(cells, layout.separator) + ends[last - 1])
        else:
            parts += (lines[at] + ends[at] for at in range(first, last))
        first = last
    with suppress(UnicodeEncodeError):
        return "".join(parts).encode(encoding)
    return "".join(parts[1:]).encode("utf-8-sig")


def _cell(value: Value | None, mark: str) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    return guarded(value) if isinstance(value, str) else number_text(value, mark)


def _line(cells: Sequence[str], separator: str) -> str:
    line = io.StringIO()
    csv.writer(line, delimiter=separator, lineterminator="\n").writerow(cells)
    return line.getvalue()[:-1]
