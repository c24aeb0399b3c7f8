"""All a net's branches as one list, joined as its switches say.

A `Layout` has them between rows of the bus table, where the star point of each three-winding
transformer and the source inside each extended ward count as further rows. The `Network` has them
in per unit.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from hbmo.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from hbmo_problems.grid.formats.findings import Findings
from hbmo_problems.grid.formats.pandapower.checks import ENDS, SWITCHED
from hbmo_problems.grid.formats.pandapower.elements import ElementTable, Options, Tables, live_rows
from hbmo_problems.grid.network import Branches, Buses, Couplers, Generators, Network

if TYPE_CHECKING:
    from hbmo_problems.grid.formats.pandapower.engine import PerUnitNet

# For a rating that is not known, pandapower's converters write 999, 9,999 or 99,999 as the kA of
# a line or the MVA of a transformer. MATPOWER's older cases have 9,900 MVA, which they keep.
_PLACEHOLDER_KA = 999
_PLACEHOLDER_MVA = (9900, 9999, 99999)
_ET = {name: et for et, name in SWITCHED.items()}


@dataclass(frozen=True)
class BranchRow:
    """Where a branch is in the net."""

    table: str
    row: int
    winding: str = ""


@dataclass(frozen=True)
class Layout:
    """In the order of pandapower's own branch matrix. Pairs of rows are the from and to ends."""

    places: list[BranchRow]
    labels: tuple[str, ...]
    ids: IntArray
    ends: IntArray
    in_service: BoolArray
    switches: list[list[tuple[int, int]]]
    """For each branch: the end, and the row in the switch table, of each of its switches."""
    is_open: BoolArray

    def rows(self, table: str) -> list[int]:
        """Those of this table that are branches."""
        return [place.row for place in self.places if place.table == table]


def network_of(
    tables: Tables,
    options: Options,
    position: IntArray,
    parts: tuple[Buses, Generators, PerUnitNet],
    findings: Findings,
    *,
    switching: bool,
) -> Network:
    """The network of these buses and generators, with its branches and their inner buses."""
    buses, generators, converted = parts
    layout = lay_out(tables)
    branches = _branches(tables, layout, options, converted, switching=switching)
    trafo3w, xward, wards = tables["trafo3w"], tables["xward"], layout.rows("xward")
    ends = with_inner_positions(tables, position)[layout.ends]
    closed_ends = ends.copy()
    is_line = np.array([place.table == "line" for place in layout.places], np.bool_)
    is_dead = ~np.r_[buses.in_service, trafo3w["in_service"], xward["in_service"][wards]][ends]
    is_open = layout.is_open | (is_dead & is_line)
    is_fed = layout.in_service & ~(is_dead & ~is_open).any(axis=0)
    # A branch that is open at one end still draws its charging or magnetising current.
    hangs = is_fed & (is_open.sum(axis=0) == 1) & (branches.charging_pu != 0)
    hangs &= ~(is_line & switching)
    hangs &= ~(layout.is_open.any(axis=0) & options.neglect_open_switch_branches)
    closed = is_fed & ~is_open.any(axis=0)
    is_loop = closed & (ends[0] == ends[1])
    _check_branches(branches, closed & ~is_loop, is_loop & branches.is_transformer, findings)
    if not switching:
        shunt_pu = buses.shunt_pu.copy()
        np.add.at(shunt_pu, ends[0, is_loop], branches.charging_pu[is_loop])
        buses = replace(buses, shunt_pu=shunt_pu)

    labels = [f"the star point of {label}" for label in trafo3w.labels()]
    labels += [f"the source inside xward {number}" for number in xward.ids[wards]]
    labels += [f"the open end of {layout.labels[at]}" for at in np.flatnonzero(hangs)]
    beside = np.append(trafo3w["hv_bus"], xward["bus"][wards])
    base_kv = np.append(buses.base_kv, tables["bus"]["vn_kv"][beside])
    open_ends = is_open[1, hangs].astype(np.int64), np.flatnonzero(hangs)
    count = len(base_kv)
    base_kv = np.append(base_kv, base_kv[ends[open_ends]])
    ends[open_ends] = count + np.arange(hangs.sum())
    in_service = (closed & ~is_loop) | hangs
    return Network(
        options.sn_mva,
        _with_inner_buses(buses, labels, base_kv, ends[:, in_service]),
        replace(
            branches,
            in_service=in_service,
            from_bus=ends[0],
            to_bus=ends[1],
            closed_ends=closed_ends,
        ),
        generators,
        _couplers(tables, layout),
    )


def with_inner_positions(tables: Tables, position: IntArray) -> IntArray:
    """The bus of each row of the bus table, and then of each further row of a `Layout`."""
    count = len(tables["trafo3w"]) + len(live_rows(tables, "xward"))
    return np.append(position, position.max() + 1 + np.arange(count))


def _couplers(tables: Tables, layout: Layout) -> Couplers:
    switch, bus = tables["switch"], tables["bus"]
    rows = np.flatnonzero(live_bus_switches(tables) & ~switch["is_branch"])
    rows = rows[bus["vn_kv"][switch["bus"][rows]] == bus["vn_kv"][switch["element"][rows]]]
    ends = np.column_stack((switch["bus"], switch["element"]))[rows]
    at = np.concatenate([tables[name]["bus"] for name in ("ext_grid", "gen")])
    return Couplers(switch.ids[rows], ends, switch["closed"][rows], layout.ends.T, at)


def _branches(
    tables: Tables, layout: Layout, options: Options, sections: PerUnitNet, *, switching: bool
) -> Branches:
    kinds = np.array([place.table for place in layout.places], dtype=object)
    switch, count, rows = tables["switch"], len(kinds), layout.rows("switch")
    base_ohm = tables["bus"]["vn_kv"][switch["bus"][rows]] ** 2 / options.sn_mva
    direction = np.exp(1j * np.arctan2(1, options.switch_rx_ratio))
    switch_pu = np.maximum(switch["z_ohm"][rows], 0) / base_ohm * direction
    is_one_way = (sections.to_impedance_pu != sections.impedance_pu).any()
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
        impedance_pu=np.append(sections.impedance_pu, switch_pu),
        to_impedance_pu=np.append(sections.to_impedance_pu, switch_pu) if is_one_way else None,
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


def _check_branches(
    branches: Branches, closed: BoolArray, is_loop: BoolArray, findings: Findings
) -> None:
    figures = [branches.impedance_pu, branches.charging_pu, branches.ratio, branches.shift_rad]
    is_switch = np.array([label.startswith("switch") for label in branches.labels], np.bool_)
    for rows, fault in (
        (
            ~np.isfinite(figures).all(axis=0) | (branches.ratio <= 0),
            "has no finite ratio or impedance. Check its tap and short-circuit figures.",
        ),
        (
            closed & np.equal(branches.end_impedances_pu, 0).any(axis=0) & ~is_switch,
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

    def padded(share: ComplexArray | None) -> ComplexArray | None:
        return None if share is None else np.pad(share, (0, count))

    return replace(
        buses,
        current_share=padded(buses.current_share),
        impedance_share=padded(buses.impedance_share),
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


def live_bus_switches(tables: Tables) -> BoolArray:
    """Those between two buses in service."""
    switch, live = tables["switch"], tables["bus"]["in_service"]
    found: BoolArray = switch["et"] == "b"
    found[found] = live[switch["bus"][found]] & live[switch["element"][found]]
    return found


def mark_branch_switches(tables: Tables, couplers: Collection[int]) -> None:
    """Adds the column `is_branch`: for the closed ones with an impedance, and for these ids."""
    switch = tables["switch"]
    is_chosen = (switch["closed"] & (switch["z_ohm"] > 0)) | np.isin(switch.ids, list(couplers))
    switch.columns["is_branch"] = live_bus_switches(tables) & is_chosen


def lay_out(tables: Tables) -> Layout:
    line, trafo, trafo3w, switch = (tables[name] for name in (*ENDS, "switch"))
    impedance, xward = tables["impedance"], tables["xward"]
    series, wards = live_rows(tables, "impedance"), live_rows(tables, "xward")
    inner = len(tables["bus"]) + np.arange(len(trafo3w) + len(wards))
    stars, sources = np.split(inner, [len(trafo3w)])
    resistive = np.flatnonzero(switch["is_branch"])
    places = [
        *(BranchRow(table.name, row) for table in (line, trafo) for row in range(len(table))),
        *(BranchRow("trafo3w", r, side) for side in ENDS["trafo3w"] for r in range(len(trafo3w))),
        *(BranchRow("impedance", row) for row in series.tolist()),
        *(BranchRow("xward", row) for row in wards.tolist()),
        *(BranchRow("switch", row) for row in resistive.tolist()),
    ]
    pairs = [
        (line["from_bus"], line["to_bus"]),
        (trafo["hv_bus"], trafo["lv_bus"]),
        (trafo3w["hv_bus"], stars),
        (stars, trafo3w["mv_bus"]),
        (stars, trafo3w["lv_bus"]),
        (impedance["from_bus"][series], impedance["to_bus"][series]),
        (xward["bus"][wards], sources),
        (switch["bus"][resistive], switch["element"][resistive]),
    ]
    ends = np.hstack([np.array(pair, dtype=np.int64) for pair in pairs])
    ids = np.array([tables[place.table].ids[place.row] for place in places], dtype=np.int64)
    in_service = [table["in_service"] for table in (line, trafo, *[trafo3w] * 3)]
    in_service.append(np.ones(len(series) + len(wards), np.bool_))
    switches = _switches_of(places, ends, switch)
    is_open = np.zeros(ends.shape, np.bool_)
    for at, own in enumerate(switches):
        for end, row in own:
            is_open[end, at] |= not switch["closed"][row]
    return Layout(
        places=places,
        labels=tuple(
            f"{place.table} {number} {place.winding}".rstrip()
            for place, number in zip(places, ids.tolist(), strict=True)
        ),
        ids=ids,
        ends=ends,
        in_service=np.concatenate([*in_service, switch["closed"][resistive]]),
        switches=switches,
        is_open=is_open,
    )


def _switches_of(
    places: list[BranchRow], ends: IntArray, switch: ElementTable
) -> list[list[tuple[int, int]]]:
    rows_at: dict[tuple[str, int, int], list[int]] = {}
    keys = zip(switch["et"], switch["element"].tolist(), switch["bus"].tolist(), strict=True)
    for row, key in enumerate(keys):
        rows_at.setdefault(key, []).append(row)
    return [
        [
            (end, row)
            for end, bus in enumerate(buses)
            for row in rows_at.get((_ET.get(place.table, ""), place.row, bus), ())
        ]
        for place, buses in zip(places, ends.T.tolist(), strict=True)
    ]


def is_placeholder_mva(rated_mva: FloatArray) -> BoolArray:
    """Of a transformer."""
    return rated_mva >= min(_PLACEHOLDER_MVA)


def is_placeholder_ka(rated_ka: FloatArray, kv: FloatArray) -> BoolArray:
    """Of one circuit of a line. The largest real ones carry as much as some placeholders say."""
    rated_mva = np.sqrt(3) * rated_ka * kv
    is_round = np.isclose(rated_mva[:, np.newaxis], _PLACEHOLDER_MVA, rtol=1e-6).any(axis=1)
    return np.asarray((rated_ka >= _PLACEHOLDER_KA) | is_round)


def ratings_mva(tables: Tables, layout: Layout, usual_percent: float) -> FloatArray:
    """At each end, the rated current as MVA at the bus's nominal voltage.

    These are the currents at which pandapower's `loading_percent` is `max_loading_percent`.
    """
    line, trafo, trafo3w, switch = (tables[name] for name in (*ENDS, "switch"))

    def share(table: ElementTable) -> FloatArray:
        return np.nan_to_num(table["max_loading_percent"], nan=usual_percent) / 100

    def real_mva(rated_mva: FloatArray) -> FloatArray:
        return np.where(is_placeholder_mva(rated_mva), np.nan, rated_mva)

    def real_ka(table: ElementTable, column: str, bus: str) -> FloatArray:
        is_unknown = is_placeholder_ka(table[column], tables["bus"]["vn_kv"][table[bus]])
        return np.where(is_unknown, np.nan, table[column])

    def winding_ka(side: str) -> FloatArray:
        own_mva = real_mva(trafo3w[f"sn_{side}_mva"])
        return share(trafo3w) * own_mva / trafo3w[f"vn_{side}_kv"] / np.sqrt(3)

    line_ka = share(line) * real_ka(line, "max_i_ka", "from_bus") * line["df"] * line["parallel"]
    trafo_mva = share(trafo) * real_mva(trafo["sn_mva"]) * trafo["df"] * trafo["parallel"]
    at_star = np.full(len(trafo3w), np.nan)
    unrated = np.full(len(layout.rows("impedance") + layout.rows("xward")), np.nan)
    # pandapower finds no current in a switch without impedance.
    switch_ka = np.where(switch["z_ohm"] > 0, real_ka(switch, "in_ka", "bus"), np.nan)
    rated_ka = np.hstack(
        [
            [line_ka, line_ka],
            [trafo_mva / trafo[f"vn_{side}_kv"] / np.sqrt(3) for side in ENDS["trafo"]],
            [winding_ka("hv"), at_star],
            [at_star, winding_ka("mv")],
            [at_star, winding_ka("lv")],
            [unrated, unrated],
            [switch_ka[layout.rows("switch")] * usual_percent / 100] * 2,
        ]
    )
    base_kv = np.concatenate([tables["bus"]["vn_kv"], at_star, unrated])
    rated_mva = np.sqrt(3) * rated_ka * base_kv[layout.ends]
    return np.where(rated_mva > 0, rated_mva, np.inf)


def tap_changer_for(tables: Tables, place: BranchRow) -> str | None:
    """The one that can carry a ratio at the high-voltage end: in use for that, or else unused."""
    if place.table != "trafo" and place.winding != "hv":
        return None
    table, row = tables[place.table], place.row
    if place.winding and table["tap_at_star_point"][row]:
        return None
    taps = ["tap"] if place.winding else ["tap", "tap2"]
    if table["tap_dependency_table"][row]:
        taps.remove("tap")
    usable = [tap for tap in taps if sets_ratio(table, row, tap)]
    unused = [tap for tap in taps if table[f"{tap}_side"][row] not in ENDS["trafo3w"]]
    return next(iter(usable + unused), None)


def sets_ratio(table: ElementTable, row: int, tap: str) -> bool:
    steps = table[f"{tap}_pos"][row] - table[f"{tap}_neutral"][row]
    return bool(
        table[f"{tap}_side"][row] == "hv"
        and table[f"{tap}_changer_type"][row] in ("Ratio", "Symmetrical")
        and abs(table[f"{tap}_step_percent"][row]) > 0
        and not abs(table[f"{tap}_step_degree"][row]) > 0
        and np.isfinite(steps)
    )
