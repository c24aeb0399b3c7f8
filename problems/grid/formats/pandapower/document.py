"""A pandapower JSON file as plain values, and as text again once some cells have changed.

pandapower's own decoder imports any module that a file names, and opens a table given as a path.
So it is given no file that has not passed here.
"""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from hbmo_problems.errors import InputError
from hbmo_problems.grid.formats.findings import printable
from hbmo_problems.limits import Limit, check_count

_VALUES = Limit(20_000_000, "values")
_SAVE_AGAIN = "Save the net again with pandapower.to_json."
_NET = ("pandapower.auxiliary", "pandapowerNet")
_FRAMES = [(module, "DataFrame") for module in ("pandas.core.frame", "pandas")]
_PLAIN = [
    *(("builtins", name) for name in ("tuple", "set", "frozenset")),
    *(("numpy", name) for name in ("array", "bool", "bool_", "float32", "float64")),
    *(("numpy", f"{sign}int{bits}") for sign in ("", "u") for bits in (8, 16, 32, 64)),
]
_FRAME_KEYS = (
    *("_module", "_class", "_object", "orient", "dtype", "is_multiindex", "is_multicolumn"),
    *("index_name", "index_names", "column_name", "column_names"),
)
_LAYOUT = re.compile(r"\s*\{(?:(\r?\n)([ \t]*))?")


class _ContentError(Exception):
    """Why a part of the file is refused, and the cure."""


Cell = float | bool | str | None


@dataclass
class Edits:
    """An answer as changes to a net's tables, for its text and for pandapower alike."""

    cells: dict[tuple[str, str], dict[int, Cell]] = field(default_factory=dict)
    """By table and column, and then by the position of the row."""
    new_rows: dict[str, list[dict[str, Cell]]] = field(default_factory=dict)

    def set(self, table: str, row: int, column: str, value: Cell) -> None:
        self.cells.setdefault((table, column), {})[row] = value

    def append(self, table: str, cells: dict[str, Cell]) -> None:
        self.new_rows.setdefault(table, []).append(cells)


@dataclass
class Frame:
    """One table. Changes go into the document that it is part of."""

    columns: list[Any]
    index: list[Any]
    rows: list[list[Any]]
    dtypes: dict[str, Any]
    is_changed: bool = False

    def cells(self, column: str) -> list[Any]:
        at = self.columns.index(column)
        return [row[at] for row in self.rows]

    def set(self, row: int, column: str, value: Cell) -> None:
        if column not in self.columns:
            self.columns.append(column)
            self.dtypes[column] = "object"
            for cells in self.rows:
                cells.append(None)
        if isinstance(value, float):
            self.dtypes[column] = "float64"
        self.rows[row][self.columns.index(column)] = value
        self.is_changed = True

    def append(self, cells: dict[str, Any]) -> None:
        """Adds a row under the next index. A cell whose column is not there is left out."""
        self.columns = self.columns or list(cells)
        self.index.append(max(self.index, default=-1) + 1)
        self.rows.append([cells.get(column) for column in self.columns])
        self.is_changed = True


class Document:
    def __init__(self, text: str, source: str) -> None:
        count = sum(map(text.count, ",[{"))
        check_count(_VALUES, count, source, "Save the net without its results, or a part of it.")
        self._layout = _LAYOUT.match(text)
        self.frames: dict[str, Frame] = {}
        self.others: dict[str, int] = {}
        """The size of each table that is not stored by rows, such as one with a MultiIndex."""
        place = ""
        try:
            self._root = json.loads(text)
            self.entries = _entries(self._root)
            for name, entry in self.entries.items():
                place = f", table {printable(name)}"
                self._add(name, entry)
        except _ContentError as error:
            raise InputError(f"{source}{place}: {error}") from None
        except json.JSONDecodeError as error:
            where = place or f", line {error.lineno}, column {error.colno}"
            raise InputError(
                f"{source}{where}: this is not whole JSON ({error.msg.removesuffix(' at')}). "
                f"It may be cut short. {_SAVE_AGAIN}"
            ) from None
        except (RecursionError, ValueError):
            raise InputError(
                f"{source}{place}: its brackets or numbers are beyond reason. {_SAVE_AGAIN}"
            ) from None

    def frame(self, name: str) -> Frame:
        """An empty one where the file leaves the table out."""
        return self.frames.setdefault(name, Frame([], [], [], {}))

    def value(self, name: str, default: object = None) -> Any:
        return plain(self.entries.get(name, default))

    def apply(self, edits: Edits) -> None:
        for (name, column), cells in edits.cells.items():
            for row, value in cells.items():
                self.frame(name).set(row, column, value)
        for name, rows in edits.new_rows.items():
            for new_row in rows:
                self.frame(name).append(new_row)

    def replace_results(self, results: Mapping[str, object]) -> None:
        """These entries come in, and no result of an earlier calculation of any kind is left."""
        for name in [name for name in self.entries if _is_result(name) and name not in results]:
            if (frame := self.frames.get(name)) is None:
                del self.entries[name]
            elif frame.rows:
                frame.index, frame.rows, frame.is_changed = [], [], True
        self.entries.update(results)

    def input_text(self) -> str:
        """Without results and empty tables, which are most of what pandapower would decode."""
        unused = {name for name, frame in self.frames.items() if not frame.rows}
        unused.update(filter(_is_result, self.entries))
        kept = {name: entry for name, entry in self.entries.items() if name not in unused}
        return json.dumps({"_module": _NET[0], "_class": _NET[1], "_object": kept})

    def text(self) -> str:
        """Laid out as it was. A table without changes keeps its very text."""
        for name, frame in self.frames.items():
            if frame.is_changed:
                table = {"columns": frame.columns, "index": frame.index, "data": frame.rows}
                module, kind = _FRAMES[0]
                self.entries.setdefault(
                    name, {"_module": module, "_class": kind, "orient": "split"}
                )
                self.entries[name]["_object"] = json.dumps(table, separators=(",", ":"))
        if isinstance(self._root["_object"], str):
            self._root["_object"] = json.dumps(self.entries)
        line_end, indent = self._layout.groups() if self._layout else (None, None)
        return json.dumps(self._root, indent=indent).replace("\n", line_end or "\n")

    def _add(self, name: str, entry: object) -> None:
        if not isinstance(entry, dict) or _signature(entry) not in _FRAMES:
            _check_plain(entry)
            return
        table = _table_of(entry)
        if entry.get("orient") != "split":
            cells = table.values() if isinstance(table, dict) else [table]
            self.others[name] = sum(map(bool, cells))
            return
        parts: list[Any] = [table.get(key) for key in ("columns", "index", "data")] if table else []
        if len(parts) != 3 or not all(isinstance(part, list) for part in parts):
            raise _ContentError(f"it lacks its columns, index or data. {_SAVE_AGAIN}")
        columns, index, rows = parts
        widths = {len(row) if isinstance(row, list) else -1 for row in rows}
        if len(index) != len(rows) or widths - {len(columns)}:
            raise _ContentError(f"its rows do not fit its columns and index. {_SAVE_AGAIN}")
        dtypes = entry.get("dtype")
        self.frames[name] = Frame(columns, index, rows, dtypes if isinstance(dtypes, dict) else {})


def plain(value: Any) -> Any:
    """A number or list, without the wrapper that says which of NumPy's types it had."""
    if not isinstance(value, dict) or _signature(value) not in _PLAIN:
        return value
    inner = value.get("_object")
    return inner == "true" if inner in ("true", "false") else inner


def _is_result(name: str) -> bool:
    return name.startswith("res_")


def _signature(entry: dict[str, Any]) -> tuple[Any, Any]:
    return entry.get("_module"), entry.get("_class")


def _entries(root: object) -> dict[str, Any]:
    if not isinstance(root, dict) or _signature(root) != _NET:
        _check_plain(root)
        raise _ContentError(
            "this JSON is not a net of pandapower 2 or later. Save one with pandapower.to_json."
        )
    _check_plain({key: root[key] for key in root.keys() - {"_module", "_class", "_object"}})
    entries = root.get("_object")
    if isinstance(entries, str):
        entries = json.loads(entries)
    if not isinstance(entries, dict):
        raise _ContentError(f"the net is empty. {_SAVE_AGAIN}")
    _check_plain({key: entries[key] for key in ("_module", "_class") if key in entries})
    return entries


def _table_of(entry: dict[str, Any]) -> dict[str, Any]:
    if unknown := sorted(entry.keys() - set(_FRAME_KEYS)):
        raise _ContentError(f"it has the unknown option {printable(unknown[0])}. {_SAVE_AGAIN}")
    _check_plain([value for key, value in entry.items() if key != "_object"])
    text = entry.get("_object")
    if not isinstance(text, str) or not text.lstrip().startswith("{"):
        raise _ContentError(
            f"it holds `{printable(text)}` in place of its rows. A path is never opened. "
            f"{_SAVE_AGAIN}"
        )
    table: dict[str, Any] = json.loads(text, object_hook=_checked)
    return table


def _check_plain(value: object) -> None:
    if isinstance(value, dict):
        _checked(value)
        value = list(value.values())
    if isinstance(value, list):
        for each in value:
            _check_plain(each)


def _checked(entry: dict[str, Any]) -> dict[str, Any]:
    module, name = signature = _signature(entry)
    if signature in _FRAMES:
        _table_of(entry)
    elif signature not in _PLAIN and signature != (None, None):
        is_controller = str(module).startswith("pandapower.control")
        what = "Controllers are not modelled" if is_controller else "No code is loaded from a file"
        raise _ContentError(
            f"it holds an object of the class {printable(module)}.{printable(name)}. {what}. "
            "Remove it from the net, and save that with pandapower.to_json."
        )
    return entry
