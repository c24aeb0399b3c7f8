"""A thermal unit's cost in plain Python, for the verifiers."""

import math
from bisect import bisect_right

from hbmo_problems.generators.model import Cost, PolynomialCost, ThermalUnit


def cost_usd_per_h(unit: ThermalUnit, p_mw: float) -> float:
    return _smooth_cost(unit.cost, p_mw) + valve_point_usd_per_h(unit, p_mw)


def valve_point_usd_per_h(unit: ThermalUnit, p_mw: float) -> float:
    return sum(
        abs(valve.d_usd_per_h * math.sin(valve.e_rad_per_mw * (unit.limits_mw[0] - p_mw)))
        for valve in unit.valve_points
    )


def _smooth_cost(cost: Cost, p_mw: float) -> float:
    if isinstance(cost, PolynomialCost):
        return sum(term * p_mw**power for power, term in enumerate(reversed(cost.coefficients)))
    right = min(max(bisect_right(cost.p_mw, p_mw), 1), len(cost.p_mw) - 1)
    left = right - 1
    slope = (cost.usd_per_h[right] - cost.usd_per_h[left]) / (cost.p_mw[right] - cost.p_mw[left])
    return cost.usd_per_h[left] + slope * (p_mw - cost.p_mw[left])
