"""The batched probabilistic simulation: each stage's yearly cost and LOLP."""

from typing import NamedTuple

import numpy as np
from numba import njit

from hbmo.arrays import FloatArray, IntArray
from hbmo_problems.expansion.model import HOURS_PER_YEAR, ExpansionModel

_CACHE_ENTRIES = 2**19
# Chances below this change no digit, and would slow the loops by becoming subnormal.
_NEGLIGIBLE = 1e-100


class _System(NamedTuple):
    """Plants and candidate types in merit order, and the load on the grid of capacities."""

    column: IntArray
    """A candidate's place in a plan, and -1 for an existing plant."""
    units: IntArray
    steps: IntArray
    outage_rate: FloatArray
    usd_per_mw_year: FloatArray
    """Of running at one MW all year."""
    fixed_usd_per_year: FloatArray
    unserved_usd_per_mw_year: float
    points: IntArray
    """By stage, how many points of the grid lie below the peak."""
    exceeded: FloatArray
    """By stage and point, the share of time that load is higher."""
    shortfall_mw: FloatArray
    """By stage and point, the mean load above it."""


class Simulation:
    """Remembers fleets that it has met, which changes no result."""

    def __init__(self, model: ExpansionModel) -> None:
        self._system = _system_of(model)
        width = len(model.candidates) + 1
        slots = 2 ** int(np.log2(_CACHE_ENTRIES / width))
        self._keys = np.full((slots, width), -1, dtype=np.int64)
        self._values = np.zeros((slots, 2))

    def run(self, fleets: IntArray) -> FloatArray:
        """From the new units in service by plan, stage and type, to ($ a year, LOLP) by stage."""
        results = np.empty((len(fleets), fleets.shape[1], 2))
        chances = np.empty((2, self._system.exceeded.shape[1]))
        _simulate_all(self._system, fleets, self._keys, self._values, chances, results)
        return results


def _system_of(model: ExpansionModel) -> _System:
    listed = [(plant, -1, plant.units) for plant in model.existing]
    merit = sorted(
        [*listed, *((unit, column, 0) for column, unit in enumerate(model.candidates))],
        key=lambda entry: entry[0].operating_usd_per_kwh,
    )
    units = [unit for unit, _, _ in merit]
    size_mw = np.array([unit.capacity_mw for unit in units])
    peaks_mw = np.array(model.peaks_mw)[:, None]
    points = np.ceil(peaks_mw[:, 0] / model.grid_mw).astype(np.int64)
    level = np.minimum(np.arange(points.max()) * model.grid_mw / peaks_mw, 1)
    load, time = np.array(model.load_duration).T
    exceeded = np.interp(level, load, time)
    areas = np.diff(load) * (time[:-1] + time[1:]) / 2
    area_above = np.append(np.cumsum(areas[::-1])[::-1], 0)
    after = np.minimum(np.searchsorted(load, level, side="right"), len(load) - 1)
    shortfall = area_above[after] + (load[after] - level) * (exceeded + time[after]) / 2
    kwh_per_mw_year = 1000.0 * HOURS_PER_YEAR
    return _System(
        column=np.array([column for _, column, _ in merit], dtype=np.int64),
        units=np.array([count for _, _, count in merit], dtype=np.int64),
        steps=np.rint(np.minimum(size_mw / model.grid_mw, points.max())).astype(np.int64),
        outage_rate=np.array([unit.outage_rate for unit in units]),
        usd_per_mw_year=kwh_per_mw_year * np.array([u.operating_usd_per_kwh for u in units]),
        fixed_usd_per_year=12_000 * size_mw * np.array([u.fixed_usd_per_kw_month for u in units]),
        unserved_usd_per_mw_year=kwh_per_mw_year * model.switches.unserved_energy_cost_usd_per_kwh,
        points=points,
        exceeded=exceeded,
        shortfall_mw=shortfall * peaks_mw,
    )


_part = njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)


@njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, fastmath={"reassoc"})
def _mean(chances: FloatArray, values: FloatArray) -> float:
    total = 0.0
    for point in range(len(chances)):
        total += chances[point] * values[point]
    return total


@_part
def _add_unit(before: FloatArray, after: FloatArray, steps: int, outage_rate: float) -> None:
    for point in range(len(after)):
        after[point] = outage_rate * before[point] if before[point] > _NEGLIGIBLE else 0.0
    # Through a view, since an index that might be negative keeps a loop from being vectorised.
    raised = after[steps:]
    for point in range(len(raised)):
        raised[point] += (1 - outage_rate) * before[point]


@_part
def _simulate(
    system: _System, stage: int, fleet: IntArray, chances: FloatArray
) -> tuple[float, float]:
    """Capacity at or above the peak serves all load, so its chance is not kept."""
    now, spare = chances[0], chances[1]
    for point in range(system.points[stage]):
        now[point] = spare[point] = 0.0
    now[0], reach = 1.0, 1
    shortfall_mw = system.shortfall_mw[stage]
    unserved_mw, usd = shortfall_mw[0], 0.0
    for group in range(len(system.column)):
        column, steps = system.column[group], system.steps[group]
        count = system.units[group] if column < 0 else fleet[column]
        for _ in range(count):
            reach = min(reach + steps, system.points[stage])
            _add_unit(now, spare[:reach], steps, system.outage_rate[group])
            now, spare = spare, now
        left_mw = _mean(now[:reach], shortfall_mw)
        usd += (unserved_mw - left_mw) * system.usd_per_mw_year[group]
        usd += count * system.fixed_usd_per_year[group]
        unserved_mw = left_mw
    usd += unserved_mw * system.unserved_usd_per_mw_year
    return usd, _mean(now[:reach], system.exceeded[stage])


@njit(error_model="numpy", no_cfunc_wrapper=True, cache=True)
def _simulate_all(
    system: _System,
    fleets: IntArray,
    keys: IntArray,
    values: FloatArray,
    chances: FloatArray,
    results: FloatArray,
) -> None:
    plans, stages, types = fleets.shape
    for plan in range(plans):
        for stage in range(stages):
            fleet, digest = fleets[plan, stage], stage
            for column in range(types):
                digest = ((digest + fleet[column]) * 1_000_003 + 12_345) % 2_147_483_647
            slot = digest & (len(keys) - 1)
            known = keys[slot, types] == stage
            keys[slot, types] = stage
            for column in range(types):
                known &= keys[slot, column] == fleet[column]
                keys[slot, column] = fleet[column]
            if not known:
                values[slot, 0], values[slot, 1] = _simulate(system, stage, fleet, chances)
            results[plan, stage, 0], results[plan, stage, 1] = values[slot, 0], values[slot, 1]
