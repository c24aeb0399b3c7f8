"""A plain statement of the costs and limits, over pandapower's power flow.

It shares no code with the fast path, so that a mistake in either shows as a disagreement.
"""

import json
import math
from collections.abc import Container, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hbmo.arrays import FloatArray
from hbmo_problems.case import Solution, Verdict
from hbmo_problems.generators.verify import cost_usd_per_h, valve_point_usd_per_h
from hbmo_problems.grid.formats import NetworkSource, PandapowerSource
from hbmo_problems.grid.network import Flow, Network, named
from hbmo_problems.listing import listed
from hbmo_problems.opf.model import (
    SPLITS,
    OpfModel,
    Outage,
    branch_name,
    is_transformer_outage,
    outage_key,
    with_ratings_times,
)
from hbmo_problems.opf.verify.limits import (
    LimitCheck,
    branch_limits,
    branch_loading,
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
from hbmo_problems.opf.verify.replay import OwnNet, RebuiltNet

_MOST_BINDING_IN_DETAILS = 20
_REPLAYS_KEPT = 4


@dataclass(frozen=True)
class OutageState:
    """The network after one outage, as the independent solver finds it."""

    outage: Outage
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


@dataclass(frozen=True)
class OpfReplay:
    """A solution as the independent solver finds it."""

    solution: Solution
    flow: Flow | None
    p_mw: dict[int, float]
    """By position, for generators in service. With no flow, the slack is left out."""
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
        flow = solve(solution)
        p_mw = _outputs_mw(model, solution, flow)
        limits = [*output_limits(model, p_mw), *static_limits(model, solution)]
        if flow is not None:
            limits += reactive_limits(model, solution, flow)
            limits += voltage_limits(model.network, flow)
            limits += branch_limits(model.network, flow)
        limits += setting_limits(model, solution)
        priced = () if model.network.generators.costs is None else p_mw.items()
        costs = {generator: _cost(model, generator, mw, flow) for generator, mw in priced}
        values = None if flow is None else evaluate_objective(model, solution, flow, p_mw, costs)
        limits += values.limits if values else []
        binding = {(limit.what, limit.nearest) for limit in limits if limit.binds}
        outages = [
            _outage_state(model, solution, each, solve(solution, each, flow), binding)
            for each in (model.outages if flow is not None else ())
        ]
        violations = (
            *(["the power flow does not converge"] if flow is None else []),
            *(sentence for limit in limits for sentence in limit.broken),
            *(values.undefined if values else ()),
            *outputs_in_zones(model, p_mw),
            *settings_off_steps(model, solution),
            *voltages_that_disagree(model, solution),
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
        return Verdict(objective, replay.violations, details, values.resolution)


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
    outage: Outage,
    flow: Flow | None,
    binding_intact: Container[tuple[str, float]],
) -> OutageState:
    network = _network_after(model.network, outage)
    key, place = outage_key(network, outage), f"outage of {_outage_name(network, outage)}"
    if flow is None:
        sentence = f"{place}: the power flow does not converge"
        return OutageState(outage, key, network, None, [], (sentence,))
    slack_mw = _outputs_mw(model, solution, flow)[model.slack]
    limits = [
        replace(limit, what=f"{place}: {limit.what}")
        for limit in (
            *output_limits(model, {model.slack: slack_mw}),
            *reactive_limits(model, solution, flow),
            *voltage_limits(network, flow, skipped=model.holders_by_bus),
            *branch_limits(network, flow, angles=False),
        )
        if limit.broken or (limit.binds and (limit.what, limit.nearest) not in binding_intact)
    ]
    violations = tuple(sentence for limit in limits for sentence in limit.broken)
    if len(dark := np.flatnonzero(network.buses.is_shown & (flow.voltage_pu == 0))):
        violations += (f"{place}: nothing supplies {named(network.buses, dark)}",)
    return OutageState(outage, key, network, flow, limits, violations)


def _outage_name(network: Network, outage: Outage) -> str:
    if is_transformer_outage(network, outage):
        return str(outage_key(network, outage))
    is_part = network.branches.circuits(outage.branch) > 1 and not outage.is_branch
    return "one circuit of " * is_part + branch_name(network, outage.branch)


def _network_after(network: Network, outage: Outage) -> Network:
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
    return {
        "outages_checked": len(replay.outages),
        "outages_binding": [each.key for each in replay.outages if each.state == "binds"],
        "outages_broken": [each.key for each in replay.outages if each.violations],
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
    generators = model.network.generators
    p_mw = {
        generator: float(mw)
        for generator, mw in enumerate(solution["p_mw"])
        if generators.in_service[generator] and generator != model.slack
    }
    if flow is not None:
        bus = generators.bus[model.slack]
        beside_mw = sum(mw for generator, mw in p_mw.items() if generators.bus[generator] == bus)
        p_mw[model.slack] = float(flow.generation_mva[bus].real - beside_mw)
    return dict(sorted(p_mw.items()))


def _cost(model: OpfModel, generator: int, p_mw: float, flow: Flow | None) -> float:
    """A pandapower net is priced from its own cost tables, which know no valve points or fuels."""
    unit = model.units[generator]
    if unit.fuels or flow is None or flow.usd_per_h is None:
        return cost_usd_per_h(unit, p_mw)
    return float(flow.usd_per_h[generator]) + valve_point_usd_per_h(unit, p_mw)
