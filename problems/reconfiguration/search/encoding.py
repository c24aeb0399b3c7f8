"""The encoding: a gene for each tie, the place on its loop where that loop is open.

Every row of genes is radial, since the kernels reach it by branch exchanges on a table of loops.
Row k of the table has a bit for each link of the loop that the k-th open link would close.
Exchanging that link for another on its loop is one step of Gaussian elimination modulo 2.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import njit

from hbmo.arrays import BoolArray, FloatArray, IntArray
from hbmo.space import Space, Variable
from hbmo_problems.reconfiguration.model import Name
from hbmo_problems.reconfiguration.model.graph import Graph, incidence

LoopTable = IntArray
_part = njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)


class LoopEncoding:
    """The space of genes, and the way from genes to open links."""

    def __init__(self, graph: Graph, names: Sequence[Name]) -> None:
        loops = graph.loops()
        choices = [[link for link in loop if graph.switchable[link]] for loop in loops]
        self._loops = Loops(
            _table_of(loops, len(graph.ends)),
            graph.ties,
            np.full((len(loops), max(map(len, choices), default=1)), -1),
            np.full((len(loops), len(graph.ends)), -1),
            graph.switchable,
            graph.ends,
            *incidence(graph.ends, int(graph.ends.max(initial=0)) + 1),
        )
        for tie, links in enumerate(choices):
            self._loops.choices[tie, : len(links)] = links
            self._loops.place[tie, links] = range(len(links))
        # Categories, since the loss jumps wherever an open point passes a junction.
        variables = [
            Variable.categorical(f"loop of branch {names[graph.branch_of[tie]]}", len(links))
            for tie, links in zip(graph.ties, choices, strict=True)
        ]
        # A network with no loop gets an idle gene, which the kernels never read.
        self.space = Space(variables or [Variable.categorical("no loop", 1)])
        self.initial = np.zeros(len(self.space))
        self.initial[: len(loops)] = self._loops.place[np.arange(len(loops)), graph.ties]
        self._was_open = graph.was_open

    def decode(self, genes: FloatArray) -> tuple[FloatArray, IntArray]:
        """For each row, the places that did open, and the links there."""
        genes = np.require(genes, np.float64, ["C", "W"])
        places = np.zeros(genes.shape)
        opened = np.empty((len(genes), len(self._loops.ties)), dtype=np.int64)
        _decode_rows(self._loops, genes, places, opened)
        return places, opened

    def closures(self, opened: IntArray) -> IntArray:
        """For each row of open links, how many that were open it closes."""
        return np.asarray(self._was_open.sum() - self._was_open[opened].sum(axis=1))

    def within(self, genes: FloatArray, most_closures: int) -> FloatArray:
        """The places that did open, with ties opened again in the rows that close too many.

        A hash of the row picks those, so that a move which closes one more tie becomes a swap.
        """
        places, opened = self.decode(genes)
        while (excess := self.closures(opened) - most_closures).max(initial=0) > 0:
            rows = np.flatnonzero(excess > 0)
            is_closure = self._was_open[self._loops.ties] & ~self._was_open[opened[rows]]
            # The powers of a large odd number, modulo 2**64.
            odd = np.full(len(self.space), 0xD1342543DE82EF95, np.uint64).cumprod()
            lots = np.outer((places[rows] + 1).astype(np.uint64) @ odd, odd)
            rank = np.lexsort((lots, ~is_closure)).argsort(axis=1)
            undone = np.where(rank < excess[rows, None], self.initial, places[rows])
            # Other open points may shift, as their loops have changed.
            places[rows], opened[rows] = self.decode(undone)
        return places

    def encode(self, closed: BoolArray) -> FloatArray:
        """The genes of the radial network with these links closed."""
        genes = np.zeros(len(self.space))
        _encode_tree(self._loops, closed, genes)
        return genes

    def exchange(self, genes: FloatArray, points: IntArray, distances: IntArray) -> FloatArray:
        """A neighbour of one candidate for each row of steps. See `_exchange`."""
        neighbours = np.zeros((len(points), len(genes)))
        if not len(self._loops.ties):
            return neighbours
        steps = np.ascontiguousarray(np.stack((points, distances), axis=-1))
        _exchange(self._loops, np.array(genes, np.float64), steps, neighbours)
        return neighbours


class Loops(NamedTuple):
    """The loops of the first tree, as the arrays that the kernels read."""

    table: LoopTable
    """Of the tree whose open links are `ties`."""
    ties: IntArray
    choices: IntArray
    """For each tie, the links of its loop that may switch, in order, and then -1."""
    place: IntArray
    """For each tie and link, its place in `choices`, or -1."""
    switchable: BoolArray
    ends: IntArray
    first_incident: IntArray
    incident: IntArray


def _table_of(loops: list[list[int]], link_count: int) -> LoopTable:
    table = np.zeros((len(loops), link_count // 64 + 1), dtype=np.int64)
    for row, links in zip(table, map(np.array, loops), strict=True):
        np.bitwise_or.at(row, links >> 6, 1 << (links & 63))
    return table


@njit(cache=True, no_cfunc_wrapper=True)
def _decode_rows(loops: Loops, genes: FloatArray, places: FloatArray, opened: IntArray) -> None:
    """Close each tie in turn, and open the link nearest to its gene on the loop that this makes."""
    table = np.empty_like(loops.table)
    for row in range(len(genes)):
        _decode(loops, genes[row], table, opened[row])
        for tie in range(len(loops.ties)):
            places[row, tie] = loops.place[tie, opened[row, tie]]


@njit(cache=True, no_cfunc_wrapper=True)
def _exchange(loops: Loops, genes: FloatArray, steps: IntArray, neighbours: FloatArray) -> None:
    """From one candidate, a neighbour for each row of `steps`.

    A step is a pair: which open point moves, and by how many switches round its loop, in either
    direction. A negative open point -n is the n-th, counted in a ring, of those whose loops share a
    link with the loop last used.
    """
    start, table = np.empty_like(loops.table), np.empty_like(loops.table)
    start_opened, opened = np.empty_like(loops.ties), np.empty_like(loops.ties)
    ring = np.empty(len(loops.ends), np.int64)
    _decode(loops, genes, start, start_opened)
    for row in range(len(steps)):
        _copy(start, table)
        for point in range(len(opened)):
            opened[point] = start_opened[point]
        point = 0
        for step in range(steps.shape[1]):
            wanted, distance = steps[row, step, 0], steps[row, step, 1]
            if distance != 0:
                point = wanted if wanted >= 0 else _overlapping(table, point, -wanted, ring)
                length = _walk(loops, table, point, opened[point], ring)
                opened[point] = ring[distance % length]
                _pivot(table, point, opened[point])
        _encode(loops, table, opened, neighbours[row])


@njit(cache=True, no_cfunc_wrapper=True)
def _encode_tree(loops: Loops, closed: BoolArray, genes: FloatArray) -> None:
    """Opens each link in exchange for a tie that crosses its cut, and is to be closed."""
    table, opened = np.empty_like(loops.table), loops.ties.copy()
    _copy(loops.table, table)
    for link in range(len(closed)):
        for point in range(0 if closed[link] else len(opened)):
            if closed[opened[point]] and _has(table, point, link):
                opened[point] = link
                _pivot(table, point, link)
                break
    _encode(loops, table, opened, genes)


@_part
def _decode(loops: Loops, genes: FloatArray, table: LoopTable, opened: IntArray) -> None:
    _copy(loops.table, table)
    width = loops.choices.shape[1]
    for tie in range(len(opened)):
        link = loops.ties[tie]
        for attempt in range(2 * width):
            place = int(genes[tie] + 0.5) + (-(attempt + 1) // 2 if attempt % 2 else attempt // 2)
            choice = loops.choices[tie, place] if 0 <= place < width else -1
            if choice >= 0 and _has(table, tie, choice):
                link = choice
                break
        opened[tie] = link
        if link != loops.ties[tie]:
            _pivot(table, tie, link)


@_part
def _encode(loops: Loops, table: LoopTable, opened: IntArray, genes: FloatArray) -> None:
    """Decoding run backwards, which uses up `table` and `opened`.

    Some open link is on a tie's first loop and also has the tie on its own. Those links are the
    terms of a determinant that is not 0, expanded along the tie's row. So every tree has genes.
    """
    for tie in range(len(opened) - 1, -1, -1):
        link, best, least = loops.ties[tie], 0, len(loops.ends)
        for point in range(len(opened)):
            if _has(table, point, link):
                place = loops.place[tie, opened[point]]
                distance = abs(place - loops.place[tie, link])
                if place >= 0 and distance < least:
                    best, least = point, distance
        genes[tie] = loops.place[tie, opened[best]]
        opened[best] = link
        _pivot(table, best, link)


@_part
def _has(table: LoopTable, point: int, link: int) -> int:
    return int(table[point, link >> 6] >> (link & 63) & 1)


@_part
def _pivot(table: LoopTable, point: int, link: int) -> None:
    for other in range(len(table)):
        if other != point and _has(table, other, link):
            for column in range(table.shape[1]):
                table[other, column] ^= table[point, column]


@_part
def _copy(source: LoopTable, target: LoopTable) -> None:
    # Slice assignment takes Numba seconds to compile.
    for row in range(len(source)):
        for column in range(source.shape[1]):
            target[row, column] = source[row, column]


@_part
def _walk(loops: Loops, table: LoopTable, point: int, start: int, ring: IntArray) -> int:
    """List a loop's links that may switch, in order from `start`, and count them."""
    ring[0], length = start, 1
    link, node = start, loops.ends[start, 1]
    while node != loops.ends[start, 0]:
        at = loops.first_incident[node]
        while loops.incident[at] == link or not _has(table, point, loops.incident[at]):
            at += 1
        link = loops.incident[at]
        node = loops.ends[link, 0] + loops.ends[link, 1] - node
        if loops.switchable[link]:
            ring[length] = link
            length += 1
    return length


@_part
def _overlapping(table: LoopTable, point: int, number: int, found: IntArray) -> int:
    count = 0
    for other in range(len(table)):
        shared = 0
        for column in range(table.shape[1]):
            shared |= table[other, column] & table[point, column]
        if shared and other != point:
            found[count] = other
            count += 1
    return int(found[number % count]) if count else point
