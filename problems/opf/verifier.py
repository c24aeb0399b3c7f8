"""A plain statement of the costs and limits, over pandapower's power flow.

It shares no code with the fast path, so that a mistake in either shows as a disagreement.
"""

import json
import math
from bisect import bisect_right
from collections.abc import Container, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from hbmo_problems.case import Solution, Verdict
from hbmo_problems.generators.model import Cost, PolynomialCost
from hbmo_problems.grid.network import Flow, Network, named
from hbmo_problems.listing import listed
from hbmo_problems.opf import checks
from hbmo_problems.opf.appraisal import Appraisal, appraise
from hbmo_problems.opf.checks import Limit
from hbmo_problems.opf.model import OpfModel, Outage, with_ratings_times
from hbmo_problems.opf.names import branch_name
from hbmo_problems.opf.outages import SPLITS, is_transformer_outage, outage_key
from hbmo_problems.opf.replaying import RebuiltNet, Solver

_MOST_BINDING_IN_DETAILS = 20
_REPLAYS_KEPT = 4


@dataclass(frozen=True)
class OutageState:
    outage: Outage
    key: int | str
    network: Network
    """With the emergency limits as its own."""
    flow: Flow | None
    limits: list[Limit]
    """Only those that are broken, or that bind here and not in the intact network."""
    violations: tuple[str, ...]

    @property
    def state(self) -> str:
        if self.flow is None:
            return "diverges"
        return "broken" if self.violations else "binds" if self.limits else "secure"


@dataclass(frozen=True)
class Replay:
    """A solution as the independent solver finds it."""

    solution: Solution
    flow: Flow | None
    p_mw: dict[int, float]
    """By position, for generators in service. With no flow, the slack is left out."""
    usd_per_h: dict[int, float]
    """Empty if the generators have no costs."""
    limits: list[Limit]
    violations: tuple[str, ...]
    """With `limits`, of the intact network and then of the outages."""
    outages: list[OutageState]
    """Empty if the intact network has no flow."""
    appraisal: Appraisal | None
    """None with no flow."""


class Verifier:
    def __init__(self, model: OpfModel, solver: Solver | None = None) -> None:
        self._model = model
        self._solver = solver or RebuiltNet(model)
        # The verdict, the tables and the plot all ask for the same replay.
        self._replay_of_json = lru_cache(_REPLAYS_KEPT)(lambda text: self._replay(json.loads(text)))

    def replay(self, solution: Solution) -> Replay:
        return self._replay_of_json(json.dumps(solution))

    def _replay(self, solution: Solution) -> Replay:
        model, solve = self._model, self._solver.solve
        flow = solve(solution)
        p_mw = _outputs_mw(model, solution, flow)
        limits = [*checks.output_limits(model, p_mw), *checks.static_limits(model, solution)]
        if flow is not None:
            limits += checks.reactive_limits(model, solution, flow)
            limits += checks.voltage_limits(model.network, flow)
            limits += checks.branch_limits(model.network, flow)
        limits += checks.setting_limits(model, solution)
        priced = () if model.network.generators.costs is None else p_mw.items()
        costs = {generator: _cost(model, generator, mw, flow) for generator, mw in priced}
        appraisal = None if flow is None else appraise(model, solution, flow, p_mw, costs)
        limits += appraisal.limits if appraisal else []
        binding = {(limit.what, limit.nearest) for limit in limits if limit.binds}
        outages = [
            _outage_state(model, solution, each, solve(solution, each, flow), binding)
            for each in (model.outages if flow is not None else ())
        ]
        violations = (
            *(["the power flow does not converge"] if flow is None else []),
            *(sentence for limit in limits for sentence in limit.broken),
            *(appraisal.undefined if appraisal else ()),
            *checks.outputs_in_zones(model, p_mw),
            *checks.settings_off_steps(model, solution),
            *checks.voltages_that_disagree(model, solution),
            *(sentence for outage in outages for sentence in outage.violations),
        )
        limits += checks.zone_edges(model, p_mw)
        limits += [limit for outage in outages for limit in outage.limits]
        return Replay(solution, flow, p_mw, costs, limits, violations, outages, appraisal)

    def verify(self, solution: Solution) -> Verdict:
        replay = self.replay(solution)
        if (appraisal := replay.appraisal) is None:
            return Verdict(None, replay.violations, _outage_details(self._model, replay))
        binding = [f"{limit.what} at {limit.nearest:.6g}" for limit in replay.limits if limit.binds]
        details = {
            "loss_mw": appraisal.parts["loss"],
            **(appraisal.details if self._model.itemises else {}),
            "slack_p_mw": replay.p_mw[self._model.slack],
            "binding_count": len(binding),
            "binding": binding[:_MOST_BINDING_IN_DETAILS],
            **_outage_details(self._model, replay),
        }
        if cautions := list(_cautions(self._model, replay)):
            details["cautions"] = cautions
        objective = appraisal.objective if math.isfinite(appraisal.objective) else None
        return Verdict(objective, replay.violations, details, appraisal.resolution)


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
            *checks.output_limits(model, {model.slack: slack_mw}),
            *checks.reactive_limits(model, solution, flow),
            *checks.voltage_limits(network, flow, skipped=model.holders_by_bus),
            *checks.branch_limits(network, flow, angles=False),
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


def _outage_details(model: OpfModel, replay: Replay) -> dict[str, object]:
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


def _cautions(model: OpfModel, replay: Replay) -> Iterator[str]:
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
    generators = model.network.generators
    assert generators.costs is not None
    if flow is None or flow.usd_per_h is None:
        fuel = _fuel_cost(generators.costs[generator], p_mw)
    else:
        fuel = float(flow.usd_per_h[generator])
    pmin_mw = generators.pmin_pu[generator] * model.network.base_mva
    return fuel + sum(
        abs(valve.d_usd_per_h * math.sin(valve.e_rad_per_mw * (pmin_mw - p_mw)))
        for valve in model.valve_points_of[generator]
    )


def _fuel_cost(cost: Cost, p_mw: float) -> float:
    if isinstance(cost, PolynomialCost):
        return sum(term * p_mw**power for power, term in enumerate(reversed(cost.coefficients)))
    right = min(max(bisect_right(cost.p_mw, p_mw), 1), len(cost.p_mw) - 1)
    left = right - 1
    slope = (cost.usd_per_h[right] - cost.usd_per_h[left]) / (cost.p_mw[right] - cost.p_mw[left])
    return cost.usd_per_h[left] + slope * (p_mw - cost.p_mw[left])
