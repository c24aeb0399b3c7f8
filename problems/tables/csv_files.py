"""Tables in CSV files: read into cells of text, and written back with a few cells changed."""

import csv
import hashlib
import io
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import islice
from pathlib import Path

from hbmo_problems.case import Table
from hbmo_problems.errors import InputError
from hbmo_problems.files import decoded, mark_length, read_bytes, text_of
from hbmo_problems.limits import CELLS, ROWS, TABLES_MB, check_count
from hbmo_problems.tables.cells import decimal_marks, guarded, letters_of, number_text
from hbmo_problems.tables.model import HEADER_WITHIN, Edit, Patch, Sheet, Value, patches_of

CSV_SUFFIXES = (".csv", ".tsv", ".txt")

_SAMPLE_CHARACTERS = 100_000
# Hidden files, a spreadsheet's locks, a template's notes, and a job's results beside its tables.
_NO_INPUT = re.compile(r"\.|~\$|readme|(convergence|tradeoffs)\.csv$", re.IGNORECASE)
_PACKED = {b"PK\x03\x04": "a workbook or an archive", b"\xd0\xcf\x11\xe0": "an Excel .xls workbook"}
_SEPARATORS = ",;\t|"
_NAMED_SEPARATOR = re.compile(r'"?sep=([^\w"\n])"?[,;\t ]*\n', re.IGNORECASE)
_FILLED_LINE = re.compile(r"^.*?\w.*", re.MULTILINE)
_LINE_END = re.compile(r"\r\n|\r|\n")
_HEADER_WITHIN_CHARACTERS = 1_000_000
_SMALLER = "Check that it is the right file, or study a smaller system."


class CsvFiles:
    """CSV files by their names, each of which is its table's, in any letter case."""

    def __init__(self, files: Mapping[str, bytes]) -> None:
        self._given = files
        self._marks: dict[str, str | None] = {}
        self._unread: set[str] = set()

    @property
    def files(self) -> Mapping[str, bytes]:
        return self._given

    def label(self, table: str) -> str:
        return next(iter(self._names(table)), f"{table}.csv")

    def sheet(self, table: str, headings: Collection[str]) -> Sheet | None:
        names = self._names(table)
        if not names:
            return None
        if len(names) > 1:
            raise InputError(f"{' and '.join(names)} are the same table. Keep one.")
        text = self._text(names[0])
        separator = separator_of(text, headings)
        return Sheet(rows_of(text, separator, names[0]), self._usual_mark(separator), separator)

    def others(self, tables: Collection[str]) -> Mapping[str, str]:
        known = {name for table in tables for name in self._names(table)}
        self._unread = self.files.keys() - known
        return {Path(name).stem: name for name in self.files if name in self._unread}

    def content_hash(self) -> str:
        digest = hashlib.sha256()
        for name in sorted(self.files, key=str.casefold):
            digest.update(hashlib.sha256(name.casefold().encode(errors="replace")).digest())
            digest.update(hashlib.sha256(self.files[name]).digest())
        return digest.hexdigest()

    def changed(self, edits: Iterable[Edit] = (), added: Iterable[Table] = ()) -> dict[str, bytes]:
        # Result folders are passed on, so what merely lay beside the tables stays behind.
        files = {name: content for name, content in self.files.items() if name not in self._unread}
        for patch in patches_of(edits):
            name = self.label(patch.layout.table)
            files[name] = patched_csv(files[name], patch)
        separator, mark = (";", ",") if self._usual_mark(";") == "," else (",", ".")
        for table in added:
            files[self.label(table.name)] = csv_bytes(table, separator, mark)
        return {f"solved/{name}": content for name, content in files.items()}

    def _names(self, table: str) -> list[str]:
        return [name for name in self.files if letters_of(Path(name).stem) == letters_of(table)]

    def _text(self, name: str) -> str:
        if kind := _PACKED.get(self.files[name][:4]):
            raise InputError(f"{name}: the file is {kind}, not CSV text. Save it as CSV.")
        return text_of(self.files[name], name)

    def _usual_mark(self, separator: str) -> str | None:
        """The decimal mark of all the files that were saved with this separator, if they agree."""
        if separator not in self._marks:
            marks: set[str] = set()
            for name in self.files:
                with suppress(InputError):
                    lines = self._text(name)[:_SAMPLE_CHARACTERS].split("\n")
                    rows = csv.reader((ln for ln in lines if separator in ln), delimiter=separator)
                    marks |= decimal_marks(cell.strip('" ') for row in rows for cell in row)
            self._marks[separator] = marks.pop() if len(marks) == 1 else None
        return self._marks[separator]


class CsvFolder(CsvFiles):
    """A folder of CSV files, all read at once when any is first asked for."""

    def __init__(self, folder: Path) -> None:
        super().__init__({})
        self.folder = folder

    def path(self, table: str) -> Path:
        return self.folder / f"{table}.csv"

    def others(self, tables: Collection[str]) -> Mapping[str, str]:
        not_csv = {Path(name).stem: name for name in self._listing if name not in self.files}
        return {**super().others(tables), **not_csv}

    @cached_property
    def files(self) -> Mapping[str, bytes]:
        names = [name for name in self._listing if name.lower().endswith(CSV_SUFFIXES)]
        files, size = {}, 0
        for name in names:
            files[name] = read_bytes(self.folder / name, TABLES_MB)
            size += len(files[name])
            cure = "Move the files that are not this case's tables out of it."
            check_count(TABLES_MB, -(-size // 10**6), self.folder, cure)
        return files

    @cached_property
    def _listing(self) -> list[str]:
        try:
            names = sorted(path.name for path in self.folder.iterdir() if not path.is_dir())
        except OSError as error:
            raise InputError(f"{self.folder}: cannot open the folder ({error.strerror}).") from None
        return [name for name in names if not _NO_INPUT.match(name)]


class CsvFile(CsvFiles):
    """One table, in a file of any name."""

    def __init__(self, path: Path, table: str) -> None:
        super().__init__({path.name: read_bytes(path, TABLES_MB)})
        self._table = table

    def others(self, tables: Collection[str]) -> Mapping[str, str]:
        return {}

    def content_hash(self) -> str:
        return hashlib.sha256(*self.files.values()).hexdigest()

    def _names(self, table: str) -> list[str]:
        return list(self.files) if table == self._table else []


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
    lead, layout = mark_length(text), patch.layout
    order_mark, text = text[:lead], text[lead:].rstrip("\x1a")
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
