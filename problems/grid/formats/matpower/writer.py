"""The writer of an answer into a case's tables, and into a case file's own text.

Later statements may rescale a column, set it, or derive another from it. So each try is read back,
and an entry that cannot be changed in its place gets a statement of its own at the end.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hbmo.arrays import FloatArray
from hbmo_problems.files import decoded, mark_length, text_of
from hbmo_problems.grid.formats.matpower.interpreter import (
    DC_NUMBER_OF,
    NUMBER_OF,
    CaseStruct,
    Span,
    WrittenTable,
    follow_statements,
)
from hbmo_problems.grid.formats.matpower.tokens import StatementError
from hbmo_problems.grid.network import Changes, Network

_ROUNDING = 1e-13
_Entry = tuple[str, int, int]
"""A table's name, a row and a column."""
_Edit = tuple[Span, str]
_LINE_END = re.compile(r"\r\n?|\n")


def solved_tables(case: CaseStruct, network: Network, changes: Changes) -> dict[str, FloatArray]:
    """The tables that change."""
    buses, generators = network.buses, network.generators
    names = ("bus", "gen", "branch", *(["dcline"] if generators.dc_lines else []))
    before = {name: np.array(case.fields[name], np.float64) for name in names}
    bus, gen, branch, *dcline = after = [table.copy() for table in before.values()]
    for quantity, values in (("P", changes.p_mw), ("Q", changes.q_mvar), ("V", changes.vm_pu)):
        if values is None:
            continue
        given = np.flatnonzero(generators.in_service & np.isfinite(values))
        rows = given[given < len(gen)]
        _set(gen, rows, f"{quantity}G", np.asarray(values)[rows])
        for at in given[given >= len(gen)].tolist():
            column = quantity + "FT"[(at - len(gen)) % 2]
            value = -values[at] if column == "PF" else values[at]
            _set(dcline[0], [generators.ids[at] - 1], column, value, DC_NUMBER_OF)
    if changes.vm_pu is not None:
        # MATPOWER holds no voltage at a load bus.
        held = generators.bus[generators.in_service & np.isfinite(changes.vm_pu)]
        is_load = bus[held, NUMBER_OF["BUS_TYPE"] - 1] == NUMBER_OF["PQ"]
        _set(bus, held[is_load], "BUS_TYPE", NUMBER_OF["PV"])
    tapped = [at for at, ratio in changes.ratios.items() if ratio != network.branches.ratio[at]]
    _set(branch, tapped, "TAP", [changes.ratios[at] for at in tapped])
    for at, mvar in changes.capacitors_mvar.items():
        bus[at, NUMBER_OF["BS"] - 1] += mvar
    if changes.closed is not None:
        rows = np.flatnonzero(changes.closed != network.branches.in_service)
        _set(branch, rows, "BR_STATUS", changes.closed[rows])
    if (voltage_pu := changes.voltage_pu) is not None:
        rows = np.flatnonzero(buses.in_service & (np.abs(voltage_pu) > 0))
        reference_degree = bus[buses.is_reference, NUMBER_OF["VA"] - 1][:1].sum()
        # MATPOWER's power flow would hold a dispatchable load's VG, unless it is on a load bus.
        loads = list(generators.mvar_per_mw)
        _set(gen, loads, "VG", np.abs(voltage_pu[generators.bus[loads]]))
        _set(bus, rows, "VM", np.abs(voltage_pu[rows]))
        _set(bus, rows, "VA", np.angle(voltage_pu[rows], deg=True) + reference_degree)
    return {
        name: table
        for (name, old), table in zip(before.items(), after, strict=True)
        if not np.array_equal(old, table, equal_nan=True)
    }


def _agree(first: Any, second: Any) -> NDArray[np.bool_]:
    """Entry by entry, but for rounding."""
    return np.asarray(np.isclose(first, second, rtol=_ROUNDING, atol=0, equal_nan=True))


def _set(
    table: FloatArray, rows: Any, column: str, values: Any, numbers: Mapping[str, int] = NUMBER_OF
) -> None:
    if len(rows):
        old = table[rows, numbers[column] - 1]
        table[rows, numbers[column] - 1] = np.where(_agree(old, values), old, values)


def rewritten(content: bytes, case: CaseStruct, tables: Mapping[str, FloatArray]) -> bytes:
    """`case` is what `content` holds, and `tables` are those of its fields that change."""
    text = text_of(content, "")
    wanted: dict[_Entry, float] = {
        (name, row, column): table[row, column]
        for name, table in tables.items()
        for row, column in np.argwhere(~_agree(table, case.fields[name])).tolist()
    }
    in_place = _InPlace(text, case, wanted)
    figures = in_place.figures()
    edits = in_place.edits(figures)
    statements = [
        f"{case.name}.{name}({row + 1}, {column + 1}) = {_number(value)};\n"
        for (name, row, column), value in wanted.items()
        if (name, row, column) not in figures
    ]
    if statements:
        edits.append(((case.end, case.end), "".join(["\n%% Solved by hbmo\n", *statements])))
    return _in_own_encoding(content, edits)


class _InPlace:
    def __init__(self, text: str, case: CaseStruct, wanted: dict[_Entry, float]) -> None:
        self._text, self._case, self._wanted = text, case, wanted
        self._written: dict[str, WrittenTable] = {
            name: origin.written for name, origin in case.origins.items() if origin.written
        }
        self._spans = {
            (name, row, column): span
            for name, row, column in wanted
            if name in self._written and (span := self._written[name].span(text, row, column))
        }

    def figures(self) -> dict[_Entry, float]:
        """What to write in the entries that can be changed in their place."""
        figures = {entry: self._wanted[entry] for entry in self._spans}
        for may_rescale in (True, False, False):
            if not figures or (fields := self._read_back(figures)) is None:
                break
            got = {entry: fields[entry[0]][entry[1:]] for entry in figures}
            hits = _agree(list(got.values()), [self._wanted[entry] for entry in got])
            if hits.all():
                return figures if self._leaves_the_rest(fields) else {}
            for entry in (entry for entry, hit in zip(got, hits, strict=True) if not hit):
                figure = figures.pop(entry)
                if may_rescale and np.isfinite(new := self._rescaled(entry, figure, got[entry])):
                    figures[entry] = new
        return {}

    def edits(self, figures: Mapping[_Entry, float]) -> list[_Edit]:
        return [(self._spans[entry], _number(figure)) for entry, figure in figures.items()]

    @np.errstate(all="ignore")
    def _rescaled(self, entry: _Entry, figure: float, got: float) -> float:
        """Along the line through what the old and the new figure became."""
        name, at = entry[0], entry[1:]
        old_figure, old = self._written[name].values[at], np.asarray(self._case.fields[name])[at]
        slope = (np.float64(figure) - old_figure) / (got - old)
        return float(old_figure + (self._wanted[entry] - old) * slope)

    def _read_back(self, figures: Mapping[_Entry, float]) -> dict[str, FloatArray] | None:
        """The matrices that the changed text gives, unless it fails or their shapes change."""
        try:
            fields = follow_statements(_edited(self._text, self.edits(figures))).fields
        except StatementError:
            return None
        old = {k: v for k, v in self._case.fields.items() if isinstance(v, np.ndarray)}
        new = {name: np.asarray(fields[name], np.float64) for name in old}
        return new if all(new[name].shape == old[name].shape for name in old) else None

    def _leaves_the_rest(self, fields: Mapping[str, FloatArray]) -> bool:
        return all(
            (name, row, column) in self._wanted
            for name, table in fields.items()
            for row, column in np.argwhere(~_agree(table, self._case.fields[name])).tolist()
        )


def _number(value: float) -> str:
    return f"{value + 0.0:.15g}"


def _edited(text: str, edits: list[_Edit]) -> str:
    pieces, position = [], 0
    for (start, end), new in sorted(edits):
        pieces += [text[position:start], new]
        position = end
    return "".join([*pieces, text[position:]])


def _in_own_encoding(content: bytes, edits: list[_Edit]) -> bytes:
    """The spans count in the text as read, which has no mark and \\n for each line end."""
    raw, encoding = decoded(content)
    lead = mark_length(raw)
    pairs = np.array([match.start() for match in re.finditer("\r\n", raw)], np.int64)
    pairs -= lead + np.arange(len(pairs))
    line_end = first[0] if (first := _LINE_END.search(raw)) else "\n"
    spans = np.array([span for span, _ in edits], np.int64).reshape(-1, 2)
    spans += lead + np.searchsorted(pairs, spans)
    moved = [
        ((start, end), new.replace("\n", line_end))
        for (start, end), (_, new) in zip(spans.tolist(), edits, strict=True)
    ]
    return _edited(raw, moved).encode(encoding)
