"""A network as the Newton kernel reads it: elimination order, admittances and linear start.

A node is a bus in service, numbered in elimination order. The slacks are the first. A candidate's
settings are numbered too: voltages, ratios, capacitors, and then the P and Q of each load that
varies with its voltage. Where rows switch branches, there follow a 1 or 0 for whether each section
is closed, and for whether each node is dark.
"""

import heapq
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hbmo.arrays import ComplexArray, FloatArray, IntArray
from hbmo_problems.grid.admittance import branch_terms
from hbmo_problems.grid.network import Network

_WEAK_PIVOT = 0.05
_ANY_SLACK = -1
_MOST_LOSS_SHARE = 0.05
_TOLERANCE_PU = 1e-10
_ROUNDING = 16 * np.finfo(np.float64).eps


class NodeTable(NamedTuple):
    bus: IntArray
    voltage_setting: IntArray
    """The setting that holds this node's voltage, or -1."""
    inverse_tolerance: FloatArray
    capacitors: IntArray
    """For each capacitor in service: its node, and its setting."""
    slack_rad: FloatArray
    varying: IntArray
    """For each load that varies with its voltage: its node, and the setting of its P."""
    shares: FloatArray
    """For each of those, the shares of P and Q at constant current, then at constant impedance."""
    first_dark: int
    """The setting that says whether node 0 is dark, or -1 if rows do not switch."""
    least_supply_pu: float
    """The least P that node 0 may feed in."""
    loss_share: FloatArray
    most_loss_pu: float
    """With `loss_share`, each node's part of the losses that a start allows for. None has any
    where there are several slacks, or where rows switch."""


class Terms(NamedTuple):
    """A sparse linear map: each adds its factor times a source's value to a target."""

    source: IntArray
    target: IntArray
    factor: FloatArray


class LinearModel(NamedTuple):
    """Constants, and terms whose sources are the settings of a row that switches."""

    blocks: FloatArray
    block_terms: Terms
    """With `blocks`, laid out as the Jacobian."""
    offset: FloatArray
    offset_terms: Terms
    """With `offset`, each node's P and Q at 1 pu and the angle 0."""


class Admittance(NamedTuple):
    """The bus admittance matrix by rows, each starting with its diagonal entry.

    It lacks the capacitors, and the terms that depend on a variable ratio or on a switch.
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
    """The positions of the sections of variable ratio. None is listed where rows switch."""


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
    buses: IntArray,
    slacks: Sequence[int],
    from_bus: IntArray,
    to_bus: IntArray,
    admittance: ComplexArray,
) -> tuple[IntArray, Pattern]:
    """The buses in elimination order, and their pattern, in which the slacks' rows are trivial."""
    merged = {bus: bus for bus in buses.tolist()} | dict.fromkeys(slacks, _ANY_SLACK)
    links: dict[int, dict[int, complex]] = {bus: {} for bus in merged.values()}
    ends = list(zip(from_bus.tolist(), to_bus.tolist(), strict=True))
    for (start, end), y in zip(ends, admittance.tolist(), strict=True):
        if (one := merged[start]) != (other := merged[end]):
            links[one][other] = links[other][one] = links[one].get(other, 0) + y
    neighbours = _eliminate_by_least_degree(links, _ANY_SLACK)
    order = [*slacks, *neighbours]
    node = {bus: position for position, bus in enumerate(order)}
    rows = [[row] for row in range(len(order))]
    for bus, other in {*ends, *(pair[::-1] for pair in ends)}:
        if merged[other] == _ANY_SLACK != merged[bus]:
            rows[node[bus]].append(node[other])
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
    network: Network,
    order: IntArray,
    slack_rad: Mapping[int, float],
    settings: tuple[IntArray, IntArray, IntArray, IntArray],
    *,
    switches: bool,
) -> tuple[NodeTable, Admittance, Sections]:
    """`settings` are the elements of the voltages, ratios, capacitors and varying loads."""
    held, tapped, compensated, varying = settings
    buses, branches, size = network.buses, network.branches, len(order)
    node = positions_in(order, len(buses.ids))
    live = np.flatnonzero(branches.in_service)
    start, end = node[branches.from_bus[live]], node[branches.to_bus[live]]
    ratio_setting = positions_in(tapped, len(branches.ids))[live]
    variable = ratio_setting >= 0
    ratio_setting[variable] += len(held)
    terms = branch_terms(branches, live, np.where(variable, 1.0, branches.ratio[live]))

    own = np.arange(size)
    rows = np.concatenate([np.column_stack([start, start, end, end]).ravel(), own])
    columns = np.concatenate([np.column_stack([start, end, start, end]).ravel(), own])
    keys, entry = np.unique(rows * size + (columns - rows) % size, return_inverse=True)
    fixed_terms = np.zeros_like(terms) if switches else terms.copy()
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
    first_load = len(held) + len(tapped) + len(compensated)
    shares = [s[varying] for s in (buses.current_share, buses.impedance_share) if s is not None]
    generators, load_pu = network.generators, abs(buses.load_pu.real[order])
    least_pu = generators.pmin_pu[generators.in_service & (generators.bus == order[0])].sum()
    spreads_losses = (
        len(slack_rad) == 1 and not switches and np.isfinite(least_pu) and load_pu.any()
    )
    return (
        NodeTable(
            order,
            voltage_setting,
            1 / np.maximum(floor, _TOLERANCE_PU),
            capacitors,
            slack_rad=np.array(list(slack_rad.values()), np.float64),
            varying=np.column_stack([node[varying], first_load + 2 * np.arange(len(varying))]),
            shares=np.column_stack(shares).view(np.float64) if shares else np.empty((0, 4)),
            first_dark=first_load + 2 * len(varying) + len(live) if switches else -1,
            least_supply_pu=float(least_pu - buses.load_pu.real[order[0]]),
            loss_share=load_pu / load_pu.sum() if spreads_losses else np.empty(0),
            most_loss_pu=float(_MOST_LOSS_SHARE * load_pu.sum()),
        ),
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
            np.flatnonzero(variable & (not switches)),
        ),
    )


def positions_in(chosen: IntArray, count: int) -> IntArray:
    """For each of `count` elements, its position among the chosen ones, or -1."""
    positions = np.full(count, -1, dtype=np.int64)
    positions[chosen] = np.arange(len(chosen))
    return positions


def linear_model(
    network: Network, nodes: NodeTable, sections: Sections, pattern: Pattern
) -> LinearModel:
    """The linear model, whose solution is where Newton's method starts.

    With u = (|V| - 1) + j angle at each bus, a branch of admittance y and complex ratio t carries
    about conj(y (u_from - u_to - ln t)). That is linear about the branch's own state of no flow, so
    it holds for any phase shift. It leaves out the reactive losses, and so errs towards high
    voltages.
    """
    branches, live, slacks = network.branches, sections.branch, len(nodes.slack_rad)
    start, end = sections.from_node, sections.to_node
    series = 1 / branches.impedance_pu[live]
    setting = nodes.first_dark - len(live) + np.arange(len(live))

    row, column = np.r_[start, start, end, end], np.r_[start, end, end, start]
    y, held = np.r_[series, -series, series, -series], nodes.voltage_setting >= 0
    factors = np.column_stack([-y.imag, y.real, -y.real * ~held[row], -y.imag * ~held[row]])
    free = row >= slacks
    block_terms = _terms(
        np.tile(setting, 4)[free], pattern.find(row[free], column[free]), factors[free]
    )
    blocks = np.zeros((len(pattern.column), 4))
    blocks[pattern.diagonal[held], 3] = blocks[:slacks, 0] = 1

    shift = consistent_shifts(sections, branches.shift_rad[live], nodes)
    driven = series * (np.log(branches.ratio[live]) + 1j * shift)
    at_from, at_to = branches.end_charging_pu
    drawn = np.r_[at_from[live] - driven, at_to[live] + driven].conj().view(np.float64)
    offset = network.buses.shunt_pu[nodes.bus].astype(np.complex128).conj().view(np.float64)
    offset_terms = _terms(np.tile(setting, 2), np.r_[start, end], drawn.reshape(-1, 2))
    return LinearModel(blocks.ravel(), block_terms, offset, offset_terms)


def _terms(source: IntArray, group: IntArray, factors: FloatArray) -> Terms:
    """A row of factors for each source, whose targets are one group of that many slots."""
    width = factors.shape[1]
    target = width * group[:, np.newaxis] + np.arange(width)
    return Terms(source.repeat(width), target.ravel(), factors.ravel())


def with_all_closed(constant: FloatArray, terms: Terms) -> FloatArray:
    total = constant.copy()
    np.add.at(total, terms.target, terms.factor)
    return total


def consistent_shifts(sections: Sections, shift_rad: FloatArray, nodes: NodeTable) -> FloatArray:
    """The shifts, give or take whole turns, so that 330 degrees beside -30 drives no flow."""
    size, slacks = len(nodes.bus), len(nodes.slack_rad)
    steps: list[list[tuple[int, float]]] = [[] for _ in range(size)]
    for start, end, shift in zip(sections.from_node, sections.to_node, shift_rad, strict=True):
        steps[start].append((end, -shift))
        steps[end].append((start, shift))
    angle = np.full(size, np.nan)
    angle[:slacks] = nodes.slack_rad
    reached = list(range(slacks))
    for node in reached:
        for other, step in steps[node]:
            if np.isnan(angle[other]):
                angle[other] = angle[node] + step
                reached.append(other)
    excess = angle[sections.from_node] - angle[sections.to_node] - shift_rad
    return shift_rad + 2 * np.pi * np.rint(excess / (2 * np.pi))
