"""The backward-forward sweep of a batch of radial networks, and the arrays that it reads."""

from math import sqrt
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from hbmo.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from hbmo_problems.grid.network import Branches
from hbmo_problems.reconfiguration.model import (
    CURRENT_TOLERANCE_A,
    VOLTAGE_TOLERANCE_PU,
    Graph,
    ReconfigurationModel,
    incidence,
)

_LEAST_STEP_PU = 1e-12
_MOST_SWEEPS = 500
_STEADY_SHRINK = 0.25
_COMPILING = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}


class FeederArrays(NamedTuple):
    """A feeder in per unit, as the sweep reads it.

    An arc is a link fed from one end: twice its number, plus 1 from its to end.
    """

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


def arrays_of(model: ReconfigurationModel, graph: Graph) -> FeederArrays:
    buses, branches = model.network.buses, model.network.branches
    generators, usable = model.network.generators, np.flatnonzero(graph.link_of >= 0)
    demand = buses.load_pu.copy()
    running = generators.in_service
    np.subtract.at(demand, generators.bus[running], generators.output_pu[running])
    branch_ends = np.column_stack((branches.from_bus, branches.to_bus))
    link_ends = branch_ends[graph.branch_of]
    first_arc, links = incidence(link_ends, len(demand))
    near_bus = np.repeat(np.arange(len(demand)), np.diff(first_arc))
    turns = np.exp(-1j * branches.shift_rad[usable]) / branches.ratio[usable]
    at_from, at_to = (charging[usable] for charging in branches.end_charging_pu)
    section = np.column_stack((1 / branches.impedance_pu[usable], at_from, at_to, turns))
    # Half of each tolerance, so that the verifier accepts whatever the search does.
    margin_pu, limited = VOLTAGE_TOLERANCE_PU / 2, model.is_watched & model.voltage_limits
    base_a, rating_pu = model.base_a[usable], model.rating_pu[usable]
    return FeederArrays(
        source_bus=np.array(list(model.sources)),
        source_vm=generators.vm_pu[list(model.sources.values())],
        demand=demand,
        shunt=buses.shunt_pu.copy(),
        vmin=np.where(limited, buses.vmin_pu - margin_pu, -np.inf),
        vmax=np.where(limited, buses.vmax_pu + margin_pu, np.inf),
        is_watched=model.is_watched,
        first_arc=first_arc,
        arcs=2 * links + (link_ends[links, 0] != near_bus),
        far_bus=link_ends[:, ::-1].flatten(),
        two_port=_two_ports(branches, graph, usable, section),
        link=graph.link_of[usable],
        branch_ends=branch_ends[usable],
        section=section,
        resistance=branches.impedance_pu.real[usable],
        rating=rating_pu,
        squared_weight=model.end_weights[usable] ** 2,
        current_limit=rating_pu + CURRENT_TOLERANCE_A / 2 / base_a,
        base_a=base_a,
        was_closed=branches.in_service[usable],
        base_kw=1000.0 * model.network.base_mva,
    )


def _two_ports(
    branches: Branches, graph: Graph, usable: IntArray, section: ComplexArray
) -> ComplexArray:
    series, from_charging, to_charging, turns = section.T
    link = graph.link_of[usable]
    from_arc = 2 * link + (branches.from_bus[usable] != branches.from_bus[graph.branch_of[link]])

    def summed(at_from: ComplexArray, at_to: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """Over the branches of each arc, the value at its near end and at its far one."""
        near = np.zeros(2 * len(graph.branch_of), dtype=np.complex128)
        np.add.at(near, from_arc, at_from)
        np.add.at(near, from_arc ^ 1, at_to)
        return near, near[np.arange(len(near)) ^ 1]

    own_near, own_far = summed(series * np.abs(turns) ** 2, series)
    mutual_near, mutual_far = summed(series * turns.conj(), series * turns)
    shunt_near, shunt_far = summed(from_charging * np.abs(turns) ** 2, to_charging)
    gain = mutual_far / own_far
    # Current circulates between parallel branches of unlike ratios. For one, this is only rounding.
    parallel = np.repeat(np.bincount(link) > 1, 2)
    circulating = np.where(parallel, own_near - mutual_near * gain, 0)
    return np.column_stack(
        (gain, 1 / own_far, mutual_near / own_far, shunt_near + circulating, shunt_far)
    )


@njit(cache=True, **_COMPILING)
def sweep(
    feeder: FeederArrays, opened: IntArray, measures: FloatArray, violation: FloatArray
) -> None:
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
