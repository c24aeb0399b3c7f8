"""A thermal unit's cost in plain Python, for the verifiers."""

import math
from bisect import bisect_right
from collections.abc import Sequence

from hbmo_problems.generators.model import (
    FUEL_TOLERANCE_MW,
    Cost,
    Fuel,
    PolynomialCost,
    ThermalUnit,
    ValvePoints,
)


def cost_usd_per_h(unit: ThermalUnit, p_mw: float) -> float:
    if not unit.fuels:
        return curve_usd_per_h(unit.cost, p_mw) + valve_point_usd_per_h(unit, p_mw)
    return min(_fuel_cost(fuel, p_mw) for fuel in _fuels_at(unit, p_mw))


def valve_point_usd_per_h(unit: ThermalUnit, p_mw: float) -> float:
    """The ripple of a unit that has no `fuels`."""
    return _ripple(unit.valve_points, unit.limits_mw[0] - p_mw)


def fuel_in_use(unit: ThermalUnit, p_mw: float) -> Fuel:
    return min(_fuels_at(unit, p_mw), key=lambda fuel: _fuel_cost(fuel, p_mw))


def _fuels_at(unit: ThermalUnit, p_mw: float) -> list[Fuel]:
    within_mw = min(max(p_mw, unit.fuels[0].range_mw[0]), unit.fuels[-1].range_mw[1])
    return [
        fuel
        for fuel in unit.fuels
        if fuel.range_mw[0] - FUEL_TOLERANCE_MW <= within_mw <= fuel.range_mw[1] + FUEL_TOLERANCE_MW
    ]


def _fuel_cost(fuel: Fuel, p_mw: float) -> float:
    return curve_usd_per_h(fuel.cost, p_mw) + _ripple(fuel.valve_points, fuel.range_mw[0] - p_mw)


def _ripple(valves: Sequence[ValvePoints], offset_mw: float) -> float:
    return sum(abs(each.d_usd_per_h * math.sin(each.e_rad_per_mw * offset_mw)) for each in valves)


def curve_usd_per_h(cost: Cost, p_mw: float) -> float:
    if isinstance(cost, PolynomialCost):
        return sum(term * p_mw**power for power, term in enumerate(reversed(cost.coefficients)))
    right = min(max(bisect_right(cost.p_mw, p_mw), 1), len(cost.p_mw) - 1)
    left = right - 1
    slope = (cost.usd_per_h[right] - cost.usd_per_h[left]) / (cost.p_mw[right] - cost.p_mw[left])
    return cost.usd_per_h[left] + slope * (p_mw - cost.p_mw[left])
