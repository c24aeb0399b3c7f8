"""The compiled kernels: the cost of a batch of schedules, and their repair."""

from typing import NamedTuple

import numpy as np
from numba import njit

from hbmo.arrays import FloatArray, IntArray
from hbmo_problems.generators.model import Range
from hbmo_problems.hydrothermal.model import HydrothermalModel, Plant


class Cascade(NamedTuple):
    """Each array has an entry or a row for each plant. Limits are (low, high) rows."""

    upstream_first: IntArray
    downstream: IntArray
    """-1 where the water leaves the system."""
    travel_time_h: IntArray
    inflow: FloatArray
    """By hour, with what was released upstream before the start."""
    volume_limits: FloatArray
    volume_start: FloatArray
    volume_end: FloatArray
    discharge_range: FloatArray
    """From the lowest band to the highest, since a zone may cover a limit."""
    first_band: IntArray
    """Where each plant's rows of `bands` start, and at last their count."""
    bands: FloatArray
    """The permitted ranges of discharge, between the zones."""
    power_limits_mw: FloatArray
    coefficients: FloatArray


def cascade_of(model: HydrothermalModel) -> Cascade:
    plants = model.plants
    inflow = np.array([plant.inflow for plant in plants], dtype=np.float64)
    for plant in plants:
        if plant.downstream is not None:
            inflow[plant.downstream, : plant.travel_time_h] += plant.release_before_start
    bands = [_bands(plant) for plant in plants]

    def floats(field: str) -> FloatArray:
        return np.array([getattr(plant, field) for plant in plants], dtype=np.float64)

    return Cascade(
        upstream_first=_upstream_first(model),
        downstream=np.array([-1 if p.downstream is None else p.downstream for p in plants]),
        travel_time_h=np.array([min(plant.travel_time_h, model.hours) for plant in plants]),
        inflow=inflow,
        volume_limits=floats("volume_limits"),
        volume_start=floats("volume_start"),
        volume_end=floats("volume_end"),
        discharge_range=np.array([(own[0][0], own[-1][1]) for own in bands], dtype=np.float64),
        first_band=np.cumsum([0, *map(len, bands)]),
        bands=np.concatenate(bands, dtype=np.float64),
        power_limits_mw=floats("power_limits_mw"),
        coefficients=floats("coefficients"),
    )


def _bands(plant: Plant) -> list[Range]:
    low, high = plant.discharge_limits
    starts = [low, *(end for _, end in plant.zones)]
    ends = [*(start for start, _ in plant.zones), high]
    return [(start, end) for start, end in zip(starts, ends, strict=True) if start <= end]


def _upstream_first(model: HydrothermalModel) -> IntArray:
    feeders = np.zeros(len(model.plants), dtype=np.int64)
    for plant in model.plants:
        if plant.downstream is not None:
            feeders[plant.downstream] += 1
    order = np.flatnonzero(feeders == 0).tolist()
    for position in order:
        if (below := model.plants[position].downstream) is not None:
            feeders[below] -= 1
            if not feeders[below]:
                order.append(below)
    return np.array(order)


_part = njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)


@njit(error_model="numpy", no_cfunc_wrapper=True, cache=True)
def score(
    discharge: FloatArray,
    cascade: Cascade,
    load_mw: FloatArray,
    unit: tuple[float, float, float, float, float, float, float],
    clips_output: bool,
    margin: float,
    cost_usd: FloatArray,
    violation: FloatArray,
    states: FloatArray,
) -> None:
    """Fills the last three arrays. `discharge` is by candidate, plant and hour.

    `unit` is the thermal unit's two limits and five cost terms. A limit that is broken by no more
    than `margin` counts as met. `states` has no rows, or for each candidate the plants' volumes,
    their outputs before clipping and the thermal output, each by hour.
    """
    count, plants, hours = discharge.shape
    lowest_mw, highest_mw, a, b, c, e, f = unit
    volume, thermal_mw = np.empty((plants, hours)), np.empty(hours)
    formula_mw, excess = np.empty(hours), np.empty(hours)
    floor_mw = 0.0 if clips_output else -np.inf
    for row in range(count):
        for t in range(hours):
            thermal_mw[t], excess[t] = load_mw[t], 0.0
        for j in range(plants):
            for t in range(hours):
                volume[j, t] = cascade.inflow[j, t] - discharge[row, j, t]
        for j in range(plants):
            below, delay = cascade.downstream[j], cascade.travel_time_h[j]
            if below >= 0:
                for t in range(delay, hours):
                    volume[below, t] += discharge[row, j, t - delay]
        broken = 0.0
        for j in range(plants):
            stored = cascade.volume_start[j]
            for t in range(hours):
                stored += volume[j, t]
                volume[j, t] = stored
            broken += _outside(stored, cascade.volume_end[j], cascade.volume_end[j], margin)

            terms = cascade.coefficients
            c1, c2, c3 = terms[j, 0], terms[j, 1], terms[j, 2]
            c4, c5, c6 = terms[j, 3], terms[j, 4], terms[j, 5]
            v_low, v_high = cascade.volume_limits[j, 0], cascade.volume_limits[j, 1]
            p_low, p_high = cascade.power_limits_mw[j, 0], cascade.power_limits_mw[j, 1]
            q_low, q_high = cascade.discharge_range[j, 0], cascade.discharge_range[j, 1]
            for t in range(hours):
                v, q = volume[j, t], discharge[row, j, t]
                formula_mw[t] = (c1 * v + c3 * q + c4) * v + (c2 * q + c5) * q + c6
                p_mw = max(formula_mw[t], floor_mw)
                thermal_mw[t] -= p_mw
                excess[t] += (
                    _outside(v, v_low, v_high, margin)
                    + _outside(q, q_low, q_high, margin)
                    + _outside(p_mw, p_low, p_high, margin)
                )
            for band in range(cascade.first_band[j], cascade.first_band[j + 1] - 1):
                start, end = cascade.bands[band, 1], cascade.bands[band + 1, 0]
                for t in range(hours):
                    depth = min(discharge[row, j, t] - start, end - discharge[row, j, t])
                    excess[t] += depth if depth > margin else 0.0
            if len(states):
                for t in range(hours):
                    states[row, j, t], states[row, plants + j, t] = volume[j, t], formula_mw[t]
        total_usd = 0.0
        for t in range(hours):
            p_mw = thermal_mw[t]
            total_usd += a + (b + c * p_mw) * p_mw
            if e:
                total_usd += abs(e * np.sin(f * (lowest_mw - p_mw)))
            broken += excess[t] + _outside(p_mw, lowest_mw, highest_mw, margin)
            if len(states):
                states[row, 2 * plants, t] = p_mw
        cost_usd[row], violation[row] = total_usd, broken


@_part
def _outside(value: float, low: float, high: float, margin: float) -> float:
    distance = max(low - value, value - high)
    return distance if distance > margin else 0.0


# Rounding errors, as a share of a reservoir's size, and at most well within the tolerance.
_ROUNDING = 1e-12
_MOST_ROUNDING = 1e-7
_MOST_RANGES = 32
_PULLS = (0.0, 0.0625, 0.125, 0.25, 0.5, 0.75, 1.0)


@njit(error_model="numpy", no_cfunc_wrapper=True, cache=True)
def repair(
    discharge: FloatArray, cascade: Cascade, anchor: FloatArray, repaired: FloatArray
) -> None:
    """Fills `repaired`, by candidate, plant and hour, from the top of each river down.

    Releases upstream can leave a plant no way to keep its limits. The candidate is then pulled
    towards `anchor`, harder each time, and if that is all in vain it comes back as it was.
    """
    count, plants, hours = discharge.shape
    arrivals = np.empty((plants, hours))
    ranges, range_count = np.empty((hours + 1, _MOST_RANGES, 2)), np.empty(hours + 1, np.int64)
    held = np.empty(hours, np.int64)
    for row in range(count):
        mended = False
        for pull in _PULLS:
            for j in range(plants):
                for t in range(hours):
                    given = discharge[row, j, t]
                    repaired[row, j, t] = given + pull * (anchor[j, t] - given)
                    arrivals[j, t] = cascade.inflow[j, t]
            for j in cascade.upstream_first:
                q, water = repaired[row, j], arrivals[j]
                bands = cascade.bands[cascade.first_band[j] : cascade.first_band[j + 1]]
                start, end = cascade.volume_start[j], cascade.volume_end[j]
                low, high = cascade.volume_limits[j, 0], cascade.volume_limits[j, 1]
                slack = min(_ROUNDING * (high + bands[-1, 1]), _MOST_ROUNDING)
                mended = _keeps_limits(q, water, bands, start, end, low, high, 4 * slack)
                if not mended:
                    _spread(q, water, bands, start - end, held, slack)
                    mended = _keeps_limits(q, water, bands, start, end, low, high, slack)
                if not mended:
                    _look_back(water, bands, end, low, high, slack, ranges, range_count)
                    _steer(q, water, bands, start, slack, ranges, range_count)
                    mended = _keeps_limits(q, water, bands, start, end, low, high, 4 * slack)
                if not mended:
                    break
                below, delay = cascade.downstream[j], cascade.travel_time_h[j]
                if below >= 0:
                    for t in range(delay, hours):
                        arrivals[below, t] += q[t - delay]
            if mended:
                break
        if not mended:
            for j in range(plants):
                for t in range(hours):
                    repaired[row, j, t] = discharge[row, j, t]


@_part
def _nearest_band(q: float, bands: FloatArray) -> int:
    band = 0
    while band + 1 < len(bands) and q - bands[band, 1] > bands[band + 1, 0] - q:
        band += 1
    return band


@_part
def _keeps_limits(
    q: FloatArray,
    arrivals: FloatArray,
    bands: FloatArray,
    volume: float,
    end: float,
    low: float,
    high: float,
    slack: float,
) -> bool:
    for t in range(len(q)):
        volume += arrivals[t] - q[t]
        band = _nearest_band(q[t], bands)
        if not (low - slack <= volume <= high + slack and bands[band, 0] <= q[t] <= bands[band, 1]):
            return False
    return abs(volume - end) <= slack


@_part
def _spread(
    q: FloatArray,
    arrivals: FloatArray,
    bands: FloatArray,
    drawdown: float,
    held: IntArray,
    slack: float,
) -> None:
    """Shift all hours alike to meet the end volume: across zones first, then each in its band."""
    hours, total = len(q), drawdown
    for t in range(hours):
        total += arrivals[t]
    for banded in range(min(len(bands), 2)):
        for t in range(hours):
            held[t] = _nearest_band(q[t], bands)
        shift = 0.0
        # Each round meets the total, or brings another hour to its limit.
        for _ in range(hours + 2):
            missing, can_rise, can_fall = total, 0, 0
            for t in range(hours):
                low = bands[held[t] if banded else 0, 0]
                high = bands[held[t] if banded else len(bands) - 1, 1]
                q[t] = min(max(q[t] + shift, low), high)
                missing -= q[t]
                can_rise += q[t] < high
                can_fall += q[t] > low
            free = can_rise if missing > 0 else can_fall
            if abs(missing) <= slack / 2 or not free:
                break
            shift = missing / free


@_part
def _look_back(
    arrivals: FloatArray,
    bands: FloatArray,
    end: float,
    low: float,
    high: float,
    slack: float,
    ranges: FloatArray,
    range_count: IntArray,
) -> None:
    """For each count of hours gone, the ranges of volume from which the end can be reached."""
    hours = len(arrivals)
    ranges[hours, 0, 0], ranges[hours, 0, 1], range_count[hours] = end, end, 1
    for t in range(hours - 1, 0, -1):
        count = 0
        for band in range(len(bands)):
            for later in range(range_count[t + 1]):
                bottom = max(ranges[t + 1, later, 0] - arrivals[t] + bands[band, 0], low)
                top = min(ranges[t + 1, later, 1] - arrivals[t] + bands[band, 1], high)
                if bottom > top + slack:
                    continue
                kept = 0
                for other in range(count):
                    other_bottom, other_top = ranges[t, other, 0], ranges[t, other, 1]
                    if other_bottom <= top + slack and bottom <= other_top + slack:
                        bottom, top = min(bottom, other_bottom), max(top, other_top)
                    else:
                        ranges[t, kept, 0], ranges[t, kept, 1] = other_bottom, other_top
                        kept += 1
                # Narrow bands can give very many ranges. Dropping one only loses some choices.
                count = min(kept + 1, _MOST_RANGES)
                ranges[t, count - 1, 0], ranges[t, count - 1, 1] = bottom, top
        range_count[t] = count


@_part
def _steer(
    q: FloatArray,
    arrivals: FloatArray,
    bands: FloatArray,
    volume: float,
    slack: float,
    ranges: FloatArray,
    range_count: IntArray,
) -> None:
    """Hour by hour, take the nearest permitted discharge that leaves the end within reach."""
    for t in range(len(q)):
        volume += arrivals[t]
        wanted, least_change = q[t], np.inf
        for band in range(len(bands)):
            for target in range(range_count[t + 1]):
                least, most = volume - ranges[t + 1, target, 1], volume - ranges[t + 1, target, 0]
                option = min(max(min(max(wanted, least), most), bands[band, 0]), bands[band, 1])
                reaches = least - 2 * slack <= option <= most + 2 * slack
                if reaches and abs(option - wanted) < least_change:
                    q[t], least_change = option, abs(option - wanted)
        volume -= q[t]
