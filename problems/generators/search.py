"""Thermal units' costs as arrays for kernels, and the outputs at which a cost is smooth."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hbmo.arrays import FloatArray, IntArray
from hbmo_problems.generators.model import Cost, PiecewiseCost, Range, ThermalUnit


class CostTables(NamedTuple):
    """Each unit's curve as a run of polynomials, and the valve points of those that have any."""

    first_segment: IntArray
    """For each unit, and one past the last."""
    segment_start_mw: FloatArray
    coefficients: FloatArray
    valve_generator: IntArray
    valve_terms: FloatArray
    """d, e and Pmin."""


def tabulate_costs(units: Sequence[ThermalUnit]) -> CostTables:
    curves = [_segments(unit.cost) for unit in units]
    segments = [segment for curve in curves for segment in curve]
    terms = max(len(polynomial) for _, polynomial in segments)
    valves = [(at, valve) for at, unit in enumerate(units) for valve in unit.valve_points]
    valve_terms = [(v.d_usd_per_h, v.e_rad_per_mw, units[at].limits_mw[0]) for at, v in valves]
    return CostTables(
        first_segment=np.cumsum([0, *map(len, curves)]),
        segment_start_mw=np.array([start for start, _ in segments], dtype=np.float64),
        coefficients=np.array([(0.0,) * (terms - len(c)) + c for _, c in segments], np.float64),
        valve_generator=np.array([at for at, _ in valves], dtype=np.int64),
        valve_terms=np.array(valve_terms, dtype=np.float64).reshape(-1, 3),
    )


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
    """The permitted ranges from `low` to `high` MW, cut at the kinks of the cost."""
    segments = _segments(unit.cost)
    kinks = {start for (_, left), (start, right) in pairwise(segments) if left[0] != right[0]}
    for valve in unit.valve_points:
        if valve.d_usd_per_h and valve.e_rad_per_mw:
            origin, period = unit.limits_mw[0], np.pi / abs(valve.e_rad_per_mw)
            turns = np.arange(np.ceil((low - origin) / period), (high - origin) / period)
            kinks.update(origin + period * turns)
    margin = 1e-9 * (high - low)
    ranges: list[Range] = []
    for start, end in permitted_ranges(unit.zones_mw, low, high):
        inside = sorted(kink for kink in kinks if start + margin < kink < end - margin)
        ranges.extend(pairwise([start, *inside, end]))
    return np.array(ranges, dtype=np.float64)


def _segments(cost: Cost) -> list[tuple[float, tuple[float, ...]]]:
    """The output at which each polynomial takes over, and its coefficients."""
    if not isinstance(cost, PiecewiseCost):
        return [(-np.inf, tuple(cost.coefficients))]
    slopes = np.diff(cost.usd_per_h) / np.diff(cost.p_mw)
    return [
        (p_mw if p_mw > cost.p_mw[0] else -np.inf, (slope, usd_per_h - slope * p_mw))
        for p_mw, usd_per_h, slope in zip(cost.p_mw, cost.usd_per_h, slopes, strict=False)
    ]
