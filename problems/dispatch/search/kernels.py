"""The compiled kernels: the cost of a batch of schedules, and their repair.

A schedule is a matrix of outputs in MW, by hour and unit.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from hbmo.arrays import FloatArray, IntArray
from hbmo_problems.dispatch.model import TOLERANCE_MW, DispatchModel
from hbmo_problems.generators.model import FUEL_TOLERANCE_MW, Fuel, PolynomialCost, ThermalUnit
from hbmo_problems.generators.search import permitted_ranges

MARGIN_MW = TOLERANCE_MW / 2
"""A limit that is broken by no more than this counts as met."""
_EXACT_MW = 1e-10
_SWEEPS = 6
_PULLS = 5


class Fleet(NamedTuple):
    """The model as arrays."""

    load_mw: FloatArray
    lower_mw: FloatArray
    upper_mw: FloatArray
    """By hour and unit: the outermost permitted outputs, in hour 1 within the ramps."""
    ramp_up_mw: FloatArray
    ramp_down_mw: FloatArray
    """Infinite where there is none."""
    first_band: IntArray
    """Where each unit's rows of `bands` start, and at last their count."""
    bands: FloatArray
    """The permitted (low, high) ranges of output, between the zones."""
    first_curve: IntArray
    curves: FloatArray
    """A row for each fuel, or for a unit that has none: low, high, a, b, c, d, e."""
    loss_quadratic: FloatArray
    """Symmetric, or with no rows if there is no such term."""
    loss_linear: FloatArray
    loss_constant_mw: float


def fleet_of(model: DispatchModel) -> Fleet:
    units, loss = model.units, model.loss
    bands = [permitted_ranges(unit.zones_mw, *unit.limits_mw) for unit in units]
    curves = [[_curve(fuel) for fuel in fuels_of(unit)] for unit in units]
    lower_mw = np.tile([own[0, 0] for own in bands], (model.hours, 1))
    upper_mw = np.tile([own[-1, 1] for own in bands], (model.hours, 1))
    for at, (own, ramp, p_mw) in enumerate(zip(bands, model.ramps, model.initial_mw, strict=True)):
        if p_mw is not None:
            least, most = p_mw - ramp.down_mw, p_mw + ramp.up_mw
            reached = own[(own[:, 1] >= least - MARGIN_MW) & (own[:, 0] <= most + MARGIN_MW)]
            lower_mw[0, at] = np.clip(least, *reached[0])
            upper_mw[0, at] = np.clip(most, *reached[-1])
    quadratic = np.array(loss.quadratic, dtype=np.float64).reshape(-1, len(units))
    return Fleet(
        load_mw=np.array(model.load_mw, dtype=np.float64),
        lower_mw=lower_mw,
        upper_mw=upper_mw,
        ramp_up_mw=np.array([ramp.up_mw for ramp in model.ramps], dtype=np.float64),
        ramp_down_mw=np.array([ramp.down_mw for ramp in model.ramps], dtype=np.float64),
        first_band=np.cumsum([0, *map(len, bands)]),
        bands=np.concatenate(bands),
        first_curve=np.cumsum([0, *map(len, curves)]),
        curves=np.concatenate(curves, dtype=np.float64),
        loss_quadratic=(quadratic + quadratic.T) / 2 if loss.quadratic else quadratic,
        loss_linear=np.array(loss.linear or [0] * len(units), dtype=np.float64),
        loss_constant_mw=float(loss.constant_mw),
    )


def fuels_of(unit: ThermalUnit) -> tuple[Fuel, ...]:
    """A unit with one cost curve has that as its only fuel."""
    assert isinstance(unit.cost, PolynomialCost)
    return unit.fuels or (Fuel(unit.limits_mw, unit.cost, unit.valve_points),)


def _curve(fuel: Fuel) -> tuple[float, ...]:
    a, b, c = fuel.cost.coefficients
    ((d, e),) = [(valve.d_usd_per_h, valve.e_rad_per_mw) for valve in fuel.valve_points] or [(0, 0)]
    return (*fuel.range_mw, a, b, c, d, e)


# With no reference counts to keep for the fleet's arrays, a call is cheap. None may allocate.
_part = njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False)
_entry = njit(error_model="numpy", no_cfunc_wrapper=True, _nrt=False, cache=True)


@_entry
def score(
    schedules: FloatArray,
    fleet: Fleet,
    cost_usd: FloatArray,
    violation: FloatArray,
    surplus: FloatArray,
    curve_in_use: IntArray,
) -> None:
    """Fills the last four arrays. The last two have no rows, or are by hour and by output."""
    count, hours, units = schedules.shape
    for row in range(count):
        schedule, total_usd = schedules[row], 0.0
        for t in range(hours):
            for unit in range(units):
                usd, curve = unit_cost(fleet, unit, schedule[t, unit])
                total_usd += usd
                if len(curve_in_use):
                    curve_in_use[row, t, unit] = curve
            if len(surplus):
                surplus[row, t] = surplus_mw(fleet, schedule[t], t)
        cost_usd[row] = total_usd
        violation[row] = _violation_mw(fleet, schedule)


@_part
def unit_cost(fleet: Fleet, unit: int, p_mw: float) -> tuple[float, int]:
    """In $/h, with the row of the curve that gives it."""
    curves, first, last = fleet.curves, fleet.first_curve[unit], fleet.first_curve[unit + 1] - 1
    least_usd, cheapest = np.inf, first
    for at in range(first, last + 1):
        if at > first and p_mw < curves[at, 0] - FUEL_TOLERANCE_MW:
            break
        if at == last or p_mw <= curves[at, 1] + FUEL_TOLERANCE_MW:
            usd = (curves[at, 2] * p_mw + curves[at, 3]) * p_mw + curves[at, 4]
            if curves[at, 5] != 0:
                usd += abs(curves[at, 5] * np.sin(curves[at, 6] * (curves[at, 0] - p_mw)))
            if usd < least_usd:
                least_usd, cheapest = usd, at
    return least_usd, cheapest


@_part
def surplus_mw(fleet: Fleet, p_mw: FloatArray, t: int) -> float:
    """What the outputs of hour `t` give beyond its load and their loss."""
    surplus = -fleet.load_mw[t] - fleet.loss_constant_mw
    for i in range(len(p_mw)):
        lost = fleet.loss_linear[i]
        for j in range(len(fleet.loss_quadratic)):
            lost += fleet.loss_quadratic[i, j] * p_mw[j]
        surplus += p_mw[i] * (1 - lost)
    return surplus


@_part
def _violation_mw(fleet: Fleet, schedule: FloatArray) -> float:
    total = 0.0
    for t in range(len(schedule)):
        excess = abs(surplus_mw(fleet, schedule[t], t))
        total += 0.0 if excess <= MARGIN_MW else excess
        for unit in range(schedule.shape[1]):
            p_mw, excess = schedule[t, unit], np.inf
            for band in range(fleet.first_band[unit], fleet.first_band[unit + 1]):
                excess = min(excess, max(fleet.bands[band, 0] - p_mw, p_mw - fleet.bands[band, 1]))
            if t:
                rise = p_mw - schedule[t - 1, unit]
                too_fast = max(rise - fleet.ramp_up_mw[unit], -rise - fleet.ramp_down_mw[unit])
                total += too_fast if too_fast > MARGIN_MW else 0.0
            else:
                excess = max(excess, fleet.lower_mw[0, unit] - p_mw, p_mw - fleet.upper_mw[0, unit])
            total += excess if excess > MARGIN_MW else 0.0
    return total


@_entry
def repair(
    schedules: FloatArray,
    fleet: Fleet,
    anchor: FloatArray,
    scratch: FloatArray,
    repaired: FloatArray,
) -> None:
    """Fills `repaired`, which starts as a copy of `schedules`. `scratch` is 5 by the units.

    Sweeps run forwards and backwards in turn, so an hour that the ramps cannot reach draws those
    before it along. Failing that, it starts again ever nearer to `anchor`, and at last is that.
    """
    count, hours, units = schedules.shape
    for row in range(count):
        schedule = repaired[row]
        if _violation_mw(fleet, schedule) == 0:
            continue
        for pull in range(1, _PULLS + 1):
            if _settle(fleet, schedule, scratch):
                break
            share = 0.5**pull if pull < _PULLS else 0.0
            for t in range(hours):
                for unit in range(units):
                    apart = schedules[row, t, unit] - anchor[t, unit]
                    schedule[t, unit] = anchor[t, unit] + share * apart


@_part
def _settle(fleet: Fleet, schedule: FloatArray, scratch: FloatArray) -> bool:
    """Whether the sweeps made the schedule feasible."""
    hours, units = schedule.shape
    low, high = scratch[0], scratch[1]
    for sweep in range(_SWEEPS if hours > 1 else 1):
        step = -1 if sweep % 2 else 1
        # Backwards, a rise into the next hour is a fall into this one.
        rise = fleet.ramp_up_mw if step > 0 else fleet.ramp_down_mw
        fall = fleet.ramp_down_mw if step > 0 else fleet.ramp_up_mw
        fits = True
        for number in range(hours):
            t = number if step > 0 else hours - 1 - number
            for unit in range(units):
                least, most = fleet.lower_mw[t, unit], fleet.upper_mw[t, unit]
                low[unit], high[unit] = least, most
                if number:
                    low[unit] = min(max(schedule[t - step, unit] - fall[unit], least), most)
                    high[unit] = max(min(schedule[t - step, unit] + rise[unit], most), least)
            if not _balance(fleet, schedule[t], t, low, high, scratch):
                fits = False
                _balance(fleet, schedule[t], t, fleet.lower_mw[t], fleet.upper_mw[t], scratch)
        if fits and _violation_mw(fleet, schedule) == 0:
            return True
    return False


@_part
def _balance(
    fleet: Fleet, p_mw: FloatArray, t: int, low: FloatArray, high: FloatArray, scratch: FloatArray
) -> bool:
    """Whether one hour could be balanced, with each output permitted and from `low` to `high`.

    All units go the same share of the way to their bands' ends. While that is too little, the unit
    with the narrowest zone ahead crosses it.
    """
    units, bands = len(p_mw), fleet.bands
    floor, ceiling, way = scratch[2], scratch[3], scratch[4]
    for unit in range(units):
        wanted, nearest = min(max(p_mw[unit], low[unit]), high[unit]), np.inf
        p_mw[unit] = floor[unit] = ceiling[unit] = wanted
        for band in range(fleet.first_band[unit], fleet.first_band[unit + 1]):
            start, end = max(bands[band, 0], low[unit]), min(bands[band, 1], high[unit])
            if start <= end + _EXACT_MW and max(start - wanted, wanted - end) < nearest:
                nearest = max(start - wanted, wanted - end)
                p_mw[unit], floor[unit], ceiling[unit] = min(max(wanted, start), end), start, end

    crossed, last_sign = -1, 0.0
    for _ in range(2 * (len(bands) - units) + 1):
        surplus = surplus_mw(fleet, p_mw, t)
        if abs(surplus) <= _EXACT_MW:
            return True
        sign = -1.0 if surplus > 0 else 1.0
        for unit in range(units):
            way[unit] = (ceiling[unit] if sign > 0 else floor[unit]) - p_mw[unit]
        share = _balancing_share(fleet, p_mw, way, surplus)
        for unit in range(units):
            moved = p_mw[unit] + min(share, 1.0) * way[unit]
            p_mw[unit] = min(max(moved, floor[unit]), ceiling[unit])
        if share <= 1 or abs(surplus_mw(fleet, p_mw, t)) <= MARGIN_MW / 1000:
            return True

        # A unit that overshot does not simply cross back.
        barred = crossed if sign != last_sign else -1
        crossed, last_sign, narrowest, new_floor, new_ceiling = -1, sign, np.inf, 0.0, 0.0
        for unit in range(units):
            for band in range(fleet.first_band[unit], fleet.first_band[unit + 1]):
                start, end = max(bands[band, 0], low[unit]), min(bands[band, 1], high[unit])
                width = start - ceiling[unit] if sign > 0 else floor[unit] - end
                if unit != barred and start <= end + _EXACT_MW and _EXACT_MW < width < narrowest:
                    crossed, narrowest, new_floor, new_ceiling = unit, width, start, end
        if crossed < 0:
            break
        floor[crossed], ceiling[crossed] = new_floor, new_ceiling
        p_mw[crossed] = new_floor if sign > 0 else new_ceiling
    return False


@_part
def _balancing_share(fleet: Fleet, p_mw: FloatArray, way: FloatArray, surplus: float) -> float:
    """The s at which `p_mw` + s `way` has no surplus, which is quadratic in s. Infinite if none."""
    slope, bend = 0.0, 0.0
    for i in range(len(p_mw)):
        pull = 0.0
        for j in range(len(fleet.loss_quadratic)):
            pull += fleet.loss_quadratic[i, j] * way[j]
        slope += way[i] * (1 - fleet.loss_linear[i]) - 2 * p_mw[i] * pull
        bend += way[i] * pull
    square = slope * slope + 4 * bend * surplus
    if slope * surplus >= 0 or square < 0:
        return np.inf
    return 2 * abs(surplus) / (abs(slope) + np.sqrt(square))
