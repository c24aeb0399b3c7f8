"""The table `settings`, which holds a case's single numbers and switches, one in each row."""

from collections.abc import Mapping, Sequence
from typing import Any

from hbmo_problems.case import Table
from hbmo_problems.tables.reader import Row, TableReader
from hbmo_problems.tables.schema import Column, Schema, Value

_NO_VALUE = ("null", "none")
_TABLE = Schema("settings", ())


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
    schema = Schema(_TABLE.name, columns, key=("name",), optional=True)
    rows = {row["name"]: row for row in reader.read(schema)}
    values = {}
    for name, setting in by_name.items():
        if name in given:
            values[name] = given[name]
        elif name in rows:
            try:
                values[name] = _parse(setting, rows[name])
            except ValueError as error:
                reader.fault(rows[name], f"value {error}")
        elif setting.optional:
            values[name] = setting.default
        elif reader.is_whole(schema):
            reader.fault(schema, f"{name} is missing. Add a row for it, or give problem.{name}.")
    return values


def place_of_setting(reader: TableReader, name: str) -> Row | Schema:
    """For `reader.fault`: its row, or the table if it has none."""
    return next((row for row in reader.all_rows(_TABLE) if row.values.get("name") == name), _TABLE)


def _parse(setting: Column, row: Row) -> Value | None:
    text = row.cells[row.layout.positions["value"]]
    if setting.kind is not str and setting.default is None and text.casefold() in _NO_VALUE:
        text = ""
    return setting.parse(text, row.layout.decimal_mark)


def settings_table(values: Mapping[str, Value | None]) -> Table:
    """For a template."""
    return Table("settings", "Switches and single numbers", ("name", "value"), list(values.items()))
