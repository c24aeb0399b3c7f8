"""The backward-forward sweep of a batch of radial networks, and what is measured on each."""

from math import sqrt
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from hbmo.arrays import BoolArray, ComplexArray, FloatArray, IntArray

_LEAST_STEP_PU = 1e-12
_MOST_SWEEPS = 500
_STEADY_SHRINK = 0.25
_COMPILING = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}


class Feeder(NamedTuple):
    """In per unit. An arc is a link fed from one end: twice its number, plus 1 from its to end."""

    source_bus: IntArray
    source_vm: FloatArray
    demand: ComplexArray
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
    """The series admittance, the shunt admittance at each end, and 1 over the complex ratio."""
    resistance: FloatArray
    rating: FloatArray
    squared_weight: FloatArray
    """For each end, of its current against the rating."""
    current_limit: FloatArray
    base_a: FloatArray
    was_closed: BoolArray
    base_kw: float


@njit(cache=True, **_COMPILING)
def sweep(feeder: Feeder, opened: IntArray, measures: FloatArray, violation: FloatArray) -> None:
    """For each row of open links, the four objectives and the violation.

    With no solution the objectives are infinite, and the violation grows with the first sweep's
    voltage drop.
    """
    size, sources = len(feeder.demand), len(feeder.source_bus)
    closed = np.empty(len(feeder.two_port) // 2, np.bool_)
    # Indexed by a bus's place in the tree, in which it follows the bus that feeds it. Unsigned
    # indices spare a test for being negative.
    bus, parent, arc = np.empty(size, np.int64), np.empty(size, np.uint64), np.empty(size, np.int64)
    work = np.empty((8, size), np.complex128)
    drawn, shunt, impedance, voltage, current = work[0], work[1], work[2], work[3], work[4]
    voltage_gain, current_gain, bus_voltage = work[5], work[6], work[7]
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
                    voltage[count], drawn[count] = voltage[near], feeder.demand[far].conjugate()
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
            drawn[at] *= both * (1 / _squared(voltage_gain[at]))
            shunt[at] *= both
            impedance[at] *= both.conjugate() * (1 / _squared(both))
        failure = _iterate(sources, count, parent, drawn, shunt, impedance, voltage, current)
        if failure:
            for column in range(measures.shape[1]):
                measures[row, column] = np.inf
            violation[row] = failure
            continue
        deviation = excess = 0.0
        for at in range(count):
            bus_voltage[bus[at]] = voltage_gain[at] * voltage[at]
            vm = sqrt(_squared(bus_voltage[bus[at]]))
            if feeder.is_watched[bus[at]]:
                deviation = max(deviation, abs(vm - 1))
            excess += max(0.0, max(vm - feeder.vmax[bus[at]], feeder.vmin[bus[at]] - vm))
        loss_kw, operations, balance_a, overload = _measure_branches(feeder, closed, bus_voltage)
        measures[row, 0], measures[row, 1] = loss_kw, deviation
        measures[row, 2], measures[row, 3] = operations, balance_a
        violation[row] = excess + overload


@njit(no_cpython_wrapper=True, **_COMPILING)
def _iterate(
    sources: int,
    count: int,
    parent: NDArray[np.uint64],
    drawn: ComplexArray,
    shunt: ComplexArray,
    impedance: ComplexArray,
    voltage: ComplexArray,
    current: ComplexArray,
) -> float:
    """Sweep until the voltages settle, and return 0, or else a positive number."""
    first = last = before_last = np.inf
    earlier = np.empty(count, np.complex128)
    for number in range(_MOST_SWEEPS):
        for at in range(count):
            scale = 1 / _squared(voltage[at])
            load = complex(drawn[at].real * scale, drawn[at].imag * scale)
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
    feeder: Feeder, closed: BoolArray, voltage: ComplexArray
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
