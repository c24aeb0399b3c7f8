"""A net's buses in per unit, with the loads, shunts and limits that are on them."""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from hbmo.arrays import IntArray
from hbmo_problems.grid.findings import Findings, first_messages
from hbmo_problems.grid.nets.branches import closed_bus_switches
from hbmo_problems.grid.nets.elements import Tables
from hbmo_problems.grid.nets.generators import Units
from hbmo_problems.grid.network import Buses, Generators


def bus_positions(tables: Tables) -> IntArray:
    """For each row of the bus table. A closed switch without impedance makes two buses one."""
    switch, count = tables["switch"], len(tables["bus"])
    fuses = closed_bus_switches(tables) & ~(switch["z_ohm"] > 0)
    ends = switch["bus"][fuses], switch["element"][fuses]
    levels = [tables["bus"]["vn_kv"][end] for end in ends]
    fuses[fuses] = ~np.isclose(levels[0], levels[1], rtol=1e-12, atol=0)
    switch.refuse(fuses, lambda _: "joins buses of different vn_kv. Open it, or make them equal.")
    graph = coo_array((np.ones(len(ends[0])), ends), shape=(count, count))
    group = connected_components(graph, directed=False)[1]
    first_rows = np.unique(group, return_index=True)[1]
    return np.unique(first_rows[group], return_inverse=True)[1].astype(np.int64)


def buses_of(units: Units, position: IntArray, base_mva: float) -> Buses:
    tables = units.tables
    bus, load, sgen, shunt = (tables[name] for name in ("bus", "load", "sgen", "shunt"))
    first = np.unique(position, return_index=True)[1]
    load_mva, shunt_mva = np.zeros((2, len(first)), np.complex128)
    is_fixed = ~np.isin(np.arange(len(sgen)), units.rows["sgen"])
    bus_kv = bus["vn_kv"][shunt["bus"]]
    rated_kv = np.where(np.isnan(shunt["vn_kv"]), bus_kv, shunt["vn_kv"])
    for total, table, factor in (
        (load_mva, load, load["scaling"]),
        (load_mva, sgen, -sgen["scaling"] * is_fixed),
        (shunt_mva, shunt, shunt["step"] * (bus_kv / rated_kv) ** 2),
    ):
        on_live_bus = bus["in_service"][table["bus"]]
        power = (table["p_mw"] + 1j * table["q_mvar"]) * factor * table["in_service"]
        table.warn(~on_live_bus & (power != 0), lambda _: "is at a bus that is out of service.")
        np.add.at(total, position[table["bus"]], power * on_live_bus)
    vmin_pu, vmax_pu = np.full(len(first), -np.inf), np.full(len(first), np.inf)
    np.fmax.at(vmin_pu, position, bus["min_vm_pu"])
    np.fmin.at(vmax_pu, position, bus["max_vm_pu"])
    others = np.setdiff1d(np.arange(len(bus)), first)
    return Buses(
        ids=bus.ids[first],
        in_service=bus["in_service"][first],
        is_reference=np.zeros(len(first), np.bool_),
        base_kv=bus["vn_kv"][first],
        load_pu=load_mva / base_mva,
        shunt_pu=shunt_mva.conj() / base_mva,
        vmin_pu=vmin_pu,
        vmax_pu=vmax_pu,
        joined=tuple(zip(bus.ids[others].tolist(), position[others].tolist(), strict=True)),
    )


def with_sources(
    buses: Buses, units: Units, generators: Generators, findings: Findings, *, costs: bool
) -> Buses:
    """The buses with their references marked and, for a dispatch, their generators' limits."""
    live, at = generators.in_service, generators.bus
    is_grid = live & units.are("ext_grid")
    sources = np.flatnonzero(is_grid | (live & (units.column("slack", 0) > 0)))
    if not sources.size:
        findings.refuse(
            "no external grid or slack gen is in service. Add one with create_ext_grid."
        )
    is_reference = np.isin(np.arange(len(buses.ids)), at[sources[:1] if costs else sources])
    if not costs:
        _check_shared_set_points(units, generators, findings)
        return replace(buses, is_reference=is_reference)
    findings.refuse_each(
        generators.label,
        is_grid & (np.bincount(at[is_grid], minlength=len(buses.ids))[at] > 1),
        "shares its bus with another external grid. Make all but one a gen.",
    )
    vmin_pu, vmax_pu = buses.vmin_pu.copy(), buses.vmax_pu.copy()
    np.fmax.at(vmin_pu, at[live], units.column("min_vm_pu")[live])
    np.fmin.at(vmax_pu, at[live], units.column("max_vm_pu")[live])
    has_range = (vmin_pu > 0) & np.isfinite(vmax_pu)
    held = (live & units.is_fixed) | (is_grid & ~has_range[at])
    # Unlike runopp, a grid is held only where the net says so: the published cases do not say.
    grids = units.are("ext_grid")
    held[grids] |= live[grids] & ~units.tables["ext_grid"].flags("controllable", True, True)
    is_outside = held & ((generators.vm_pu < vmin_pu[at]) | (generators.vm_pu > vmax_pu[at]))
    for row, remark in first_messages(is_outside, lambda _: "as in runopp, its vm_pu holds."):
        findings.warn(f"{generators.label(row)} is held outside its bus's voltage limits: {remark}")
    vmin_pu[at[held]] = vmax_pu[at[held]] = generators.vm_pu[held]
    return replace(buses, is_reference=is_reference, vmin_pu=vmin_pu, vmax_pu=vmax_pu)


def _check_shared_set_points(units: Units, generators: Generators, findings: Findings) -> None:
    for column in ("vm_pu", "va_degree"):
        values = np.where(generators.in_service, units.column(column), np.nan)
        lowest = np.full(generators.bus.max(initial=0) + 1, np.inf)
        np.fmin.at(lowest, generators.bus, values)
        fault = f"has another {column} than a generator on the same bus. Make them agree."
        findings.refuse_each(generators.label, values > lowest[generators.bus], fault)
