"""Makes schedules keep every limit on water. It computes no power and no cost."""

import numpy as np
from numba import njit

from hbmo.arrays import FloatArray, IntArray
from hbmo_problems.hydrothermal.cascade import Cascade

_part = njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)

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
