"""A gene for each tie: the place on its loop where that loop is open. Every row is radial."""

from collections.abc import Sequence

import numpy as np

from hbmo.arrays import FloatArray, IntArray
from hbmo.space import Space, Variable
from hbmo_problems.reconfiguration import tree_kernel
from hbmo_problems.reconfiguration.graph import Graph, incidence
from hbmo_problems.reconfiguration.model import Name


class Encoding:
    def __init__(self, graph: Graph, names: Sequence[Name]) -> None:
        loops = graph.loops()
        choices = [[link for link in loop if graph.switchable[link]] for loop in loops]
        self._loops = tree_kernel.Loops(
            tree_kernel.table_of(loops, len(graph.ends)),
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

    def decode(self, genes: FloatArray) -> tuple[FloatArray, IntArray]:
        """For each row, the places that did open, and the links there."""
        genes = np.require(genes, np.float64, ["C", "W"])
        places = np.zeros(genes.shape)
        opened = np.empty((len(genes), len(self._loops.ties)), dtype=np.int64)
        tree_kernel.decode(self._loops, genes, places, opened)
        return places, opened

    def exchange(self, genes: FloatArray, points: IntArray, distances: IntArray) -> FloatArray:
        """A neighbour of one candidate for each row of steps. See `tree_kernel.exchange`."""
        neighbours = np.zeros((len(points), len(genes)))
        if not len(self._loops.ties):
            return neighbours
        steps = np.ascontiguousarray(np.stack((points, distances), axis=-1))
        tree_kernel.exchange(self._loops, np.array(genes, np.float64), steps, neighbours)
        return neighbours
