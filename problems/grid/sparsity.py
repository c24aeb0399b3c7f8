"""The order in which buses are eliminated, and where that puts the entries of the LU factors."""

import heapq
from typing import NamedTuple

import numpy as np

from hbmo.arrays import ComplexArray, IntArray

_WEAK_PIVOT = 0.05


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
