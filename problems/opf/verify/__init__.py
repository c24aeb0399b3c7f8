"""A plain statement of the costs and limits, over pandapower's power flow.

It shares no code with the fast path, so that a mistake in either shows as a disagreement.
"""

import json
import math
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hbmo.arrays import FloatArray
from hbmo_problems.case import Solution, Verdict, percent_of
from hbmo_problems.generators.verify import cost_usd_per_h, curve_usd_per_h, valve_point_usd_per_h
from hbmo_problems.grid.formats import NetworkSource, PandapowerSource
from hbmo_problems.grid.network import Flow, Network, named
from hbmo_problems.listing import listed
from hbmo_problems.opf.model import (
    SPLITS,
    AnyOutage,
    GeneratorOutage,
    OpfModel,
    branch_name,
    generator_name,
    is_transformer_outage,
    outage_key,
    with_ratings_times,
    without_generator,
)
from hbmo_problems.opf.verify.limits import (
    LimitCheck,
    branch_limits,
    branch_loading,
    loads_off_power_factor,
    output_limits,
    outputs_in_zones,
    reactive_limits,
    setting_limits,
    settings_off_steps,
    static_limits,
    voltage_limits,
    voltages_that_disagree,
    zone_edges,
)
from hbmo_problems.opf.verify.objective import ObjectiveValues, evaluate_objective
from hbmo_problems.opf.verify.replay import OwnNet, RebuiltNet, solved_changes

_MOST_BINDING_IN_DETAILS = 20
_REPLAYS_KEPT = 4


@dataclass(frozen=True)
class OutageState:
    """The network after one outage, as the independent solver finds it."""

    outage: AnyOutage
    key: int | str
    network: Network
    """With the emergency limits as its own."""
    flow: Flow | None
    limits: list[LimitCheck]
    """Only those that are broken, or that bind here and not in the intact network."""
    violations: tuple[str, ...]

    @property
    def state(self) -> str:
        if self.flow is None:
            return "diverges"
        return "broken" if self.violations else "binds" if self.limits else "secure"

    @property
    def percent(self) -> float:
        """That of its worst violation."""
        return max(map(percent_of, self.violations), default=0.0)


@dataclass(frozen=True)
class OpfReplay:
    """A solution as the independent solver finds it."""

    solution: Solution
    flow: Flow | None
    p_mw: dict[int, float]
    """By position, for generators in service. With no flow, the slacks are left out."""
    usd_per_h: dict[int, float]
    """Empty if the generators have no costs."""
    limits: list[LimitCheck]
    violations: tuple[str, ...]
    """With `limits`, of the intact network and then of the outages."""
    outages: list[OutageState]
    """Empty if the intact network has no flow."""
    objective_values: ObjectiveValues | None
    """None with no flow."""


class AfterOutages(NamedTuple):
    """Loadings and voltages: a row for each outage that converges, a column a bus or branch."""

    states: list[OutageState]
    vm_pu: FloatArray
    """NaN for a bus that is not shown."""
    flow: FloatArray
    """In MVA or kA, at the end that is more loaded."""
    loading_pct: FloatArray
    """Of the normal rating, and 0 where there is none."""
    excess: FloatArray
    """Over the emergency rating, in tolerances."""


class OpfVerifier:
    """The replay of a solution with pandapower, intact and after each outage, and its verdict."""

    agreement = 1e-6

    def __init__(self, model: OpfModel, source: NetworkSource | None = None) -> None:
        self.model, self.source = model, source
        self._solver: OwnNet | RebuiltNet = (
            OwnNet(model, source) if isinstance(source, PandapowerSource) else RebuiltNet(model)
        )
        # The verdict, the tables and the plot all ask for the same replay.
        self._replay_of_json = lru_cache(_REPLAYS_KEPT)(lambda text: self._replay(json.loads(text)))

    def replay(self, solution: Solution) -> OpfReplay:
        return self._replay_of_json(json.dumps(solution))

    def _replay(self, solution: Solution) -> OpfReplay:
        model, solve = self.model, self._solver.solve
        flow = solve(_with_outputs(solution, _outputs_mw(model, solution, None)))
        p_mw = _outputs_mw(model, solution, flow)
        limits = [*output_limits(model, p_mw), *static_limits(model, solution)]
        if flow is not None:
            limits += reactive_limits(model, solution, flow)
            limits += voltage_limits(model.network, flow)
            limits += branch_limits(model.network, flow)
        limits += setting_limits(model, solution)
        costs = _costs(model, solution, p_mw, flow)
        values = None if flow is None else evaluate_objective(model, solution, flow, p_mw, costs)
        limits += values.limits if values else []
        binding = {(limit.what, limit.nearest) for limit in limits if limit.binds}
        as_run = _with_outputs(solution, p_mw)
        outages = [
            _outage_state(model, as_run, each, solve(as_run, each, flow), binding)
            for each in (model.outages if flow is not None else ())
        ]
        violations = (
            *(["the power flow does not converge"] if flow is None else []),
            *(sentence for limit in limits for sentence in limit.broken),
            *(values.undefined if values else ()),
            *outputs_in_zones(model, p_mw),
            *settings_off_steps(model, solution),
            *voltages_that_disagree(model, solution),
            *loads_off_power_factor(model, solution),
            *(sentence for outage in outages for sentence in outage.violations),
        )
        limits += zone_edges(model, p_mw)
        limits += [limit for outage in outages for limit in outage.limits]
        return OpfReplay(solution, flow, p_mw, costs, limits, violations, outages, values)

    def verify(self, solution: Solution) -> Verdict:
        replay = self.replay(solution)
        if (values := replay.objective_values) is None:
            return Verdict(None, replay.violations, _outage_details(self.model, replay))
        binding = [f"{limit.what} at {limit.nearest:.6g}" for limit in replay.limits if limit.binds]
        details = {
            "loss_mw": values.parts["loss"],
            **(values.details if self.model.itemises else {}),
            "slack_p_mw": replay.p_mw[self.model.slack],
            "binding_count": len(binding),
            "binding": binding[:_MOST_BINDING_IN_DETAILS],
            **_outage_details(self.model, replay),
        }
        if cautions := list(_cautions(self.model, replay)):
            details["cautions"] = cautions
        objective = values.objective if math.isfinite(values.objective) else None
        criteria = () if objective is None else values.criteria
        return Verdict(objective, replay.violations, details, values.resolution, criteria)


def after_outages(network: Network, replay: OpfReplay) -> AfterOutages | None:
    solved = [(state, state.flow) for state in replay.outages if state.flow is not None]
    if not solved:
        return None
    loadings = [branch_loading(network, flow) for _, flow in solved]
    return AfterOutages(
        [state for state, _ in solved],
        np.where(network.buses.is_shown, np.abs([flow.voltage_pu for _, flow in solved]), np.nan),
        np.array([loading.value for loading in loadings]),
        np.array([loading.percent for loading in loadings]),
        np.array([branch_loading(state.network, flow).excess for state, flow in solved]),
    )


def _outage_state(
    model: OpfModel,
    solution: Solution,
    outage: AnyOutage,
    flow: Flow | None,
    binding_intact: Container[tuple[str, float]],
) -> OutageState:
    network = _network_after(model.network, outage)
    key, place = outage_key(network, outage), f"outage of {_outage_name(network, outage)}"
    if flow is None:
        sentence = f"{place}: the power flow does not converge"
        return OutageState(outage, key, network, None, [], (sentence,))
    if isinstance(outage, GeneratorOutage):
        shares, model = (
            model.shares_after(outage.generator),
            without_generator(model, outage.generator),
        )
        moved_mw = _responses_mw(model, solution, flow, shares)
    else:
        moved_mw = {
            at: mw for at, mw in _outputs_mw(model, solution, flow).items() if at in model.slacks
        }
    limits = [
        replace(limit, what=f"{place}: {limit.what}")
        for limit in (
            *output_limits(model, moved_mw),
            *reactive_limits(model, solution, flow),
            *voltage_limits(network, flow, skipped=model.holders_by_bus),
            *branch_limits(network, flow, angles=False),
        )
        if limit.broken or (limit.binds and (limit.what, limit.nearest) not in binding_intact)
    ]
    violations = tuple[str, ...](sentence for limit in limits for sentence in limit.broken)
    if len(dark := np.flatnonzero(network.buses.is_shown & (flow.voltage_pu == 0))):
        violations += (f"{place}: nothing supplies {named(network.buses, dark)}",)
    return OutageState(outage, key, network, flow, limits, violations)


def _responses_mw(
    model: OpfModel, solution: Solution, flow: Flow, shares: Mapping[int, float]
) -> dict[int, float]:
    """The outputs of those that make up for a lost generator, which `model` lacks."""
    network, generators = model.network, model.network.generators
    set_mw = np.array(solution["p_mw"]) * generators.in_service
    load_mw = network.buses.load_pu.real * network.base_mva
    np.subtract.at(load_mw, generators.bus[model.static], set_mw[model.static])
    # pandapower's figure for a bus lacks what its load draws beyond its power at 1 pu.
    drawn_mw = network.buses.drawn_pu(load_mw.astype(np.complex128), np.abs(flow.voltage_pu)).real
    more_mw = flow.generation_mva.real + drawn_mw - load_mw
    np.subtract.at(more_mw, generators.bus, set_mw)
    at = generators.bus[list(shares)]
    parts = np.array(list(shares.values()))
    outputs_mw = set_mw[list(shares)] + more_mw[at] * parts / np.bincount(at, parts)[at]
    return dict(zip(shares, outputs_mw.tolist(), strict=True))


def _outage_name(network: Network, outage: AnyOutage) -> str:
    if isinstance(outage, GeneratorOutage):
        return generator_name(network, outage.generator)
    if is_transformer_outage(network, outage):
        return str(outage_key(network, outage))
    is_part = network.branches.circuits(outage.branch) > 1 and not outage.is_branch
    return "one circuit of " * is_part + branch_name(network, outage.branch)


def _network_after(network: Network, outage: AnyOutage) -> Network:
    buses, branches, limits = network.buses, network.branches, outage.limits
    return replace(
        network,
        buses=replace(
            buses,
            vmin_pu=buses.vmin_pu.clip(max=limits.vmin_pu),
            vmax_pu=buses.vmax_pu.clip(min=limits.vmax_pu),
        ),
        branches=with_ratings_times(branches, limits.rating_factor),
    )


def _outage_details(model: OpfModel, replay: OpfReplay) -> dict[str, object]:
    if not model.outages:
        return {}
    left_out = [(outage_key(model.network, outage), why) for outage, why in model.left_out]
    worst_first = sorted(replay.outages, key=lambda each: -each.percent)
    return {
        "outages_checked": len(replay.outages),
        "outages_binding": [each.key for each in replay.outages if each.state == "binds"],
        "outages_broken": [each.key for each in worst_first if each.violations],
        "outages_left_out": [key for key, _ in left_out],
        "outages_that_split": [key for key, why in left_out if why == SPLITS],
    }


def _cautions(model: OpfModel, replay: OpfReplay) -> Iterator[str]:
    """What a feasible answer does not promise."""
    network = model.network
    if keys := [str(outage_key(network, outage)) for outage, _ in model.left_out]:
        yield f"The answer is not secured against the outages that were left out: {listed(keys)}."
    states = [(network, replay.flow), *((each.network, each.flow) for each in replay.outages)]
    overloaded: set[int] = set()
    for own, flow in states:
        if flow and flow.loading_percent is not None and flow.max_loading_percent is not None:
            is_over = flow.loading_percent > 100 * own.branches.rating_factor
            overloaded.update(np.flatnonzero(is_over & np.isnan(flow.max_loading_percent)).tolist())
    if overloaded:
        yield (
            f"The rating is exceeded on {named(network.branches, sorted(overloaded))}. As in "
            "runopp, it is a limit only where the net gives a max_loading_percent."
        )


def _outputs_mw(model: OpfModel, solution: Solution, flow: Flow | None) -> dict[int, float]:
    """What the solution says of a slack, or of the far end of a DC line, is never trusted."""
    generators = model.network.generators
    p_mw = {
        generator: float(mw)
        for generator, mw in enumerate(solution["p_mw"])
        if generators.in_service[generator] and generator not in model.slacks
    }
    for line in generators.dc_lines:
        sent_mw = -p_mw[line.sender]
        loss_mw = line.loss_pu * model.network.base_mva + line.loss_share * sent_mw
        p_mw[line.receiver] = sent_mw - loss_mw
    if flow is None:
        return dict(sorted(p_mw.items()))
    for slack in model.slacks:
        bus = generators.bus[slack]
        beside_mw = sum(mw for generator, mw in p_mw.items() if generators.bus[generator] == bus)
        p_mw[slack] = float(flow.generation_mva[bus].real - beside_mw)
    return dict(sorted(p_mw.items()))


def _with_outputs(solution: Solution, p_mw: Mapping[int, float]) -> Solution:
    return solution | {"p_mw": [p_mw.get(at, mw) for at, mw in enumerate(solution["p_mw"])]}


def _costs(
    model: OpfModel, solution: Solution, p_mw: Mapping[int, float], flow: Flow | None
) -> dict[int, float]:
    """A pandapower net is priced from its own cost tables, which know no valve points or fuels."""
    generators, costs = model.network.generators, {}
    reactive = generators.reactive_costs if flow else {}
    q_mvar = solved_changes(model, solution, flow, p_mw).q_mvar if reactive else None
    for at, mw in p_mw.items() if generators.costs is not None else ():
        unit = model.units[at]
        if flow and flow.usd_per_h is not None and not unit.fuels:
            costs[at] = float(flow.usd_per_h[at]) + valve_point_usd_per_h(unit, mw)
            continue
        costs[at] = cost_usd_per_h(unit, mw)
        if q_mvar is not None and at in reactive:
            costs[at] += curve_usd_per_h(reactive[at], float(q_mvar[at]))
    return costs
