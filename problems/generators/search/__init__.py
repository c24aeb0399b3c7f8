"""Thermal units' costs as arrays for kernels, and the outputs at which a cost is smooth."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hbmo.arrays import FloatArray, IntArray
from hbmo_problems.generators.model import (
    FUEL_TOLERANCE_MW,
    Cost,
    Fuel,
    PiecewiseCost,
    PolynomialCost,
    Range,
    ThermalUnit,
    ValvePoints,
)

# A search takes the cheaper of two fuels this far past their edge. The other half of the tolerance
# covers the difference between its output and the verifier's.
_FUEL_REACH_MW = FUEL_TOLERANCE_MW / 2
# A jump below this share of the cost is only a kink.
_LEAST_JUMP = 1e-9
_NO_COST, _NO_RIPPLE = PolynomialCost((0.0,)), ValvePoints(0.0, 0.0)


class CostTables(NamedTuple):
    """Each unit's curve as a run of polynomials, and the valve points of those that have any."""

    first_segment: IntArray
    """For each unit, and one past the last."""
    segment_start_mw: FloatArray
    coefficients: FloatArray
    valve_generator: IntArray
    valve_terms: FloatArray
    """d, e and Pmin."""
    fuelled: IntArray
    """The units that have fuels, and so cost nothing by the tables above."""
    first_fuel: IntArray
    """For each of those, and one past the last."""
    fuel_terms: FloatArray
    """The outputs between which a fuel may be burnt, its a, b and c, and its d, e and low end."""


def tabulate_costs(units: Sequence[ThermalUnit]) -> CostTables:
    curves = [_segments(_NO_COST if unit.fuels else unit.cost) for unit in units]
    segments = [segment for curve in curves for segment in curve]
    terms = max(len(polynomial) for _, polynomial in segments)
    fuelled = [at for at, unit in enumerate(units) if unit.fuels]
    valves = [(at, v) for at, unit in enumerate(units) if not unit.fuels for v in unit.valve_points]
    valve_terms = [(v.d_usd_per_h, v.e_rad_per_mw, units[at].limits_mw[0]) for at, v in valves]
    return CostTables(
        first_segment=np.cumsum([0, *map(len, curves)]),
        segment_start_mw=np.array([start for start, _ in segments], dtype=np.float64),
        coefficients=np.array([(0.0,) * (terms - len(c)) + c for _, c in segments], np.float64),
        valve_generator=np.array([at for at, _ in valves], dtype=np.int64),
        valve_terms=np.array(valve_terms, dtype=np.float64).reshape(-1, 3),
        fuelled=np.array(fuelled, dtype=np.int64),
        first_fuel=np.cumsum([0, *(len(units[at].fuels) for at in fuelled)]),
        fuel_terms=np.vstack([np.empty((0, 8)), *(_fuel_terms(units[at].fuels) for at in fuelled)]),
    )


def disputed_ranges(unit: ThermalUnit) -> list[Range]:
    """Beside each jump of the cost, where a verifier might take the cheaper fuel and a search not.

    A search counts these as infeasible, so that it never ends on a cost that is not confirmed.
    """
    return [
        _beside(edge_mw, side, _FUEL_REACH_MW * (1 - 1e-3), 3 * _FUEL_REACH_MW)
        for edge_mw, side in _jumps(unit.fuels)
    ]


def permitted_ranges(zones: Sequence[Range], low: float, high: float) -> FloatArray:
    """What the zones leave of `low` to `high`, as (low, high) rows, which may be points."""
    ranges = [(low, high)]
    for zone_low, zone_high in zones:
        if zone_low < zone_high:
            below = [(start, min(end, zone_low)) for start, end in ranges]
            above = [(max(start, zone_high), end) for start, end in ranges]
            ranges = [(start, end) for start, end in below + above if start <= end]
    # With nothing permitted every output is infeasible, and the search may as well try them all.
    return np.array(sorted(ranges) or [(low, high)], dtype=np.float64)


def smooth_ranges(unit: ThermalUnit, low: float, high: float) -> FloatArray:
    """The permitted ranges from `low` to `high` MW, cut at the kinks and jumps of the cost.

    At a jump, the cheaper fuel's range ends on the edge, and the dearer one's stops short of it.
    """
    if unit.fuels:
        edges = [fuel.range_mw[0] for fuel in unit.fuels[1:]]
        kinks = set(edges)
        for fuel, (start, end) in zip(unit.fuels, pairwise([low, *edges, high]), strict=True):
            within = max(start, low), min(end, high)
            kinks.update(_valve_points_mw(fuel.valve_points, fuel.range_mw[0], *within))
    else:
        segments = _segments(unit.cost)
        kinks = {start for (_, left), (start, right) in pairwise(segments) if left[0] != right[0]}
        kinks.update(_valve_points_mw(unit.valve_points, unit.limits_mw[0], low, high))
    gaps = [_beside(edge, side, 0.0, 2 * FUEL_TOLERANCE_MW) for edge, side in _jumps(unit.fuels)]
    margin = 1e-9 * (high - low)
    ranges: list[Range] = []
    for start, end in permitted_ranges([*unit.zones_mw, *gaps], low, high):
        inside = sorted(kink for kink in kinks if start + margin < kink < end - margin)
        ranges.extend(pairwise([start, *inside, end]))
    return np.array(ranges, dtype=np.float64)


def _valve_points_mw(
    valves: Sequence[ValvePoints], origin: float, low: float, high: float
) -> Iterator[float]:
    for valve in valves:
        if valve.d_usd_per_h and valve.e_rad_per_mw:
            period = np.pi / abs(valve.e_rad_per_mw)
            turns = np.arange(np.ceil((low - origin) / period), (high - origin) / period)
            yield from origin + period * turns


def _fuel_terms(fuels: Sequence[Fuel]) -> FloatArray:
    """For quadratic costs with one ripple at most, as tables give them."""
    rows = []
    for fuel in fuels:
        (start, end), (valve,) = fuel.range_mw, fuel.valve_points or (_NO_RIPPLE,)
        reach = start - _FUEL_REACH_MW, end + _FUEL_REACH_MW
        rows.append((*reach, *fuel.cost.coefficients, valve.d_usd_per_h, valve.e_rad_per_mw, start))
    terms = np.array(rows, dtype=np.float64)
    terms[0, 0], terms[-1, 1] = -np.inf, np.inf
    return terms


def _jumps(fuels: Sequence[Fuel]) -> Iterator[tuple[float, float]]:
    """Each edge at which the cost jumps, with 1 if it is dearer above and -1 if below."""
    for below, above in pairwise(fuels):
        edge_mw = above.range_mw[0]
        left, right = (float(np.polyval(f.cost.coefficients, edge_mw)) for f in (below, above))
        for valve in below.valve_points:
            angle_rad = valve.e_rad_per_mw * (edge_mw - below.range_mw[0])
            left += abs(valve.d_usd_per_h * np.sin(angle_rad))
        if abs(right - left) > _LEAST_JUMP * abs(left):
            yield edge_mw, 1.0 if right > left else -1.0


def _beside(edge_mw: float, side: float, near_mw: float, far_mw: float) -> Range:
    ends = edge_mw + side * near_mw, edge_mw + side * far_mw
    return min(ends), max(ends)


def _segments(cost: Cost) -> list[tuple[float, tuple[float, ...]]]:
    """The output at which each polynomial takes over, and its coefficients."""
    if not isinstance(cost, PiecewiseCost):
        return [(-np.inf, tuple(cost.coefficients))]
    slopes = np.diff(cost.usd_per_h) / np.diff(cost.p_mw)
    return [
        (p_mw if p_mw > cost.p_mw[0] else -np.inf, (slope, usd_per_h - slope * p_mw))
        for p_mw, usd_per_h, slope in zip(cost.p_mw, cost.usd_per_h, slopes, strict=False)
    ]
