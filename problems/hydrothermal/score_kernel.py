"""The cost and the broken limits of a batch of schedules."""

import numpy as np
from numba import njit

from hbmo.arrays import FloatArray
from hbmo_problems.hydrothermal.cascade import Cascade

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
