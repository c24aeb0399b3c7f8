"""What a net that pandapower has solved says in its own tables, in the network's order."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pandapower.pypower import idx_brch

from hbmo.arrays import BoolArray, ComplexArray, FloatArray
from hbmo_problems.grid.flow import Flow
from hbmo_problems.grid.nets.branches import Layout, is_placeholder_ka, is_placeholder_mva
from hbmo_problems.grid.nets.checks import ENDS
from hbmo_problems.grid.nets.generators import Units
from hbmo_problems.grid.network import Network

_LIMITS = (
    *(f"{side}_{name}" for side in ("min", "max") for name in ("p_mw", "q_mvar", "vm_pu")),
    "max_loading_percent",
)
_LOADING_TOLERANCE = 1e-6


def flow_of(net: Any, network: Network, layout: Layout, units: Units) -> Flow:
    """`layout` and `units` are those of the net before any change, which only ever adds rows."""
    buses, branches, generators = network.buses, network.branches, network.generators
    switches = [place.row for place in layout.places if place.table == "switch"]
    end_mva, end_pu = _branch_ends(net, switches)
    voltage_pu = np.zeros(len(buses.ids), np.complex128)
    ends = np.array([branches.from_bus, branches.to_bus])
    is_inner = buses.is_auxiliary[ends] & branches.in_service
    voltage_pu[ends[is_inner]] = end_pu[is_inner]
    own = ~buses.is_auxiliary
    voltage_pu[own] = _phasors(net.res_bus, "")[units.tables["bus"].rows_of(buses.ids[own])]
    first_source = generators.bus[generators.in_service & buses.is_reference[generators.bus]][0]
    voltage_pu *= np.exp(-1j * np.angle(voltage_pu[first_source]))

    outputs = [_powers(net[f"res_{name}"], "")[rows] for name, rows in units.rows.items()]
    output_mva = np.concatenate(outputs) * generators.in_service
    generation_mva = np.zeros(len(buses.ids), np.complex128)
    np.add.at(generation_mva, generators.bus, output_mva)
    limits = [_column(net[name], "max_loading_percent") for name in ENDS]
    return Flow(
        voltage_pu,
        generation_mva,
        end_mva[0],
        end_mva[1],
        loading_percent=_loading_percent(net, switches),
        max_loading_percent=np.hstack([*limits, *limits[-1:] * 2, [np.nan] * len(switches)]),
        usd_per_h=None if generators.costs is None else _usd_per_h(net, units, network, output_mva),
    )


def _branch_ends(net: Any, switches: list[int]) -> tuple[ComplexArray, ComplexArray]:
    """The power that enters and the voltage, each with a row for from ends and one for to ends."""
    ends = [(net[f"res_{name}"], f"_{end}") for name, sides in ENDS.items() for end in sides]
    line_from, line_to, hv, lv, hv3, mv3, lv3 = (_powers(*end) for end in ends)
    into_mv, into_lv = _from_star_points(net)
    switch_from, switch_to = (_powers(net.res_switch, end)[switches] for end in ("_from", "_to"))
    powers = [
        [line_from, hv, hv3, into_mv, into_lv, switch_from],
        [line_to, lv, -into_mv - into_lv, mv3, lv3, switch_to],
    ]
    line_from, line_to, hv, lv, hv3, mv3, lv3 = (_phasors(*end) for end in ends)
    star, unused = _phasors(net.res_trafo3w, "_internal"), np.zeros(len(switches), np.complex128)
    voltages = [[line_from, hv, hv3, star, star, unused], [line_to, lv, star, mv3, lv3, unused]]
    return np.block(powers), np.block(voltages)


def _from_star_points(net: Any) -> ComplexArray:
    """Into the mv windings and into the lv ones, which the result tables leave out."""
    first, last = net["_pd2ppc_lookups"]["branch"].get("trafo3w", (0, 0))
    windings = np.nan_to_num(net["_ppc"]["branch"][first:last].real)
    return np.reshape(windings[:, idx_brch.PF] + 1j * windings[:, idx_brch.QF], (3, -1))[1:]


def _loading_percent(net: Any, switches: list[int]) -> FloatArray:
    def percent(name: str, is_placeholder: Any) -> FloatArray:
        found = _column(net[f"res_{name}"], "loading_percent")
        return np.where(is_placeholder | np.isinf(found), np.nan, found)

    def is_unknown(name: str, column: str, bus: str) -> Any:
        kv = net.bus.vn_kv.loc[net[name][bus]].to_numpy(np.float64)
        return is_placeholder_ka(_column(net[name], column), kv)

    # A three-winding transformer's loading is that of its worst winding, or NaN if one is dead.
    rated, kv, current = (
        np.array([_column(table, pattern.format(side)) for side in ENDS["trafo3w"]])
        for table, pattern in (
            (net.trafo3w, "sn_{}_mva"),
            (net.trafo3w, "vn_{}_kv"),
            (net.res_trafo3w, "i_{}_ka"),
        )
    )
    windings = np.nan_to_num(100 * np.sqrt(3) * current * kv / rated)
    worst, stated = windings.max(axis=0), _column(net.res_trafo3w, "loading_percent")
    windings *= np.divide(stated, worst, out=np.ones_like(worst), where=stated > 0)
    return np.concatenate(
        [
            percent("line", is_unknown("line", "max_i_ka", "from_bus")),
            percent("trafo", is_placeholder_mva(_column(net.trafo, "sn_mva"))),
            np.where(is_placeholder_mva(rated), np.nan, windings).ravel(),
            percent("switch", is_unknown("switch", "in_ka", "bus"))[switches],
        ]
    )


def _usd_per_h(net: Any, units: Units, network: Network, output_mva: ComplexArray) -> FloatArray:
    elements = [
        (name, index) for name, rows in units.rows.items() for index in net[name].index[rows]
    ]
    position, costs = {key: at for at, key in enumerate(elements)}, np.zeros(len(elements))
    for cost in (*net.poly_cost.to_dict("records"), *net.pwl_cost.to_dict("records")):
        at = position.get((cost["et"], cost["element"]))
        if at is not None and network.generators.in_service[at]:
            costs[at] += _cost_at(cost, output_mva[at].real)
    return costs


def _cost_at(cost: dict[str, Any], p_mw: float) -> float:
    if "points" not in cost:
        names = ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2")
        return float(sum(cost.get(name, 0) * p_mw**power for power, name in enumerate(names)))
    (_, _, slope), *others = cost["points"]
    total = slope * p_mw
    for start_mw, _, next_slope in others:
        total += (next_slope - slope) * max(p_mw - start_mw, 0)
        slope = next_slope
    return float(total)


def misread_limits(net: Any, units: Units) -> Iterator[tuple[str, str]]:
    """Each table and column of limits in which pandapower finds other figures than we do."""
    for name, table in units.tables.items():
        for column in (column for column in _LIMITS if column in table.columns):
            theirs = _column(net[name], column)
            is_given = np.isfinite(table[column]) | (abs(theirs) < 1e15)
            if not np.allclose(table[column][is_given], theirs[is_given], rtol=1e-12, atol=0):
                yield name, column


def misread_ratings(network: Network, flow: Flow, usual_percent: float) -> BoolArray:
    """For each branch: whether our rating is reached at another loading than the net's limit."""
    assert flow.loading_percent is not None
    assert flow.max_loading_percent is not None
    branches = network.branches
    vm_pu = abs(flow.voltage_pu[[branches.from_bus, branches.to_bus]])
    with np.errstate(all="ignore"):
        current_pu = np.abs([flow.from_mva, flow.to_mva]) / network.base_mva / vm_pu
        ours = (current_pu / branches.end_ratings_pu).max(axis=0)
        theirs = flow.loading_percent / np.nan_to_num(flow.max_loading_percent, nan=usual_percent)
    difference = abs(ours - np.nan_to_num(theirs, posinf=0))
    is_live = branches.in_service & vm_pu.all(axis=0)
    return np.asarray(is_live & (difference > _LOADING_TOLERANCE * (1 + ours)))


def _column(frame: Any, name: str) -> FloatArray:
    return np.array(frame[name].astype(float) if name in frame else [np.nan] * len(frame), float)


def _powers(results: Any, end: str) -> ComplexArray:
    p_mw, q_mvar = (np.nan_to_num(_column(results, n)) for n in (f"p{end}_mw", f"q{end}_mvar"))
    return np.asarray(p_mw + 1j * q_mvar, np.complex128)


def _phasors(results: Any, end: str) -> ComplexArray:
    vm_pu, degree = (np.nan_to_num(_column(results, n)) for n in (f"vm{end}_pu", f"va{end}_degree"))
    return np.asarray(vm_pu * np.exp(1j * np.radians(degree)), np.complex128)
