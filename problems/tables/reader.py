"""The reader of a case's tables, which gathers the faults of all into one error."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from difflib import SequenceMatcher
from itertools import islice
from typing import Any

from hbmo_problems.case import Table
from hbmo_problems.errors import MOST_FAULTS_SHOWN, InputError, UnreadData
from hbmo_problems.listing import first_few
from hbmo_problems.tables.cells import folded, is_number, letters_of, shown, tidied
from hbmo_problems.tables.csv_files import CSV_SUFFIXES
from hbmo_problems.tables.model import HEADER_WITHIN, CellSource, Column, Row, Schema, Sheet, Value
from hbmo_problems.tables.parser import (
    Header,
    NumberedRow,
    RowParser,
    cells_at,
    find_header,
    is_note,
)

_MOST_NAMES_LISTED = 25
_EMPTY = "the table is empty. It needs a header and at least one row."
# pandas saves the name 3 as 3.0, in a column that has a blank.
_WHOLE_WITH_DECIMALS = re.compile(r"(\d+)[.,]0+")
_NO_VALUE = ("null", "none")
_SETTINGS = Schema("settings", ())
ANSWER_PREFIX = "solved_"
"""Starts the name of each table of an answer that was written back."""

_ALIKE = 0.72
_MOST_OPENED = 20
_MOST_NAMED = 5
_TABLE_SUFFIXES = (*CSV_SUFFIXES, ".xlsx", ".xlsm", ".xls", ".ods")
# What we do not read, but must not pass over: equipment, limits, and rows that are off or scaled.
_EQUIPMENT = re.compile(
    "(load|line|cable|transformer|trafo|shunt|capacitor|reactor|switch|storage|batter(y|ie)|pump|"
    "s?gen|generator|ramp|reserve|outage|contingenc(y|ie)|limit|constraint|zone)e?s?"
)
_LIMIT_WORD = re.compile(r"[pqsvi]?(min|max)(imum)?|limits?|ramp\w*|rating|shunt|shift")
_STATE = re.compile("(is)?(status|state|inservice|enabled|active|available|online|closed|inuse)")
_OFF = re.compile(
    "0+|n|no|false|off|open|out(ofservice)?|offline|inactive|disabled|unavailable|retired|"
    "decommissioned|planned|bad|faulty|failed"
)
_FACTOR = re.compile("(n|num|numberof)?(parallel|circuits|units)|scaling|scale|tap|(tap)?ratio")
_ONE = re.compile("(1([.,]0*)?)?")
_ZERO = re.compile("(0([.,]0*)?)?")


class TableReader:
    """The reader of one case. Read each table, add any cross-checks with `fault`, then `finish`.

    A row with a cell that cannot be read is left out, so a cross-check sees only typed values.
    """

    def __init__(self, source: CellSource) -> None:
        self._source = source
        self._faults = _Faults()
        self._labels: dict[str, str] = {}
        # Only tables whose keys are all known, so that one fault does not cause others.
        self._keys: dict[str, dict[Any, Any]] = {}
        self._met: dict[str, list[Row]] = {}
        self._whole: set[str] = set()
        self._absent: list[Schema] = []
        self._remarks: list[str] = []
        self.warnings: list[str] = []
        """After `finish`: the files, sheets and columns that were not read. Pass them on."""

    def read(self, schema: Schema) -> list[Row]:
        earlier_faults = self._faults.counts.total()
        rows = self._read(schema)
        missing = schema in self._absent and not schema.optional
        if self._faults.counts.total() == earlier_faults and not missing:
            self._whole.add(schema.name)
        return rows

    def skip(self, schema: Schema) -> None:
        """Note a table that is left unread on purpose, so that it causes no warning."""
        self._label(schema.name)

    def is_whole(self, schema: Schema) -> bool:
        """Whether the table was read with no fault, so that a check across its rows is fair."""
        return schema.name in self._whole

    def fault(self, where: Row | Schema, message: str, kind: str | None = None) -> None:
        """Faults of one `kind` give way to others, where there are too many to show."""
        label = self._label(where.layout.table if isinstance(where, Row) else where.name)
        place = where.place if isinstance(where, Row) else label
        self._faults.add(label, kind or message.partition(" ")[0], f"{place}: {message}")

    def check_reference(self, row: Row, column: str, table: str) -> None:
        """Report the cell unless it is blank or a key of `table`, whose spelling it then takes."""
        value, keys = row[column], self._keys.get(table)
        if value is None or keys is None:
            return
        if _identity(value) not in keys and (whole := _WHOLE_WITH_DECIMALS.fullmatch(str(value))):
            value = whole[1] if whole[1] in keys else value
        if _identity(value) in keys:
            row.values[column] = keys[_identity(value)]
        else:
            absent = f"{column} {shown(str(value))} is not in {self._label(table)}"
            self.fault(row, f"{absent}. Correct it, or add it there.")

    def all_rows(self, schema: Schema) -> list[Row]:
        """With those that were left out, whose `values` lack the cells that could not be read."""
        return self._met.get(schema.name, [])

    def columns(self, schema: Schema) -> Iterator[Column]:
        for column in schema.columns:
            if column.for_each is None:
                yield column
            else:
                for key in self._keys.get(column.for_each, {}).values():
                    yield replace(column, name=column.name.format(key))

    def finish(self) -> None:
        """Raise one `InputError` with every fault so far, if there is any."""
        unread = dict(self._source.others(self._labels))
        while self._absent:
            self._check_absent(self._absent.pop(0), unread)
        if messages := self._faults.messages():
            raise InputError(*messages)
        self.warnings = [*self._remarks, *_unread_warnings(unread)]

    def _label(self, table: str) -> str:
        if table not in self._labels:
            self._labels[table] = self._source.label(table)
        return self._labels[table]

    def _read(self, schema: Schema) -> list[Row]:
        columns, label = list(self.columns(schema)), self._label(schema.name)
        try:
            sheet = self._source.sheet(schema.name, [column.name for column in columns])
        except InputError as error:
            for message in error.faults:
                self._faults.add(label, "file", message)
            return []
        if sheet is None:
            self._absent.append(schema)
        lines = _lines(sheet) if sheet else []
        header = find_header(lines, columns)
        if lines and not header:
            self.fault(schema, f"no row is a header. Add one, with {_listed(columns)}.")
        elif sheet and header and (len(lines) > 1 or schema.optional):
            return self._rows(schema, columns, header, sheet, lines)
        elif schema.optional:
            self._keys[schema.name] = {}
            if sheet and sheet.separator:
                blank = (
                    f"{label} is blank, as a failed export leaves it. Save it again, or remove it."
                )
                self._remarks.append(UnreadData(blank))
            elif sheet:
                self._remarks.append(f"{label} is blank, and counts as absent.")
        elif sheet:
            self.fault(schema, _EMPTY)
        return []

    def _rows(
        self,
        schema: Schema,
        columns: Sequence[Column],
        header: Header,
        sheet: Sheet,
        lines: Sequence[NumberedRow],
    ) -> list[Row]:
        parser = RowParser(schema, columns, header, sheet, lines, self._label(schema.name))
        self._check_header(schema, columns, header, parser.data)
        for line in filter(parser.is_data, lines[: header.index]):
            cure = f"Move it below row {header.number}, or remove it."
            self.fault(parser.parse(*line)[0], f"this row stands above the header. {cure}")
        rows = []
        for line in parser.data:
            row, faults = parser.parse(*line)
            rows.append(row)
            for kind, message in faults.items():
                self.fault(row, message, kind)
        self._check_merged(sheet, rows)
        if not (rows or schema.optional):
            self.fault(schema, _EMPTY)
            return []
        self._met[schema.name] = rows
        self._check_keys(schema, rows)
        references = [(column.name, column.refers_to) for column in columns if column.refers_to]
        for row in rows:
            self._check_pairs(schema, row)
            for column, table in references:
                if column in row.values:
                    self.check_reference(row, column, table)
        return [row for row in rows if len(row.values) == len(columns)]

    def _check_absent(self, schema: Schema, unread: dict[str, str]) -> None:
        columns = list(self.columns(schema))
        if (name := _misnamed(self._source, unread, schema.name, columns)) is not None:
            self.fault(
                schema,
                f"the table is missing, and {shown(unread.pop(name))} looks like it. "
                f"Save that as {self._label(schema.name)}, or move it away.",
            )
        elif not schema.optional:
            self.fault(schema, f"the table is missing. Add it, with {_listed(columns)}.")

    def _check_header(
        self, schema: Schema, columns: Sequence[Column], header: Header, body: Sequence[NumberedRow]
    ) -> None:
        patterned = [column for column in schema.columns if column.for_each]
        all_known = all(column.for_each in self._keys for column in patterned)
        faults, foreign = header.review(columns, [column.name for column in patterned], all_known)
        label = self._label(schema.name)
        for fault in faults:
            self._faults.add(label, fault[:10], f"{label}, row {header.number}: {fault}")
        harmless = []
        for at in foreign:
            if not _bears_on_answer(header.cells[at], cells_at(at, body)):
                harmless.append(shown(header.cells[at]))
            else:
                self._remarks.append(
                    UnreadData(
                        f"{label}: the column '{shown(header.cells[at])}' is not read, and the "
                        "answer would not heed it. Put its effect into the other columns or rows, "
                        "or start its heading with # if it is a note."
                    )
                )
        if harmless:
            self._remarks.append(f"{label}: unknown columns are not read: {', '.join(harmless)}.")

    def _check_merged(self, sheet: Sheet, rows: Sequence[Row]) -> None:
        for row in rows if sheet.merged else ():
            for name, at in row.layout.positions.items():
                if (row.number, at) in sheet.merged:
                    self._remarks.append(
                        UnreadData(
                            f"{row.place}: {shown(name)} is merged with the cell on its left, "
                            "and would count as empty. Unmerge them, and fill in each."
                        )
                    )
                    return

    def _check_keys(self, schema: Schema, rows: Sequence[Row]) -> None:
        if not schema.key:
            return
        keyed = [row for row in rows if all(name in row.values for name in schema.key)]
        first: dict[tuple[Any, ...], Row] = {}
        for row in keyed:
            earlier = first.setdefault(tuple(_identity(row[name]) for name in schema.key), row)
            if earlier is not row:
                names = " and ".join(schema.key)
                self.fault(row, f"the same {names} as {earlier.place}. Change or remove one.")
        if len(keyed) == len(rows):
            self._keys[schema.name] = {key[0]: row[schema.key[0]] for key, row in first.items()}

    def _check_pairs(self, schema: Schema, row: Row) -> None:
        for first, second in schema.together:
            both_read = first in row.values and second in row.values
            if both_read and (row[first] is None) != (row[second] is None):
                self.fault(row, f"only one of {first} and {second} is given. Give both or neither.")
        for lower, upper in schema.ordered:
            low, high = row.values.get(lower), row.values.get(upper)
            if low is not None and high is not None and low > high:
                self.fault(
                    row, f"{lower} {low:g} is above {upper} {high:g}. Are the two columns swapped?"
                )


def _lines(sheet: Sheet) -> list[NumberedRow]:
    numbered = ((number, list(map(tidied, row))) for number, row in enumerate(sheet.rows, start=1))
    return [line for line in numbered if any(line[1])]


def _identity(value: Any) -> Any:
    return folded(value) if isinstance(value, str) else value


def _listed(columns: Sequence[Column]) -> str:
    names = [shown(column.name) for column in columns if not column.optional]
    return f"the columns {first_few(names, _MOST_NAMES_LISTED)}"


def read_settings(
    reader: TableReader, settings: Sequence[Column], given: Mapping[str, Any]
) -> dict[str, Any]:
    """Each setting by name, from `given`, or else the table, or else its default.

    `given` holds only the `problem.*` keys that the user set. The table may be absent. A setting
    that is not `optional` must come from one of the two. One with a fault is left out, and
    `reader.finish` raises that fault.
    """
    by_name = {setting.name: setting for setting in settings}
    columns = (Column("name", str, choices=tuple(by_name)), Column("value", str, blank=True))
    schema = Schema(_SETTINGS.name, columns, key=("name",), optional=True)
    rows = {row["name"]: row for row in reader.read(schema)}
    values = {}
    for name, setting in by_name.items():
        if name in given:
            values[name] = given[name]
        elif name in rows:
            try:
                values[name] = _setting_value(setting, rows[name])
            except ValueError as error:
                reader.fault(rows[name], f"value {error}")
        elif setting.optional:
            values[name] = setting.default
        elif reader.is_whole(schema):
            reader.fault(schema, f"{name} is missing. Add a row for it, or give problem.{name}.")
    return values


def place_of_setting(reader: TableReader, name: str) -> Row | Schema:
    """For `reader.fault`: its row, or the table if it has none."""
    return next(
        (row for row in reader.all_rows(_SETTINGS) if row.values.get("name") == name), _SETTINGS
    )


def _setting_value(setting: Column, row: Row) -> Value | None:
    text = row.cells[row.layout.positions["value"]]
    if setting.kind is not str and setting.default is None and text.casefold() in _NO_VALUE:
        text = ""
    return setting.parse(text, row.layout.decimal_mark)


def settings_table(values: Mapping[str, Value | None]) -> Table:
    """For a template."""
    return Table("settings", "Switches and single numbers", ("name", "value"), list(values.items()))


@dataclass(frozen=True)
class _Fault:
    table: str
    repeat: int
    """How many of its kind came before it in its table."""
    message: str


class _Faults:
    """The faults of several tables, told so that no table or column crowds out another."""

    def __init__(self) -> None:
        self._kept: list[_Fault] = []
        self._kinds: Counter[tuple[str, str]] = Counter()
        self.counts: Counter[str] = Counter()
        """By the label of the table."""

    def add(self, table: str, kind: str, message: str) -> None:
        if (repeat := self._kinds[table, kind]) < MOST_FAULTS_SHOWN:
            self._kept.append(_Fault(table, repeat, message))
        self._kinds[table, kind] += 1
        self.counts[table] += 1

    def messages(self) -> list[str]:
        """All, or else as many as are shown, with the number of the rest in each table."""
        if self.counts.total() <= MOST_FAULTS_SHOWN:
            return [fault.message for fault in self._kept]
        turns, taken = {}, Counter[str]()
        for at, fault in sorted(enumerate(self._kept), key=lambda entry: entry[1].repeat):
            turns[at] = fault.repeat, taken[fault.table]
            taken[fault.table] += 1
        chosen = sorted(turns, key=turns.__getitem__)[: MOST_FAULTS_SHOWN - len(self.counts)]
        shown = [self._kept[at] for at in sorted(chosen)]
        rest = self.counts - Counter(fault.table for fault in shown)
        return [
            *(fault.message for fault in shown),
            *(f"{table}: and {count:,} more." for table, count in rest.items()),
        ]


def _misnamed(
    source: CellSource, unread: Mapping[str, str], table: str, columns: Sequence[Column]
) -> str | None:
    """The unread file or sheet that has nearly this table's name, or else all its columns."""
    wanted = letters_of(table)
    unread = {name: label for name, label in unread.items() if not name.startswith("#")}
    for name, label in unread.items():
        letters = letters_of(name)
        alike = wanted in letters or SequenceMatcher(None, wanted, letters).ratio() >= _ALIKE
        if alike and _may_be_table(name, label):
            return name
    required = {column.name for column in columns if not column.optional}
    for name in islice(unread, _MOST_OPENED):
        with suppress(InputError):
            sheet = source.sheet(name, [column.name for column in columns])
            rows = sheet.rows[:HEADER_WITHIN] if sheet else []
            header = find_header([(0, list(row)) for row in rows], columns)
            if header and len(header.positions) > 1 and required <= header.positions.keys():
                return name
    return None


def _unread_warnings(unread: Mapping[str, str]) -> list[str]:
    tables = {name: shown(label) for name, label in unread.items() if _may_be_table(name, label)}
    equipment = [
        UnreadData(
            f"{tables.pop(name)} is none of the problem's tables, and the answer would not heed "
            "it. Put its effect into those, or start its name with # if it is a note."
        )
        for name in unread
        if name in tables and _EQUIPMENT.fullmatch(letters_of(name))
    ]
    warnings = [
        f"{label} is none of the problem's tables, and is not read." for label in tables.values()
    ]
    more = len(warnings) - _MOST_NAMED
    return [*equipment, *warnings[:_MOST_NAMED], *([f"Nor are {more:,} more."] if more > 0 else [])]


def _bears_on_answer(heading: str, cells: Iterable[str]) -> bool:
    """Whether an unknown column switches a row off, multiplies it, or sets a limit."""
    if _STATE.fullmatch(letters_of(heading)):
        return any(_OFF.fullmatch(letters_of(cell)) for cell in cells)
    if _FACTOR.fullmatch(letters_of(heading)):
        return any(is_number(cell) and not _ONE.fullmatch(cell) for cell in cells)
    is_limit = any(map(_LIMIT_WORD.fullmatch, re.split(r"[\W_]+", folded(heading))))
    return is_limit and not all(map(_ZERO.fullmatch, cells))


def _may_be_table(name: str, label: str) -> bool:
    if is_note(name) or name.startswith(ANSWER_PREFIX):
        return False
    # The labels of a sheet and of a file with no suffix end in their names.
    return label.endswith(name) or label.lower().endswith(_TABLE_SUFFIXES)
