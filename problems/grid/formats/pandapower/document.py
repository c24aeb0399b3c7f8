"""A pandapower JSON file as plain values, and as text again once some cells have changed.

pandapower's own decoder imports any module that a file names, and opens a table given as a path.
So it is given only the tables that a power flow reads, once they have passed here. All else, such
as controllers and profiles, stays text, and goes back into the answer as it came.
"""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeGuard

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
_SOLVED_TABLES = (
    *("bus", "line", "trafo", "trafo3w", "impedance", "switch", "dcline", "shunt", "ward", "xward"),
    *("ext_grid", "gen", "sgen", "load", "motor", "storage", "asymmetric_load", "asymmetric_sgen"),
    *("poly_cost", "pwl_cost", "trafo_characteristic_table", "shunt_characteristic_table"),
    *("svc", "ssc", "tcsc", "bus_dc", "line_dc", "source_dc", "load_dc"),
    *("vsc", "vsc_stacked", "vsc_bipolar"),
)
_SOLVED = (*_SOLVED_TABLES, "version", "format_version", "sn_mva", "f_hz", "user_pf_options")
_OWN_CLASS = re.compile(
    r"pandapower\.(control|protection|timeseries\.data_sources)\.[\w.]+ [A-Z]\w*"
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
        """The tables that are stored by rows, which one with a MultiIndex is not."""
        place = ""
        try:
            self._root = json.loads(text)
            self.entries = _entries(self._root)
            for name, entry in self.entries.items():
                place = f", table {printable(name)}"
                if name in _SOLVED:
                    self._add(name, entry)
                elif _is_frame(entry):
                    with suppress(_ContentError, ValueError):
                        self._add_frame(name, entry, json.loads(str(entry.get("_object"))))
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
        """What a power flow reads, without empty tables, which pandapower is slow to decode."""
        empty = {name for name, frame in self.frames.items() if not frame.rows}
        return self._text_of([name for name in _SOLVED if name not in empty])

    def decodable_text(self) -> str:
        """Without the entries that hold objects of any class but pandapower's own."""
        return self._text_of([name for name, entry in self.entries.items() if _is_own(entry)])

    def _text_of(self, names: list[str]) -> str:
        kept = {name: self.entries[name] for name in names if name in self.entries}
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
        if _is_frame(entry):
            self._add_frame(name, entry, _table_of(entry))
        else:
            _check_plain(entry)

    def _add_frame(self, name: str, entry: dict[str, Any], table: object) -> None:
        if entry.get("orient") != "split":
            return
        keys = ("columns", "index", "data")
        parts: list[Any] = [table.get(key) for key in keys] if isinstance(table, dict) else []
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


def _is_frame(entry: object) -> TypeGuard[dict[str, Any]]:
    return isinstance(entry, dict) and _signature(entry) in _FRAMES


def _is_own(value: object) -> bool:
    """Whether all in it is plain data, a table written out, or an object of pandapower's own."""
    if isinstance(value, list):
        return all(_is_own(each) for each in value if isinstance(each, list | dict))
    if not isinstance(value, dict):
        return True
    module, name = signature = _signature(value)
    if signature in (*_PLAIN, ("pandas", "Index"), (None, None)):
        return _is_own(list(value.values()))
    is_table = signature in (*_FRAMES, ("pandas.core.series", "Series"), ("pandas", "Series"))
    if not (is_table or _OWN_CLASS.fullmatch(f"{module} {name}")):
        return False
    try:
        inner = json.loads(str(value.get("_object")))
    except (RecursionError, ValueError):
        return False
    return value.keys() <= {*_FRAME_KEYS, "typ"} and _is_own([inner, *value.values()])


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
        raise _ContentError(
            f"it holds an object of the class {printable(module)}.{printable(name)}. No code is "
            "loaded from a file. Remove it from the net, and save that with pandapower.to_json."
        )
    return entry
