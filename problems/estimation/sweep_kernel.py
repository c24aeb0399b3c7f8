"""The backward/forward sweep with its local controls, and each candidate's residuals.

A node is one phase of a bus. Voltages are in per unit and the power base is 1 kVA.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from hbmo.arrays import ComplexArray, FloatArray
from hbmo_problems.grid.compiling import part

GROUND = 3
"""The nodes before it are the source's ideal voltages. Those after it follow their parents."""

_SETTLED_PU = 1e-10
_MOST_SWEEPS = 200
_SETTLED_KVAR = 1e-6
_MOST_REACTIVE_ROUNDS = 200
_MOST_REACTIVE_PASSES = 500

# Unsigned, which spares each look-up the test for a negative index.
Indices = NDArray[np.uint32]


class Entries(NamedTuple):
    """A sparse matrix over the nodes."""

    row: Indices
    column: Indices
    value: ComplexArray


class Legs(NamedTuple):
    """Each draws power * factor * |V| ** exponent, from `node` to `other`."""

    node: Indices
    other: Indices
    exponent: Indices
    factor: Indices
    """The factors are the capacitors' states, the controlled kvar, 1, and the unknowns."""
    power: ComplexArray


class Relays(NamedTuple):
    """One for each regulated phase. Each has a row of step, lowest, highest and first tap."""

    node: Indices
    regulator: Indices
    taps: FloatArray
    band_pu: FloatArray
    compensator_pu: ComplexArray


class Circuit(NamedTuple):
    parent: Indices
    flat_start: ComplexArray
    series: Entries
    shunt: Entries
    legs: Legs
    relays: Relays
    first_leg: Indices
    """Of each capacitor and then each voltage control, and the end of the last."""
    capacitors: FloatArray
    """Rows of the first state, and the voltages for switching on and off."""
    holds: FloatArray
    """For each voltage control, its set voltage and its lowest and highest kvar."""
    sensitivity: FloatArray
    """Roughly, how each held voltage rises with each controlled kvar."""
    most_actions: int


class Checks(NamedTuple):
    """What is read from a solved circuit. Limits include their margins."""

    supply_shunt: Entries
    """At each node, the part of the shunt that belongs to the line that feeds it."""
    meter_node: Indices
    meter_quantity: Indices
    expected: FloatArray
    """For each meter and then each unknown, its value and the scale of its residual."""
    bounds_kw: FloatArray
    voltage_limits_pu: FloatArray
    limited_nodes: Indices
    """Three for each line with a limit, filled up with the ground."""
    max_kw: FloatArray


@part
def _squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@part
def _add_product(matrix: Entries, vector: ComplexArray, total: ComplexArray) -> None:
    rows, columns, values = matrix
    for entry in range(len(rows)):
        total[rows[entry]] += values[entry] * vector[columns[entry]]


@part
def _sweep(circuit: Circuit, factors: FloatArray, ratio: FloatArray, work: ComplexArray) -> bool:
    """Solve from the voltages in `work`, and leave there the current that enters each node."""
    voltage, current, upstream, drop = work[0], work[1], work[2], work[3]
    node, other, exponent, factor, power = circuit.legs
    parent = circuit.parent
    for _ in range(_MOST_SWEEPS):
        for at in range(len(parent)):
            current[at] = drop[at] = 0j
        _add_product(circuit.shunt, voltage, current)
        for leg in range(len(node)):
            across = voltage[node[leg]] - voltage[other[leg]]
            size = factors[factor[leg]]
            if exponent[leg] == 0:
                size /= _squared(across)
            elif exponent[leg] == 1:
                size /= np.sqrt(_squared(across))
            drawn = complex(power[leg].real * size, -power[leg].imag * size) * across
            current[node[leg]] += drawn
            if other[leg] != GROUND:
                current[other[leg]] -= drawn
        for at in range(len(parent) - 1, GROUND, -1):
            upstream[at] = complex(ratio[at] * current[at].real, ratio[at] * current[at].imag)
            current[parent[at]] += upstream[at]
        _add_product(circuit.series, upstream, drop)
        settled = True
        for at in range(GROUND + 1, len(parent)):
            inner = voltage[parent[at]] - drop[at]
            new = complex(ratio[at] * inner.real, ratio[at] * inner.imag)
            settled &= _squared(new - voltage[at]) < _SETTLED_PU**2
            voltage[at] = new
        if settled:
            return True
    return False


@part
def _sensed_pu(first_leg: Indices, node: Indices, voltage: ComplexArray, control: int) -> float:
    total = 0.0
    for leg in range(first_leg[control], first_leg[control + 1]):
        total += np.sqrt(_squared(voltage[node[leg]]))
    return total / (first_leg[control + 1] - first_leg[control])


@part
def _hold_voltages(circuit: Circuit, factors: FloatArray, voltage: ComplexArray) -> bool:
    """Move the controlled kvar to where the linear model wants them. True if they were there."""
    holds, sensitivity, first = circuit.holds, circuit.sensitivity, len(circuit.capacitors)
    short = np.empty(len(holds))
    for hold in range(len(holds)):
        sensed = _sensed_pu(circuit.first_leg, circuit.legs.node, voltage, first + hold)
        short[hold] = holds[hold, 0] - sensed
    for done in range(_MOST_REACTIVE_PASSES):
        settled = True
        for hold in range(len(holds)):
            kvar = factors[first + hold]
            wanted = kvar + short[hold] / sensitivity[hold, hold]
            factors[first + hold] = min(max(wanted, holds[hold, 1]), holds[hold, 2])
            move = factors[first + hold] - kvar
            settled &= abs(move) < _SETTLED_KVAR
            for affected in range(len(holds)):
                short[affected] -= sensitivity[affected, hold] * move
        if settled:
            return done == 0
    return False


@part
def _move_taps(relays: Relays, taps: FloatArray, work: ComplexArray) -> bool:
    moved = False
    for relay, node in enumerate(relays.node):
        if moved and relays.regulator[relay] != relays.regulator[relay - 1]:
            break
        seen = np.sqrt(_squared(work[0, node] - relays.compensator_pu[relay] * work[1, node]))
        if seen < relays.band_pu[relay, 0] and taps[relay] < relays.taps[relay, 2]:
            taps[relay] += 1
            moved = True
        elif seen > relays.band_pu[relay, 1] and taps[relay] > relays.taps[relay, 1]:
            taps[relay] -= 1
            moved = True
    return moved


@part
def _switch_capacitor(circuit: Circuit, factors: FloatArray, voltage: ComplexArray) -> bool:
    settings = circuit.capacitors
    for bank in range(len(settings)):
        sensed = _sensed_pu(circuit.first_leg, circuit.legs.node, voltage, bank)
        if sensed > settings[bank, 2] if factors[bank] else sensed < settings[bank, 1]:
            factors[bank] = 1 - factors[bank]
            return True
    return False


@part
def _come_to_rest(circuit: Circuit, factors: FloatArray, work: ComplexArray) -> bool:
    relays, voltage = circuit.relays, work[0]
    ratio, taps = np.empty(len(voltage)), np.empty(len(relays.node))
    for node in range(len(voltage)):
        voltage[node], ratio[node] = circuit.flat_start[node], 1.0
    for relay in range(len(taps)):
        taps[relay] = relays.taps[relay, 3]
    for _ in range(circuit.most_actions + 1):
        for relay, node in enumerate(relays.node):
            ratio[node] = 1 + relays.taps[relay, 0] * taps[relay]
        for _ in range(_MOST_REACTIVE_ROUNDS):
            if not _sweep(circuit, factors, ratio, work):
                return False
            if _hold_voltages(circuit, factors, voltage):
                break
        else:
            return False
        if not (_move_taps(relays, taps, work) or _switch_capacitor(circuit, factors, voltage)):
            return True
    return False


@part
def _squared_excess(value: float, low: float, high: float) -> float:
    return max(low - value, value - high, 0.0) ** 2


@part
def _read(checks: Checks, work: ComplexArray, residuals: FloatArray) -> float:
    """Fill in the meters' residuals, and return the sum of the squared excesses."""
    voltage, current, supplied = work[0], work[1], work[2]
    limits, excess = checks.voltage_limits_pu, 0.0
    for node in range(len(voltage)):
        supplied[node] = 0j
    _add_product(checks.supply_shunt, voltage, supplied)
    for node in range(GROUND + 1, len(voltage)):
        supplied[node] = voltage[node] * (current[node] - supplied[node]).conjugate()
        magnitude = np.sqrt(_squared(voltage[node]))
        excess += _squared_excess(magnitude, limits[node, 0], limits[node, 1])
    for line, max_kw in enumerate(checks.max_kw):
        p_kw = 0.0
        for phase in range(3):
            p_kw += supplied[checks.limited_nodes[line, phase]].real
        excess += _squared_excess(p_kw, -max_kw, max_kw)
    for meter, node in enumerate(checks.meter_node):
        readings = (np.sqrt(_squared(voltage[node])), supplied[node].real, supplied[node].imag)
        reading = readings[checks.meter_quantity[meter]]
        residuals[meter] = (checks.expected[meter, 0] - reading) * checks.expected[meter, 1]
    return excess


@njit(error_model="numpy", no_cfunc_wrapper=True, cache=True)
def score(circuit: Circuit, checks: Checks, genes: FloatArray) -> Any:
    """Each row's objective, violation and residuals."""
    count, unknowns = genes.shape
    meters, banks = len(checks.meter_node), len(circuit.capacitors)
    controls = banks + len(circuit.holds)
    objective, violation = np.empty(count), np.empty(count)
    residuals = np.empty((count, meters + unknowns))
    factors = np.empty(controls + 1 + unknowns)
    work = np.empty((4, len(circuit.parent)), np.complex128)
    for row in range(count):
        for bank in range(banks):
            factors[bank] = circuit.capacitors[bank, 0]
        for hold in range(len(circuit.holds)):
            factors[banks + hold] = min(max(0.0, circuit.holds[hold, 1]), circuit.holds[hold, 2])
        factors[controls] = 1.0
        excess = total = 0.0
        for gene in range(unknowns):
            p_kw = factors[controls + 1 + gene] = genes[row, gene]
            excess += _squared_excess(p_kw, checks.bounds_kw[gene, 0], checks.bounds_kw[gene, 1])
            term = meters + gene
            residuals[row, term] = (checks.expected[term, 0] - p_kw) * checks.expected[term, 1]
            total += residuals[row, term] ** 2
        if _come_to_rest(circuit, factors, work):
            excess += _read(checks, work, residuals[row])
            for meter in range(meters):
                total += residuals[row, meter] ** 2
            objective[row], violation[row] = total, np.sqrt(excess)
        else:
            # Among those with no state, the nearest to the means is the likeliest to lead to one.
            objective[row], violation[row] = np.inf, 1 + total
            for meter in range(meters):
                residuals[row, meter] = np.inf
    return objective, violation, residuals
