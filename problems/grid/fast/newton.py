"""Polar Newton-Raphson on `WIDTH` candidates at a time, as docs/reference/power-flow.md explains.

Work arrays have one row of lanes a number. A block of the Jacobian has four: dP/d angle,
dP/d ln|V|, dQ/d angle and dQ/d ln|V|.
"""

from math import factorial, inf, pi
from typing import Any, NamedTuple

import numpy as np

from hbmo.arrays import BoolArray, FloatArray, IntArray
from hbmo_problems.grid.fast.lanes import (
    WIDTH,
    any_positive,
    gather,
    if_less,
    kernel,
    larger,
    load,
    magnitude,
    nearest_whole,
    part,
    scatter,
    spread,
    store,
)
from hbmo_problems.grid.fast.tables import (
    Admittance,
    LinearModel,
    NodeTable,
    Pattern,
    Sections,
    Terms,
)

_MOST_STEPS = 20
_PATIENCE_STEPS = 4
_PROGRESS = 0.9
_LARGEST_ANGLE_STEP_RAD = 1.0
_LARGEST_VOLTAGE_STEP = 0.3
_LOWEST_START_PU = 0.5
_TAYLOR_TERMS = 11
_SINE = np.array([(-1) ** k / factorial(2 * k + 1) for k in reversed(range(_TAYLOR_TERMS))])
_COSINE = np.array([(-1) ** k / factorial(2 * k) for k in reversed(range(_TAYLOR_TERMS))])


class Grid(NamedTuple):
    """All that the kernel knows of a network."""

    nodes: NodeTable
    admittance: Admittance
    sections: Sections
    pattern: Pattern
    entry_of_block: IntArray
    """The admittance behind each block of the Jacobian, or -1."""
    linear_offset: FloatArray
    work_ends: IntArray
    """Where each field of `Work` ends in the slots that they share."""


class Removals(NamedTuple):
    """What outages take from the admittance matrix: a row for each section that one touches."""

    start: IntArray
    """Each outage's first row, and then the number of rows."""
    section: IntArray
    terms: FloatArray
    """Laid out as `Sections.terms`."""
    is_dead: BoolArray
    """Whether the section then carries nothing. Else its flows are those of all its circuits."""


class Sharing(NamedTuple):
    """A distributed slack, in a network with one slack bus. With no weights, there is none."""

    node: IntArray
    weight: FloatArray
    """For each of those nodes, its part of what is lacking. They sum to 1."""
    slots: FloatArray
    """The power that has been shared, and then four of scratch for each node of the network."""


class Work(NamedTuple):
    """The caller of `solve_lanes` sets the first two, and finds its results in the next three."""

    wanted: FloatArray
    """Each node's injection, as P and Q."""
    settings: FloatArray
    polar: FloatArray
    """Each node's angle and magnitude."""
    power: FloatArray
    """Each node's injection as solved."""
    flows: FloatArray
    """Each branch's P and Q at its from end, then at its to end."""
    voltage: FloatArray
    step: FloatArray
    y: FloatArray
    blocks: FloatArray


def work_ends(nodes: int, settings: int, branches: int, entries: int, blocks: int) -> IntArray:
    pair = 2 * nodes
    return np.cumsum(
        [pair, settings, pair, pair, 4 * branches, pair, pair, 2 * entries, 4 * blocks]
    )


@part
def divide_work(slots: FloatArray, ends: IntArray) -> Work:
    return Work(
        slots[: ends[0]],
        slots[ends[0] : ends[1]],
        slots[ends[1] : ends[2]],
        slots[ends[2] : ends[3]],
        slots[ends[3] : ends[4]],
        slots[ends[4] : ends[5]],
        slots[ends[5] : ends[6]],
        slots[ends[6] : ends[7]],
        slots[ends[7] : ends[8]],
    )


@part
def fill(slots: FloatArray, values: FloatArray) -> None:
    for index in range(len(values)):
        store(slots, index, values[index])


@part
def copy_slots(source: FloatArray, target: FloatArray) -> None:
    for index in range(len(source)):
        store(target, index, load(source, index))


@part
def add_terms(targets: FloatArray, sources: FloatArray, terms: Terms) -> None:
    for k in range(len(terms.factor)):
        at = terms.target[k]
        store(targets, at, load(targets, at) + terms.factor[k] * load(sources, terms.source[k]))


@part
def _add(slots: FloatArray, index: int, real: Any, imaginary: Any) -> None:
    store(slots, 2 * index, load(slots, 2 * index) + real)
    store(slots, 2 * index + 1, load(slots, 2 * index + 1) + imaginary)


@part
def _set_admittances(
    y: FloatArray,
    settings: FloatArray,
    nodes: NodeTable,
    admittance: Admittance,
    sections: Sections,
) -> None:
    fill(y, admittance.value)
    for tap in range(len(sections.tapped)):
        section = sections.tapped[tap]
        inverse = 1.0 / load(settings, sections.ratio_setting[section])
        for term in range(3):
            scale = inverse * inverse if term == 0 else inverse
            g, b = sections.terms[section, 2 * term], sections.terms[section, 2 * term + 1]
            _add(y, sections.entries[section, term], g * scale, b * scale)
    for capacitor in range(len(nodes.capacitors)):
        node, setting = nodes.capacitors[capacitor, 0], nodes.capacitors[capacitor, 1]
        _add(y, admittance.row_start[node], spread(0.0), load(settings, setting))


@part
def _add_closed_sections(
    y: FloatArray,
    settings: FloatArray,
    nodes: NodeTable,
    admittance: Admittance,
    sections: Sections,
) -> None:
    """Also takes the shunts off dark nodes, whose sections are all open."""
    for node in range(len(nodes.bus)):
        at, fed = 2 * admittance.row_start[node], 1.0 - load(settings, nodes.first_dark + node)
        store(y, at, load(y, at) * fed)
        store(y, at + 1, load(y, at + 1) * fed)
    for section in range(len(sections.branch)):
        closed = load(settings, nodes.first_dark - len(sections.branch) + section)
        setting = sections.ratio_setting[section]
        inverse = 1.0 / load(settings, setting) if setting >= 0 else spread(1.0)
        for term in range(4):
            scale = closed * (inverse * inverse if term == 0 else inverse) if term < 3 else closed
            g, b = sections.terms[section, 2 * term], sections.terms[section, 2 * term + 1]
            _add(y, sections.entries[section, term], g * scale, b * scale)


@part
def _remove_terms(
    y: FloatArray, settings: FloatArray, sections: Sections, removals: Removals, row: int
) -> None:
    section = removals.section[row]
    setting = sections.ratio_setting[section]
    inverse = 1.0 / load(settings, setting) if setting >= 0 else spread(1.0)
    for term in range(4):
        scale = inverse * inverse if term == 0 else inverse if term < 3 else spread(1.0)
        g, b = removals.terms[row, 2 * term], removals.terms[row, 2 * term + 1]
        _add(y, sections.entries[section, term], -g * scale, -b * scale)


@part
def within_half_turn(angle: Any) -> Any:
    return angle - 2 * pi * nearest_whole(angle * (0.5 / pi))


@part
def cosine_and_sine(angle: Any) -> tuple[Any, Any]:
    # Up to a quarter of a turn, these terms of Taylor's series are exact to rounding.
    half = 0.5 * within_half_turn(angle)
    square = half * half
    sine, cosine = spread(_SINE[0]), spread(_COSINE[0])
    for term in range(1, _TAYLOR_TERMS):
        sine = sine * square + _SINE[term]
        cosine = cosine * square + _COSINE[term]
    sine *= half
    return 1.0 - 2.0 * sine * sine, 2.0 * sine * cosine


@part
def _to_rectangular(polar: FloatArray, voltage: FloatArray) -> None:
    for node in range(len(polar) // 2):
        cosine, sine = cosine_and_sine(load(polar, 2 * node))
        store(voltage, 2 * node, load(polar, 2 * node + 1) * cosine)
        store(voltage, 2 * node + 1, load(polar, 2 * node + 1) * sine)


@part
def _follow_voltages(
    wanted: FloatArray, polar: FloatArray, settings: FloatArray, nodes: NodeTable
) -> None:
    """Takes from `wanted` what the varying loads draw beyond their power at 1 pu."""
    for k in range(len(nodes.varying)):
        node, setting = nodes.varying[k, 0], nodes.varying[k, 1]
        vm = load(polar, 2 * node + 1)
        for at in range(2):
            share = nodes.shares[k, at] * (vm - 1.0) + nodes.shares[k, 2 + at] * (vm * vm - 1.0)
            more = share * load(settings, setting + at)
            store(wanted, 2 * node + at, load(wanted, 2 * node + at) - more)


@part
def _add_load_slopes(
    blocks: FloatArray, polar: FloatArray, settings: FloatArray, nodes: NodeTable, pattern: Pattern
) -> None:
    for k in range(len(nodes.varying)):
        node, setting = nodes.varying[k, 0], nodes.varying[k, 1]
        vm = load(polar, 2 * node + 1)
        for at in range(2 if nodes.voltage_setting[node] < 0 and node > 0 else 0):
            slope = (nodes.shares[k, at] + 2.0 * nodes.shares[k, 2 + at] * vm) * vm
            entry = 4 * pattern.diagonal[node] + 2 * at + 1
            store(blocks, entry, load(blocks, entry) + slope * load(settings, setting + at))


@part
def _hold_dark_nodes(
    blocks: FloatArray, settings: FloatArray, nodes: NodeTable, pattern: Pattern
) -> None:
    """A dark node has no admittance, so its block needs a diagonal."""
    for node in range(len(nodes.bus) if nodes.first_dark >= 0 else 0):
        at, dark = 4 * pattern.diagonal[node], load(settings, nodes.first_dark + node)
        store(blocks, at, load(blocks, at) + dark)
        store(blocks, at + 3, load(blocks, at + 3) + dark)


@part
def _find_mismatch(
    y: FloatArray,
    voltage: FloatArray,
    wanted: FloatArray,
    power: FloatArray,
    mismatch: FloatArray,
    nodes: NodeTable,
    admittance: Admittance,
) -> tuple[Any, Any]:
    """Fills `power` and `mismatch`. Gives the mismatches' sum, and the worst in tolerances."""
    total, worst = spread(0.0), spread(0.0)
    row_start, column, slacks = admittance.row_start, admittance.column, len(nodes.slack_rad)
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
        p = load(wanted, 2 * node) - p if node >= slacks else spread(0.0)
        q = load(wanted, 2 * node + 1) - q if nodes.voltage_setting[node] < 0 else spread(0.0)
        store(mismatch, 2 * node, p)
        store(mismatch, 2 * node + 1, q)
        p, q = magnitude(p), magnitude(q)
        total += p + q
        worst = larger(worst, larger(p, q) * nodes.inverse_tolerance[node])
    return total, worst


@part
def _set_jacobian(
    blocks: FloatArray,
    y: FloatArray,
    voltage: FloatArray,
    power: FloatArray,
    nodes: NodeTable,
    admittance: Admittance,
    pattern: Pattern,
    entry_of_block: IntArray,
) -> None:
    """A held magnitude's equation becomes d ln|V| = 0, and a slack's block the identity."""
    for at in range(4 * len(nodes.slack_rad)):
        store(blocks, at, 1.0 if at % 4 % 3 == 0 else 0.0)
    row_start, column = pattern.row_start, pattern.column
    for node in range(len(nodes.slack_rad), len(nodes.bus)):
        free = 1.0 if nodes.voltage_setting[node] < 0 else 0.0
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


@part
def _load_block(blocks: FloatArray, block: int) -> tuple[Any, Any, Any, Any]:
    at = 4 * block
    return load(blocks, at), load(blocks, at + 1), load(blocks, at + 2), load(blocks, at + 3)


@part
def _store_block(blocks: FloatArray, block: int, a: Any, b: Any, c: Any, d: Any) -> None:
    store(blocks, 4 * block, a)
    store(blocks, 4 * block + 1, b)
    store(blocks, 4 * block + 2, c)
    store(blocks, 4 * block + 3, d)


@kernel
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


@part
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


@part
def _start(
    polar: FloatArray,
    wanted: FloatArray,
    settings: FloatArray,
    nodes: NodeTable,
    pattern: Pattern,
    linear_factors: FloatArray,
) -> None:
    """`polar` comes with the linear model's offset in it."""
    surplus = nodes.least_supply_pu - load(polar, 0)
    for node in range(len(nodes.bus)):
        store(polar, 2 * node, load(wanted, 2 * node) - load(polar, 2 * node))
        if nodes.voltage_setting[node] < 0:
            store(polar, 2 * node + 1, load(wanted, 2 * node + 1) - load(polar, 2 * node + 1))
        else:
            store(polar, 2 * node + 1, load(settings, nodes.voltage_setting[node]) - 1.0)
    # The model has no losses, so what is generated for them would all flow to the slack. In a large
    # network that can be many times what its branches carry, so the loads take what it cannot.
    for node in range(1, len(nodes.loss_share)):
        surplus += load(polar, 2 * node)
    loss = if_less(surplus, nodes.most_loss_pu, larger(0.0, surplus), nodes.most_loss_pu)
    for node in range(1, len(nodes.loss_share)):
        store(polar, 2 * node, load(polar, 2 * node) - nodes.loss_share[node] * loss)
    for node in range(len(nodes.slack_rad)):
        store(polar, 2 * node, nodes.slack_rad[node])
    _substitute(linear_factors, polar, pattern)
    for node in range(len(nodes.bus)):
        if nodes.voltage_setting[node] < 0:
            store(polar, 2 * node + 1, larger(1.0 + load(polar, 2 * node + 1), _LOWEST_START_PU))
        else:
            store(polar, 2 * node + 1, load(settings, nodes.voltage_setting[node]))


@part
def _take_step(polar: FloatArray, step: FloatArray, active: Any, nodes: NodeTable) -> Any:
    """Gives the share of the step that it took."""
    angle_step, voltage_step = spread(_LARGEST_ANGLE_STEP_RAD), spread(_LARGEST_VOLTAGE_STEP)
    for node in range(len(nodes.bus)):
        angle_step = larger(angle_step, magnitude(load(step, 2 * node)))
        voltage_step = larger(voltage_step, magnitude(load(step, 2 * node + 1)))
    length = 1.0 / larger(
        angle_step / _LARGEST_ANGLE_STEP_RAD, voltage_step / _LARGEST_VOLTAGE_STEP
    )
    # Finished lanes stop moving, so a candidate's result does not depend on its batch.
    for node in range(len(nodes.bus)):
        angle = load(polar, 2 * node)
        moved = angle + length * load(step, 2 * node)
        store(polar, 2 * node, if_less(0.0, active, moved, angle))
        if nodes.voltage_setting[node] < 0:
            vm = load(polar, 2 * node + 1)
            moved = vm + vm * length * load(step, 2 * node + 1)
            store(polar, 2 * node + 1, if_less(0.0, active, moved, vm))
    return length


@part
def share_out(wanted: FloatArray, sharing: Sharing, more: Any) -> None:
    store(sharing.slots, 0, load(sharing.slots, 0) + more)
    for k in range(len(sharing.weight)):
        at = 2 * sharing.node[k]
        store(wanted, at, load(wanted, at) + sharing.weight[k] * more)


@part
def _slack_response(step: FloatArray, work: Work, admittance: Admittance) -> tuple[Any, Any]:
    """How far a step moves the P and Q of node 0, which the Jacobian has no row for."""
    own_e, own_f = load(work.voltage, 0), load(work.voltage, 1)
    dp, dq = load(work.power, 0) * load(step, 1), load(work.power, 1) * load(step, 1)
    for entry in range(admittance.row_start[1]):
        other = admittance.column[entry]
        g, b = load(work.y, 2 * entry), load(work.y, 2 * entry + 1)
        e, f = load(work.voltage, 2 * other), load(work.voltage, 2 * other + 1)
        real, imaginary = g * e - b * f, g * f + b * e
        p, q = own_e * real + own_f * imaginary, own_f * real - own_e * imaginary
        angle, ln_vm = load(step, 2 * other), load(step, 2 * other + 1)
        dp += p * ln_vm + q * angle
        dq += q * ln_vm - p * angle
    return dp, dq


@part
def _balance_slack(work: Work, grid: Grid, sharing: Sharing, lack_p: Any, lack_q: Any) -> Any:
    """Amends the step so that node 0 balances too, and gives the further power to share.

    That power, and node 0's voltage if it is no longer held, border the factorised system.
    """
    step, size = work.step, len(work.step)
    by_share, by_voltage = sharing.slots[1 : 1 + size], sharing.slots[1 + size : 1 + 2 * size]
    for at in range(size):
        store(by_share, at, 0.0)
        store(by_voltage, at, 0.0)
    for k in range(len(sharing.weight)):
        _add(by_share, sharing.node[k], spread(sharing.weight[k]), spread(0.0))
    own_weight = load(by_share, 0)
    store(by_share, 0, 0.0)
    _substitute(work.blocks, by_share, grid.pattern)
    a, c = _slack_response(by_share, work, grid.admittance)
    b, d = spread(0.0), spread(1.0)
    if grid.nodes.voltage_setting[0] < 0:
        store(by_voltage, 1, 1.0)
        _substitute(work.blocks, by_voltage, grid.pattern)
        b, d = _slack_response(by_voltage, work, grid.admittance)
    p, q = _slack_response(step, work, grid.admittance)
    a, p, q = a - own_weight, lack_p - p, lack_q - q
    more, ln_vm = (p * d - b * q) / (a * d - b * c), (a * q - p * c) / (a * d - b * c)
    for at in range(size):
        store(step, at, load(step, at) + more * load(by_share, at) + ln_vm * load(by_voltage, at))
    return more


@part
def _find_flows(
    flows: FloatArray, voltage: FloatArray, settings: FloatArray, sections: Sections
) -> None:
    terms = sections.terms
    for section in range(len(sections.branch)):
        start, end = sections.from_node[section], sections.to_node[section]
        e, f = load(voltage, 2 * start), load(voltage, 2 * start + 1)
        far_e, far_f = load(voltage, 2 * end), load(voltage, 2 * end + 1)
        if sections.ratio_setting[section] >= 0:
            turns = load(settings, sections.ratio_setting[section])
            e, f = e / turns, f / turns
        real, imaginary = e * far_e + f * far_f, f * far_e - e * far_f
        at = 4 * sections.branch[section]
        square, g, b = e * e + f * f, terms[section, 2], terms[section, 3]
        store(flows, at, terms[section, 0] * square + g * real + b * imaginary)
        store(flows, at + 1, -terms[section, 1] * square + g * imaginary - b * real)
        square, g, b = far_e * far_e + far_f * far_f, terms[section, 4], terms[section, 5]
        store(flows, at + 2, terms[section, 6] * square + g * real - b * imaginary)
        store(flows, at + 3, -terms[section, 7] * square - g * imaginary - b * real)


@part
def _iterate(work: Work, grid: Grid, patience: Any, sharing: Sharing | None) -> Any:
    """A lane is active while it has patience, which each step without progress uses up."""
    wanted, settings, polar, power, flows, voltage, step, y, blocks = work
    nodes, admittance, sections, pattern, entry_of_block, _, _ = grid
    least = spread(inf)
    for steps in range(_MOST_STEPS + 1):
        _to_rectangular(polar, voltage)
        target = wanted
        if len(nodes.varying):
            target = step
            copy_slots(wanted, target)
            _follow_voltages(target, polar, settings, nodes)
        lack_p = load(target, 0)
        total, worst = _find_mismatch(y, voltage, target, power, step, nodes, admittance)
        lack_p, lack_q = lack_p - load(power, 0), load(step, 1)
        store(step, 1, 0.0)
        if sharing is not None and len(sharing.weight):
            total += magnitude(lack_p)
            worst = larger(worst, magnitude(lack_p) * nodes.inverse_tolerance[0])
        # `worst` overlooks NaN, and the product keeps it.
        total = if_less(worst, 1.0, 0.0 * total, total)
        total = if_less(0.0, patience, total, least)
        patience = if_less(total, _PROGRESS * least, _PATIENCE_STEPS, patience - 1.0)
        least = if_less(total, least, total, least)
        patience = if_less(0.0, least, patience, 0.0)
        if steps == _MOST_STEPS or not any_positive(patience):
            break
        _set_jacobian(blocks, y, voltage, power, nodes, admittance, pattern, entry_of_block)
        _add_load_slopes(blocks, polar, settings, nodes, pattern)
        _hold_dark_nodes(blocks, settings, nodes, pattern)
        factorise(blocks, pattern)
        _substitute(blocks, step, pattern)
        if sharing is not None and len(sharing.weight):
            more = _balance_slack(work, grid, sharing, lack_p, lack_q)
            more *= _take_step(polar, step, patience, nodes)
            share_out(wanted, sharing, if_less(0.0, patience, more, 0.0))
        else:
            _take_step(polar, step, patience, nodes)
    _find_flows(flows, voltage, settings, sections)
    return least


@part
def solve_lanes(work: Work, grid: Grid, linear_factors: FloatArray, is_fresh: bool) -> Any:
    """Gives each lane's least mismatch, which is 0 if it converged.

    `is_fresh` says that `work` does not hold the admittances of this grid from an earlier call.
    """
    nodes, admittance, sections, pattern, _, linear_offset, _ = grid
    if is_fresh or len(sections.tapped) + len(nodes.capacitors) > 0:
        _set_admittances(work.y, work.settings, nodes, admittance, sections)
    fill(work.polar, linear_offset)
    _start(work.polar, work.wanted, work.settings, nodes, pattern, linear_factors)
    return _iterate(work, grid, spread(_PATIENCE_STEPS), None)


@part
def _solve_switched(work: Work, grid: Grid, linear: LinearModel) -> Any:
    """As `solve_lanes`, where each lane has its own admittances and its own linear model."""
    nodes, admittance, sections, pattern, _, _, _ = grid
    _set_admittances(work.y, work.settings, nodes, admittance, sections)
    _add_closed_sections(work.y, work.settings, nodes, admittance, sections)
    fill(work.blocks, linear.blocks)
    add_terms(work.blocks, work.settings, linear.block_terms)
    _hold_dark_nodes(work.blocks, work.settings, nodes, pattern)
    factorise(work.blocks, pattern)
    fill(work.polar, linear.offset)
    add_terms(work.polar, work.settings, linear.offset_terms)
    _start(work.polar, work.wanted, work.settings, nodes, pattern, work.blocks)
    return _iterate(work, grid, spread(_PATIENCE_STEPS), None)


@part
def solve_outage(
    work: Work, grid: Grid, removals: Removals, outage: int, sharing: Sharing, intact_mismatch: Any
) -> Any:
    """As `solve_lanes` after an outage, in the lanes where the intact network converged.

    It starts from the voltages that `work` holds.
    """
    _set_admittances(work.y, work.settings, grid.nodes, grid.admittance, grid.sections)
    for row in range(removals.start[outage], removals.start[outage + 1]):
        _remove_terms(work.y, work.settings, grid.sections, removals, row)
    mismatch = _iterate(work, grid, if_less(0.0, intact_mismatch, 0.0, _PATIENCE_STEPS), sharing)
    for row in range(removals.start[outage], removals.start[outage + 1]):
        if removals.is_dead[row]:
            for at in range(4):
                store(work.flows, 4 * grid.sections.branch[removals.section[row]] + at, 0.0)
    return mismatch


@kernel
def solve_rows(
    injection: FloatArray,
    settings: FloatArray,
    results: tuple[FloatArray, FloatArray, FloatArray],
    slots: FloatArray,
    grid: Grid,
    linear_factors: FloatArray,
    linear: LinearModel,
) -> None:
    """The results are angle, magnitude, P and Q by bus, the flows by branch, and the mismatch."""
    by_bus, by_branch, mismatch = results
    work, buses = divide_work(slots, grid.work_ends), grid.nodes.bus
    for first in range(0, len(injection), WIDTH):
        for at in range(len(work.wanted)):
            store(work.wanted, at, gather(injection, first, 2 * buses[at // 2] + at % 2))
        for at in range(len(work.settings)):
            store(work.settings, at, gather(settings, first, at))
        if grid.nodes.first_dark >= 0:
            scatter(mismatch, first, 0, _solve_switched(work, grid, linear))
        else:
            scatter(mismatch, first, 0, solve_lanes(work, grid, linear_factors, first == 0))
        for at in range(len(work.polar)):
            scatter(by_bus, first, 4 * buses[at // 2] + at % 2, load(work.polar, at))
            scatter(by_bus, first, 4 * buses[at // 2] + at % 2 + 2, load(work.power, at))
        for branch in grid.sections.branch:
            for at in range(4 * branch, 4 * branch + 4):
                scatter(by_branch, first, at, load(work.flows, at))
