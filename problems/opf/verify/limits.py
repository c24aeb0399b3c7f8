"""The verifier's statement of each limit, in engineering units and with its name."""

import cmath
import math
from collections.abc import Container, Iterator
from dataclasses import dataclass
from math import sqrt
from typing import NamedTuple

import numpy as np

from hbmo.arrays import FloatArray
from hbmo_problems.case import Solution, Violation, broken_by, broken_limit, inside_zone
from hbmo_problems.grid.network import Branches, Flow, Network
from hbmo_problems.opf.model import (
    ANGLE_TOLERANCE_DEGREES,
    CURRENT_TOLERANCE_SHARE,
    POWER_TOLERANCE,
    SETTING_TOLERANCE,
    VOLTAGE_TOLERANCE_PU,
    Control,
    OpfModel,
    branch_name,
    capacitor_bus,
    generator_name,
    settings_of,
)
from hbmo_problems.opf.verify.replay import reactive_generation_mvar

# A search ends near a limit rather than on it.
BINDS_WITHIN_TOLERANCES = 100
_LEAST_PERCENT = 1e-3


@dataclass(frozen=True)
class LimitCheck:
    """A named quantity with its value and its limits."""

    what: str
    value: float
    low: float
    high: float
    tolerance: float
    least_size: float = 0.0

    @property
    def broken(self) -> list[Violation]:
        limits = self.low, self.high, self.tolerance, self.least_size
        return broken_limit(self.what, self.value, *limits)

    @property
    def percent(self) -> float:
        """How far it is broken, as its sentence says."""
        return sum(sentence.percent for sentence in self.broken)

    @property
    def nearest(self) -> float:
        return self.low if self.value - self.low < self.high - self.value else self.high

    @property
    def binds(self) -> bool:
        """Whether the value is at a limit, though it has room to leave it."""
        near = abs(self.value - self.nearest) <= BINDS_WITHIN_TOLERANCES * self.tolerance
        return near and self.low < self.high and not self.broken


class Loading(NamedTuple):
    """Each branch's flow at the end that is nearer to its rating, in `unit_of` the network."""

    value: FloatArray
    rating: FloatArray
    tolerance: FloatArray

    @property
    def percent(self) -> FloatArray:
        """0 where there is no rating."""
        return 100 * self.value / self.rating

    @property
    def excess(self) -> FloatArray:
        """Over the rating, in tolerances."""
        return (self.value - self.rating) / self.tolerance


def _least_size_mva(network: Network) -> float:
    """A tenth of the load per generator, lest a trifle at a tiny unit be the worst of all."""
    load_mw = abs(network.buses.load_pu.real[network.buses.in_service]).sum() * network.base_mva
    return float(f"{load_mw / max(network.generators.in_service.sum(), 1) / 10:.1g}")


def output_limits(model: OpfModel, p_mw: dict[int, float]) -> Iterator[LimitCheck]:
    least_mw = _least_size_mva(model.network)
    for generator, mw in p_mw.items():
        unit = model.units[generator]
        yield LimitCheck(f"{unit.name} MW", mw, *unit.limits_mw, POWER_TOLERANCE, least_mw)


def static_limits(model: OpfModel, solution: Solution) -> Iterator[LimitCheck]:
    network, least_mvar = model.network, _least_size_mva(model.network)
    for generator in model.static.tolist():
        yield LimitCheck(
            f"{generator_name(network, generator)} MVAr",
            solution["q_mvar"][generator],
            network.generators.qmin_pu[generator] * network.base_mva,
            network.generators.qmax_pu[generator] * network.base_mva,
            POWER_TOLERANCE,
            least_mvar,
        )


def loads_off_power_factor(model: OpfModel, solution: Solution) -> Iterator[str]:
    for at, ratio in model.network.generators.mvar_per_mw.items():
        mvar, tied_mvar = solution["q_mvar"][at], ratio * solution["p_mw"][at]
        if model.network.generators.in_service[at] and abs(mvar - tied_mvar) > POWER_TOLERANCE:
            sentence = (
                f"{generator_name(model.network, at)} MVAr {mvar:.6g} differs from the "
                f"{tied_mvar:.6g} of its power factor"
            )
            range_mvar = ratio * model.units[at].limits_mw[0]
            yield broken_by(sentence, abs(mvar - tied_mvar), range_mvar, "the range")


def reactive_limits(model: OpfModel, solution: Solution, flow: Flow) -> Iterator[LimitCheck]:
    network, mvar = model.network, reactive_generation_mvar(model, solution, flow)
    least_mvar = _least_size_mva(network)
    for bus, generators in sorted(model.holders_by_bus.items()):
        yield LimitCheck(
            f"{network.buses.label(bus)} generation MVAr",
            mvar[bus],
            network.generators.qmin_pu[generators].sum() * network.base_mva,
            network.generators.qmax_pu[generators].sum() * network.base_mva,
            POWER_TOLERANCE,
            least_mvar,
        )


def voltage_limits(
    network: Network, flow: Flow, skipped: Container[int] = ()
) -> Iterator[LimitCheck]:
    buses = network.buses
    for bus, voltage_pu in enumerate(flow.voltage_pu):
        if buses.in_service[bus] and bus not in skipped:
            yield LimitCheck(
                f"{buses.label(bus)} voltage pu",
                abs(voltage_pu),
                buses.vmin_pu[bus],
                buses.vmax_pu[bus],
                VOLTAGE_TOLERANCE_PU,
            )


def branch_limits(network: Network, flow: Flow, angles: bool = True) -> Iterator[LimitCheck]:
    branches, loading = network.branches, branch_loading(network, flow)
    for branch in branches.in_service.nonzero()[0].tolist():
        name = branch_name(network, branch)
        yield LimitCheck(
            f"{name} {unit_of(network)}",
            loading.value[branch],
            -math.inf,
            loading.rating[branch],
            loading.tolerance[branch],
        )
        if not angles:
            continue
        yield LimitCheck(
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


def _setting_name(network: Network, quantity: str, control: Control) -> str:
    if quantity == "tap":
        return f"{network.branches.label(control.element)} tap"
    return f"bus {capacitor_bus(network, control)} capacitor MVAr"


def setting_limits(model: OpfModel, solution: Solution) -> Iterator[LimitCheck]:
    for quantity, controls in settings_of(model).items():
        for key, control in controls.items():
            name, value = _setting_name(model.network, quantity, control), solution[quantity][key]
            yield LimitCheck(name, value, control.low, control.high, SETTING_TOLERANCE)


def settings_off_steps(model: OpfModel, solution: Solution) -> Iterator[str]:
    for quantity, controls in settings_of(model).items():
        for key, control in controls.items():
            value = solution[quantity][key]
            off = abs(math.remainder(value - control.low, control.step)) if control.step else 0
            if off > SETTING_TOLERANCE:
                name = _setting_name(model.network, quantity, control)
                sentence = f"{name} {value:.6g} is off its steps of {control.step:.6g}"
                yield broken_by(sentence, off, control.high - control.low, "the range")


def outputs_in_zones(model: OpfModel, p_mw: dict[int, float]) -> Iterator[str]:
    for zone in model.zones:
        if (mw := p_mw.get(zone.generator)) is not None:
            what = f"{generator_name(model.network, zone.generator)} MW"
            yield from inside_zone(what, mw, zone.low_mw, zone.high_mw, POWER_TOLERANCE)


def zone_edges(model: OpfModel, p_mw: dict[int, float]) -> list[LimitCheck]:
    """Each zone as a limit on the side that the output is nearer to."""
    edges = []
    for zone in model.zones:
        if (mw := p_mw.get(zone.generator)) is None:
            continue
        below = mw < (zone.low_mw + zone.high_mw) / 2
        low, high = (-math.inf, zone.low_mw) if below else (zone.high_mw, math.inf)
        name = f"{generator_name(model.network, zone.generator)} MW, zone edge"
        edges.append(LimitCheck(name, mw, low, high, POWER_TOLERANCE))
    return edges


def voltages_that_disagree(model: OpfModel, solution: Solution) -> Iterator[str]:
    network = model.network
    for first, *others in model.holders_by_bus.values():
        held_pu = solution["vm_pu"][first]
        for other in others:
            vm_pu = solution["vm_pu"][other]
            if abs(vm_pu - held_pu) > VOLTAGE_TOLERANCE_PU:
                sentence = (
                    f"{generator_name(network, other)} voltage pu {vm_pu:.6g} differs from the "
                    f"{held_pu:.6g} of {network.generators.label(first)} on the same bus"
                )
                yield broken_by(sentence, abs(vm_pu - held_pu), held_pu, "the set voltage")


def unit_of(network: Network) -> str:
    return "kA" if network.branches.limits_current else "MVA"


def branch_loading(network: Network, flow: Flow) -> Loading:
    branches = network.branches
    value = np.abs([flow.from_mva, flow.to_mva])
    rating = np.array(branches.end_ratings_pu) * network.base_mva
    if not branches.limits_current:
        return Loading(value.max(axis=0), rating[0], np.full(len(branches.ids), POWER_TOLERANCE))
    ends = np.array([branches.from_bus, branches.to_bus])
    mva_per_ka, vm_pu = sqrt(3) * network.buses.base_kv[ends], np.abs(flow.voltage_pu[ends])
    value = value / np.where(vm_pu > 0, vm_pu, 1) / mva_per_ka
    rating = rating / mva_per_ka
    is_rated = np.isfinite(rating).any(axis=0)
    worst = np.where(is_rated, value / rating, value).argmax(axis=0), np.arange(len(is_rated))
    value, rating = value[worst], rating[worst]
    if flow.loading_percent is not None and flow.max_loading_percent is not None:
        # The current at which pandapower's own loading is at the net's own limit.
        is_known = (flow.loading_percent > _LEAST_PERCENT) & (flow.max_loading_percent > 0)
        allowed = branches.rating_factor * flow.max_loading_percent[is_known]
        rating[is_known] = _rounded(value[is_known] * allowed / flow.loading_percent[is_known])
    scale = np.where(np.isfinite(rating), rating, 1)
    return Loading(value, rating, CURRENT_TOLERANCE_SHARE * scale)


def _rounded(values: FloatArray) -> list[float]:
    """Without the noise of a division, so that a rating is the same in every state."""
    return [float(f"{value:.12g}") for value in values]
