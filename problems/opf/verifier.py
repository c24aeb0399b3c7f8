"""A plain statement of the costs and limits, over pandapower's power flow.

It shares no code with the fast path, so that a mistake in either shows as a disagreement.
"""

import cmath
import json
import math
from bisect import bisect_right
from collections.abc import Container, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial

from hbmo_problems.case import Solution, Verdict, broken_limit
from hbmo_problems.grid.network import Branches, Cost, Network, PolynomialCost
from hbmo_problems.grid.pandapower_flow import Flow, PandapowerFlow
from hbmo_problems.opf.model import (
    ANGLE_TOLERANCE_DEGREES,
    POWER_TOLERANCE,
    SETTING_TOLERANCE,
    VOLTAGE_TOLERANCE_PU,
    OpfModel,
    Outage,
)
from hbmo_problems.opf.solution import settings_of

# A search ends near a limit rather than on it.
BINDS_WITHIN_TOLERANCES = 100
_MOST_BINDING_IN_DETAILS = 20
_REPLAYS_KEPT = 4


@dataclass(frozen=True)
class Limit:
    what: str
    value: float
    low: float
    high: float
    tolerance: float

    @property
    def broken(self) -> list[str]:
        return broken_limit(self.what, self.value, self.low, self.high, self.tolerance)

    @property
    def nearest(self) -> float:
        return self.low if self.value - self.low < self.high - self.value else self.high

    @property
    def binds(self) -> bool:
        """Whether the value is at a limit, though it has room to leave it."""
        near = abs(self.value - self.nearest) <= BINDS_WITHIN_TOLERANCES * self.tolerance
        return near and self.low < self.high and not self.broken


@dataclass(frozen=True)
class OutageState:
    branch: int
    network: Network
    """Without the branch, and with the emergency limits as its own."""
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
    limits: list[Limit]
    violations: tuple[str, ...]
    """With `limits`, of the intact network and then of the outages."""
    outages: list[OutageState]
    """Empty if the intact network has no flow."""


class Verifier:
    def __init__(self, model: OpfModel) -> None:
        self._model = model
        self._solver = PandapowerFlow(
            model.network,
            model.slack,
            [tap.element for tap in model.taps],
            [capacitor.element for capacitor in model.capacitors],
        )
        # The verdict, the tables and the plot all ask for the same replay.
        self._replay_of_json = lru_cache(_REPLAYS_KEPT)(lambda text: self._replay(json.loads(text)))

    def replay(self, solution: Solution) -> Replay:
        return self._replay_of_json(json.dumps(solution))

    def _replay(self, solution: Solution) -> Replay:
        model = self._model
        solve = partial(
            self._solver.solve,
            solution["p_mw"],
            solution["vm_pu"],
            [solution["tap"][key] for key in settings_of(model)["tap"]],
            [solution["shunt_mvar"][key] for key in settings_of(model)["shunt_mvar"]],
        )
        flow = solve()
        p_mw = _outputs_mw(model, solution, flow)
        limits = list(_output_limits(model, p_mw))
        if flow is not None:
            limits += _reactive_limits(model.network, flow)
            limits += _voltage_limits(model.network, flow)
            limits += _branch_limits(model.network, flow)
        limits += _setting_limits(model, solution)
        binding = {(limit.what, limit.nearest) for limit in limits if limit.binds}
        outages = [
            _outage_state(model, solution, each, solve(lost_branch=each.branch, near=flow), binding)
            for each in (model.outages if flow is not None else ())
        ]
        violations = (
            *(["the power flow does not converge"] if flow is None else []),
            *(sentence for limit in limits for sentence in limit.broken),
            *_outputs_in_zones(model, p_mw),
            *_settings_off_steps(model, solution),
            *_voltages_that_disagree(model.network, solution),
            *(sentence for outage in outages for sentence in outage.violations),
        )
        costs = {generator: _cost(model, generator, mw) for generator, mw in p_mw.items()}
        limits += _zone_edges(model, p_mw)
        limits += [limit for outage in outages for limit in outage.limits]
        return Replay(solution, flow, p_mw, costs, limits, violations, outages)

    def verify(self, solution: Solution) -> Verdict:
        replay = self.replay(solution)
        if replay.flow is None:
            return Verdict(None, replay.violations, _outage_details(self._model, replay))
        binding = [f"{limit.what} at {limit.nearest:.6g}" for limit in replay.limits if limit.binds]
        details = {
            "loss_mw": float((replay.flow.from_mva + replay.flow.to_mva).real.sum()),
            "slack_p_mw": replay.p_mw[self._model.slack],
            "binding_count": len(binding),
            "binding": binding[:_MOST_BINDING_IN_DETAILS],
            **_outage_details(self._model, replay),
        }
        return Verdict(math.fsum(replay.usd_per_h.values()), replay.violations, details)


def _outage_state(
    model: OpfModel,
    solution: Solution,
    outage: Outage,
    flow: Flow | None,
    binding_intact: Container[tuple[str, float]],
) -> OutageState:
    network = _network_after(model.network, outage)
    place = f"outage of {_branch_name(network, outage.branch)}"
    if flow is None:
        sentence = f"{place}: the power flow does not converge"
        return OutageState(outage.branch, network, None, [], (sentence,))
    slack_mw = _outputs_mw(model, solution, flow)[model.slack]
    limits = [
        replace(limit, what=f"{place}: {limit.what}")
        for limit in (
            *_output_limits(model, {model.slack: slack_mw}),
            *_reactive_limits(network, flow),
            *_voltage_limits(network, flow, skipped=generators_by_bus(network)),
            *_branch_limits(network, flow, angles=False),
        )
        if limit.broken or (limit.binds and (limit.what, limit.nearest) not in binding_intact)
    ]
    violations = tuple(sentence for limit in limits for sentence in limit.broken)
    return OutageState(outage.branch, network, flow, limits, violations)


def _network_after(network: Network, outage: Outage) -> Network:
    buses, branches, limits = network.buses, network.branches, outage.limits
    in_service = branches.in_service.copy()
    in_service[outage.branch] = False
    return replace(
        network,
        buses=replace(
            buses,
            vmin_pu=buses.vmin_pu.clip(max=limits.vmin_pu),
            vmax_pu=buses.vmax_pu.clip(min=limits.vmax_pu),
        ),
        branches=replace(
            branches, in_service=in_service, rating_pu=branches.rating_pu * limits.rating_factor
        ),
    )


def _outage_details(model: OpfModel, replay: Replay) -> dict[str, object]:
    if not (model.outages or model.splitting_branches):
        return {}
    ids = model.network.branches.ids.tolist()
    return {
        "outages_checked": len(replay.outages),
        "outages_binding": [ids[each.branch] for each in replay.outages if each.state == "binds"],
        "outages_broken": [ids[each.branch] for each in replay.outages if each.violations],
        "outages_that_split": [ids[branch] for branch in model.splitting_branches],
    }


def generators_by_bus(network: Network) -> dict[int, list[int]]:
    """The positions of the generators in service, for each bus that has any."""
    by_bus: dict[int, list[int]] = {}
    for generator, bus in enumerate(network.generators.bus):
        if network.generators.in_service[generator]:
            by_bus.setdefault(int(bus), []).append(generator)
    return by_bus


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


def _cost(model: OpfModel, generator: int, p_mw: float) -> float:
    generators = model.network.generators
    assert generators.costs is not None
    pmin_mw = generators.pmin_pu[generator] * model.network.base_mva
    return _fuel_cost(generators.costs[generator], p_mw) + sum(
        abs(valve.d_usd_per_h * math.sin(valve.e_rad_per_mw * (pmin_mw - p_mw)))
        for valve in model.valve_points
        if valve.generator == generator
    )


def _fuel_cost(cost: Cost, p_mw: float) -> float:
    if isinstance(cost, PolynomialCost):
        return sum(term * p_mw**power for power, term in enumerate(reversed(cost.coefficients)))
    right = min(max(bisect_right(cost.p_mw, p_mw), 1), len(cost.p_mw) - 1)
    left = right - 1
    slope = (cost.usd_per_h[right] - cost.usd_per_h[left]) / (cost.p_mw[right] - cost.p_mw[left])
    return cost.usd_per_h[left] + slope * (p_mw - cost.p_mw[left])


def _generator_name(network: Network, generator: int) -> str:
    bus_id = network.buses.ids[network.generators.bus[generator]]
    return f"generator {network.generators.ids[generator]} (bus {bus_id})"


def _branch_name(network: Network, branch: int) -> str:
    branches, bus_ids = network.branches, network.buses.ids
    start, end = bus_ids[branches.from_bus[branch]], bus_ids[branches.to_bus[branch]]
    return f"branch {branches.ids[branch]} ({start}-{end})"


def _output_limits(model: OpfModel, p_mw: dict[int, float]) -> Iterator[Limit]:
    network = model.network
    for generator, mw in p_mw.items():
        yield Limit(
            f"{_generator_name(network, generator)} MW",
            mw,
            network.generators.pmin_pu[generator] * network.base_mva,
            network.generators.pmax_pu[generator] * network.base_mva,
            POWER_TOLERANCE,
        )


def _reactive_limits(network: Network, flow: Flow) -> Iterator[Limit]:
    for bus, generators in sorted(generators_by_bus(network).items()):
        yield Limit(
            f"bus {network.buses.ids[bus]} generation MVAr",
            flow.generation_mva[bus].imag,
            network.generators.qmin_pu[generators].sum() * network.base_mva,
            network.generators.qmax_pu[generators].sum() * network.base_mva,
            POWER_TOLERANCE,
        )


def _voltage_limits(network: Network, flow: Flow, skipped: Container[int] = ()) -> Iterator[Limit]:
    buses = network.buses
    for bus, voltage_pu in enumerate(flow.voltage_pu):
        if buses.in_service[bus] and bus not in skipped:
            yield Limit(
                f"bus {buses.ids[bus]} voltage pu",
                abs(voltage_pu),
                buses.vmin_pu[bus],
                buses.vmax_pu[bus],
                VOLTAGE_TOLERANCE_PU,
            )


def _branch_limits(network: Network, flow: Flow, angles: bool = True) -> Iterator[Limit]:
    branches = network.branches
    for branch in branches.in_service.nonzero()[0].tolist():
        name = _branch_name(network, branch)
        yield Limit(
            f"{name} MVA",
            max(abs(flow.from_mva[branch]), abs(flow.to_mva[branch])),
            -math.inf,
            branches.rating_pu[branch] * network.base_mva,
            POWER_TOLERANCE,
        )
        if not angles:
            continue
        yield Limit(
            f"{name} angle degrees",
            math.degrees(_angle_across(network.branches, branch, flow)),
            math.degrees(branches.angle_min_rad[branch]),
            math.degrees(branches.angle_max_rad[branch]),
            ANGLE_TOLERANCE_DEGREES,
        )


def _angle_across(branches: Branches, branch: int, flow: Flow) -> float:
    """An angle is known only up to whole turns. This is on the turn that the limits speak of."""
    shift = math.remainder(branches.shift_rad[branch], math.tau)
    allowed = min(max(shift, branches.angle_min_rad[branch]), branches.angle_max_rad[branch])
    shift += math.tau * round((allowed - shift) / math.tau)
    start, end = flow.voltage_pu[[branches.from_bus[branch], branches.to_bus[branch]]]
    return shift + math.remainder(cmath.phase(start) - cmath.phase(end) - shift, math.tau)


def _setting_name(quantity: str, key: str) -> str:
    return f"branch {key} tap" if quantity == "tap" else f"bus {key} capacitor MVAr"


def _setting_limits(model: OpfModel, solution: Solution) -> Iterator[Limit]:
    for quantity, controls in settings_of(model).items():
        for key, control in controls.items():
            name, value = _setting_name(quantity, key), solution[quantity][key]
            yield Limit(name, value, control.low, control.high, SETTING_TOLERANCE)


def _settings_off_steps(model: OpfModel, solution: Solution) -> Iterator[str]:
    for quantity, controls in settings_of(model).items():
        for key, control in controls.items():
            value = solution[quantity][key]
            off = abs(math.remainder(value - control.low, control.step)) if control.step else 0
            if off > SETTING_TOLERANCE:
                yield (
                    f"{_setting_name(quantity, key)} {value:.6g} is off its steps of "
                    f"{control.step:.6g} by {off:.3g}"
                )


def _outputs_in_zones(model: OpfModel, p_mw: dict[int, float]) -> Iterator[str]:
    for zone in model.zones:
        if (mw := p_mw.get(zone.generator)) is None:
            continue
        depth_mw = min(mw - zone.low_mw, zone.high_mw - mw)
        if depth_mw > POWER_TOLERANCE:
            yield (
                f"{_generator_name(model.network, zone.generator)} MW {mw:.6g} is inside the "
                f"prohibited zone {zone.low_mw:.6g} to {zone.high_mw:.6g} by {depth_mw:.3g}"
            )


def _zone_edges(model: OpfModel, p_mw: dict[int, float]) -> list[Limit]:
    """Each zone as a limit on the side that the output is nearer to."""
    edges = []
    for zone in model.zones:
        if (mw := p_mw.get(zone.generator)) is None:
            continue
        below = mw < (zone.low_mw + zone.high_mw) / 2
        low, high = (-math.inf, zone.low_mw) if below else (zone.high_mw, math.inf)
        name = f"{_generator_name(model.network, zone.generator)} MW, zone edge"
        edges.append(Limit(name, mw, low, high, POWER_TOLERANCE))
    return edges


def _voltages_that_disagree(network: Network, solution: Solution) -> Iterator[str]:
    for first, *others in generators_by_bus(network).values():
        held_pu = solution["vm_pu"][first]
        for other in others:
            vm_pu = solution["vm_pu"][other]
            if abs(vm_pu - held_pu) > VOLTAGE_TOLERANCE_PU:
                yield (
                    f"{_generator_name(network, other)} voltage pu {vm_pu:.6g} differs from the "
                    f"{held_pu:.6g} of generator {network.generators.ids[first]} on the same bus "
                    f"by {abs(vm_pu - held_pu):.3g}"
                )
