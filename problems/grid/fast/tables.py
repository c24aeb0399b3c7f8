"""A network as the Newton kernel reads it: elimination order, admittances and linear start.

A node is a bus in service, numbered in elimination order. The slack is node 0. A candidate's
settings are numbered too: voltages, then ratios, then capacitors.
"""

import heapq
from typing import NamedTuple

import numpy as np

from hbmo.arrays import ComplexArray, FloatArray, IntArray
from hbmo_problems.grid.network import Network

_WEAK_PIVOT = 0.05
_TOLERANCE_PU = 1e-10
_ROUNDING = 16 * np.finfo(np.float64).eps


class NodeTable(NamedTuple):
    bus: IntArray
    voltage_setting: IntArray
    """The setting that holds this node's voltage, or -1."""
    inverse_tolerance: FloatArray
    capacitors: IntArray
    """For each capacitor in service: its node, and its setting."""


class Admittance(NamedTuple):
    """The bus admittance matrix by rows, each starting with its diagonal entry.

    It lacks the capacitors, and the terms that depend on a variable ratio.
    """

    row_start: IntArray
    column: IntArray
    value: FloatArray
    """Real and imaginary parts in turn."""


class Sections(NamedTuple):
    """The branches in service."""

    branch: IntArray
    from_node: IntArray
    to_node: IntArray
    ratio_setting: IntArray
    """The setting that gives this branch's ratio, or -1."""
    terms: FloatArray
    """Yff, Yft, Ytf and Ytt in real and imaginary parts, at a ratio of 1 where that is variable."""
    entries: IntArray
    """Where each of the four is in the admittance matrix."""
    tapped: IntArray
    """The positions of the sections of variable ratio."""


class Pattern(NamedTuple):
    """The blocks of the LU factors, row by row, with rows and columns in elimination order."""

    row_start: IntArray
    diagonal: IntArray
    column: IntArray
    update_target: IntArray
    """The block that each product of a lower and an upper block is taken from, in order of use."""

    def find(self, rows: IntArray, columns: IntArray) -> IntArray:
        """The positions of blocks that are in the pattern."""
        size = len(self.diagonal)
        keys = np.repeat(np.arange(size), np.diff(self.row_start)) * size + self.column
        return np.searchsorted(keys, rows * size + columns)


def plan_elimination(
    buses: IntArray, slack: int, from_bus: IntArray, to_bus: IntArray, admittance: ComplexArray
) -> tuple[IntArray, Pattern]:
    """The buses in elimination order, and their pattern. The slack's row, the first, is trivial."""
    links: dict[int, dict[int, complex]] = {bus: {} for bus in buses.tolist()}
    for one, other, y in zip(from_bus.tolist(), to_bus.tolist(), admittance.tolist(), strict=True):
        if one != other:
            links[one][other] = links[other][one] = links[one].get(other, 0) + y
    neighbours = _eliminate_by_least_degree(links, slack)
    order = [slack, *neighbours]
    node = {bus: position for position, bus in enumerate(order)}
    rows = [[row] for row in range(len(order))]
    for bus in links[slack]:
        rows[node[bus]].append(0)
    for bus, later in neighbours.items():
        for other in later:
            rows[node[bus]].append(node[other])
            rows[node[other]].append(node[bus])
    return np.array(order, dtype=np.int64), _pattern_of([sorted(row) for row in rows])


def _eliminate_by_least_degree(
    links: dict[int, dict[int, complex]], slack: int
) -> dict[int, list[int]]:
    """Each bus but the slack, in order, with the neighbours that it has when its turn comes.

    The kernel never pivots, so a bus whose admittances nearly cancel, as they can beside a negative
    reactance, waits until eliminating its neighbours has changed them.
    """
    links = {bus: dict(others) for bus, others in links.items() if bus != slack}

    def priority(bus: int) -> tuple[bool, int, int]:
        admittances = links[bus].values()
        weak = abs(sum(admittances)) < _WEAK_PIVOT * sum(map(abs, admittances))
        return weak, len(links[bus]) - (slack in links[bus]), bus

    queue = sorted(map(priority, links))
    neighbours: dict[int, list[int]] = {}
    while queue:
        entry = heapq.heappop(queue)
        bus = entry[-1]
        if bus in neighbours or entry != priority(bus):
            continue
        star = links.pop(bus)
        total = sum(star.values()) or 1.0
        neighbours[bus] = [other for other in star if other != slack]
        for one in neighbours[bus]:
            mesh, share = links[one], star[one] / total
            del mesh[bus]
            for other, y in star.items():
                if other != one:
                    mesh[other] = mesh.get(other, 0) + share * y
            heapq.heappush(queue, priority(one))
    return neighbours


def _pattern_of(rows: list[list[int]]) -> Pattern:
    lengths = [len(row) for row in rows]
    row_start = np.cumsum([0, *lengths])
    row = np.repeat(np.arange(len(rows)), lengths)
    column = np.concatenate(rows)
    diagonal = np.flatnonzero(row == column)
    pattern = Pattern(row_start, diagonal, column, update_target=column[:0])

    lower = np.flatnonzero(column < row)
    first_upper = diagonal[column[lower]] + 1
    counts = row_start[column[lower] + 1] - first_upper
    upper = np.repeat(first_upper - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())
    return pattern._replace(
        update_target=pattern.find(np.repeat(row[lower], counts), column[upper])
    )


def tabulate_network(
    network: Network, order: IntArray, held: IntArray, tapped: IntArray, compensated: IntArray
) -> tuple[NodeTable, Admittance, Sections]:
    buses, branches, size = network.buses, network.branches, len(order)
    node = positions_in(order, len(buses.ids))
    live = np.flatnonzero(branches.in_service)
    start, end = node[branches.from_bus[live]], node[branches.to_bus[live]]
    ratio_setting = positions_in(tapped, len(branches.ids))[live]
    variable = ratio_setting >= 0
    ratio_setting[variable] += len(held)
    terms = _branch_terms(network, live, np.where(variable, 1.0, branches.ratio[live]))

    own = np.arange(size)
    rows = np.concatenate([np.column_stack([start, start, end, end]).ravel(), own])
    columns = np.concatenate([np.column_stack([start, end, start, end]).ravel(), own])
    keys, entry = np.unique(rows * size + (columns - rows) % size, return_inverse=True)
    fixed_terms = terms.copy()
    fixed_terms[variable, :3] = 0
    value = np.zeros(len(keys), dtype=np.complex128)
    np.add.at(value, entry, np.concatenate([fixed_terms.ravel(), buses.shunt_pu[order]]))

    # Beside a very small impedance, rounding alone leaves a mismatch above the tolerance.
    floor = _ROUNDING * np.bincount(rows[:-size], np.abs(terms).ravel(), minlength=size)
    voltage_setting = positions_in(held, len(buses.ids))[order]
    capacitors = np.column_stack(
        [node[compensated], len(held) + len(tapped) + np.arange(len(compensated))]
    )
    capacitors = capacitors[node[compensated] >= 0]
    return (
        NodeTable(order, voltage_setting, 1 / np.maximum(floor, _TOLERANCE_PU), capacitors),
        Admittance(
            row_start=np.searchsorted(keys, np.arange(size + 1) * size),
            column=(keys // size + keys) % size,
            value=value.view(np.float64),
        ),
        Sections(
            live,
            start,
            end,
            ratio_setting,
            terms.view(np.float64),
            entry[:-size].reshape(-1, 4),
            np.flatnonzero(variable),
        ),
    )


def positions_in(chosen: IntArray, count: int) -> IntArray:
    """For each of `count` elements, its position among the chosen ones, or -1."""
    positions = np.full(count, -1, dtype=np.int64)
    positions[chosen] = np.arange(len(chosen))
    return positions


def _branch_terms(network: Network, live: IntArray, ratio: FloatArray) -> ComplexArray:
    branches = network.branches
    series = 1 / branches.impedance_pu[live].astype(np.complex128)
    at_from, at_to = (series + charging[live] for charging in branches.end_charging_pu)
    turns = ratio * np.exp(1j * branches.shift_rad[live])
    return np.column_stack([at_from / ratio**2, -series / turns.conj(), -series / turns, at_to])


def linear_model(
    network: Network, nodes: NodeTable, sections: Sections, pattern: Pattern
) -> tuple[FloatArray, FloatArray]:
    """The linear model, whose solution is where Newton's method starts.

    With u = (|V| - 1) + j angle at each bus, a branch of admittance y and complex ratio t carries
    about conj(y (u_from - u_to - ln t)). That is linear about the branch's own state of no flow, so
    it holds for any phase shift. It leaves out the reactive losses, and so errs towards high
    voltages.

    It returns the blocks, laid out as the Jacobian's, and each node's P and Q where u is 0.
    """
    branches, live = network.branches, sections.branch
    start, end = sections.from_node, sections.to_node
    series = 1 / branches.impedance_pu[live]

    laplacian = np.zeros(len(pattern.column), dtype=np.complex128)
    for near, far in ((start, end), (end, start)):
        free = near > 0
        np.add.at(laplacian, pattern.diagonal[near[free]], series[free])
        np.add.at(laplacian, pattern.find(near[free], far[free]), -series[free])
    g, b = laplacian.real, laplacian.imag
    blocks = np.column_stack([-b, g, -g, -b])
    held = nodes.voltage_setting >= 0
    blocks[np.repeat(held, np.diff(pattern.row_start)), 2:] = 0
    blocks[pattern.diagonal[held], 3] = 1
    blocks[0, 0] = 1

    shift = _consistent_shifts(sections, branches.shift_rad[live], len(nodes.bus))
    driven = series * (np.log(branches.ratio[live]) + 1j * shift)
    current = network.buses.shunt_pu[nodes.bus].astype(np.complex128)
    at_from, at_to = branches.end_charging_pu
    np.add.at(current, start, at_from[live] - driven)
    np.add.at(current, end, at_to[live] + driven)
    return blocks.ravel(), current.conj().view(np.float64)


def _consistent_shifts(sections: Sections, shift_rad: FloatArray, size: int) -> FloatArray:
    """The shifts, give or take whole turns, so that 330 degrees beside -30 drives no flow."""
    steps: list[list[tuple[int, float]]] = [[] for _ in range(size)]
    for start, end, shift in zip(sections.from_node, sections.to_node, shift_rad, strict=True):
        steps[start].append((end, -shift))
        steps[end].append((start, shift))
    angle = np.full(size, np.nan)
    angle[0] = 0.0
    reached = [0]
    for node in reached:
        for other, step in steps[node]:
            if np.isnan(angle[other]):
                angle[other] = angle[node] + step
                reached.append(other)
    excess = angle[sections.from_node] - angle[sections.to_node] - shift_rad
    return shift_rad + 2 * np.pi * np.rint(excess / (2 * np.pi))
