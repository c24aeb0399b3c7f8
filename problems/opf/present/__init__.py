"""A solution as tables, as a plot, and written back into the user's input."""

import cmath
import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hbmo_problems.case import Solution, Table
from hbmo_problems.generators.verify import fuel_in_use
from hbmo_problems.grid.network import Flow, Network
from hbmo_problems.opf.model import (
    OBJECTIVE_PARTS,
    AnyOutage,
    GeneratorOutage,
    OpfModel,
    branch_and_ends,
    is_transformer_outage,
    key_of,
    outage_key,
    settings_of,
)
from hbmo_problems.opf.present.analysis import with_analysis
from hbmo_problems.opf.present.plot import draw
from hbmo_problems.opf.verify import AfterOutages, OpfReplay, OpfVerifier, after_outages
from hbmo_problems.opf.verify.limits import LimitCheck, branch_loading, unit_of
from hbmo_problems.opf.verify.objective import ObjectiveValues, emissions_t_per_h
from hbmo_problems.opf.verify.replay import reactive_generation_mvar, solved_changes

__all__ = ["draw", "solved_files", "tabulate", "with_analysis"]

_Row = list[str | float | None]
_OUTAGE_STATES = ("diverges", "broken", "binds", "secure")


def tabulate(verifier: OpfVerifier, solution: Solution) -> list[Table]:
    """What needs a power flow is blank where there is none."""
    model, replay = verifier.model, verifier.replay(solution)
    tables = [_dispatch(model, replay)]
    if model.fuels:
        burning = model.fuels.keys() & replay.p_mw.keys()
        names = {at: fuel_in_use(model.units[at], replay.p_mw[at]).name for at in burning}
        tables[0] = _with_column(tables[0], "fuel", names)
    if model.emissions:
        t_per_h = emissions_t_per_h(model, replay.p_mw)
        tables[0] = _with_column(tables[0], "emissions_t_per_h", t_per_h)
    if model.itemises and replay.objective_values:
        tables.insert(0, _objective(model, replay.objective_values))
    if model.taps or model.capacitors:
        tables.append(_settings(model, replay))
    if limits := [limit for limit in replay.limits if limit.binds or limit.broken]:
        tables.append(_limits(limits))
    if replay.flow is None:
        return tables
    buses, branches = _buses(model, replay.flow), _branches(model.network, replay.flow)
    after = after_outages(model.network, replay)
    if replay.outages or model.left_out:
        tables.append(_outage_table(model, replay, after))
    if after is not None:
        buses = _with_worst_voltages(buses, model.network, after)
        branches = _with_worst_flows(branches, model.network, after)
    return [*tables, buses, branches]


def solved_files(verifier: OpfVerifier, solution: Solution) -> dict[str, bytes]:
    model, replay = verifier.model, verifier.replay(solution)
    assert verifier.source is not None
    changes = solved_changes(model, solution, replay.flow, replay.p_mw)
    return verifier.source.solved_files(changes)


def _finite(limit: float) -> float | None:
    """Blank for no limit, and without the noise of the trip through per unit."""
    return float(f"{limit:.12g}") if math.isfinite(limit) else None


def _dispatch(model: OpfModel, replay: OpfReplay) -> Table:
    network, generators = model.network, model.network.generators
    flow, title, holds_voltage = replay.flow, "Dispatch", generators.holds_voltage
    q_mvar = {at: replay.solution["q_mvar"][at] for at in model.static.tolist()}
    if flow is not None:
        title += (
            f", with a loss of {(flow.from_mva + flow.to_mva).real.sum():z,.4f} MW in the branches"
        )
        # The model leaves open how a bus's generators share its MVAr, so the first shows the sum.
        held_mvar = reactive_generation_mvar(model, replay.solution, flow)
        q_mvar |= {on_bus[0]: float(held_mvar[bus]) for bus, on_bus in model.holders_by_bus.items()}
    rows: list[_Row] = []
    for position, bus in enumerate(generators.bus):
        running = generators.in_service[position]
        rows.append(
            [
                key_of(generators, position),
                None if network.buses.is_auxiliary[bus] else int(network.buses.ids[bus]),
                replay.p_mw.get(position),
                _finite(generators.pmin_pu[position] * network.base_mva),
                _finite(generators.pmax_pu[position] * network.base_mva),
                q_mvar.get(position),
                replay.solution["vm_pu"][position] if holds_voltage[position] else None,
                replay.usd_per_h.get(position),
                "slack" if position in model.slacks else "" if running else "out of service",
            ]
        )
    columns = (
        *("generator", "bus", "p_mw", "pmin_mw", "pmax_mw"),
        *("bus_mvar", "vm_pu", "cost_usd_per_h", "note"),
    )
    return Table("dispatch", title, columns, rows)


def _with_column(dispatch: Table, name: str, by_generator: Mapping[int, str | float]) -> Table:
    rows = [[*row[:-1], by_generator.get(at), row[-1]] for at, row in enumerate(dispatch.rows)]
    return replace(dispatch, columns=(*dispatch.columns[:-1], name, "note"), rows=rows)


def _objective(model: OpfModel, values: ObjectiveValues) -> Table:
    parts = [
        (
            OBJECTIVE_PARTS[name].title,
            value,
            OBJECTIVE_PARTS[name].unit,
            model.objective.weights.get(name, 0.0),
        )
        for name, value in values.parts.items()
    ]
    parts += [(title, value, "", 1.0) for title, value in values.terms]
    rows: list[_Row] = [
        [title, _finite(value), unit, weight, _finite(weight * value) if weight else None]
        for title, value, unit, weight in parts
    ]
    columns = ("part", "value", "unit", "weight", "weighted")
    if model.objective.tradeoffs:
        return Table("objective", "Objectives", columns[:3], [row[:3] for row in rows])
    return Table("objective", "Parts of the objective", columns, rows)


def _settings(model: OpfModel, replay: OpfReplay) -> Table:
    rows: list[_Row] = []
    for quantity, controls in settings_of(model).items():
        for key, control in controls.items():
            name, unit = f"capacitor at bus {key}", "MVAr"
            if quantity == "tap":
                name, unit = f"tap of {model.network.branches.label(control.element)}", "pu"
            value = replay.solution[quantity][key]
            rows.append([name, value, control.low, control.high, control.step, unit])
    columns = ("setting", "value", "min", "max", "step", "unit")
    return Table("settings", "Taps and capacitors", columns, rows)


def _limits(limits: list[LimitCheck]) -> Table:
    # The terminal shows only the first rows, and congestion is what a reader looks for.
    ordered = sorted(
        limits, key=lambda each: (-each.percent, not each.what.endswith((" MVA", " kA")))
    )
    rows: list[_Row] = [
        [
            limit.what,
            _finite(limit.nearest)
            if abs(limit.value - limit.nearest) <= limit.tolerance
            else (float(limit.value) if math.isfinite(limit.value) else None),
            _finite(limit.nearest),
            "min" if limit.nearest == limit.low else "max",
            "binds" if limit.binds else "broken",
            None if limit.binds else _finite(limit.percent),
        ]
        for limit in ordered
    ]
    title = "Limits that bind" + ("" if ordered[0].binds else " or are broken")
    title += " (a value within tolerance of its limit is rounded to it)"
    columns = ("quantity", "value", "limit", "side", "state", "excess_pct")
    return Table("limits", title, columns, rows)


def _buses(model: OpfModel, flow: Flow) -> Table:
    network, by_bus = model.network, model.holders_by_bus
    buses, generators, shown = network.buses, network.generators, network.buses.is_shown
    rows: list[_Row] = [
        [
            key_of(buses, bus),
            float(abs(voltage_pu)),
            math.degrees(cmath.phase(voltage_pu)),
            _finite(buses.vmin_pu[bus]),
            _finite(buses.vmax_pu[bus]),
            _finite(buses.load_pu[bus].real * network.base_mva),
            _finite(buses.load_pu[bus].imag * network.base_mva),
            float(flow.generation_mva[bus].real),
            float(flow.generation_mva[bus].imag),
            *(
                _finite(limits_pu[by_bus[bus]].sum() * network.base_mva) if bus in by_bus else None
                for limits_pu in (generators.qmin_pu, generators.qmax_pu)
            ),
        ]
        for bus, voltage_pu in enumerate(flow.voltage_pu)
        if shown[bus]
    ]
    columns = (
        *("bus", "vm_pu", "va_degrees", "vmin_pu", "vmax_pu", "load_mw", "load_mvar"),
        *("generation_mw", "generation_mvar", "qmin_mvar", "qmax_mvar"),
    )
    return Table("buses", "Buses", columns, rows, in_summary=False)


def _branches(network: Network, flow: Flow) -> Table:
    branches, loading = network.branches, branch_loading(network, flow)
    percent, by_current = loading.percent, branches.limits_current
    rows: list[_Row] = []
    for branch in branches.in_service.nonzero()[0].tolist():
        from_mva, to_mva = complex(flow.from_mva[branch]), complex(flow.to_mva[branch])
        rating = _finite(loading.rating[branch])
        rows.append(
            [
                *branch_and_ends(network, branch),
                *(from_mva.real, from_mva.imag, to_mva.real, to_mva.imag),
                (from_mva + to_mva).real,
                *([float(loading.value[branch])] if by_current else []),
                rating,
                float(percent[branch]) if rating else None,
            ]
        )
    columns = (
        *("branch", "from_bus", "to_bus", "p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar"),
        "loss_mw",
        *(("current_ka", "rating_ka") if by_current else ("rating_mva",)),
        "loading_pct",
    )
    return Table("branches", "Branches", columns, rows, in_summary=False)


def _outage_table(model: OpfModel, replay: OpfReplay, after: AfterOutages | None) -> Table:
    buses, branches = model.network.buses, model.network.branches
    worst: dict[AnyOutage, _Row] = {}
    if after is not None:
        for state, percent, vm_pu in zip(after.states, after.loading_pct, after.vm_pu, strict=True):
            loaded, low, high = map(
                int, (percent.argmax(), np.nanargmin(vm_pu), np.nanargmax(vm_pu))
            )
            loading: _Row = [float(percent[loaded]), key_of(branches, loaded)]
            worst[state.outage] = [
                *(loading if percent.any() else [None] * 2),
                *(float(vm_pu[low]), key_of(buses, low), float(vm_pu[high]), key_of(buses, high)),
            ]
    ordered = sorted(
        replay.outages,
        key=lambda each: (
            _OUTAGE_STATES.index(each.state),
            -each.percent,
            -float(worst.get(each.outage, [0])[0] or 0),
        ),
    )
    listed = [(each.outage, each.state, _worst_limit(each.limits)) for each in ordered]
    listed += [(outage, f"{why}, left out", None) for outage, why in model.left_out]
    rows: list[_Row] = [
        [*_name_and_ends(model.network, outage), state, *worst.get(outage, [None] * 6), limit]
        for outage, state, limit in listed
    ]
    loses_generators = any(isinstance(outage, GeneratorOutage) for outage, *_ in listed)
    columns = (
        "element" if loses_generators else "branch",
        *("from_bus", "to_bus", "state", "loading_pct", "on_branch"),
        *("lowest_pu", "lowest_bus", "highest_pu", "highest_bus", "limit"),
    )
    return Table("outages", "Outages, the worst first", columns, rows)


def _worst_limit(limits: list[LimitCheck]) -> str | None:
    """Without the outage's name, which leads it."""
    worst = max(limits, key=lambda each: each.percent, default=None)
    return worst.what.partition(": ")[2] if worst else None


def _name_and_ends(network: Network, outage: AnyOutage) -> _Row:
    if isinstance(outage, GeneratorOutage):
        bus = network.generators.bus[outage.generator]
        return [outage_key(network, outage), key_of(network.buses, bus), None]
    if is_transformer_outage(network, outage):
        return [outage_key(network, outage), None, None]
    return [*branch_and_ends(network, outage.branch)]


def _with_worst_voltages(table: Table, network: Network, after: AfterOutages) -> Table:
    lost = [state.key for state in after.states]
    rows = [
        [*row, float(pu.min()), lost[pu.argmin()], float(pu.max()), lost[pu.argmax()]]
        for row, pu in zip(table.rows, after.vm_pu.T[network.buses.is_shown], strict=True)
    ]
    added = ("n1_lowest_pu", "n1_lowest_outage", "n1_highest_pu", "n1_highest_outage")
    return replace(table, columns=(*table.columns, *added), rows=rows)


def _with_worst_flows(table: Table, network: Network, after: AfterOutages) -> Table:
    lost = [state.key for state in after.states]
    live = network.branches.in_service
    by_branch = zip(table.rows, after.flow.T[live], after.loading_pct.T[live], strict=True)
    rows = [
        [*row, float(flow.max()), float(percent.max()) or None, lost[flow.argmax()]]
        for row, flow, percent in by_branch
    ]
    added = (f"n1_flow_{unit_of(network).lower()}", "n1_loading_pct", "n1_outage")
    return replace(table, columns=(*table.columns, *added), rows=rows)
