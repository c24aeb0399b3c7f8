"""What needs no simulation: the reserve and fuel limits, and plans that keep to them.

A plan holds the units added by stage and type. A fleet holds those added up to a stage.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from hbmo.arrays import FloatArray, IntArray
from hbmo_problems.expansion.model import TOLERANCE, ExpansionModel

_TRIES_PER_STAGE = 60
_TRIES_PER_NEIGHBOUR = 20
_LEAST_GAIN = 1e-12
# The most capacity that a variation aims to shed, in units of the smallest type.
_TRIM = 1.0


class PlanLimits(NamedTuple):
    """Row 0 of `type_mw` and `existing_mw` is all capacity, and each further row a limited fuel."""

    most: IntArray
    smallest_mw: float
    type_mw: FloatArray
    existing_mw: FloatArray
    peak_mw: FloatArray
    low: FloatArray
    """Of row 0 over the peak, and of the others over row 0."""
    high: FloatArray


def limits_of(model: ExpansionModel) -> PlanLimits:
    switches, rows = model.switches, [model.fuels, *((fuel,) for fuel in model.share_limits)]
    reserve = (1 + switches.reserve_min_pct / 100, 1 + switches.reserve_max_pct / 100)
    low, high = np.array([reserve, *model.share_limits.values()]).T
    return PlanLimits(
        most=np.array([unit.most_per_stage for unit in model.candidates], dtype=np.int64),
        smallest_mw=min(unit.capacity_mw for unit in model.candidates),
        type_mw=np.array([[u.capacity_mw * (u.fuel in r) for u in model.candidates] for r in rows]),
        existing_mw=np.array(
            [sum(p.units * p.capacity_mw for p in model.existing if p.fuel in r) for r in rows],
            dtype=np.float64,
        ),
        peak_mw=np.array(model.peaks_mw),
        low=low - TOLERANCE / 2,
        high=high + TOLERANCE / 2,
    )


_part = njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)
_kernel = njit(error_model="numpy", no_cfunc_wrapper=True, cache=True)


@_part
def _capacity_mw(limits: PlanLimits, row: int, fleet: IntArray) -> float:
    total_mw = limits.existing_mw[row]
    for column in range(len(fleet)):
        total_mw += limits.type_mw[row, column] * fleet[column]
    return total_mw


@_part
def _breach(limits: PlanLimits, stage: int, fleet: IntArray) -> float:
    """How far the reserve and the fuel shares are outside their limits, as a sum of fractions."""
    breach, base_mw = 0.0, limits.peak_mw[stage]
    for row in range(len(limits.low)):
        capacity_mw = _capacity_mw(limits, row, fleet)
        ratio = capacity_mw / base_mw if base_mw > 0 else 0.0
        breach += max(limits.low[row] - ratio, ratio - limits.high[row], 0.0)
        if row == 0:
            base_mw = capacity_mw
    return breach


@_kernel
def find_breaches(limits: PlanLimits, fleets: IntArray, violation: FloatArray) -> None:
    for plan in range(len(fleets)):
        for stage in range(fleets.shape[1]):
            violation[plan, stage] = _breach(limits, stage, fleets[plan, stage])


@_part
def _mend(limits: PlanLimits, stage: int, before: IntArray, fleet: IntArray) -> None:
    """Add, drop or exchange the unit that helps most, for as long as any helps."""
    types = len(fleet)
    breach = _breach(limits, stage, fleet)
    while breach > 0:
        best, best_mw, best_in, best_out = breach - _LEAST_GAIN, -1.0, -1, -1
        for added in range(-1, types):
            if added >= 0 and fleet[added] - before[added] >= limits.most[added]:
                continue
            for dropped in range(-1, types):
                if dropped == added or (dropped >= 0 and fleet[dropped] <= before[dropped]):
                    continue
                changed_mw = _exchange(limits, fleet, added, dropped)
                left = _breach(limits, stage, fleet)
                _exchange(limits, fleet, dropped, added)
                if left < best or (left == 0 and (best_mw < 0 or changed_mw < best_mw)):
                    best, best_mw, best_in, best_out = left, changed_mw, added, dropped
        if best_mw < 0:
            return
        _exchange(limits, fleet, best_in, best_out)
        breach = best


@_part
def _exchange(limits: PlanLimits, fleet: IntArray, added: int, dropped: int) -> float:
    """Returns the MW that came or went. Either type may be -1, for none."""
    changed_mw = 0.0
    if added >= 0:
        fleet[added] += 1
        changed_mw += limits.type_mw[0, added]
    if dropped >= 0:
        fleet[dropped] -= 1
        changed_mw += limits.type_mw[0, dropped]
    return changed_mw


@_kernel
def repair_fleets(limits: PlanLimits, fleets: IntArray) -> None:
    """Here and below, `fleets[plan, 0]` is the empty fleet before the first stage.

    Each stage stays as near to its own fleet as it can, whatever was done to those before it.
    """
    for plan in range(len(fleets)):
        for stage in range(len(limits.peak_mw)):
            before, fleet = fleets[plan, stage], fleets[plan, stage + 1]
            for column in range(len(fleet)):
                least = before[column]
                fleet[column] = min(max(fleet[column], least), least + limits.most[column])
            _mend(limits, stage, before, fleet)


@_part
def _below(rng: np.random.Generator, count: int) -> int:
    return int(rng.random() * count)


@_part
def _allowed(limits: PlanLimits, stage: int, before: IntArray, fleet: IntArray) -> bool:
    for column in range(len(fleet)):
        if not 0 <= fleet[column] - before[column] <= limits.most[column]:
            return False
    return _breach(limits, stage, fleet) == 0


@_part
def _vary(limits: PlanLimits, fleet: IntArray, aim_mw: float, rng: np.random.Generator) -> float:
    """Add or drop a unit, then near the aim with other types. Returns the MW it is missed by."""
    size_mw, held = limits.type_mw[0], _below(rng, len(fleet))
    fleet[held] += 2 * _below(rng, 2) - 1
    gap_mw = aim_mw - _capacity_mw(limits, 0, fleet)
    for _ in range(2 * len(fleet)):
        column = _below(rng, len(fleet))
        if column != held and size_mw[column] < 2 * abs(gap_mw):
            change = 1 if gap_mw > 0 else -1
            fleet[column] += change
            gap_mw -= change * size_mw[column]
    return abs(gap_mw)


@_part
def _detour(
    limits: PlanLimits,
    origin: IntArray,
    fleets: IntArray,
    choices: int,
    restlessness: float,
    rng: np.random.Generator,
) -> bool:
    """Leave `origin` at one stage, and rejoin it after another as soon as the limits allow.

    In between, a stage keeps the change of the one before, or else takes the one of `choices`
    variations that comes nearest to a little less capacity than it had.
    """
    stages, types = len(origin) - 1, origin.shape[1]
    first = _below(rng, stages)
    last = first + int(rng.random() ** 2 * stages)
    trial = np.empty(types, dtype=np.int64)
    for stage in range(first, stages):
        before, fleet, old = fleets[stage], fleets[stage + 1], origin[stage + 1]
        if stage > last and _allowed(limits, stage, before, old):
            break
        for column in range(types):
            fleet[column] += before[column] - origin[stage, column]
        if (
            stage > first
            and rng.random() >= restlessness
            and _allowed(limits, stage, before, fleet)
        ):
            continue
        aim_mw = _capacity_mw(limits, 0, old) - rng.random() * _TRIM * limits.smallest_mw
        aim_mw = max(aim_mw, limits.low[0] * limits.peak_mw[stage])
        nearest_mw, left = np.inf, choices
        for _ in range(_TRIES_PER_STAGE):
            for column in range(types):
                trial[column] = old[column] + before[column] - origin[stage, column]
            missed_mw = _vary(limits, trial, aim_mw, rng)
            if not _allowed(limits, stage, before, trial):
                continue
            if missed_mw < nearest_mw:
                nearest_mw = missed_mw
                for column in range(types):
                    fleet[column] = trial[column]
            left -= 1
            if left == 0:
                break
        if left == choices:
            return False
    return True


@_kernel
def find_detours(
    limits: PlanLimits,
    origin: IntArray,
    found: IntArray,
    choices: int,
    restlessness: float,
    rng: np.random.Generator,
) -> int:
    """Fills `found` from its start with unlike neighbours of `origin`, and returns how many."""
    count, old = 0, origin.ravel()
    for _ in range(_TRIES_PER_NEIGHBOUR * len(found)):
        new = found[count].ravel()
        for entry in range(len(old)):
            new[entry] = old[entry]
        if not _detour(limits, origin, found[count], choices, restlessness, rng):
            continue
        repeated = False
        for earlier in range(count):
            repeated |= _same(new, found[earlier].ravel())
        count += not repeated
        if count == len(found):
            break
    return count


@_part
def _same(one: IntArray, other: IntArray) -> bool:
    entry = 0
    while entry < len(one) and one[entry] == other[entry]:
        entry += 1
    return entry == len(one)
