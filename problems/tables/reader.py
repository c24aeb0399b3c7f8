"""From cells to typed rows, gathering the faults of all tables into one error."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from hbmo_problems.errors import InputError, suggest
from hbmo_problems.tables.cells import CellSource
from hbmo_problems.tables.schema import Column, Schema


@dataclass(frozen=True)
class Row:
    place: str
    """Such as `plants.csv, row 4 (plant H3)`, counting rows as a spreadsheet does."""
    values: Mapping[str, Any]

    def __getitem__(self, column: str) -> Any:
        return self.values[column]


class TableReader:
    """Read each table, add any cross-checks with `fault`, then call `finish`.

    A row with a cell that cannot be read is left out, so a cross-check sees only typed values.
    """

    def __init__(self, source: CellSource) -> None:
        self._source = source
        self._faults: list[str] = []
        # Only tables whose keys are all known, so that one fault does not cause others.
        self._keys: dict[str, dict[Any, None]] = {}
        self._whole: set[str] = set()
        self.warnings: list[str] = []
        """After `finish`: the files or sheets that were not read. Pass them on to the user."""

    def skip(self, schema: Schema) -> None:
        """Note a table that is left unread on purpose, so that it causes no warning."""

    def read(self, schema: Schema) -> list[Row]:
        earlier_faults = len(self._faults)
        rows = self._read(schema)
        if len(self._faults) == earlier_faults:
            self._whole.add(schema.name)
        return rows

    def is_whole(self, schema: Schema) -> bool:
        """Whether the table was read with no fault, so that a check across its rows is fair."""
        return schema.name in self._whole

    def _read(self, schema: Schema) -> list[Row]:
        lines = self._lines(schema)
        if lines is None:
            return []
        if len(lines) <= 1 and schema.optional:
            self._keys[schema.name] = {}
            return []
        if len(lines) <= 1:
            self.fault(schema, "the table is empty. It needs a header and at least one row.")
            return []
        header_number, header = lines[0]
        columns = list(self.columns(schema))
        self._check_header(schema, columns, header_number, header)
        rows = [self._row(schema, columns, header, *line) for line in lines[1:]]
        self._check_keys(schema, rows)
        for row in rows:
            self._check_pairs(schema, row)
            for column in columns:
                if column.refers_to and column.name in row.values:
                    self.check_reference(row, column.name, column.refers_to)
        return [row for row in rows if len(row.values) == len(columns)]

    def fault(self, where: Row | Schema, message: str) -> None:
        place = where.place if isinstance(where, Row) else self._source.label(where.name)
        self._faults.append(f"{place}: {message}")

    def check_reference(self, row: Row, column: str, table: str) -> None:
        """Report the cell unless it is blank or a key of `table`, which has been read."""
        value, keys = row[column], self._keys.get(table)
        if value is not None and keys is not None and value not in keys:
            label = self._source.label(table)
            self.fault(row, f"{column} {value} is not in {label}. Correct it, or add it there.")

    def keys(self, schema: Schema) -> list[Any]:
        """A read table's keys, with those of rows left out. Empty if any key could not be read."""
        return list(self._keys.get(schema.name, ()))

    def finish(self) -> None:
        """Raise one `InputError` with every fault so far, if there is any."""
        if self._faults:
            raise InputError(*self._faults)

    def _lines(self, schema: Schema) -> list[tuple[int, list[str]]] | None:
        """The rows that hold anything, with their numbers. None after a fault."""
        try:
            cells = self._source.cells(schema.name)
        except InputError as error:
            self._faults.extend(error.faults)
            return None
        if cells is None and not schema.optional:
            names = ", ".join(column.name for column in self.columns(schema))
            self.fault(schema, f"the table is missing. Add it, with the columns {names}.")
            return None
        stripped = ([cell.strip() for cell in line] for line in cells or [])
        return [(number, line) for number, line in enumerate(stripped, start=1) if any(line)]

    def columns(self, schema: Schema) -> Iterator[Column]:
        for column in schema.columns:
            if column.for_each is None:
                yield column
            else:
                for key in self._keys.get(column.for_each, ()):
                    yield replace(column, name=column.name.format(key))

    def _check_header(
        self, schema: Schema, columns: Sequence[Column], number: int, header: Sequence[str]
    ) -> None:
        row = Row(f"{self._source.label(schema.name)}, row {number}", {})
        names = [column.name for column in columns]
        all_known = all(c.for_each is None or c.for_each in self._keys for c in schema.columns)
        for name, count in Counter(filter(None, header)).items():
            if count > 1:
                self.fault(row, f"{count} columns are named {name}. Keep one.")
            if name not in names and all_known:
                self.fault(row, f"unknown column {name!r}. {suggest(name, names)}")
        for column in columns:
            if column.name not in header and not column.optional:
                self.fault(row, f"the column {column.name} is missing. Add it.")

    def _row(
        self,
        schema: Schema,
        columns: Sequence[Column],
        header: Sequence[str],
        number: int,
        cells: Sequence[str],
    ) -> Row:
        texts = dict(zip(header, cells, strict=False))
        key = ", ".join(f"{name} {texts[name]}" for name in schema.key if texts.get(name))
        place = f"{self._source.label(schema.name)}, row {number}" + (f" ({key})" if key else "")
        values: dict[str, Any] = {}
        row = Row(place, values)
        if any(header[len(cells) :]):
            self.fault(row, f"only {len(cells)} cells. Give every column one, even if it is empty.")
            return row
        for index, text in enumerate(cells):
            if text and (index >= len(header) or not header[index]):
                self.fault(row, f"{text!r} in column {index + 1} has no heading. Is it astray?")
                return row
        for column in columns:
            if column.name in header or column.optional:
                try:
                    values[column.name] = column.parse(texts.get(column.name, ""))
                except ValueError as error:
                    self.fault(row, f"{column.name} {error}")
        return row

    def _check_keys(self, schema: Schema, rows: Sequence[Row]) -> None:
        if not schema.key:
            return
        keyed = [row for row in rows if all(name in row.values for name in schema.key)]
        first: dict[tuple[Any, ...], Row] = {}
        for row in keyed:
            earlier = first.setdefault(tuple(row[name] for name in schema.key), row)
            if earlier is not row:
                names = " and ".join(schema.key)
                self.fault(row, f"the same {names} as {earlier.place}. Change or remove one.")
        if len(keyed) == len(rows):
            self._keys[schema.name] = dict.fromkeys(key[0] for key in first)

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
