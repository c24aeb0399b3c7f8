"""A user's net in pandapower: as that decodes and solves it, and its branches in per unit."""

import json
from collections.abc import Iterable, Iterator, Mapping
from copy import copy, deepcopy
from typing import Any, NamedTuple

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.converter.pypower import to_ppc
from pandapower.io_utils import PPJSONEncoder
from pandapower.pypower import idx_brch
from pandapower.toolbox import reindex_elements

from hbmo.arrays import ComplexArray, FloatArray
from hbmo_problems.grid.formats.pandapower.document import Cell, Document, Edits
from hbmo_problems.grid.formats.pandapower.elements import SOLVER_OPTIONS, Options, Tables
from hbmo_problems.grid.reference import converges, empty_net, silence_pandapower

# pandapower takes memory in proportion to the largest index of these tables.
_LOOKED_UP = ("bus", "bus_dc", "ext_grid", "gen")
_LARGEST_INDEX = 1_000_000
_FILLERS = {"f": np.nan, "b": False, "O": None}


class PerUnitBranches(NamedTuple):
    """Lines, then transformers, then all hv, mv and lv windings of those with three."""

    impedance_pu: ComplexArray
    charging_pu: ComplexArray
    skew_pu: ComplexArray
    ratio: FloatArray
    shift_rad: FloatArray


class DecodedNet:
    """The net that pandapower decodes from a document. Every solve is on a copy of it."""

    def __init__(self, document: Document, tables: Tables) -> None:
        silence_pandapower()
        self._net = net = pp.from_json_string(
            document.input_text(),
            convert=True,
            ignore_version_conflicts=True,
            empty_dict_like_object=deepcopy(empty_net()),
        )
        _add_missing_columns(net, tables)
        given = net.user_pf_options or {}
        net.user_pf_options = {key: given[key] for key in given if key not in SOLVER_OPTIONS}
        self._indices = {name: net[name].index for name in _LOOKED_UP}
        for name, index in self._indices.items():
            if len(index) and index.max() > _LARGEST_INDEX:
                reindex_elements(net, name, list(range(len(index))))

    def edited(self, edits: Edits) -> Any:
        net = copy(self._net)
        for name, value in self._net.items():
            if isinstance(value, dict) or (isinstance(value, pd.DataFrame) and len(value)):
                net[name] = value.copy()
        net.gen = net.gen.copy()
        for (name, column), cells in edits.cells.items():
            _set_cells(net[name], column, cells)
        for name, rows in edits.new_rows.items():
            buses = net.bus.index[self._indices["bus"].get_indexer([row["bus"] for row in rows])]
            placed = [row | {"bus": bus} for row, bus in zip(rows, buses, strict=True)]
            net[name] = _with_rows(net[name], placed)
        return net

    def results(self, net: Any) -> dict[str, Any]:
        """A solved net's result tables as entries of a document, under the document's indices."""
        tables = {name: net[name] for name in net if name.startswith("res_") and len(net[name])}
        for name, index in self._indices.items():
            if len(index):
                tables[f"res_{name}"] = net[f"res_{name}"].set_axis(index)
        entries: dict[str, Any] = json.loads(json.dumps(tables, cls=PPJSONEncoder))
        return entries


def _add_missing_columns(net: Any, tables: Tables) -> None:
    """Only a file that was not written by pandapower lacks any of those that it always has."""
    for name, table in tables.items():
        for column, kind in empty_net()[name].dtypes.items():
            # pandapower reads taps by older rules where their columns are missing.
            if column not in net[name] and not column.startswith("tap"):
                filler = 0.0 if column.startswith("const_") else _FILLERS.get(kind.kind)
                net[name][column] = table.columns.get(column, filler)


def _set_cells(frame: Any, column: str, cells: Mapping[int, Cell]) -> None:
    given = list(cells.values())
    kind = object if isinstance(given[0], str) else type(given[0])
    values = np.array(frame[column].astype(kind) if column in frame else [None] * len(frame), kind)
    values[list(cells)] = given
    frame[column] = values


def _with_rows(frame: Any, rows: list[dict[str, Cell]]) -> Any:
    columns = {
        name: [*frame[name], *(row.get(name, _FILLERS.get(kind.kind)) for row in rows)]
        for name, kind in frame.dtypes.items()
    }
    first = max(frame.index, default=-1) + 1
    return pd.DataFrame(columns, index=[*frame.index, *range(first, first + len(rows))])


def per_unit_sections(tables: Tables, options: Options) -> PerUnitBranches:
    names = ("bus", "line", "trafo", "trafo3w")
    net = _net(tables, options, names)
    for name in names:
        net[name]["in_service"] = True
    pp.create_ext_grid(net, 0)
    with np.errstate(all="ignore"):
        case = to_ppc(net, **_model(options), check_connectivity=False, init="flat", mode="pf")
    branch = case["branch"].real
    none = np.zeros(len(branch))
    skew = (case.get("branch_g_asym", none) + 1j * case.get("branch_b_asym", none)) / 2
    return PerUnitBranches(
        impedance_pu=_complex(branch, idx_brch.BR_R, idx_brch.BR_X),
        charging_pu=case.get("branch_g", none) + 1j * branch[:, idx_brch.BR_B] + skew,
        skew_pu=skew,
        ratio=branch[:, idx_brch.TAP],
        shift_rad=np.radians(branch[:, idx_brch.SHIFT]),
    )


def solve(net: Any, mismatch_pu: float, dispatched_mw: Mapping[int, float]) -> bool:
    """Runs `runpp` with the net's own options, and says whether it converged.

    The external grids at the rows in `dispatched_mw` act as generators of that output.
    """
    silence_pandapower()
    stand_ins = {}
    for row, p_mw in dispatched_mw.items():
        grid = net.ext_grid.iloc[row]
        net.ext_grid.loc[grid.name, "in_service"] = False
        stand_ins[grid.name] = pp.create_gen(net, grid.bus, p_mw, grid.vm_pu)
    with np.errstate(all="ignore"):
        if not any(converges(net, mismatch_pu, init=each) for each in _starts(net, mismatch_pu)):
            return False
    for index, gen in stand_ins.items():
        net.res_ext_grid.loc[index] = net.res_gen.loc[gen, net.res_ext_grid.columns]
    return True


def _starts(net: Any, mismatch_pu: float) -> Iterator[str]:
    """A line without reactance defeats the DC start, and a phase shift misleads the flat one."""
    yield "dc"
    reactance = net.line.x_ohm_per_km.copy()
    if (reactance == 0).any():
        net.line["x_ohm_per_km"] = reactance.mask(reactance == 0, net.line.r_ohm_per_km / 100)
        is_near = converges(net, mismatch_pu, init="dc")
        net.line["x_ohm_per_km"] = reactance
        if is_near:
            yield "results"
    yield "flat"


def decoded(text: str) -> Any:
    """The net in a text that `Document` has accepted."""
    silence_pandapower()
    return pp.from_json_string(text, convert=True, ignore_version_conflicts=True)


def encoded(net: Any) -> str:
    return str(pp.to_json(net))


def _net(tables: Tables, options: Options, names: Iterable[str]) -> Any:
    """From our columns, with buses numbered by their rows. No answer is verified on it."""
    silence_pandapower()
    net = deepcopy(empty_net())
    net.sn_mva, net.f_hz = options.sn_mva, options.f_hz
    for name in names:
        usual = {column: _FILLERS.get(kind.kind) for column, kind in net[name].dtypes.items()}
        net[name] = pd.DataFrame(usual | tables[name].columns, index=range(len(tables[name])))
    return net


def _model(options: Options) -> dict[str, Any]:
    names = ("trafo_model", "calculate_voltage_angles", "switch_rx_ratio")
    return {name: getattr(options, name) for name in names}


def _complex(table: FloatArray, real: int, imaginary: int) -> ComplexArray:
    return np.asarray(table[:, real] + 1j * table[:, imaginary], np.complex128)
