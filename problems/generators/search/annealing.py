"""Annealing of a dispatch from valve point to valve point, and the crossover of two dispatches.

Where the ripple is strong, all units but one or two sit on a point: a valve point, a limit, or the
edge of a zone or a fuel. A move takes a few units to their next points for a run of hours, and
others take up the balance. It is priced by the outputs that it changes.
"""

from collections.abc import Sequence
from math import copysign, exp, log, sin, sqrt
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from hbmo.arrays import BoolArray, FloatArray, IntArray
from hbmo.problem.pricing import Priced
from hbmo_problems.generators.model import (
    FUEL_TOLERANCE_MW,
    Fuel,
    PiecewiseCost,
    PolynomialCost,
    ThermalUnit,
)

# A move, with the tries that fail before it, takes as long as evaluating this many outputs.
_OUTPUTS_PER_MOVE = 60
_MOVES_PER_OUTPUT, _MOVES_PER_DIFFERENCE = 20, 8
_LIVELY_UNITS, _LIVELY_SHARE = 64, 0.7
_MOST_POINTS = 2_000
_SAME_MW = 1e-8
_BALANCED_MW = 1e-10
_RAMP_SLACK_MW = 1e-9
# Temperatures: melting as a share of the mean ripple, or of the mean cost, and freezing of melting.
_MELTING_RIPPLE, _MELTING_WITH_RAMPS, _MELTING_COST, _FREEZING = 0.18, 0.6, 1e-4, 0.02
_QUENCH_FROM = 0.92
_MOST_TRIES_PER_MOVE = 20
_MOST_FOLLOWING_HOURS = 4
_MOST_BALANCERS = 4

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_kernel = njit(cache=True, **_OPTIONS)
_part = njit(no_cpython_wrapper=True, **_OPTIONS)


class ValvePointMoves:
    """The `Neighbourhood` of units' outputs by hour, which keeps each hour's net output."""

    def __init__(
        self,
        units: Sequence[ThermalUnit],
        bounds_mw: FloatArray,
        ramps_mw: FloatArray | None = None,
        loss_terms: tuple[FloatArray, FloatArray] | None = None,
    ) -> None:
        """`bounds_mw` is by hour and unit, and `ramps_mw` by unit: (low, high), and (down, up).

        `loss_terms` are the loss's quadratic coefficients and its linear ones.
        """
        hours, count, _ = bounds_mw.shape
        curves = [_curve_rows(unit) for unit in units]
        points = [_points(unit, rows) for unit, rows in zip(units, curves, strict=True)]
        quadratic, linear = loss_terms or (np.zeros((0, 0)), np.zeros(count))
        ripples = [np.abs(rows[:, _D]).mean() for rows in curves]
        # A ripple that cannot bend the cost downwards holds no unit to its points.
        is_smooth = [(2 * r[:, _A] >= np.abs(r[:, _D]) * r[:, _E] ** 2).any() for r in curves]
        self._fleet = UnitTables(
            np.ascontiguousarray(bounds_mw, np.float64),
            np.full((count, 2), np.inf) if ramps_mw is None else np.array(ramps_mw, np.float64),
            *_runs(curves),
            *_runs(points),
            *_runs([np.array(unit.zones_mw, np.float64).reshape(-1, 2) for unit in units]),
            np.array(is_smooth),
            np.flatnonzero((bounds_mw[..., 1] > bounds_mw[..., 0]).any(axis=0)),
            np.ascontiguousarray(quadratic + quadratic.T),
            np.array(linear, np.float64) if len(linear) else np.zeros(count),
            (_MELTING_RIPPLE if hours == 1 else _MELTING_WITH_RAMPS) * float(np.mean(ripples)),
        )
        self._move_cost = min(1.0, _OUTPUTS_PER_MOVE / (hours * count))
        self.walk_cost = _MOVES_PER_OUTPUT * hours * count * self._move_cost

    def anneal(
        self, genes: FloatArray, heat: float, allowance: float, rng: np.random.Generator
    ) -> Priced:
        walk = self._walk_from(genes, rng)
        moves = int((allowance - 1) / self._move_cost)
        usd, priced = _anneal(self._fleet, walk, walk.best_mw[:0], heat, moves)
        return Priced(walk.best_mw.ravel(), usd, priced + 1, 1 + priced * self._move_cost)

    def cross(
        self, mother: FloatArray, father: FloatArray, allowance: float, rng: np.random.Generator
    ) -> Priced:
        """The best splice of their hours, and then moves of units to the other's outputs.

        What the splice leaves over gets such moves too, as it may lie in a better basin.
        """
        walks = self._walk_from(mother, rng), self._walk_from(father, rng)
        _splice(self._fleet, *walks, np.zeros((len(walks[0].p_mw), 2), np.int64))
        guides = walks[1].p_mw.copy(), walks[0].p_mw.copy()
        differences = int((np.abs(guides[0] - guides[1]) > _SAME_MW).sum())
        moves = min(int((allowance - 4) / self._move_cost / 2), _MOVES_PER_DIFFERENCE * differences)
        # Over several hours, what is left over breaks the ramps.
        tried = walks[: 2 if len(guides[0]) == 1 else 1]
        results = [
            _anneal(self._fleet, *pair, 0.0, moves) for pair in zip(tried, guides, strict=False)
        ]
        costs_usd, priced = zip(*results, strict=True)
        child = walks[int(np.argmin(costs_usd))].best_mw.ravel()
        return Priced(child, min(costs_usd), sum(priced) + 4, 4 + sum(priced) * self._move_cost)

    def _walk_from(self, genes: FloatArray, rng: np.random.Generator) -> "Walk":
        p_mw = np.array(genes, np.float64).reshape(self._fleet.bounds_mw.shape[:2])
        return Walk(
            p_mw,
            p_mw.copy(),
            p_mw.copy(),
            np.zeros_like(p_mw),
            np.zeros(p_mw.shape, np.bool_),
            np.zeros(p_mw.shape, np.bool_),
            np.zeros((p_mw.size, 2), np.int64),
            np.zeros(p_mw.size),
            np.zeros(1, np.int64),
            np.zeros((3, 2), np.int64),
            np.full(_LIVELY_UNITS, -1),
            rng.integers(1, 2**63, size=1, dtype=np.uint64),
        )


class UnitTables(NamedTuple):
    """The units as the kernels read them. Each `first_` array says where a unit's rows start."""

    bounds_mw: FloatArray
    ramps_mw: FloatArray
    first_curve: IntArray
    curves: FloatArray
    """A range of output and its cost: low, high, a, b, c, d, e, and the ripple's origin."""
    first_point: IntArray
    points_mw: FloatArray
    first_zone: IntArray
    zones_mw: FloatArray
    is_smooth: BoolArray
    free_units: IntArray
    loss_slopes: FloatArray
    """The loss's second derivatives. No rows where it has none."""
    loss_offsets: FloatArray
    melting_usd: float


_LOW, _HIGH, _A, _B, _C, _D, _E, _ORIGIN = range(8)


class Walk(NamedTuple):
    """A dispatch by hour and unit, with the move that is being tried on it."""

    p_mw: FloatArray
    kept_mw: FloatArray
    """Before the move."""
    best_mw: FloatArray
    cost_usd: FloatArray
    is_loose: BoolArray
    """Between two points."""
    is_moved: BoolArray
    moved: IntArray
    """The hour and the unit of the outputs that the move sets, of which there are `changes`."""
    moved_usd: FloatArray
    changes: IntArray
    movers: IntArray
    """The units that go to other points, each with its number of steps."""
    lively: IntArray
    """Units that have lately been in accepted moves, and so are tried more often."""
    seed: NDArray[np.uint64]


def suits_annealing(units: Sequence[ThermalUnit]) -> bool:
    """Whether the kernels can price these units: at most quadratic, with one ripple a range."""
    parts = [part for unit in units for part in unit.fuels or (unit,)]
    return len(units) > 1 and all(
        len(part.valve_points) <= 1
        and (isinstance(part.cost, PiecewiseCost) or not any(part.cost.coefficients[:-3]))
        for part in parts
    )


def _curve_rows(unit: ThermalUnit) -> FloatArray:
    if unit.fuels:
        fuels, origins = unit.fuels, [fuel.range_mw[0] for fuel in unit.fuels]
    else:
        fuels = tuple(Fuel(*part, unit.valve_points) for part in _polynomials(unit))
        origins = [unit.limits_mw[0]] * len(fuels)
    rows = np.zeros((len(fuels), 8))
    for row, fuel, origin in zip(rows, fuels, origins, strict=True):
        row[:_D] = *fuel.range_mw, *(0.0, 0.0, 0.0, *fuel.cost.coefficients)[-3:]
        for valve in fuel.valve_points:
            row[_D:] = valve.d_usd_per_h, valve.e_rad_per_mw, origin
    rows[0, _LOW], rows[-1, _HIGH] = -np.inf, np.inf
    return rows


def _polynomials(unit: ThermalUnit) -> list[tuple[tuple[float, float], PolynomialCost]]:
    if isinstance(cost := unit.cost, PolynomialCost):
        return [(unit.limits_mw, cost)]
    slopes = np.diff(cost.usd_per_h) / np.diff(cost.p_mw)
    return [
        ((low, high), PolynomialCost((slope, usd - slope * low)))
        for low, high, usd, slope in zip(
            cost.p_mw, cost.p_mw[1:], cost.usd_per_h, slopes, strict=False
        )
    ]


def _points(unit: ThermalUnit, curves: FloatArray) -> FloatArray:
    low, high = unit.limits_mw
    found = [np.array([low, high]), curves[1:, _LOW], np.ravel(unit.zones_mw)]
    for row in curves[(curves[:, _D] != 0) & (curves[:, _E] != 0)]:
        start, end, period = max(row[_LOW], low), min(row[_HIGH], high), np.pi / abs(row[_E])
        first, last = np.ceil((start - row[_ORIGIN]) / period), (end - row[_ORIGIN]) / period
        stride = max(np.ceil((last - first) / _MOST_POINTS), 1)
        found.append(row[_ORIGIN] + period * np.arange(first, last, stride))
    points = np.unique(np.concatenate(found))
    for start, end in unit.zones_mw:
        points = points[(points <= start) | (points >= end)]
    return points[(low <= points) & (points <= high)]


def _runs(parts: Sequence[FloatArray]) -> tuple[IntArray, FloatArray]:
    return np.cumsum([0, *map(len, parts)]), np.concatenate(parts)


@_kernel
def _anneal(
    fleet: UnitTables, walk: Walk, guide_mw: FloatArray, heat: float, moves: int
) -> tuple[float, int]:
    """Leaves the best dispatch of its later part in `best_mw`. Returns its cost, and a count.

    Given a guide, the units move to its outputs rather than to their next points.
    """
    hours, units = walk.p_mw.shape
    best = total = _price_all(fleet, walk)
    _copy(walk.p_mw, walk.best_mw)
    melting = max(fleet.melting_usd, _MELTING_COST * abs(total) / (hours * units))
    priced, temperature, is_quenching = 0, 0.0, heat == 0
    best = best if is_quenching else np.inf
    for _ in range(_MOST_TRIES_PER_MOVE * moves if len(fleet.free_units) > 1 else 0):
        if priced == moves:
            break
        if _propose(fleet, walk, guide_mw):
            if not is_quenching and priced % 32 == 0:
                progress = priced / (_QUENCH_FROM * moves)
                temperature = melting * heat * exp(progress * log(min(_FREEZING / heat, 1.0)))
            priced, change = priced + 1, 0.0
            for at in range(walk.changes[0]):
                hour, unit = walk.moved[at, 0], walk.moved[at, 1]
                walk.moved_usd[at] = _cost(fleet, unit, walk.p_mw[hour, unit])
                change += walk.moved_usd[at] - walk.cost_usd[hour, unit]
            if change < 0 or (
                change < 20 * temperature and _uniform(walk) < exp(-change / temperature)
            ):
                total += change
                for at in range(walk.changes[0]):
                    hour, unit = walk.moved[at, 0], walk.moved[at, 1]
                    walk.lively[_below(walk, _LIVELY_UNITS)] = unit
                    walk.kept_mw[hour, unit] = walk.p_mw[hour, unit]
                    walk.cost_usd[hour, unit] = walk.moved_usd[at]
                    walk.is_loose[hour, unit] = _is_loose(fleet, unit, walk.p_mw[hour, unit])
                # The start is known already. What is wanted is another optimum.
                if total < best and (is_quenching or 3 * priced > moves):
                    best = total
                    _copy(walk.p_mw, walk.best_mw)
        for at in range(walk.changes[0]):
            hour, unit = walk.moved[at, 0], walk.moved[at, 1]
            walk.p_mw[hour, unit], walk.is_moved[hour, unit] = walk.kept_mw[hour, unit], False
        if not is_quenching and priced >= _QUENCH_FROM * moves:
            is_quenching, temperature = True, 0.0
            if best < total:
                _copy(walk.best_mw, walk.p_mw)
            best = total = _price_all(fleet, walk)
            _copy(walk.p_mw, walk.best_mw)
    return best, priced


@_kernel
def _splice(fleet: UnitTables, walk: Walk, other: Walk, came_from: IntArray) -> None:
    """Gives `walk` the cheapest path through the two dispatches' hours that the ramps allow."""
    _price_all(fleet, walk)
    _price_all(fleet, other)
    hours, units = walk.p_mw.shape
    own = theirs = 0.0
    for hour in range(hours):
        to_own = hour > 0 and theirs < own and _can_follow(fleet, other.p_mw, walk.p_mw, hour)
        to_theirs = hour > 0 and own < theirs and _can_follow(fleet, walk.p_mw, other.p_mw, hour)
        came_from[hour, 0], came_from[hour, 1] = to_own, not to_theirs
        own, theirs = theirs if to_own else own, own if to_theirs else theirs
        for unit in range(units):
            own += walk.cost_usd[hour, unit]
            theirs += other.cost_usd[hour, unit]
    parent = int(theirs < own)
    for hour in range(hours - 1, -1, -1):
        for unit in range(units if parent else 0):
            # Swapped, so that `other` still holds all that the child lacks.
            mine = walk.p_mw[hour, unit]
            walk.p_mw[hour, unit], other.p_mw[hour, unit] = other.p_mw[hour, unit], mine
        parent = came_from[hour, parent]


@_part
def _can_follow(fleet: UnitTables, before_mw: FloatArray, after_mw: FloatArray, hour: int) -> bool:
    for unit in range(before_mw.shape[1]):
        rise = after_mw[hour, unit] - before_mw[hour - 1, unit]
        if max(-rise - fleet.ramps_mw[unit, 0], rise - fleet.ramps_mw[unit, 1]) > _RAMP_SLACK_MW:
            return False
    return True


@_part
def _propose(fleet: UnitTables, walk: Walk, guide_mw: FloatArray) -> bool:
    """Makes a move that keeps every limit, hour after hour in either direction, or fails.

    It either keeps to the ramps of the hour that follows, or drags the following hours along.
    """
    hours = len(walk.p_mw)
    hour, way = _below(walk, hours), 2 * _below(walk, 2) - 1
    length = 1
    while length < hours and _uniform(walk) < 0.4:
        length += 1
    drags = _uniform(walk) < 0.5
    movers = _choose_movers(fleet, walk, guide_mw, hour)
    hands_on = _uniform(walk) < 0.3
    heir = _any_unit(fleet, walk)
    walk.changes[0] = done = earlier = 0
    while 0 <= hour < hours:
        start, excess_mw = walk.changes[0], 0.0
        is_last = done >= length - 1 + _MOST_FOLLOWING_HOURS * drags
        for at in range(earlier, start):
            unit = walk.moved[at, 1]
            low, high = _range(fleet, walk, hour, unit, way, is_last)
            now = walk.p_mw[hour, unit]
            if not low - _RAMP_SLACK_MW <= now <= high + _RAMP_SLACK_MW:
                target = min(max(now, low), high)
                if low > high or _out_of_zones(fleet, unit, target) != target:
                    return False
                excess_mw += _move(fleet, walk, hour, unit, target)
        if done >= length and walk.changes[0] == start:
            break
        for number in range(movers + hands_on if done < length else 0):
            if number < movers:
                unit, steps = walk.movers[number, 0], walk.movers[number, 1]
            else:
                unit, steps = _loose_unit(fleet, walk, hour), 2 * _below(walk, 2) - 1
            if unit >= 0 and not walk.is_moved[hour, unit]:
                now = walk.p_mw[hour, unit]
                target = (
                    guide_mw[hour, unit] if len(guide_mw) else _step(fleet, walk, unit, now, steps)
                )
                low, high = _range(fleet, walk, hour, unit, way, is_last)
                target = _out_of_zones(fleet, unit, min(max(target, low), high))
                if low <= target <= high and abs(target - now) > _SAME_MW:
                    excess_mw += _move(fleet, walk, hour, unit, target)
        for attempt in range(_MOST_BALANCERS):
            if abs(excess_mw) <= _BALANCED_MW:
                break
            unit = _loose_unit(fleet, walk, hour)
            if attempt == 0 and (unit < 0 or hands_on):
                unit = heir
            elif unit < 0:
                unit = _any_unit(fleet, walk)
            if not walk.is_moved[hour, unit]:
                low, high = _range(fleet, walk, hour, unit, way, is_last)
                target = walk.p_mw[hour, unit] + _balancing_mw(fleet, walk, hour, unit, excess_mw)
                target = _out_of_zones(fleet, unit, min(max(target, low), high))
                if low <= target <= high:
                    excess_mw += _move(fleet, walk, hour, unit, target)
        if not abs(excess_mw) <= _BALANCED_MW or not walk.changes[0]:
            return False
        hour, done, earlier = hour + way, done + 1, start
    return True


@_part
def _choose_movers(fleet: UnitTables, walk: Walk, guide_mw: FloatArray, hour: int) -> int:
    """Up to three units. Each after the first is the one of three that best makes up for those."""
    chance, free = _uniform(walk), fleet.free_units
    movers = 0 if chance < 0.08 else 1 if chance < 0.35 else 2 if chance < 0.8 else 3
    excess_mw = 0.0
    for number in range(movers):
        walk.movers[number, 0], least, taken_mw, found = -1, np.inf, 0.0, 0
        for _ in range(len(free) if len(guide_mw) else 6):
            unit = free[_below(walk, len(free))] if len(guide_mw) else _any_unit(fleet, walk)
            steps = 2 * _below(walk, 2) - 1 if excess_mw == 0 else -int(copysign(1.0, excess_mw))
            if _uniform(walk) < 0.2:
                points = fleet.first_point[unit + 1] - fleet.first_point[unit]
                steps *= int(exp(_uniform(walk) * log(points)))
            now = walk.p_mw[hour, unit]
            target = guide_mw[hour, unit] if len(guide_mw) else _step(fleet, walk, unit, now, steps)
            if abs(target - now) > _SAME_MW:
                if abs(excess_mw + target - now) < least:
                    walk.movers[number, 0], walk.movers[number, 1] = unit, steps
                    least, taken_mw = abs(excess_mw + target - now), target - now
                found += 1
                if found == (3 if number == movers - 1 and number else 1):
                    break
        excess_mw += taken_mw
    return movers


@_part
def _any_unit(fleet: UnitTables, walk: Walk) -> int:
    """In one hour of a large fleet, most units are soon where they belong."""
    if len(walk.p_mw) == 1 and _uniform(walk) < _LIVELY_SHARE:
        unit = walk.lively[_below(walk, _LIVELY_UNITS)]
        if unit >= 0:
            return unit
    return fleet.free_units[_below(walk, len(fleet.free_units))]


@_part
def _step(fleet: UnitTables, walk: Walk, unit: int, p_mw: float, steps: int) -> float:
    """The point that many steps away, or for a smooth cost mostly a step of any size."""
    first, last = fleet.first_point[unit], fleet.first_point[unit + 1] - 1
    if fleet.is_smooth[unit] and _uniform(walk) < 0.8:
        span_mw = fleet.points_mw[last] - fleet.points_mw[first]
        return p_mw + copysign(span_mw * exp(-8 * _uniform(walk)), steps)
    at = _next_point(fleet, unit, p_mw + copysign(_SAME_MW, steps)) + steps - (steps > 0)
    return fleet.points_mw[min(max(at, first), last)]


@_part
def _next_point(fleet: UnitTables, unit: int, p_mw: float) -> int:
    """The place of the unit's first point above that output."""
    low, high = fleet.first_point[unit], fleet.first_point[unit + 1]
    while low < high:
        middle = (low + high) >> 1
        if fleet.points_mw[middle] > p_mw:
            high = middle
        else:
            low = middle + 1
    return low


@_part
def _is_loose(fleet: UnitTables, unit: int, p_mw: float) -> bool:
    at = _next_point(fleet, unit, p_mw - _SAME_MW)
    return at < fleet.first_point[unit + 1] and fleet.points_mw[at] > p_mw + _SAME_MW


@_part
def _loose_unit(fleet: UnitTables, walk: Walk, hour: int) -> int:
    """One that is between points and has not moved, or -1."""
    units = walk.p_mw.shape[1]
    unit = _below(walk, units)
    for _ in range(units):
        if walk.is_loose[hour, unit] and not walk.is_moved[hour, unit]:
            return unit
        unit = unit + 1 if unit + 1 < units else 0
    return -1


@_part
def _range(
    fleet: UnitTables, walk: Walk, hour: int, unit: int, way: int, is_last: bool
) -> tuple[float, float]:
    """What the limits allow, with the ramps to the hour behind, and at the last to that ahead."""
    low, high = fleet.bounds_mw[hour, unit, 0], fleet.bounds_mw[hour, unit, 1]
    down, up = fleet.ramps_mw[unit, 0], fleet.ramps_mw[unit, 1]
    if hour > 0 and (way > 0 or is_last):
        before = walk.p_mw[hour - 1, unit]
        low, high = max(low, before - down), min(high, before + up)
    if hour + 1 < len(walk.p_mw) and (way < 0 or is_last):
        after = walk.p_mw[hour + 1, unit]
        low, high = max(low, after - up), min(high, after + down)
    return low, high


@_part
def _out_of_zones(fleet: UnitTables, unit: int, p_mw: float) -> float:
    for zone in range(fleet.first_zone[unit], fleet.first_zone[unit + 1]):
        start, end = fleet.zones_mw[zone, 0], fleet.zones_mw[zone, 1]
        if start < p_mw < end:
            return start if p_mw - start < end - p_mw else end
    return p_mw


@_part
def _move(fleet: UnitTables, walk: Walk, hour: int, unit: int, p_mw: float) -> float:
    """Sets an output, and returns what that adds to the hour's net output."""
    rise = p_mw - walk.p_mw[hour, unit]
    slope, bend = _delivery(fleet, walk, hour, unit)
    walk.p_mw[hour, unit], walk.is_moved[hour, unit] = p_mw, True
    walk.moved[walk.changes[0], 0], walk.moved[walk.changes[0], 1] = hour, unit
    walk.changes[0] += 1
    return rise * (slope - bend * rise)


@_part
def _balancing_mw(fleet: UnitTables, walk: Walk, hour: int, unit: int, excess_mw: float) -> float:
    slope, bend = _delivery(fleet, walk, hour, unit)
    return -2 * excess_mw / (slope + sqrt(max(slope * slope + 4 * bend * excess_mw, 0.0)))


@_part
def _delivery(fleet: UnitTables, walk: Walk, hour: int, unit: int) -> tuple[float, float]:
    """A rise x of this output adds x (slope - bend x), after losses."""
    slope = 1 - fleet.loss_offsets[unit]
    if not len(fleet.loss_slopes):
        return slope, 0.0
    for other in range(len(fleet.loss_slopes)):
        slope -= fleet.loss_slopes[unit, other] * walk.p_mw[hour, other]
    return slope, fleet.loss_slopes[unit, unit] / 2


@_part
def _price_all(fleet: UnitTables, walk: Walk) -> float:
    total = 0.0
    for hour in range(len(walk.p_mw)):
        for unit in range(walk.p_mw.shape[1]):
            p_mw = walk.kept_mw[hour, unit] = walk.p_mw[hour, unit]
            walk.cost_usd[hour, unit] = _cost(fleet, unit, p_mw)
            walk.is_loose[hour, unit] = _is_loose(fleet, unit, p_mw)
            total += walk.cost_usd[hour, unit]
    return total


@_part
def _cost(fleet: UnitTables, unit: int, p_mw: float) -> float:
    curves, least, margin = fleet.curves, np.inf, FUEL_TOLERANCE_MW / 2
    for row in range(fleet.first_curve[unit], fleet.first_curve[unit + 1]):
        if curves[row, _LOW] - margin <= p_mw <= curves[row, _HIGH] + margin:
            usd = (curves[row, _A] * p_mw + curves[row, _B]) * p_mw + curves[row, _C]
            ripple = curves[row, _D] * sin(curves[row, _E] * (curves[row, _ORIGIN] - p_mw))
            least = min(least, usd + abs(ripple))
    return least


@_part
def _copy(source: FloatArray, target: FloatArray) -> None:
    for row in range(len(source)):
        for column in range(source.shape[1]):
            target[row, column] = source[row, column]


@_part
def _below(walk: Walk, count: int) -> int:
    return int(_uniform(walk) * count)


@_part
def _uniform(walk: Walk) -> float:
    """Marsaglia's xorshift, as NumPy's generator would take much of a move's time."""
    state = walk.seed[0]
    state ^= state << np.uint64(13)
    state ^= state >> np.uint64(7)
    state ^= state << np.uint64(17)
    walk.seed[0] = state
    return (state >> np.uint64(11)) * 2.0**-53
