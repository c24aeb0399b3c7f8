"""From a net's checked tables to a network in per unit."""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from hbmo.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from hbmo_problems.errors import InputError
from hbmo_problems.grid.findings import Findings, first_messages
from hbmo_problems.grid.nets.branches import (
    Layout,
    closed_bus_switches,
    lay_out,
    ratings_mva,
    tap_changer_for,
)
from hbmo_problems.grid.nets.checks import Options
from hbmo_problems.grid.nets.elements import Tables
from hbmo_problems.grid.nets.generators import Units
from hbmo_problems.grid.network import Branches, Buses, Generators, Network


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
        return replace(buses, is_reference=is_reference)
    for unit, message in first_messages(
        is_grid & (np.bincount(at[is_grid], minlength=len(buses.ids))[at] > 1),
        lambda _: "shares its bus with another external grid. Make all but one a gen.",
    ):
        findings.refuse(f"{generators.label(unit)} {message}")
    vmin_pu, vmax_pu = buses.vmin_pu.copy(), buses.vmax_pu.copy()
    np.fmax.at(vmin_pu, at[live], units.column("min_vm_pu")[live])
    np.fmin.at(vmax_pu, at[live], units.column("max_vm_pu")[live])
    has_range = (vmin_pu > 0) & np.isfinite(vmax_pu)
    held = (live & units.is_fixed) | (is_grid & ~has_range[at])
    vmin_pu[at[held]] = vmax_pu[at[held]] = generators.vm_pu[held]
    return replace(buses, is_reference=is_reference, vmin_pu=vmin_pu, vmax_pu=vmax_pu)


def network_of(
    tables: Tables,
    options: Options,
    position: IntArray,
    parts: tuple[Buses, Generators],
    findings: Findings,
    *,
    switching: bool,
) -> Network:
    """Adds the branches, with the buses that only they have."""
    buses, generators = parts
    layout = lay_out(tables)
    branches = _branches(tables, layout, options, findings, switching=switching)
    trafo3w = tables["trafo3w"]
    ends = np.append(position, len(buses.ids) + np.arange(len(trafo3w)))[layout.ends]
    is_line = np.array([place.table == "line" for place in layout.places], np.bool_)
    is_dead = ~np.append(buses.in_service, trafo3w["in_service"])[ends]
    is_open = layout.is_open | (is_dead & is_line)
    is_fed = layout.in_service & ~(is_dead & ~is_open).any(axis=0)
    # A branch that is open at one end still draws its charging or magnetising current.
    hangs = is_fed & (is_open.sum(axis=0) == 1) & (branches.charging_pu != 0)
    hangs &= ~(is_line & switching)
    closed = is_fed & ~is_open.any(axis=0)
    is_loop = closed & (ends[0] == ends[1])
    _check_branches(branches, closed & ~is_loop, is_loop & branches.is_transformer, findings)
    if not switching:
        shunt_pu = buses.shunt_pu.copy()
        np.add.at(shunt_pu, ends[0, is_loop], branches.charging_pu[is_loop])
        buses = replace(buses, shunt_pu=shunt_pu)

    labels = [f"the star point of {label}" for label in trafo3w.labels()]
    labels += [f"the open end of {layout.labels[at]}" for at in np.flatnonzero(hangs)]
    base_kv = np.append(buses.base_kv, tables["bus"]["vn_kv"][trafo3w["hv_bus"]])
    open_ends = is_open[1, hangs].astype(np.int64), np.flatnonzero(hangs)
    count = len(base_kv)
    base_kv = np.append(base_kv, base_kv[ends[open_ends]])
    ends[open_ends] = count + np.arange(hangs.sum())
    in_service = (closed & ~is_loop) | hangs
    return Network(
        options.sn_mva,
        _with_inner_buses(buses, labels, base_kv, ends[:, in_service]),
        replace(branches, in_service=in_service, from_bus=ends[0], to_bus=ends[1]),
        generators,
    )


def _branches(
    tables: Tables, layout: Layout, options: Options, findings: Findings, *, switching: bool
) -> Branches:
    from hbmo_problems.grid.nets.engine import per_unit_sections

    try:
        sections = per_unit_sections(tables, options)
    except FloatingPointError:
        raise InputError(
            f"{findings.source}: pandapower cannot form a transformer's T model. Check the "
            "transformers' vk_percent, tap and leakage ratios."
        ) from None
    kinds = np.array([place.table for place in layout.places], dtype=object)
    switch, count = tables["switch"], len(kinds)
    rows = [place.row for place in layout.places if place.table == "switch"]
    base_ohm = tables["bus"]["vn_kv"][switch["bus"][rows]] ** 2 / options.sn_mva
    direction = np.exp(1j * np.arctan2(1, options.switch_rx_ratio))
    rating_pu = ratings_mva(tables, layout, 100 if switching else np.nan) / options.sn_mva

    def padded(values: FloatArray | ComplexArray, filler: float) -> FloatArray:
        return np.append(values, np.full(len(rows), filler))

    return Branches(
        ids=layout.ids,
        in_service=layout.in_service,
        from_bus=layout.ends[0],
        to_bus=layout.ends[1],
        impedance_pu=np.append(sections.impedance_pu, switch["z_ohm"][rows] / base_ohm * direction),
        charging_pu=padded(sections.charging_pu, 0).astype(np.complex128),
        ratio=padded(sections.ratio, 1),
        shift_rad=padded(sections.shift_rad, 0),
        is_transformer=np.isin(kinds, ("trafo", "trafo3w")),
        rating_pu=rating_pu[0],
        angle_min_rad=np.full(count, -np.inf),
        angle_max_rad=np.full(count, np.inf),
        labels=layout.labels,
        limits_current=True,
        to_rating_pu=rating_pu[1],
        charging_skew_pu=padded(sections.skew_pu, 0).astype(np.complex128),
        has_switch=np.array(list(map(bool, layout.switches)), np.bool_) | (kinds == "switch"),
        has_fixed_ratio=np.array([not tap_changer_for(tables, p) for p in layout.places], np.bool_),
    )


def _check_branches(
    branches: Branches, closed: BoolArray, is_loop: BoolArray, findings: Findings
) -> None:
    figures = [branches.impedance_pu, branches.charging_pu, branches.ratio, branches.shift_rad]
    for rows, fault in (
        (
            ~np.isfinite(figures).all(axis=0) | (branches.ratio <= 0),
            "has no finite ratio or impedance. Check its tap and short-circuit figures.",
        ),
        (
            closed & (branches.impedance_pu == 0),
            "has zero impedance. Give it some, or replace it with a closed switch.",
        ),
        (is_loop, "has both ends on one bus, or on buses that a switch joins. Mend one end."),
    ):
        for at, message in first_messages(rows, lambda _: ""):
            findings.refuse(f"{branches.label(at)} {fault}{message}")


def _with_inner_buses(
    buses: Buses, labels: list[str], base_kv: FloatArray, live_ends: IntArray
) -> Buses:
    count = len(labels)
    positions = len(buses.ids) + np.arange(count)
    largest_id = max([int(buses.ids.max()), *(number for number, _ in buses.joined)])
    return replace(
        buses,
        ids=np.append(buses.ids, largest_id + 1 + np.arange(count)),
        in_service=np.append(buses.in_service, np.isin(positions, live_ends)),
        is_reference=np.pad(buses.is_reference, (0, count)),
        base_kv=base_kv,
        load_pu=np.pad(buses.load_pu, (0, count)),
        shunt_pu=np.pad(buses.shunt_pu, (0, count)),
        vmin_pu=np.pad(buses.vmin_pu, (0, count), constant_values=-np.inf),
        vmax_pu=np.pad(buses.vmax_pu, (0, count), constant_values=np.inf),
        inner_labels=tuple(labels),
    )
