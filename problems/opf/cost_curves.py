"""Generators' costs as tables, and the ranges of output on which they are smooth and permitted."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hbmo.arrays import FloatArray, IntArray
from hbmo_problems.generators.model import Cost, PiecewiseCost
from hbmo_problems.opf.model import OpfModel


class CostTables(NamedTuple):
    """Each curve is a run of polynomials. A dropped generator has one, which is 0."""

    first_segment: IntArray
    """For each generator, and one past the last."""
    segment_start_mw: FloatArray
    coefficients: FloatArray
    valve_generator: IntArray
    valve_terms: FloatArray
    """d, e and Pmin."""


def tabulate_costs(model: OpfModel) -> CostTables:
    curves = [_segments(model, at) for at in range(len(model.network.generators.ids))]
    segments = [segment for curve in curves for segment in curve]
    terms = max(len(polynomial) for _, polynomial in segments)
    valves = [v for v in model.valve_points if model.network.generators.in_service[v.generator]]
    valve_terms = [(v.d_usd_per_h, v.e_rad_per_mw, _pmin_mw(model, v.generator)) for v in valves]
    return CostTables(
        first_segment=np.cumsum([0, *map(len, curves)]),
        segment_start_mw=np.array([start for start, _ in segments], dtype=np.float64),
        coefficients=np.array([(0.0,) * (terms - len(c)) + c for _, c in segments], np.float64),
        valve_generator=np.array([v.generator for v in valves], dtype=np.int64),
        valve_terms=np.array(valve_terms, dtype=np.float64).reshape(-1, 3),
    )


def permitted_ranges(model: OpfModel, generator: int, low: float, high: float) -> FloatArray:
    """What the zones leave of `low` to `high` MW, as (low, high) rows, which may be points."""
    ranges = [(low, high)]
    for zone in model.zones_of[generator]:
        if zone.low_mw < zone.high_mw:
            below = [(start, min(end, zone.low_mw)) for start, end in ranges]
            above = [(max(start, zone.high_mw), end) for start, end in ranges]
            ranges = [(start, end) for start, end in below + above if start <= end]
    # With nothing permitted every output is infeasible, and the search may as well try them all.
    return np.array(sorted(ranges) or [(low, high)], dtype=np.float64)


def smooth_ranges(model: OpfModel, generator: int, low: float, high: float) -> FloatArray:
    """The permitted ranges, cut at the kinks of the cost if the objective may rest on that."""
    if not ("cost" in model.objective.weights or model.objective.has_code):
        return permitted_ranges(model, generator, low, high)
    segments = _segments(model, generator)
    kinks = {start for (_, left), (start, right) in pairwise(segments) if left[0] != right[0]}
    for valve in model.valve_points_of[generator]:
        if valve.d_usd_per_h and valve.e_rad_per_mw:
            origin, period = _pmin_mw(model, generator), np.pi / abs(valve.e_rad_per_mw)
            turns = np.arange(np.ceil((low - origin) / period), (high - origin) / period)
            kinks.update(origin + period * turns)
    margin = 1e-9 * (high - low)
    ranges: list[tuple[float, float]] = []
    for start, end in permitted_ranges(model, generator, low, high):
        inside = sorted(kink for kink in kinks if start + margin < kink < end - margin)
        ranges.extend(pairwise([start, *inside, end]))
    return np.array(ranges, dtype=np.float64)


def _pmin_mw(model: OpfModel, generator: int) -> float:
    return model.network.generators.pmin_pu[generator] * model.network.base_mva


def _segments(model: OpfModel, generator: int) -> list[tuple[float, tuple[float, ...]]]:
    """The output at which each polynomial takes over, and its coefficients."""
    generators = model.network.generators
    if generators.costs is None or not generators.in_service[generator]:
        return [(-np.inf, (0.0,))]
    cost: Cost = generators.costs[generator]
    if not isinstance(cost, PiecewiseCost):
        return [(-np.inf, tuple(cost.coefficients))]
    slopes = np.diff(cost.usd_per_h) / np.diff(cost.p_mw)
    return [
        (p_mw if p_mw > cost.p_mw[0] else -np.inf, (slope, usd_per_h - slope * p_mw))
        for p_mw, usd_per_h, slope in zip(cost.p_mw, cost.usd_per_h, slopes, strict=False)
    ]
