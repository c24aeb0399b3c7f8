"""An answer applied to the user's own net, solved by `runpp`, and read from its result tables."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pandapower.pypower import idx_brch

from hbmo.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from hbmo_problems.grid.formats.findings import Findings
from hbmo_problems.grid.formats.pandapower.branches import (
    Layout,
    is_placeholder_ka,
    is_placeholder_mva,
    lay_out,
)
from hbmo_problems.grid.formats.pandapower.checks import ENDS
from hbmo_problems.grid.formats.pandapower.document import Document, Edits
from hbmo_problems.grid.formats.pandapower.elements import LOADS, STATIC_GENERATORS, Options
from hbmo_problems.grid.formats.pandapower.engine import DecodedNet, solve
from hbmo_problems.grid.formats.pandapower.units import CONSUMERS, Units
from hbmo_problems.grid.formats.pandapower.writer import edits_for
from hbmo_problems.grid.network import Changes, Flow, Network
from hbmo_problems.grid.reference import reachable_mismatch_pu
from hbmo_problems.grid.reference_start import no_load_magnitudes

# As optimal power flow judges a limit.
_REACTIVE_TOLERANCE_MVAR = 1e-4
_ROUNDING_PU = 1e-12
_LIMITS = (
    *(f"{side}_{name}" for side in ("min", "max") for name in ("p_mw", "q_mvar", "vm_pu")),
    "max_loading_percent",
)
_DC_LIMITS = [f"{side}_q_{end}_mvar" for side in ("min", "max") for end in ("from", "to")]
_LOADING_TOLERANCE = 1e-6
_MISREAD = "Save the net again with pandapower.to_json, or report it as a fault of hbmo."


class Replayer:
    """The solver of changes to one net, which it decodes once: that takes longer than a solve."""

    def __init__(
        self,
        document: Document,
        units: Units,
        options: Options,
        network: Network,
        *,
        switching: bool,
    ) -> None:
        self._decoded = DecodedNet(document, units.tables)
        self._units, self._layout = units, lay_out(units.tables)
        self._options, self._network, self._switching = options, network, switching
        self._mismatch_pu = reachable_mismatch_pu(network.branches.impedance_pu)

    def flow(self, changes: Changes) -> Flow | None:
        edits, grids_mw = self._edits(changes), self._further_grids_mw(changes)
        losses = changes.closed, changes.lost_circuit, changes.lost_generator
        is_intact = all(each is None for each in losses)
        has_angles = is_intact and self._add_grid_angles(edits, changes)
        net = self._changed(edits, changes)
        # After an outage a further external grid keeps its MW, as every generator does.
        try:
            flow = self._flow(net, {} if has_angles else grids_mw, changes)
        except UserWarning:
            # pandapower raises this where a closed coupler joins two set voltages that differ.
            if changes.closed is None or not self._switching:
                raise
            return None
        is_as_set = not self._options.enforce_q_lims or (flow and _holds_voltages(net))
        if is_as_set or self._switching:
            return flow
        # A gen that stops at its limit drops its set voltage. Show the MVAr that it lacks instead.
        net = self._changed(edits, changes)
        net.gen["min_q_mvar"] = net.gen["max_q_mvar"] = np.nan
        net.dcline = net.dcline.assign(**dict.fromkeys(_DC_LIMITS, np.nan))
        unlimited = self._flow(net, grids_mw, changes)
        return unlimited if unlimited and self._breaks_reactive_limit(unlimited, changes) else flow

    def write(self, changes: Changes, document: Document) -> None:
        """The changes, and the results that `runpp` gives with them."""
        edits = self._edits(changes)
        self._add_grid_angles(edits, changes)
        net = self._decoded.edited(edits)
        converged = self._solve(net, {}, changes)
        document.apply(edits)
        results = self._decoded.results(net) if converged else {}
        document.replace_results(results | {"converged": converged, "OPF_converged": False})

    def check(self, findings: Findings) -> None:
        """Holds our reading of the limits against pandapower's. It raises whatever that does."""
        for name, column in _misread_limits(self._decoded.edited(Edits()), self._units):
            findings.refuse(f"pandapower finds another {column} in the table {name}. {_MISREAD}")
        # A dispatch replaces the set voltages, so those on one bus need not agree.
        trial = Changes(vm_pu=np.ones(len(self._network.generators.ids)))
        if flow := self._flow(self._changed(self._edits(trial), trial), {}, trial):
            findings.refuse_each(
                self._network.branches.label,
                _misread_ratings(self._network, flow, 100 if self._switching else np.nan),
                f"has another rating in pandapower than here. {_MISREAD}",
            )

    def _edits(self, changes: Changes) -> Edits:
        as_read = self._network, self._units, self._layout, self._options
        return edits_for(changes, *as_read, switching=self._switching)

    def _changed(self, edits: Edits, changes: Changes) -> Any:
        net = self._decoded.edited(edits)
        if self._switching:
            # No radial state feels a phase shift, but a tie that closes across one does.
            net.user_pf_options["calculate_voltage_angles"] = True
        if changes.lost_circuit is not None:
            place = self._layout.places[changes.lost_circuit]
            table = net[place.table]
            index = table.index[place.row]
            if place.table in ("line", "trafo") and table.parallel[index] > 1:
                table.loc[index, "parallel"] -= 1
            else:
                table.loc[index, "closed" if place.table == "switch" else "in_service"] = False
        if changes.lost_generator is not None:
            name, row = self._units.places()[changes.lost_generator]
            net[name].loc[net[name].index[row], "in_service"] = False
        self._scale(net, LOADS, changes.load_factors)
        self._scale(net, (*STATIC_GENERATORS, "gen"), changes.generation_factors)
        return net

    def _scale(self, net: Any, names: Iterable[str], factors: Mapping[int, float]) -> None:
        if not factors:
            return
        ids = self._units.tables["bus"].ids.tolist()
        by_row = np.array([factors.get(number, 1.0) for number in ids])
        for table in (net[name] for name in names if len(net[name])):
            table["scaling"] = table.scaling * by_row[net.bus.index.get_indexer(table.bus)]

    def _flow(self, net: Any, grids_mw: dict[int, float], changes: Changes) -> Flow | None:
        if not self._solve(net, grids_mw, changes):
            return None
        return _flow_of(net, self._network, self._layout, self._units)

    def _solve(self, net: Any, grids_mw: dict[int, float], changes: Changes) -> bool:
        weights = None
        if changes.participation is not None:
            pairs = zip(self._units.places(), changes.participation.tolist(), strict=True)
            weights = {place: weight for place, weight in pairs if weight}
        return solve(net, self._mismatch_pu, grids_mw, weights, self._start_pu(changes))

    def _start_pu(self, changes: Changes) -> FloatArray | None:
        """By rows of the bus table. A feeder that is switched needs none."""
        if self._switching:
            return None
        network, generators = self._network, self._network.generators
        ratio, holds = network.branches.ratio.copy(), generators.holds_voltage
        ratio[list(changes.ratios)] = list(changes.ratios.values())
        set_pu = generators.vm_pu if changes.vm_pu is None else changes.vm_pu
        set_pu = np.where(np.isnan(set_pu), generators.vm_pu, set_pu)
        vm_pu = no_load_magnitudes(network, ratio, generators.bus[holds], set_pu[holds])
        position = network.buses.positions()
        return vm_pu[[position[number] for number in self._units.tables["bus"].ids.tolist()]]

    def _breaks_reactive_limit(self, flow: Flow, changes: Changes) -> bool:
        """At any bus whose voltage a gen or a DC line holds."""
        generators, base_mva = self._network.generators, self._network.base_mva
        if (lost := changes.lost_generator) is not None:
            is_left = np.arange(len(generators.ids)) != lost
            generators = replace(generators, in_service=generators.in_service & is_left)
        set_mvar = generators.output_pu.imag * base_mva
        if changes.q_mvar is not None:
            set_mvar = np.where(np.isnan(changes.q_mvar), set_mvar, changes.q_mvar)
        low, high = (
            np.bincount(
                generators.bus[generators.in_service],
                np.where(generators.holds_voltage, pu * base_mva, set_mvar)[generators.in_service],
                len(flow.generation_mva),
            )
            for pu in (generators.qmin_pu, generators.qmax_pu)
        )
        excess = np.maximum(low - flow.generation_mva.imag, flow.generation_mva.imag - high)
        held = generators.bus[generators.in_service & self._units.are("gen", "dcline")]
        return bool((excess[held] > _REACTIVE_TOLERANCE_MVAR).any())

    def _further_grids_mw(self, changes: Changes) -> dict[int, float]:
        """By row, the output of each external grid that is dispatched, and is no slack."""
        if (p_mw := changes.p_mw) is None:
            return {}
        grids = np.flatnonzero(self._network.generators.in_service & self._units.are("ext_grid"))
        lost = changes.lost_generator
        others = self._units.slacks(self._network) if lost is None else [lost]
        return {at: p_mw[at] for at in grids.tolist() if at not in others and np.isfinite(p_mw[at])}

    def _add_grid_angles(self, edits: Edits, changes: Changes) -> bool:
        """An external grid has no MW to set, so it gets the angle at which it gives its output.

        False if there is no such angle.
        """
        if not (grids_mw := self._further_grids_mw(changes)):
            return True
        net = self._decoded.edited(edits)
        if not self._solve(net, grids_mw, changes):
            return False
        for row in grids_mw:
            degree = net.res_bus.va_degree[net.ext_grid.bus.iloc[row]]
            edits.set("ext_grid", row, "va_degree", float(degree))
        return True


def _holds_voltages(net: Any) -> bool:
    pairs = [(net.res_gen.vm_pu, net.gen.vm_pu)]
    pairs += [(net.res_dcline[name], net.dcline[name]) for name in ("vm_from_pu", "vm_to_pu")]
    return not any(((vm > 0) & (abs(vm - held) > _ROUNDING_PU)).any() for vm, held in pairs)


def _flow_of(net: Any, network: Network, layout: Layout, units: Units) -> Flow:
    """What a solved net says in its own tables, in the network's order.

    `layout` and `units` are those of the net before any change, which only ever adds rows.
    """
    buses, branches, generators = network.buses, network.branches, network.generators
    end_mva, end_pu = _branch_ends(net, layout)
    voltage_pu = np.zeros(len(buses.ids), np.complex128)
    ends = np.array([branches.from_bus, branches.to_bus])
    is_inner = buses.is_auxiliary[ends] & branches.in_service
    voltage_pu[ends[is_inner]] = end_pu[is_inner]
    own = ~buses.is_auxiliary
    voltage_pu[own] = _phasors(net.res_bus, "")[units.tables["bus"].rows_of(buses.ids[own])]
    first_source = generators.bus[generators.in_service & buses.is_reference[generators.bus]][0]
    voltage_pu *= np.exp(-1j * np.angle(voltage_pu[first_source]))

    outputs = [_outputs_mva(net, name, rows) for name, rows in units.rows.items()]
    output_mva = np.concatenate(outputs) * generators.in_service
    generation_mva = np.zeros(len(buses.ids), np.complex128)
    np.add.at(generation_mva, generators.bus, output_mva)
    limits = [_column(net[name], "max_loading_percent") for name in ENDS]
    limit_percent = np.hstack([*limits, *limits[-1:] * 2])
    others = (0, len(branches.ids) - len(limit_percent))
    return Flow(
        voltage_pu,
        generation_mva,
        end_mva[0],
        end_mva[1],
        loading_percent=_loading_percent(net, layout),
        max_loading_percent=np.pad(limit_percent, others, constant_values=np.nan),
        usd_per_h=None if generators.costs is None else _usd_per_h(net, units, network, output_mva),
    )


def _outputs_mva(net: Any, name: str, rows: IntArray) -> ComplexArray:
    """Of the generators at these rows of a table, in the order of `Units`."""
    if name == "xward":
        return _solved_ends_mva(net, "xward")[1, rows]
    if name == "dcline":
        ends = np.array([_powers(net.res_dcline, end) for end in ("_from", "_to")])
        return -ends[np.arange(len(rows)) % 2, rows]
    if name == "load":
        # Its results have it at its bus's voltage, but a dispatch sets and prices it at 1 pu.
        return -(_powers(net.load, "") * _column(net.load, "scaling"))[rows]
    return _powers(net[f"res_{name}"], "")[rows] * (-1 if name in CONSUMERS else 1)


def _branch_ends(net: Any, layout: Layout) -> tuple[ComplexArray, ComplexArray]:
    """The power that enters and the voltage, each with a row for from ends and one for to ends.

    Only the voltages of inner buses are needed.
    """
    ends = [(net[f"res_{name}"], f"_{end}") for name, sides in ENDS.items() for end in sides]
    line_from, line_to, hv, lv, hv3, mv3, lv3 = (_powers(*end) for end in ends)
    _, into_mv, into_lv = _solved_ends_mva(net, "trafo3w")[0].reshape(3, -1)
    series, switches = (
        np.array([_powers(net[f"res_{name}"], end)[layout.rows(name)] for end in ("_from", "_to")])
        for name in ("impedance", "switch")
    )
    wards = _solved_ends_mva(net, "xward")[:, layout.rows("xward")]
    powers = [
        [line_from, hv, hv3, into_mv, into_lv, series[0], wards[0], switches[0]],
        [line_to, lv, -into_mv - into_lv, mv3, lv3, series[1], wards[1], switches[1]],
    ]
    line_from, line_to, hv, lv, hv3, mv3, lv3 = (_phasors(*end) for end in ends)
    star = _phasors(net.res_trafo3w, "_internal")
    inside = _phasors(net.res_xward, "_internal")[layout.rows("xward")]
    others = [0 * series[0], inside, 0 * switches[0]]
    voltages = [[line_from, hv, hv3, star, star, *others], [line_to, lv, star, mv3, lv3, *others]]
    return np.block(powers), np.block(voltages)


def _solved_ends_mva(net: Any, name: str) -> ComplexArray:
    """Into the from ends and the to ends of branches that the result tables leave out."""
    first, last = net["_pd2ppc_lookups"]["branch"].get(name, (0, 0))
    solved = np.nan_to_num(net["_ppc"]["branch"][first:last].real).T
    if not len(solved.T):
        return np.zeros((2, 0), np.complex128)
    return np.asarray(solved[[idx_brch.PF, idx_brch.PT]] + 1j * solved[[idx_brch.QF, idx_brch.QT]])


def _loading_percent(net: Any, layout: Layout) -> FloatArray:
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
            np.full(len(layout.rows("impedance") + layout.rows("xward")), np.nan),
            percent("switch", is_unknown("switch", "in_ka", "bus"))[layout.rows("switch")],
        ]
    )


def _usd_per_h(net: Any, units: Units, network: Network, output_mva: ComplexArray) -> FloatArray:
    elements = [
        (name, index) for name, rows in units.rows.items() for index in net[name].index[rows]
    ]
    # A DC line is priced at its from end, which is the first of its two.
    position = {key: at for at, key in reversed(list(enumerate(elements)))}
    costs = np.zeros(len(elements))
    for cost in (*net.poly_cost.to_dict("records"), *net.pwl_cost.to_dict("records")):
        at = position.get((cost["et"], cost["element"]))
        if at is not None and network.generators.in_service[at]:
            is_taken = cost["et"] in (*CONSUMERS, "dcline")
            costs[at] += _cost_at(cost, -output_mva[at] if is_taken else output_mva[at])
    return costs


def _cost_at(cost: dict[str, Any], mva: complex) -> float:
    if "points" not in cost:
        terms = {
            "cp0_eur": 1,
            "cp1_eur_per_mw": mva.real,
            "cp2_eur_per_mw2": mva.real**2,
            "cq0_eur": 1,
            "cq1_eur_per_mvar": mva.imag,
            "cq2_eur_per_mvar2": mva.imag**2,
        }
        return float(sum(np.nan_to_num(cost.get(name, 0)) * term for name, term in terms.items()))
    power = mva.imag if cost.get("power_type") == "q" else mva.real
    (_, _, slope), *others = cost["points"]
    total = slope * power
    for start, _, next_slope in others:
        total += (next_slope - slope) * max(power - start, 0)
        slope = next_slope
    return float(total)


def _misread_limits(net: Any, units: Units) -> Iterator[tuple[str, str]]:
    """Each table and column of limits in which pandapower finds other figures than we do."""
    for name, table in units.tables.items():
        for column in (column for column in _LIMITS if column in table.columns):
            theirs = _column(net[name], column)
            is_given = np.isfinite(table[column]) | (abs(theirs) < 1e15)
            if not np.allclose(table[column][is_given], theirs[is_given], rtol=1e-12, atol=0):
                yield name, column


def _misread_ratings(network: Network, flow: Flow, usual_percent: float) -> BoolArray:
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
