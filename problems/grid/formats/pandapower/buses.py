"""A net's buses in per unit, with their loads and shunts, and those that are sources."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from hbmo.arrays import ComplexArray, IntArray
from hbmo_problems.grid.formats.findings import Findings, first_messages
from hbmo_problems.grid.formats.pandapower.branches import live_bus_switches
from hbmo_problems.grid.formats.pandapower.elements import Options, Tables, live_rows
from hbmo_problems.grid.formats.pandapower.units import Units
from hbmo_problems.grid.network import Buses, BusPowers, Network, component_labels, island_labels

if TYPE_CHECKING:
    from hbmo_problems.grid.formats.pandapower.engine import PerUnitNet


def bus_positions(tables: Tables) -> IntArray:
    """For each row of the bus table. A closed switch that is no branch makes two buses one."""
    switch, count = tables["switch"], len(tables["bus"])
    fuses = live_bus_switches(tables) & switch["closed"] & ~switch["is_branch"]
    ends = switch["bus"][fuses], switch["element"][fuses]
    levels = [tables["bus"]["vn_kv"][end] for end in ends]
    fuses[fuses] = ~np.isclose(levels[0], levels[1], rtol=1e-12, atol=0)
    switch.refuse(fuses, lambda _: "joins buses of different vn_kv. Open it, or make them equal.")
    group = component_labels(count, *ends)
    first_rows = np.unique(group, return_index=True)[1]
    return np.unique(first_rows[group], return_inverse=True)[1].astype(np.int64)


def bus_powers(units: Units, converted: PerUnitNet) -> BusPowers:
    bus, load = units.tables["bus"], units.tables["load"]
    # runpp goes through the loads' buses as a set, and the last of those that are joined counts.
    in_turn = bus.rows_of(np.array(list(set(bus.ids[load["bus"]].tolist()))))
    in_turn = in_turn[np.isin(in_turn, load["bus"][live_rows(units.tables, "load")])]
    rank = np.full(len(bus), -1)
    rank[in_turn] = np.arange(len(in_turn))
    is_scaled = units.are("gen", "sgen")
    generator_ids = np.full(len(is_scaled), -1)
    generator_ids[is_scaled] = bus.ids[units.column("bus")[is_scaled].astype(np.int64)]
    return BusPowers(bus.ids, converted.load_pu, converted.generation_pu, rank, generator_ids)


def buses_of(
    tables: Tables, options: Options, position: IntArray, converted: PerUnitNet, powers: BusPowers
) -> Buses:
    """Those that the net lists. None is a reference yet."""
    bus, first = tables["bus"], np.unique(position, return_index=True)[1]
    load_pu, shunt_pu = np.zeros((2, len(first)), np.complex128)
    np.add.at(load_pu, position, powers.load_pu - powers.generation_pu + converted.other_load_pu)
    np.add.at(shunt_pu, position, converted.shunt_pu)
    vmin_pu, vmax_pu = np.full(len(first), -np.inf), np.full(len(first), np.inf)
    np.fmax.at(vmin_pu, position, bus["min_vm_pu"])
    np.fmin.at(vmax_pu, position, bus["max_vm_pu"])
    others = np.setdiff1d(np.arange(len(bus)), first)
    shares = [_shares(tables, kind, position, powers.share_rank) for kind in "iz"]
    varies = options.voltage_depend_loads and np.any(shares)
    return Buses(
        ids=bus.ids[first],
        in_service=bus["in_service"][first],
        is_reference=np.zeros(len(first), np.bool_),
        base_kv=bus["vn_kv"][first],
        load_pu=load_pu,
        shunt_pu=shunt_pu,
        vmin_pu=vmin_pu,
        vmax_pu=vmax_pu,
        joined=tuple(zip(bus.ids[others].tolist(), position[others].tolist(), strict=True)),
        current_share=shares[0] if varies else None,
        impedance_share=shares[1] if varies else None,
    )


def _shares(tables: Tables, kind: str, position: IntArray, rank: IntArray) -> ComplexArray:
    """As `runpp` has them: the plain mean over a bus's loads, whatever their sizes."""
    load, rows = tables["load"], live_rows(tables, "load")
    percent = load[f"const_{kind}_p_percent"] + 1j * load[f"const_{kind}_q_percent"]
    total = np.zeros(len(position), np.complex128)
    np.add.at(total, load["bus"][rows], percent[rows] / 100)
    count = np.bincount(load["bus"][rows], minlength=len(position))
    highest = np.zeros(position.max() + 1, np.int64)
    np.maximum.at(highest, position, rank)
    counts = rank == highest[position]
    shares = np.zeros(len(highest), np.complex128)
    shares[position[counts]] = total[counts] / count[counts]
    return shares


def with_sources(network: Network, units: Units, findings: Findings, *, costs: bool) -> Network:
    """With its reference buses marked and, for a dispatch, its generators' voltage limits."""
    buses, generators = network.buses, network.generators
    live, at = generators.in_service, generators.bus
    sources = at[live & units.is_source]
    if costs:
        sources = sources[np.unique(island_labels(network)[sources], return_index=True)[1]]
    buses = replace(buses, is_reference=np.isin(np.arange(len(buses.ids)), sources))
    if not costs:
        return replace(network, buses=buses)
    vmin_pu, vmax_pu = buses.vmin_pu.copy(), buses.vmax_pu.copy()
    np.fmax.at(vmin_pu, at[live], units.column("min_vm_pu")[live])
    np.fmin.at(vmax_pu, at[live], units.column("max_vm_pu")[live])
    has_range, grids = (vmin_pu > 0) & np.isfinite(vmax_pu), units.are("ext_grid")
    held = live & (units.is_fixed | (grids & ~has_range[at]))
    # Unlike runopp, a grid is held only where the net says so: the published cases do not say.
    held[grids] |= live[grids] & ~units.tables["ext_grid"].flags("controllable", True, True)
    is_outside = held & ((generators.vm_pu < vmin_pu[at]) | (generators.vm_pu > vmax_pu[at]))
    for row, remark in first_messages(is_outside, lambda _: "as in runopp, its vm_pu holds."):
        findings.warn(f"{generators.label(row)} is held outside its bus's voltage limits: {remark}")
    vmin_pu[at[held]] = vmax_pu[at[held]] = generators.vm_pu[held]
    return replace(network, buses=replace(buses, vmin_pu=vmin_pu, vmax_pu=vmax_pu))
