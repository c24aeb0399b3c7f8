"""An answer, written into the cells of a net."""

import math

import numpy as np

from hbmo.arrays import FloatArray
from hbmo_problems.grid.formats.pandapower.branches import (
    BranchRow,
    Layout,
    sets_ratio,
    tap_changer_for,
)
from hbmo_problems.grid.formats.pandapower.document import Cell, Edits
from hbmo_problems.grid.formats.pandapower.elements import ElementTable, Options, Tables
from hbmo_problems.grid.formats.pandapower.units import CONSUMERS, Units
from hbmo_problems.grid.network import Changes, Network

_TAP_DIGITS = 10
_ROUNDING = 1e-14


def edits_for(
    changes: Changes,
    network: Network,
    units: Units,
    layout: Layout,
    options: Options,
    *,
    switching: bool,
) -> Edits:
    """The cells and new rows that put the changes into the net that `network` was read from."""
    edits = Edits()
    _write_set_points(edits, units, options, network, changes)
    _write_ratios(edits, units.tables, layout, network, changes)
    _write_capacitors(edits, network, changes)
    _write_switching(edits, units.tables, layout, network, changes, switching=switching)
    return edits


def _write_set_points(
    edits: Edits, units: Units, options: Options, network: Network, changes: Changes
) -> None:
    places, generators = units.places(), network.generators
    running, slacks = np.flatnonzero(generators.in_service).tolist(), units.slacks(network)
    senders = {line.sender for line in generators.dc_lines}
    given = {"p_mw": changes.p_mw, "q_mvar": changes.q_mvar, "vm_pu": changes.vm_pu}
    for at in running:
        name, row = places[at]
        table = units.tables[name]
        values = {key: _entry(given[key], at) for key in given}
        if name == "dcline":
            end = generators.label(at).split()[-1]
            sent_mw = -values["p_mw"] if at in senders else math.nan
            values = {
                "p_mw": sent_mw if end == "from" else -sent_mw,
                f"vm_{end}_pu": values["vm_pu"],
            }
        elif name in CONSUMERS:
            values = {key: 0.0 - value for key, value in values.items()}
        values = {k: v for k, v in values.items() if k in table.columns and not math.isnan(v)}
        cells = values | _output_cells(table, row, values, options)
        for column, value in cells.items():
            if not math.isclose(value, table[column][row], rel_tol=_ROUNDING):
                edits.set(name, row, column, value)
        if "p_mw" in values and name == "gen" and table["slack"][row] and at not in slacks:
            edits.set(name, row, "slack", False)


def _output_cells(
    table: ElementTable, row: int, values: dict[str, float], options: Options
) -> dict[str, float]:
    """The cells that give these outputs. pandapower enforces limits on them before it scales."""
    outputs = {key: value for key, value in values.items() if key != "vm_pu"}
    if not outputs or "scaling" not in table.columns:
        return {}
    if scaling := float(table["scaling"][row]):
        cells = {key: value / scaling for key, value in outputs.items()}
        if not any(
            cells[key] < table[f"min_{key}"][row] or cells[key] > table[f"max_{key}"][row]
            for key in cells.keys() & options.enforced
        ):
            return cells
    own = [key for key in ("p_mw", "q_mvar") if key in table.columns]
    return {key: float(table[key][row]) * scaling for key in own} | outputs | {"scaling": 1.0}


def _entry(values: FloatArray | None, at: int) -> float:
    return math.nan if values is None else float(values[at])


def _write_ratios(
    edits: Edits, tables: Tables, layout: Layout, network: Network, changes: Changes
) -> None:
    for at, ratio in changes.ratios.items():
        place = layout.places[at]
        table, row = tables[place.table], place.row
        if not (tap := tap_changer_for(tables, place)):
            raise ValueError(f"{layout.labels[at]} takes no tap")
        factor = float(ratio / network.branches.ratio[at])
        if factor == 1:
            continue
        if sets_ratio(table, row, tap):
            neutral, step = table[f"{tap}_neutral"][row], table[f"{tap}_step_percent"][row] / 100
            factor *= 1 + (table[f"{tap}_pos"][row] - neutral) * step
        else:
            neutral, step = 0.0, 0.01
            edits.set(table.name, row, f"{tap}_side", "hv")
            edits.set(table.name, row, f"{tap}_changer_type", "Ratio")
            for column, value in (("neutral", 0.0), ("step_percent", 1.0), ("step_degree", 0.0)):
                edits.set(table.name, row, f"{tap}_{column}", value)
        position = round(float(neutral + (factor - 1) / step), _TAP_DIGITS)
        edits.set(table.name, row, f"{tap}_pos", position)


def _write_capacitors(edits: Edits, network: Network, changes: Changes) -> None:
    buses = network.buses
    for at, mvar in changes.capacitors_mvar.items():
        if mvar:
            cells: dict[str, Cell] = {"name": "hbmo capacitor", "q_mvar": -float(mvar), "p_mw": 0.0}
            cells |= {"bus": int(buses.ids[at]), "vn_kv": float(buses.base_kv[at])}
            cells |= {"step": 1, "max_step": 1, "step_dependency_table": False, "in_service": True}
            edits.append("shunt", cells)


def _write_switching(
    edits: Edits,
    tables: Tables,
    layout: Layout,
    network: Network,
    changes: Changes,
    *,
    switching: bool,
) -> None:
    was_closed = network.branches.in_service
    closed = was_closed if changes.closed is None else changes.closed
    # A tie that is open at one end alone is taken as open at both, so it is made so.
    is_ajar = switching & layout.in_service & ~layout.is_open.all(axis=0)
    is_ajar &= network.branches.charging_pu != 0
    is_ajar &= np.array([place.table == "line" for place in layout.places], np.bool_)
    for at in np.flatnonzero((closed != was_closed) | (is_ajar & ~closed)).tolist():
        place, switches = layout.places[at], layout.switches[at]
        for _, row in switches:
            if tables["switch"]["closed"][row] != closed[at]:
                edits.set("switch", row, "closed", bool(closed[at]))
        ends_switched = len({end for end, _ in switches})
        if place.table == "switch":
            edits.set(place.table, place.row, "closed", bool(closed[at]))
        elif place.table in ("impedance", "xward"):
            edits.set(place.table, place.row, "in_service", bool(closed[at]))
        elif closed[at]:
            if not layout.in_service[at]:
                edits.set(place.table, place.row, "in_service", True)
        elif place.winding:
            if not switches:
                _add_open_switch(edits, tables, place)
        elif ends_switched < (2 if network.branches.charging_pu[at] else 1):
            edits.set(place.table, place.row, "in_service", False)


def _add_open_switch(edits: Edits, tables: Tables, place: BranchRow) -> None:
    trafo3w = tables["trafo3w"]
    bus = tables["bus"].ids[trafo3w[f"{place.winding}_bus"][place.row]]
    element = int(trafo3w.ids[place.row])
    edits.append(
        "switch", {"bus": int(bus), "element": element, "et": "t3", "closed": False, "z_ohm": 0.0}
    )
