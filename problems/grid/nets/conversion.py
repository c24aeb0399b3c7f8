"""A net's branches in per unit, joined to its buses as its switches say."""

from dataclasses import replace

import numpy as np

from hbmo.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from hbmo_problems.errors import InputError
from hbmo_problems.grid.findings import Findings
from hbmo_problems.grid.nets.branches import Layout, lay_out, ratings_mva, tap_changer_for
from hbmo_problems.grid.nets.elements import Elements, Tables
from hbmo_problems.grid.nets.options import Options
from hbmo_problems.grid.network import Branches, Buses, Couplers, Generators, Network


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
    hangs &= ~(layout.is_open.any(axis=0) & options.neglect_open_switch_branches)
    closed = is_fed & ~is_open.any(axis=0)
    is_loop = closed & (ends[0] == ends[1])
    _check_branches(branches, closed & ~is_loop, is_loop & branches.is_transformer, findings)
    if switching:
        _warn_of_open_couplers(tables["switch"], findings)
    else:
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
        _couplers(tables, layout),
    )


def _couplers(tables: Tables, layout: Layout) -> Couplers:
    switch = tables["switch"]
    rows = (switch["et"] == "b") & ~(switch["closed"] & (switch["z_ohm"] > 0))
    ends = np.column_stack((switch["bus"], switch["element"]))[rows]
    at = np.concatenate([tables[name]["bus"] for name in ("ext_grid", "gen")])
    live = tables["bus"]["in_service"][ends].all(axis=1)
    return Couplers(switch.ids[rows][live], ends[live], layout.ends.T, at)


def _branches(
    tables: Tables, layout: Layout, options: Options, findings: Findings, *, switching: bool
) -> Branches:
    from hbmo_problems.grid.nets.engine import per_unit_sections

    if switching:
        # No radial state feels a phase shift, but a tie across one does, whatever the net's option.
        options = replace(options, calculate_voltage_angles=True)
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

    at_star_pu = _star_point_losses_pu(tables, layout, options)
    parallel = np.concatenate([tables[name]["parallel"] for name in ("line", "trafo")])

    def padded(values: FloatArray | ComplexArray, filler: float) -> FloatArray:
        return np.append(values, np.full(len(rows), filler))

    return Branches(
        ids=layout.ids,
        in_service=layout.in_service,
        from_bus=layout.ends[0],
        to_bus=layout.ends[1],
        impedance_pu=np.append(sections.impedance_pu, switch["z_ohm"][rows] / base_ohm * direction),
        charging_pu=padded(sections.charging_pu, 0) + at_star_pu,
        ratio=padded(sections.ratio, 1),
        shift_rad=padded(sections.shift_rad, 0),
        is_transformer=np.isin(kinds, ("trafo", "trafo3w")),
        rating_pu=rating_pu[0],
        angle_min_rad=np.full(count, -np.inf),
        angle_max_rad=np.full(count, np.inf),
        labels=layout.labels,
        limits_current=True,
        to_rating_pu=rating_pu[1],
        charging_skew_pu=padded(sections.skew_pu, 0) + at_star_pu,
        parallel=np.append(parallel, np.ones(count - len(parallel))).astype(np.int64),
        has_switch=np.array(list(map(bool, layout.switches)), np.bool_) | (kinds == "switch"),
        has_fixed_ratio=np.array([not tap_changer_for(tables, p) for p in layout.places], np.bool_),
    )


def _star_point_losses_pu(tables: Tables, layout: Layout, options: Options) -> ComplexArray:
    """By branch: each star point's magnetising admittance, on the hv winding's inner end."""
    admittance_pu, table = np.zeros(len(layout.places), np.complex128), tables["trafo3w"]
    if options.trafo3w_losses == "star":
        p_mw, s_mva = table["pfe_kw"] / 1000, table["sn_hv_mva"] * table["i0_percent"] / 100
        q_mvar = np.sqrt(np.maximum(s_mva**2 - p_mw**2, 0))
        scale = (tables["bus"]["vn_kv"][table["hv_bus"]] / table["vn_hv_kv"]) ** 2 / options.sn_mva
        is_hv = [place.winding == "hv" for place in layout.places]
        admittance_pu[np.flatnonzero(is_hv)] = (p_mw - 1j * q_mvar) * scale
    return admittance_pu


def _warn_of_open_couplers(switch: Elements, findings: Findings) -> None:
    numbers = switch.ids[(switch["et"] == "b") & ~switch["closed"]]
    if len(numbers):
        more = f", as for {len(numbers) - 1} more" * (len(numbers) > 1)
        findings.warn(
            f"switch {numbers[0]} is open between two buses, and stays open{more}. For such a "
            "switch to be a tie, replace it with a short line that is out of service."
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
        findings.refuse_each(branches.label, rows, fault)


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
