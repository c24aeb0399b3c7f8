"""Polar Newton-Raphson on `WIDTH` candidates at a time. docs/power-flow.md explains the method.

Work arrays have one row of lanes a number. A node has two rows in each: (angle, magnitude) in
`polar`, (real, imaginary) in `voltage`, (P, Q) in powers. A block of the Jacobian has four:
dP/d angle, dP/d ln|V|, dQ/d angle, dQ/d ln|V|.
"""

from math import factorial, inf, pi
from typing import Any

import numpy as np
from numba import njit

from hbmo.arrays import FloatArray, IntArray
from hbmo_problems.grid.admittance import Admittance, Nodes, Sections
from hbmo_problems.grid.lanes import (
    WIDTH,
    any_positive,
    gather,
    if_less,
    larger,
    load,
    magnitude,
    nearest_whole,
    scatter,
    spread,
    store,
)
from hbmo_problems.grid.sparsity import Pattern

_MOST_STEPS = 20
_MOST_STEPS_WITHOUT_PROGRESS = 4
_LARGEST_ANGLE_STEP_RAD = 1.0
_LARGEST_VOLTAGE_STEP = 0.3
_SINE = np.array([(-1) ** k / factorial(2 * k + 1) for k in range(10, -1, -1)])
_COSINE = np.array([(-1) ** k / factorial(2 * k) for k in range(10, -1, -1)])

# The parts are called by kernels alone, and compile faster without wrappers for Python.
_part = njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)
_kernel = njit(error_model="numpy", no_cfunc_wrapper=True, cache=True)


@_part
def _fill(slots: FloatArray, values: FloatArray) -> None:
    for index in range(len(values)):
        store(slots, index, values[index])


@_part
def _add(slots: FloatArray, index: int, real: Any, imaginary: Any) -> None:
    store(slots, 2 * index, load(slots, 2 * index) + real)
    store(slots, 2 * index + 1, load(slots, 2 * index + 1) + imaginary)


@_part
def _set_controls(
    y: FloatArray,
    first: int,
    ratio: FloatArray,
    susceptance: FloatArray,
    nodes: Nodes,
    admittance: Admittance,
    sections: Sections,
) -> None:
    _fill(y, admittance.value)
    for tap in range(len(sections.tapped)):
        section = sections.tapped[tap, 0]
        inverse = 1.0 / gather(ratio, first, sections.ratio_column[section])
        for term in range(3):
            scale = inverse * inverse if term == 0 else inverse
            g, b = sections.terms[section, 2 * term], sections.terms[section, 2 * term + 1]
            _add(y, sections.tapped[tap, 1 + term], g * scale, b * scale)
    for column in range(len(nodes.capacitor_node)):
        node = nodes.capacitor_node[column]
        if node >= 0:
            _add(y, admittance.row_start[node], spread(0.0), gather(susceptance, first, column))


@_part
def _to_rectangular(polar: FloatArray, voltage: FloatArray) -> None:
    for node in range(len(polar) // 2):
        angle, vm = load(polar, 2 * node), load(polar, 2 * node + 1)
        # Taylor's series is exact to rounding on half of an angle within one turn.
        half = 0.5 * angle - pi * nearest_whole(angle * (0.5 / pi))
        square = half * half
        sine, cosine = spread(_SINE[0]), spread(_COSINE[0])
        for power in range(1, 11):
            sine = sine * square + _SINE[power]
            cosine = cosine * square + _COSINE[power]
        sine *= half
        store(voltage, 2 * node, vm * (1.0 - 2.0 * sine * sine))
        store(voltage, 2 * node + 1, 2.0 * vm * sine * cosine)


@_part
def _find_mismatch(
    y: FloatArray,
    voltage: FloatArray,
    wanted: FloatArray,
    power: FloatArray,
    mismatch: FloatArray,
    nodes: Nodes,
    admittance: Admittance,
) -> tuple[Any, Any]:
    """Fills `power` and `mismatch`. Gives the mismatches' sum, and the worst in tolerances."""
    total, worst = spread(0.0), spread(0.0)
    row_start, column = admittance.row_start, admittance.column
    for node in range(len(nodes.bus)):
        real, imaginary = spread(0.0), spread(0.0)
        for entry in range(row_start[node], row_start[node + 1]):
            other = column[np.uint64(entry)]
            g, b = load(y, 2 * entry), load(y, 2 * entry + 1)
            e, f = load(voltage, 2 * other), load(voltage, 2 * other + 1)
            real += g * e - b * f
            imaginary += g * f + b * e
        e, f = load(voltage, 2 * node), load(voltage, 2 * node + 1)
        p, q = e * real + f * imaginary, f * real - e * imaginary
        store(power, 2 * node, p)
        store(power, 2 * node + 1, q)
        p = load(wanted, 2 * node) - p if node > 0 else spread(0.0)
        q = load(wanted, 2 * node + 1) - q if nodes.voltage_column[node] < 0 else spread(0.0)
        store(mismatch, 2 * node, p)
        store(mismatch, 2 * node + 1, q)
        p, q = magnitude(p), magnitude(q)
        total += p + q
        worst = larger(worst, larger(p, q) * nodes.inverse_tolerance[node])
    return total, worst


@_part
def _set_jacobian(
    blocks: FloatArray,
    y: FloatArray,
    voltage: FloatArray,
    power: FloatArray,
    nodes: Nodes,
    admittance: Admittance,
    pattern: Pattern,
    entry_of_block: IntArray,
) -> None:
    """A held magnitude's equation becomes d ln|V| = 0, and the slack's block the identity."""
    for part in range(4):
        store(blocks, part, 1.0 if part % 3 == 0 else 0.0)
    row_start, column = pattern.row_start, pattern.column
    for node in range(1, len(nodes.bus)):
        free = 1.0 if nodes.voltage_column[node] < 0 else 0.0
        own_e, own_f = load(voltage, 2 * node), load(voltage, 2 * node + 1)
        for block in range(row_start[node], row_start[node + 1]):
            entry, other = entry_of_block[np.uint64(block)], column[np.uint64(block)]
            p, q = spread(0.0), spread(0.0)
            if entry >= 0:
                g, b = load(y, 2 * entry), load(y, 2 * entry + 1)
                e, f = load(voltage, 2 * other), load(voltage, 2 * other + 1)
                real, imaginary = g * e - b * f, g * f + b * e
                p, q = own_e * real + own_f * imaginary, own_f * real - own_e * imaginary
            store(blocks, 4 * block, q)
            store(blocks, 4 * block + 1, p)
            store(blocks, 4 * block + 2, p * -free)
            store(blocks, 4 * block + 3, q * free)
        block = pattern.diagonal[node]
        p, q = load(power, 2 * node), load(power, 2 * node + 1)
        _add(blocks, 2 * block, 0.0 - q, p)
        _add(blocks, 2 * block + 1, p * free, q * free + (1.0 - free))


@_part
def _load_block(blocks: FloatArray, block: int) -> tuple[Any, Any, Any, Any]:
    at = 4 * block
    return load(blocks, at), load(blocks, at + 1), load(blocks, at + 2), load(blocks, at + 3)


@_part
def _store_block(blocks: FloatArray, block: int, a: Any, b: Any, c: Any, d: Any) -> None:
    store(blocks, 4 * block, a)
    store(blocks, 4 * block + 1, b)
    store(blocks, 4 * block + 2, c)
    store(blocks, 4 * block + 3, d)


@_kernel
def factorise(blocks: FloatArray, pattern: Pattern) -> None:
    """LU in place. L's diagonal blocks are kept inverted, and U's are the identity."""
    row_start, diagonal, column, update_target = pattern
    update = 0
    for node in range(len(diagonal)):
        for lower in range(row_start[node], diagonal[node]):
            pivot = column[np.uint64(lower)]
            a, b, c, d = _load_block(blocks, lower)
            for upper in range(diagonal[np.uint64(pivot)] + 1, row_start[np.uint64(pivot + 1)]):
                target = update_target[np.uint64(update)]
                update += 1
                e, f, g, h = _load_block(blocks, upper)
                p, q, r, s = _load_block(blocks, target)
                p, q = p - a * e - b * g, q - a * f - b * h
                _store_block(blocks, target, p, q, r - c * e - d * g, s - c * f - d * h)
        a, b, c, d = _load_block(blocks, diagonal[node])
        scale = 1.0 / (a * d - b * c)
        a, b, c, d = d * scale, 0.0 - b * scale, 0.0 - c * scale, a * scale
        _store_block(blocks, diagonal[node], a, b, c, d)
        for upper in range(diagonal[node] + 1, row_start[node + 1]):
            e, f, g, h = _load_block(blocks, upper)
            _store_block(blocks, upper, a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h)


@_part
def _substitute(blocks: FloatArray, vector: FloatArray, pattern: Pattern) -> None:
    """Replaces `vector` by the solution of the factorised system."""
    row_start, diagonal, column, _ = pattern
    for node in range(len(diagonal)):
        p, q = load(vector, 2 * node), load(vector, 2 * node + 1)
        for block in range(row_start[node], diagonal[node]):
            other = column[np.uint64(block)]
            a, b, c, d = _load_block(blocks, block)
            u, v = load(vector, 2 * other), load(vector, 2 * other + 1)
            p, q = p - a * u - b * v, q - c * u - d * v
        a, b, c, d = _load_block(blocks, diagonal[node])
        store(vector, 2 * node, a * p + b * q)
        store(vector, 2 * node + 1, c * p + d * q)
    for node in range(len(diagonal) - 1, 0, -1):
        p, q = load(vector, 2 * node), load(vector, 2 * node + 1)
        for block in range(diagonal[node] + 1, row_start[node + 1]):
            other = column[np.uint64(block)]
            a, b, c, d = _load_block(blocks, block)
            u, v = load(vector, 2 * other), load(vector, 2 * other + 1)
            p, q = p - a * u - b * v, q - c * u - d * v
        store(vector, 2 * node, p)
        store(vector, 2 * node + 1, q)


@_part
def _start(
    polar: FloatArray,
    wanted: FloatArray,
    first: int,
    injection: FloatArray,
    vm: FloatArray,
    nodes: Nodes,
    pattern: Pattern,
    linear_factors: FloatArray,
    linear_offset: FloatArray,
) -> None:
    for node in range(len(nodes.bus)):
        bus, column = nodes.bus[node], nodes.voltage_column[node]
        p, q = gather(injection, first, 2 * bus), gather(injection, first, 2 * bus + 1)
        store(wanted, 2 * node, p)
        store(wanted, 2 * node + 1, q)
        store(polar, 2 * node, p - linear_offset[2 * node])
        if column < 0:
            store(polar, 2 * node + 1, q - linear_offset[2 * node + 1])
        else:
            store(polar, 2 * node + 1, gather(vm, first, column) - 1.0)
    store(polar, 0, 0.0)
    _substitute(linear_factors, polar, pattern)
    for node in range(len(nodes.bus)):
        column = nodes.voltage_column[node]
        if column < 0:
            store(polar, 2 * node + 1, larger(1.0 + load(polar, 2 * node + 1), 0.5))
        else:
            store(polar, 2 * node + 1, gather(vm, first, column))


@_part
def _take_step(polar: FloatArray, step: FloatArray, active: Any, nodes: Nodes) -> None:
    angle_step, voltage_step = spread(_LARGEST_ANGLE_STEP_RAD), spread(_LARGEST_VOLTAGE_STEP)
    for node in range(1, len(nodes.bus)):
        angle_step = larger(angle_step, magnitude(load(step, 2 * node)))
        voltage_step = larger(voltage_step, magnitude(load(step, 2 * node + 1)))
    length = 1.0 / larger(
        angle_step / _LARGEST_ANGLE_STEP_RAD, voltage_step / _LARGEST_VOLTAGE_STEP
    )
    # Finished lanes stop moving, so a candidate's result does not depend on its batch.
    for node in range(1, len(nodes.bus)):
        angle = load(polar, 2 * node)
        moved = angle + length * load(step, 2 * node)
        store(polar, 2 * node, if_less(0.0, active, moved, angle))
        if nodes.voltage_column[node] < 0:
            vm = load(polar, 2 * node + 1)
            moved = vm + vm * length * load(step, 2 * node + 1)
            store(polar, 2 * node + 1, if_less(0.0, active, moved, vm))


@_part
def _write_flows(
    from_power: FloatArray,
    to_power: FloatArray,
    first: int,
    voltage: FloatArray,
    ratio: FloatArray,
    sections: Sections,
) -> None:
    terms = sections.terms
    for section in range(len(sections.branch)):
        start, end = sections.from_node[section], sections.to_node[section]
        e, f = load(voltage, 2 * start), load(voltage, 2 * start + 1)
        far_e, far_f = load(voltage, 2 * end), load(voltage, 2 * end + 1)
        if sections.ratio_column[section] >= 0:
            turns = gather(ratio, first, sections.ratio_column[section])
            e, f = e / turns, f / turns
        real, imaginary = e * far_e + f * far_f, f * far_e - e * far_f
        column = 2 * sections.branch[section]
        square, g, b = e * e + f * f, terms[section, 2], terms[section, 3]
        scatter(from_power, first, column, g * real + b * imaginary + terms[section, 0] * square)
        scatter(
            from_power, first, column + 1, g * imaginary - b * real - terms[section, 1] * square
        )
        square, g, b = far_e * far_e + far_f * far_f, terms[section, 4], terms[section, 5]
        scatter(to_power, first, column, terms[section, 6] * square + g * real - b * imaginary)
        scatter(to_power, first, column + 1, -terms[section, 7] * square - g * imaginary - b * real)


@_kernel
def solve_rows(
    set_points: tuple[FloatArray, FloatArray, FloatArray, FloatArray],
    results: tuple[FloatArray, FloatArray, FloatArray, FloatArray, FloatArray, FloatArray],
    work: FloatArray,
    nodes: Nodes,
    admittance: Admittance,
    sections: Sections,
    pattern: Pattern,
    entry_of_block: IntArray,
    linear_factors: FloatArray,
    linear_offset: FloatArray,
) -> None:
    """The matrices are those of `PowerFlow.solve`, with each complex number as two columns."""
    injection, vm, ratio, susceptance = set_points
    vm_out, va_out, injection_out, from_power, to_power, mismatch_out = results
    size = 2 * len(nodes.bus)
    polar, voltage, wanted = work[:size], work[size : 2 * size], work[2 * size : 3 * size]
    power, step = work[3 * size : 4 * size], work[4 * size : 5 * size]
    y, blocks = work[5 * size :], work[5 * size + len(admittance.value) :]
    for first in range(0, len(injection), WIDTH):
        if first == 0 or ratio.size + susceptance.size > 0:
            _set_controls(y, first, ratio, susceptance, nodes, admittance, sections)
        _start(polar, wanted, first, injection, vm, nodes, pattern, linear_factors, linear_offset)
        least, active = spread(inf), spread(_MOST_STEPS_WITHOUT_PROGRESS)
        for steps in range(_MOST_STEPS + 1):
            _to_rectangular(polar, voltage)
            total, worst = _find_mismatch(y, voltage, wanted, power, step, nodes, admittance)
            total = if_less(worst, 1.0, 0.0 * total, total)
            total = if_less(0.0, active, total, least)
            active = if_less(total, 0.9 * least, _MOST_STEPS_WITHOUT_PROGRESS, active - 1.0)
            least = if_less(total, least, total, least)
            active = if_less(0.0, least, active, 0.0)
            if steps == _MOST_STEPS or not any_positive(active):
                break
            _set_jacobian(blocks, y, voltage, power, nodes, admittance, pattern, entry_of_block)
            factorise(blocks, pattern)
            _substitute(blocks, step, pattern)
            _take_step(polar, step, active, nodes)
        scatter(mismatch_out, first, 0, least)
        for node in range(len(nodes.bus)):
            bus = nodes.bus[node]
            scatter(va_out, first, bus, load(polar, 2 * node))
            scatter(vm_out, first, bus, load(polar, 2 * node + 1))
            scatter(injection_out, first, 2 * bus, load(power, 2 * node))
            scatter(injection_out, first, 2 * bus + 1, load(power, 2 * node + 1))
        _write_flows(from_power, to_power, first, voltage, ratio, sections)
