"""The backward-forward sweep of a batch of radial networks.

A generator that holds its voltage is a load whose MVAr are corrected between sweeps, by the
reactances that such generators share (Cheng and Shirmohammadi 1995) and Broyden's update of them.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from hbmo.arrays import BoolArray, ComplexArray, FloatArray, IntArray

_LEAST_STEP_PU = 1e-12
_MOST_SWEEPS = 500
_STEADY_SHRINK = 0.25
_HELD_WITHIN_PU = 1e-11
_MOST_CORRECTIONS = 60
# As pandapower compares the set voltages on one bus.
_SAME_SET_POINT_PU = 1e-5
_COMPILING = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}


class FeederArrays(NamedTuple):
    """A feeder in per unit, as the sweep reads it.

    An arc is a link fed from one end: twice its number, plus 1 from its to end.
    """

    source_bus: IntArray
    source_vm: FloatArray
    demand: ComplexArray
    held_power: FloatArray
    """For each hour and bus: the load, and the MW of the generators that hold its voltage."""
    shunt: ComplexArray
    vmin: FloatArray
    vmax: FloatArray
    is_watched: BoolArray
    first_arc: IntArray
    arcs: IntArray
    """Those that leave bus n are `arcs[first_arc[n] : first_arc[n + 1]]`."""
    far_bus: IntArray
    two_port: ComplexArray
    """For each arc a, z, b, y_near and y_far. With J drawn at the far end, y_far's share included,
    V_far = a V_near - z J, and the near end supplies b J + y_near V_near."""
    link: IntArray
    """This and the next eight have an entry for each branch that can be closed."""
    branch_ends: IntArray
    section: ComplexArray
    """The series admittance, the shunt admittance at each end, 1 over the complex ratio, and by
    how much the series admittance is larger as the to end sees it."""
    resistance: FloatArray
    rating: FloatArray
    squared_weight: FloatArray
    """For each end, of its current against the rating."""
    current_limit: FloatArray
    base_a: FloatArray
    was_closed: BoolArray
    base_kw: float
    most_operations: float


class SpecialElements(NamedTuple):
    """By bus: how its load follows its voltage, and the generators that hold that."""

    current_share: ComplexArray
    impedance_share: ComplexArray
    share_rank: IntArray
    """Buses that couplers join take the shares of the one with the highest, as in pandapower."""
    held_vm: FloatArray
    """0 where no generator holds it."""
    qmin: FloatArray
    qmax: FloatArray


class _Tree(NamedTuple):
    """A radial network by its buses' places, of which the first `size` are in use."""

    sources: int
    size: int
    bus: IntArray
    parent: NDArray[np.uint64]
    impedance: ComplexArray
    shunt: ComplexArray
    referral: ComplexArray
    """What refers a load to the source's side of every transformer, where all the rest is."""
    voltage_gain: ComplexArray


@njit(cache=True, **_COMPILING)
def sweep(
    feeder: FeederArrays,
    special: SpecialElements | None,
    opened: IntArray,
    measures: FloatArray,
    violation: FloatArray,
) -> None:
    """For each row of open links, the four objectives and the violation.

    With no solution the objectives are infinite, and the violation grows with the first sweep's
    voltage drop.
    """
    size, sources = len(feeder.shunt), len(feeder.source_bus)
    closed = np.empty(len(feeder.two_port) // 2, np.bool_)
    # Indexed by a bus's place in the tree, in which it follows the bus that feeds it. Unsigned
    # indices spare a test for being negative.
    bus, parent, arc = np.empty(size, np.int64), np.empty(size, np.uint64), np.empty(size, np.int64)
    work = np.empty((9, size), np.complex128)
    drawn, shunt, impedance, voltage, current = work[0], work[1], work[2], work[3], work[4]
    voltage_gain, current_gain, bus_voltage, referral = work[5], work[6], work[7], work[8]
    two_port = feeder.two_port
    for row in range(len(opened)):
        for link in range(len(closed)):
            closed[link] = True
        for link in opened[row]:
            closed[link] = False

        for at in range(sources):
            bus[at], arc[at] = feeder.source_bus[at], -1
            voltage[at], drawn[at], shunt[at] = feeder.source_vm[at], 0, 0
            voltage_gain[at] = current_gain[at] = 1
        near, count = 0, sources
        while near < count:
            for index in range(feeder.first_arc[bus[near]], feeder.first_arc[bus[near] + 1]):
                onward = feeder.arcs[index]
                if closed[onward >> 1] and onward ^ 1 != arc[near]:
                    far = feeder.far_bus[onward]
                    bus[count], parent[count], arc[count] = far, near, onward
                    voltage_gain[count] = two_port[onward, 0] * voltage_gain[near]
                    impedance[count] = two_port[onward, 1]
                    current_gain[count] = two_port[onward, 2] * current_gain[near]
                    shunt[near] += two_port[onward, 3]
                    shunt[count] = feeder.shunt[far] + two_port[onward, 4]
                    count += 1
            near += 1

        # Referred to the source's side of every transformer, the tree has only plain impedances.
        for at in range(sources, count):
            both = voltage_gain[at] * current_gain[at]
            referral[at] = both * (1 / _squared(voltage_gain[at]))
            shunt[at] *= both
            impedance[at] *= both.conjugate() * (1 / _squared(both))
        tree = _Tree(sources, count, bus, parent, impedance, shunt, referral, voltage_gain)
        loss_kw = deviation = operations = excess = failure = 0.0
        balance_a = -np.inf
        for hour in range(len(feeder.demand)):
            demand = feeder.demand[hour]
            if special is None:
                for at in range(sources, count):
                    voltage[at] = voltage[parent[at]]
                    drawn[at] = demand[bus[at]].conjugate() * referral[at]
                failure = _iterate(tree, drawn, None, shunt, voltage, current, _MOST_SWEEPS)
            else:
                held_power = feeder.held_power[hour]
                failure = _solve_special(tree, special, demand, held_power, voltage, current)
            if failure:
                break
            for at in range(count):
                bus_voltage[bus[at]] = voltage_gain[at] * voltage[at]
                vm = sqrt(_squared(bus_voltage[bus[at]]))
                if feeder.is_watched[bus[at]]:
                    deviation = max(deviation, abs(vm - 1))
                excess += max(0.0, max(vm - feeder.vmax[bus[at]], feeder.vmin[bus[at]] - vm))
            lost_kw, operations, worst_a, overload = _measure_branches(feeder, closed, bus_voltage)
            loss_kw, excess = loss_kw + lost_kw, excess + overload
            balance_a = max(balance_a, worst_a)
        if failure:
            for column in range(measures.shape[1]):
                measures[row, column] = np.inf
            violation[row] = failure * len(feeder.demand)
            continue
        measures[row, 0], measures[row, 1] = loss_kw, deviation
        measures[row, 2], measures[row, 3] = operations, balance_a
        violation[row] = excess + max(0.0, operations - feeder.most_operations)


@njit(no_cpython_wrapper=True, **_COMPILING)
def _solve_special(
    tree: _Tree,
    special: SpecialElements,
    demand: ComplexArray,
    held_power: FloatArray,
    voltage: ComplexArray,
    current: ComplexArray,
) -> float:
    """As `_iterate`, and as `runpp` has it: all generators beyond their MVAr stop at their limits,
    stay there, and count from then on as a part of their bus's load.
    """
    count, bus = tree.size, tree.bus
    # Buses that couplers join are one, and `top` is its first place. All else is by that place.
    top, shares_of = np.empty(count, np.int64), np.empty(count, np.int64)
    loads = np.empty((4, count), np.complex128)
    load, drawn, steady, shunt = loads[0], loads[1], loads[2], loads[3]
    held = np.empty((5, count))
    held_vm, p, q, qmin, qmax = held[0], held[1], held[2], held[3], held[4]
    for at in range(count):
        own = bus[at]
        is_joined = at >= tree.sources and tree.impedance[at] == 0
        one = top[at] = top[tree.parent[at]] if is_joined else at
        load[at] = p[at] = q[at] = qmin[at] = qmax[at] = 0
        held_vm[at], shares_of[at] = voltage[at].real if at < tree.sources else 0.0, own
        load[one] += demand[own]
        if special.share_rank[own] > special.share_rank[shares_of[one]]:
            shares_of[one] = own
        if special.held_vm[own]:
            if held_vm[one] and abs(held_vm[one] - special.held_vm[own]) > _SAME_SET_POINT_PU:
                return 1.0
            held_vm[one] = held_vm[one] or special.held_vm[own]
            p[one] += held_power[own]
            qmin[one] += special.qmin[own]
            qmax[one] += special.qmax[own]

    free = np.empty(count, np.int64)
    while True:
        holders = 0
        for at in range(tree.sources):
            drawn[at] = steady[at] = shunt[at] = 0
        for at in range(tree.sources, count):
            by_current = _share(load[at], special.current_share[shares_of[at]])
            by_impedance = _share(load[at], special.impedance_share[shares_of[at]])
            gain, referral = sqrt(_squared(tree.voltage_gain[at])), tree.referral[at]
            drawn[at] = (load[at] - by_current - by_impedance - p[at]).conjugate() * referral
            steady[at] = by_current.conjugate() * referral * gain
            shunt[at] = tree.shunt[at] + by_impedance.conjugate() * referral * (gain * gain)
            voltage[at], q[at] = voltage[tree.parent[at]], 0
            if held_vm[at]:
                free[holders] = at
                holders += 1
        failure = _hold(tree, free[:holders], held_vm, q, drawn, steady, shunt, voltage, current)
        has_stopped = False
        for at in free[:holders]:
            # pandapower judges a limit as if the load on that bus drew its nominal power.
            vm, one = held_vm[at], shares_of[at]
            unused = special.current_share[one].imag * (1 - vm)
            unused += special.impedance_share[one].imag * (1 - vm * vm)
            asked = q[at] + unused * load[at].imag
            if asked < qmin[at] or asked > qmax[at]:
                load[at] -= complex(p[at], qmin[at] if asked < qmin[at] else qmax[at])
                held_vm[at], p[at], has_stopped = 0, 0, True
        if not has_stopped:
            return failure


@njit(no_cpython_wrapper=True, **_COMPILING)
def _hold(
    tree: _Tree,
    holders: IntArray,
    held_vm: FloatArray,
    q: FloatArray,
    drawn: ComplexArray,
    steady: ComplexArray,
    shunt: ComplexArray,
    voltage: ComplexArray,
    current: ComplexArray,
) -> float:
    """As `_iterate`, and finds the `q` at which these places keep their `held_vm`."""
    count = len(holders)
    inverse, vectors = _reactances(tree, holders, voltage, current), np.zeros((5, count))
    error, fall, step, left, right = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]
    _invert(inverse)
    for number in range(_MOST_CORRECTIONS):
        # One sweep gives the first MVAr, without which there may be no solution at all.
        is_estimate = number == 0 and count > 0
        sweeps = 1 if is_estimate else _MOST_SWEEPS
        failure = _iterate(tree, drawn, steady, shunt, voltage, current, sweeps)
        if failure and not is_estimate:
            return failure
        largest = 0.0
        for k, at in enumerate(holders):
            now = held_vm[at] / sqrt(_squared(tree.voltage_gain[at])) - sqrt(_squared(voltage[at]))
            fall[k], error[k], largest = error[k] - now, now, max(largest, abs(now))
        if largest < _HELD_WITHIN_PU and not is_estimate:
            return 0.0
        if number > 1:
            scale = 0.0
            for k in range(count):
                left[k], right[k] = step[k], 0.0
                for other in range(count):
                    left[k] -= inverse[k, other] * fall[other]
                    right[k] += step[other] * inverse[other, k]
                scale += right[k] * fall[k]
            for k in range(count):
                for other in range(count):
                    inverse[k, other] += left[k] * right[other] / scale
        for k, at in enumerate(holders):
            step[k] = 0.0
            for other in range(count):
                step[k] += inverse[k, other] * error[other]
            q[at] += step[k]
            drawn[at] += complex(0.0, step[k]) * tree.referral[at]
    return 1.0


@njit(no_cpython_wrapper=True, **_COMPILING)
def _reactances(
    tree: _Tree, holders: IntArray, voltage: ComplexArray, shared: ComplexArray
) -> FloatArray:
    """By how much the voltage at each of these places rises with the MVAr at each."""
    rises = np.empty((len(holders), len(holders)))
    for column, end in enumerate(holders):
        for at in range(tree.size):
            shared[at] = 0
        on_path = end
        while on_path >= tree.sources:
            shared[on_path], on_path = tree.impedance[on_path], np.int64(tree.parent[on_path])
        for at in range(tree.sources, tree.size):
            shared[at] += shared[tree.parent[at]]
        for row, at in enumerate(holders):
            rises[row, column] = (shared[at] * tree.referral[end]).imag / voltage[end].real
    return rises


@njit(no_cpython_wrapper=True, **_COMPILING)
def _invert(matrix: FloatArray) -> None:
    """In place, by Gauss and Jordan. Shared reactances need no pivoting."""
    for k in range(len(matrix)):
        scale, matrix[k, k] = 1 / matrix[k, k], 1.0
        for column in range(len(matrix)):
            matrix[k, column] *= scale
        for row in range(len(matrix)):
            if row != k and matrix[row, k]:
                factor, matrix[row, k] = matrix[row, k], 0.0
                for column in range(len(matrix)):
                    matrix[row, column] -= factor * matrix[k, column]


@njit(no_cpython_wrapper=True, **_COMPILING)
def _share(power: complex, shares: complex) -> complex:
    return complex(power.real * shares.real, power.imag * shares.imag)


@njit(no_cpython_wrapper=True, **_COMPILING)
def _iterate(
    tree: _Tree,
    drawn: ComplexArray,
    steady: ComplexArray | None,
    shunt: ComplexArray,
    voltage: ComplexArray,
    current: ComplexArray,
    sweeps: int,
) -> float:
    """Sweep until the voltages settle, and return 0, or else a positive number.

    The loads are of constant power, current and admittance, in that order.
    """
    sources, count, parent, impedance = tree.sources, tree.size, tree.parent, tree.impedance
    first = last = before_last = np.inf
    earlier = np.empty(count, np.complex128)
    for number in range(sweeps):
        for at in range(count):
            scale = 1 / _squared(voltage[at])
            load = complex(drawn[at].real * scale, drawn[at].imag * scale)
            if steady is not None:
                load += steady[at] * sqrt(scale)
            current[at] = (load + shunt[at]) * voltage[at]
        for index in range(count - 1, sources - 1, -1):
            far = np.uint64(index)
            current[parent[far]] += current[far]
        step = 0.0
        for index in range(sources, count):
            far = np.uint64(index)
            new = voltage[parent[far]] - impedance[far] * current[far]
            step += _squared(new - voltage[far])
            voltage[far] = new
        if step < _LEAST_STEP_PU**2:
            return 0.0
        if number == 0:
            first = step
        # Steps that converge can alternate in size, so each is held against the last but one.
        if not step < before_last:
            break
        if number % 4 == 1:
            for at in range(sources, count):
                earlier[at] = voltage[at]
        elif number % 4 == 3 and step < _STEADY_SHRINK**2 * before_last:
            # Aitken's extrapolation, over two sweeps since each conjugates the error.
            shrink = sqrt(step / before_last)
            for at in range(sources, count):
                voltage[at] += (voltage[at] - earlier[at]) * (shrink / (1 - shrink))
        last, before_last = step, last
    return 1 + sqrt(first) if first < np.inf else 1e300


@njit(no_cpython_wrapper=True, **_COMPILING)
def _measure_branches(
    feeder: FeederArrays, closed: BoolArray, voltage: ComplexArray
) -> tuple[float, float, float, float]:
    loss = operations = overload = 0.0
    balance_a = -np.inf
    for branch in range(len(feeder.link)):
        operations += closed[feeder.link[branch]] != feeder.was_closed[branch]
        if not closed[feeder.link[branch]]:
            continue
        from_charging, to_charging = feeder.section[branch, 1], feeder.section[branch, 2]
        turns = feeder.section[branch, 3]
        inner = voltage[feeder.branch_ends[branch, 0]] * turns
        outer = voltage[feeder.branch_ends[branch, 1]]
        series = feeder.section[branch, 0] * (inner - outer)
        loss += feeder.resistance[branch] * _squared(series)
        loss += from_charging.real * _squared(inner) + to_charging.real * _squared(outer)
        if feeder.section[branch, 4] != 0:
            loss -= (outer.conjugate() * feeder.section[branch, 4] * (inner - outer)).real
        if feeder.rating[branch] < np.inf:
            at_from = _squared(series + from_charging * inner) * _squared(turns)
            at_to = _squared(series - to_charging * outer) * feeder.squared_weight[branch, 1]
            larger = sqrt(max(at_from * feeder.squared_weight[branch, 0], at_to))
            balance_a = max(balance_a, (larger - feeder.rating[branch]) * feeder.base_a[branch])
            overload += max(0.0, larger - feeder.current_limit[branch]) / feeder.rating[branch]
    return loss * feeder.base_kw, operations, balance_a, overload


@njit(no_cpython_wrapper=True, **_COMPILING)
def _squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag
