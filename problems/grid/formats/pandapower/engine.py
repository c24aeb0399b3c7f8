"""A user's net in pandapower: as that decodes and solves it, and converts it to per unit."""

import json
from collections.abc import Iterator, Mapping
from copy import copy, deepcopy
from typing import Any, NamedTuple

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.converter.pypower import to_ppc
from pandapower.io_utils import PPJSONEncoder
from pandapower.pypower import idx_brch, idx_bus
from pandapower.toolbox import reindex_elements

from hbmo.arrays import ComplexArray, FloatArray, IntArray
from hbmo_problems.grid.formats.pandapower.document import Cell, Document, Edits
from hbmo_problems.grid.formats.pandapower.elements import (
    AT_BUSES,
    LOADS,
    SOLVER_OPTIONS,
    STATIC_GENERATORS,
    Options,
    Tables,
    live_rows,
)
from hbmo_problems.grid.reference import converges, empty_net, silence_pandapower

# pandapower takes memory in proportion to the largest index of these tables.
_LOOKED_UP = ("bus", "bus_dc", "ext_grid", "gen")
_LARGEST_INDEX = 1_000_000
_FILLERS = {"f": np.nan, "b": False, "O": None}


class PerUnitNet(NamedTuple):
    """The branches of a `Layout` but for its switches, and what is at each row of the bus table."""

    impedance_pu: ComplexArray
    to_impedance_pu: ComplexArray
    charging_pu: ComplexArray
    skew_pu: ComplexArray
    ratio: FloatArray
    shift_rad: FloatArray
    load_pu: ComplexArray
    generation_pu: ComplexArray
    other_load_pu: ComplexArray
    """Of storage and wards."""
    shunt_pu: ComplexArray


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
        for column, kind in empty_net().get(name, pd.DataFrame()).dtypes.items():
            # pandapower reads taps by older rules where their columns are missing.
            if column not in net[name] and not column.startswith("tap"):
                net[name][column] = table.columns.get(column, _FILLERS.get(kind.kind))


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


def per_unit_net(
    tables: Tables, options: Options, dispatched: Mapping[str, IntArray]
) -> PerUnitNet:
    """pandapower's conversion of our columns, without the rows that a dispatch sets."""
    count, net = len(tables["bus"]), _net_to_convert(tables, options, dispatched)
    model = ("trafo_model", "calculate_voltage_angles", "switch_rx_ratio")
    keys = {name: getattr(options, name) for name in model}
    with np.errstate(all="ignore"):
        case = to_ppc(net, **keys, check_connectivity=False, init="flat", mode="pf")
    bus, branch = case["bus"][: 3 * count] / options.sn_mva, case["branch"].real
    r_skew, x_skew, g, g_skew, b_skew = (
        case.get(f"branch_{name}", np.zeros(len(branch)))
        for name in ("r_asym", "x_asym", "g", "g_asym", "b_asym")
    )
    impedance_pu, skew_pu = _complex(branch, idx_brch.BR_R, idx_brch.BR_X), g_skew + 1j * b_skew
    other_pu, load_pu, static_pu = _complex(bus, idx_bus.PD, idx_bus.QD).reshape(3, count)
    return PerUnitNet(
        impedance_pu=impedance_pu,
        to_impedance_pu=impedance_pu + r_skew + 1j * x_skew,
        charging_pu=g + 1j * branch[:, idx_brch.BR_B] + skew_pu / 2,
        skew_pu=skew_pu / 2,
        ratio=branch[:, idx_brch.TAP],
        shift_rad=np.radians(branch[:, idx_brch.SHIFT]),
        load_pu=load_pu,
        generation_pu=-static_pu,
        other_load_pu=other_pu,
        shunt_pu=_complex(bus[:count], idx_bus.GS, idx_bus.BS),
    )


def _net_to_convert(tables: Tables, options: Options, dispatched: Mapping[str, IntArray]) -> Any:
    """With buses numbered by their rows, and no switches. No answer is verified on it.

    pandapower sums all that is at a bus, so loads and static generators each get a copy of the
    buses. It drops a bus with neither a branch nor a source, so each has an external grid.
    """
    silence_pandapower()
    net, count = deepcopy(empty_net()), len(tables["bus"])
    net.sn_mva, net.f_hz = options.sn_mva, options.f_hz

    def add(name: str, rows: IntArray, **given: Any) -> None:
        kinds = net.get(name, pd.DataFrame()).dtypes
        usual = {column: _FILLERS.get(kind.kind) for column, kind in kinds.items()}
        # The conversion would cut set points to their limits, whatever the net's options.
        own = {k: v[rows] for k, v in tables[name].columns.items() if k[:4] not in ("min_", "max_")}
        net[name] = pd.DataFrame(usual | own | given | {"in_service": True}, index=range(len(rows)))

    add("bus", np.tile(np.arange(count), 3))
    every_bus = np.arange(3 * count, dtype=np.uint32)
    grid = {"vm_pu": 1.0, "va_degree": 0.0, "slack_weight": 1.0, "in_service": True}
    net.ext_grid = pd.DataFrame({"bus": every_bus} | grid)
    for name in ("line", "trafo", "trafo3w", *(n for n in tables if n.endswith("_table"))):
        add(name, np.arange(len(tables[name])))
    add("impedance", live_rows(tables, "impedance"))
    for name in AT_BUSES:
        rows = live_rows(tables, name)
        if name != "xward":
            rows = np.setdiff1d(rows, dispatched.get(name, rows[:0]))
        first = count * (1 if name in LOADS else 2 if name in STATIC_GENERATORS else 0)
        add(name, rows, bus=every_bus[first + tables[name]["bus"][rows]])
    net.shunt["id_characteristic_table"] = net.shunt.id_characteristic_table.where(
        net.shunt.step_dependency_table
    )
    return net


def solve(
    net: Any,
    mismatch_pu: float,
    dispatched_mw: Mapping[int, float],
    slack_weights: Mapping[tuple[str, int], float] | None = None,
    start_pu: FloatArray | None = None,
) -> bool:
    """Runs `runpp` with the net's own options, and says whether it converged.

    The external grids at the rows in `dispatched_mw` act as generators of that output. Given
    `slack_weights`, by table and row, the slack is distributed. The first try starts from
    `start_pu`, which has a magnitude for each row of the bus table.
    """
    silence_pandapower()
    stand_ins = {}
    for row, p_mw in dispatched_mw.items():
        grid = net.ext_grid.iloc[row]
        net.ext_grid.loc[grid.name, "in_service"] = False
        stand_ins[row] = pp.create_gen(net, grid.bus, p_mw, grid.vm_pu)
    wards = _replace_extended_wards(net) if slack_weights else {}
    if slack_weights:
        gens = [stand_ins[r] if n == "ext_grid" else net.gen.index[r] for n, r in slack_weights]
        net.gen["slack_weight"] = 0.0
        net.gen.loc[gens, "slack_weight"] = list(slack_weights.values())
        net.gen["slack"] = net.gen.index == gens[0]
        net.user_pf_options["distributed_slack"] = True
    with np.errstate(all="ignore"):
        starts = _starts(net, mismatch_pu, start_pu)
        if not any(converges(net, mismatch_pu, **start) for start in starts):
            return False
    for row, gen in stand_ins.items():
        net.res_ext_grid.iloc[row] = net.res_gen.loc[gen, net.res_ext_grid.columns]
    for row, impedance in wards.items():
        _restore_extended_ward(net, row, impedance)
    return True


def _replace_extended_wards(net: Any) -> dict[int, int]:
    """By their parts, as a distributed slack fails on them. Gives each row's impedance."""
    # Empty tables are shared with the net that this one was copied from.
    net.ward, net.impedance, impedances = net.ward.copy(), net.impedance.copy(), {}
    for row, ward in enumerate(net.xward.itertuples()):
        if ward.in_service and net.bus.in_service[ward.bus]:
            kv = net.bus.vn_kv[ward.bus]
            pp.create_gen(net, inner := pp.create_bus(net, kv), 0.0, ward.vm_pu)
            pp.create_ward(net, ward.bus, ward.ps_mw, ward.qs_mvar, ward.pz_mw, ward.qz_mvar)
            r_pu, x_pu = ward.r_ohm / kv**2, ward.x_ohm / kv**2
            impedances[row] = pp.create_impedance(net, ward.bus, inner, r_pu, x_pu, sn_mva=1.0)
    net.xward = net.xward.assign(in_service=False)
    return impedances


def _restore_extended_ward(net: Any, row: int, impedance: int) -> None:
    """Puts the results of its parts where its own would be."""
    inner = net.res_bus.loc[net.impedance.to_bus[impedance], ["vm_pu", "va_degree"]]
    net.res_xward.loc[net.xward.index[row], ["vm_internal_pu", "va_internal_degree"]] = [*inner]
    flows = net.res_impedance.loc[impedance, ["p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar"]]
    branch = net["_pd2ppc_lookups"]["branch"]["xward"][0] + row
    net["_ppc"]["branch"][branch, [idx_brch.PF, idx_brch.QF, idx_brch.PT, idx_brch.QT]] = flows


def _starts(net: Any, mismatch_pu: float, vm_pu: FloatArray | None) -> Iterator[dict[str, Any]]:
    """A line without reactance defeats the DC start, and a phase shift misleads the flat one."""
    dc: dict[str, Any] = {"init": "dc"}
    if vm_pu is not None:
        # The buses that stand in for those inside extended wards come last.
        vm_pu = np.pad(vm_pu, (0, len(net.bus) - len(vm_pu)), constant_values=1)
        # A list, since pandapower raises on an array if the net has inner buses.
        dc = {"init_vm_pu": vm_pu.tolist(), "init_va_degree": "dc"}
    yield dc
    reactance = net.line.x_ohm_per_km.copy()
    if (reactance == 0).any():
        net.line["x_ohm_per_km"] = reactance.mask(reactance == 0, net.line.r_ohm_per_km / 100)
        is_near = converges(net, mismatch_pu, **dc)
        net.line["x_ohm_per_km"] = reactance
        if is_near:
            yield {"init": "results"}
    yield {"init": "flat"}


def decoded(text: str) -> Any:
    """The net in a text, without the entries that would load code which is not pandapower's."""
    silence_pandapower()
    text = Document(text, "the net").decodable_text()
    return pp.from_json_string(text, convert=True, ignore_version_conflicts=True)


def encoded(net: Any) -> str:
    return str(pp.to_json(net))


def _complex(table: FloatArray, real: int, imaginary: int) -> ComplexArray:
    return np.asarray(table[:, real] + 1j * table[:, imaginary], np.complex128)
