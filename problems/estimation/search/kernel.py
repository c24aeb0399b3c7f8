"""The backward/forward sweep with its local controls, and each candidate's residuals."""

from typing import Any

import numpy as np
from numba import njit

from hbmo.arrays import ComplexArray, FloatArray
from hbmo_problems.estimation.search.arrays import (
    GROUND,
    CurvedLegs,
    Entries,
    Indices,
    Relays,
    SweepChecks,
    SweepCircuit,
)
from hbmo_problems.grid.fast.lanes import part

_SETTLED_PU = 1e-10
_MOST_SWEEPS = 200
_SETTLED_KVAR = 1e-6
_MOST_REACTIVE_ROUNDS = 200
_MOST_REACTIVE_PASSES = 500
_MOST_FOLLOWING_ROUNDS = 20
_OUTVOTING_METERS = 3

_lean_part = njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False)
"""For a part that allocates nothing, which spares it counting references to every table."""


@njit(error_model="numpy", no_cfunc_wrapper=True, cache=True)
def score(circuit: SweepCircuit, checks: SweepChecks, genes: FloatArray) -> Any:
    """Each row's objective, violation and residuals."""
    count, unknowns = genes.shape
    meters, banks = len(checks.meter_node), len(circuit.capacitors)
    controls = banks + len(circuit.holds)
    objective, violation = np.empty(count), np.empty(count)
    residuals = np.empty((count, meters + unknowns))
    factors = np.empty(controls + 1 + unknowns)
    work = np.empty((4, len(circuit.parent)), np.complex128)
    ratio, taps = np.empty(len(circuit.parent)), np.empty(len(circuit.relays.node))
    followed, is_metered = np.empty(meters), len(circuit.relays.zone_meters) > 0
    for row in range(count):
        for bank in range(banks):
            factors[bank] = circuit.capacitors[bank, 0]
        for hold in range(len(circuit.holds)):
            factors[banks + hold] = min(max(0.0, circuit.holds[hold, 1]), circuit.holds[hold, 2])
        factors[controls] = 1.0
        excess = total = 0.0
        for gene in range(unknowns):
            value = factors[controls + 1 + gene] = genes[row, gene]
            excess += _squared_excess(value, checks.bounds[gene, 0], checks.bounds[gene, 1])
            term = meters + gene
            residuals[row, term] = (checks.expected[term, 0] - value) * checks.expected[term, 1]
            total += residuals[row, term] ** 2
        if _come_to_rest(circuit, factors, taps, ratio, work):
            beyond_limits = _read(checks, work, residuals[row])
            if is_metered and _follow_meters(circuit, checks, factors, taps, ratio, work):
                followed_beyond, gain = _read(checks, work, followed), 0.0
                for meter in range(meters):
                    gain += residuals[row, meter] ** 2 - followed[meter] ** 2
                if gain > 0:
                    beyond_limits = followed_beyond
                    for meter in range(meters):
                        residuals[row, meter] = followed[meter]
            excess += beyond_limits
            for meter in range(meters):
                total += residuals[row, meter] ** 2
            objective[row], violation[row] = total, np.sqrt(excess)
        else:
            # Among those with no state, the nearest to the means is the likeliest to lead to one.
            objective[row], violation[row] = np.inf, 1 + total
            for meter in range(meters):
                residuals[row, meter] = np.inf
    return objective, violation, residuals


@_lean_part
def _squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@_lean_part
def _times(z: complex, w: complex) -> complex:
    """The product, written out so that its digits do not depend on what was compiled before.

    Numba compiles its own `*` once a process, with the `fastmath` of the first kernel to use it.
    """
    return complex(z.real * w.real - z.imag * w.imag, z.real * w.imag + z.imag * w.real)


@_lean_part
def _add_product(matrix: Entries, vector: ComplexArray, total: ComplexArray) -> None:
    rows, columns, values = matrix
    for entry in range(len(rows)):
        total[rows[entry]] += _times(values[entry], vector[columns[entry]])


@_lean_part
def _add_curved(
    legs: CurvedLegs, factors: FloatArray, voltage: ComplexArray, current: ComplexArray
) -> None:
    node, other, factor, power, curve = legs
    for leg in range(len(node)):
        across = voltage[node[leg]] - voltage[other[leg]]
        u = np.sqrt(_squared(across)) / curve[leg, 0]
        exponent, low_pu, low_current = curve[leg, 1], curve[leg, 2], curve[leg, 3]
        if u <= low_pu:
            size = 1.0
        elif u <= curve[leg, 4]:
            way = (u - low_pu) / (curve[leg, 4] - low_pu)
            size = (low_current + way * (curve[leg, 5] - low_current)) / u
        elif u > curve[leg, 6]:
            size = curve[leg, 7]
        else:
            size = 1 / (u * u) if exponent == 0 else 1 / u if exponent == 1 else u ** (exponent - 2)
        if curve[leg, 8] > 0 and u > low_pu:
            size *= (1 + np.tanh(500 * (u - curve[leg, 8]))) / 2
        size *= factors[factor[leg]] / curve[leg, 0] ** 2
        drawn = _times(complex(power[leg].real * size, -power[leg].imag * size), across)
        current[node[leg]] += drawn
        current[other[leg]] -= drawn


@_lean_part
def _sweep(
    circuit: SweepCircuit, factors: FloatArray, ratio: FloatArray, work: ComplexArray
) -> bool:
    """Solve from the voltages in `work`, and leave there the current that enters each node."""
    voltage, current, upstream, drop = work[0], work[1], work[2], work[3]
    node, other, exponent, factor, power = circuit.legs
    parent, first_link, (_, linked, gain) = circuit.parent, circuit.first_link, circuit.links
    has_curves, has_links = len(circuit.curved.node) > 0, len(linked) > 0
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
            drawn = _times(complex(power[leg].real * size, -power[leg].imag * size), across)
            current[node[leg]] += drawn
            if other[leg] != GROUND:
                current[other[leg]] -= drawn
        if has_curves:
            _add_curved(circuit.curved, factors, voltage, current)
        for at in range(len(parent) - 1, GROUND, -1):
            upstream[at] = complex(ratio[at] * current[at].real, ratio[at] * current[at].imag)
            current[parent[at]] += upstream[at]
            if has_links and parent[at] == GROUND:
                for link in range(first_link[at], first_link[at + 1]):
                    current[linked[link]] += _times(gain[link], upstream[at])
        _add_product(circuit.series, upstream, drop)
        settled = True
        for at in range(GROUND + 1, len(parent)):
            inner = voltage[parent[at]] - drop[at]
            if has_links and parent[at] == GROUND:
                for link in range(first_link[at], first_link[at + 1]):
                    inner += _times(gain[link], voltage[linked[link]])
            new = complex(ratio[at] * inner.real, ratio[at] * inner.imag)
            settled &= _squared(new - voltage[at]) < _SETTLED_PU**2
            voltage[at] = new
        if settled:
            return True
    return False


@_lean_part
def _sensed_pu(first_leg: Indices, node: Indices, voltage: ComplexArray, control: int) -> float:
    total = 0.0
    for leg in range(first_leg[control], first_leg[control + 1]):
        total += np.sqrt(_squared(voltage[node[leg]]))
    return total / (first_leg[control + 1] - first_leg[control])


@part
def _hold_voltages(circuit: SweepCircuit, factors: FloatArray, voltage: ComplexArray) -> bool:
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


@_lean_part
def _seen_pu(relays: Relays, relay: int, work: ComplexArray) -> float:
    node = relays.sensed[relay]
    return np.sqrt(_squared(work[0, node] - _times(relays.compensator_pu[relay], work[1, node])))


@_lean_part
def _step_tap(relays: Relays, relay: int, taps: FloatArray, step: float) -> bool:
    before = taps[relay]
    taps[relay] = min(max(before + step, relays.taps[relay, 1]), relays.taps[relay, 2])
    return taps[relay] != before


@_lean_part
def _move_taps(relays: Relays, taps: FloatArray, work: ComplexArray) -> bool:
    moved = False
    for relay in range(len(taps)):
        if moved and relays.regulator[relay] != relays.regulator[relay - 1]:
            break
        seen = _seen_pu(relays, relay, work)
        low, high = relays.band_pu[relay, 0], relays.band_pu[relay, 1]
        if low <= seen <= high:
            continue
        count = 1.0
        if relays.most_taps[relay]:
            needed = np.rint(abs((low + high) / 2 - seen) / relays.tap_pu[relay])
            count = min(needed, max(1.0, np.floor(7 * needed / 10)), float(relays.most_taps[relay]))
        moved |= _step_tap(relays, relay, taps, count if seen < low else -count)
    return moved


@_lean_part
def _switch_capacitor(circuit: SweepCircuit, factors: FloatArray, voltage: ComplexArray) -> bool:
    settings = circuit.capacitors
    for bank in range(len(settings)):
        sensed = _sensed_pu(circuit.first_leg, circuit.legs.node, voltage, bank)
        if sensed > settings[bank, 2] if factors[bank] else sensed < settings[bank, 1]:
            factors[bank] = 1 - factors[bank]
            return True
    return False


@part
def _come_to_rest(
    circuit: SweepCircuit,
    factors: FloatArray,
    taps: FloatArray,
    ratio: FloatArray,
    work: ComplexArray,
) -> bool:
    relays, voltage = circuit.relays, work[0]
    source_pu = factors[-1] if circuit.estimates_source else circuit.source_pu
    for node in range(len(voltage)):
        voltage[node], ratio[node] = _times(complex(source_pu), circuit.unloaded[node]), 1.0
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


@_lean_part
def _step_to_meters(
    relays: Relays, checks: SweepChecks, relay: int, ratio: float, work: ComplexArray
) -> int:
    seen, tap_pu = _seen_pu(relays, relay, work), relays.tap_pu[relay]
    low, high = relays.band_pu[relay, 0] - tap_pu / 2, relays.band_pu[relay, 1] + tap_pu / 2
    if relays.first_meter[relay + 1] - relays.first_meter[relay] >= _OUTVOTING_METERS:
        low, high = -np.inf, np.inf
    if not low <= seen <= high:
        return 1 if seen < low else -1
    for step in (1, -1):
        gain = 0.0
        for place in range(relays.first_meter[relay], relays.first_meter[relay + 1]):
            meter = relays.zone_meters[place]
            vm_pu = np.sqrt(_squared(work[0, checks.meter_node[meter]]))
            short, rise = checks.expected[meter, 0] - vm_pu, vm_pu * relays.taps[relay, 0] / ratio
            gain += checks.expected[meter, 1] * (abs(short) - abs(short - step * rise) - rise / 10)
        if gain > 0 and low <= seen + step * tap_pu <= high:
            return step
    return 0


@_lean_part
def _follow_meters(
    circuit: SweepCircuit,
    checks: SweepChecks,
    factors: FloatArray,
    taps: FloatArray,
    ratio: FloatArray,
    work: ComplexArray,
) -> bool:
    """Whether the taps have another resting place, nearer to what the voltage meters say."""
    relays = circuit.relays
    for done in range(_MOST_FOLLOWING_ROUNDS):
        moved = False
        for relay, node in enumerate(relays.node):
            step = _step_to_meters(relays, checks, relay, ratio[node], work)
            moved |= _step_tap(relays, relay, taps, step)
            ratio[node] = 1 + relays.taps[relay, 0] * taps[relay]
        if not moved:
            return done > 0
        if not _sweep(circuit, factors, ratio, work):
            break
    return False


@_lean_part
def _squared_excess(value: float, low: float, high: float) -> float:
    return max(low - value, value - high, 0.0) ** 2


@_lean_part
def _read(checks: SweepChecks, work: ComplexArray, residuals: FloatArray) -> float:
    """Fill in the meters' residuals, and return the sum of the squared excesses."""
    voltage, current, supplied = work[0], work[1], work[2]
    limits, excess = checks.voltage_limits_pu, 0.0
    for node in range(len(voltage)):
        supplied[node] = 0j
    _add_product(checks.supply_shunt, voltage, supplied)
    for node in range(GROUND + 1, len(voltage)):
        supplied[node] = _times(voltage[node], (current[node] - supplied[node]).conjugate())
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
