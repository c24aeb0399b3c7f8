"""The feeder as a graph, whose spanning trees are its radial networks."""

from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from hbmo.arrays import BoolArray, IntArray
from hbmo_problems.reconfiguration.model import ReconfigurationModel


@dataclass(frozen=True)
class Graph:
    """The feeder as links between nodes, with one spanning tree. The verifier does not use it.

    A link is a branch that may switch, or all the closed branches between two buses that may not. A
    node is a bus, except that all sources are one node. Radial networks are then spanning trees.
    """

    link_of: IntArray
    """For each branch. -1 for one that is always open."""
    branch_of: IntArray
    """For each link, its first branch."""
    ends: IntArray
    """For each link, the nodes at its first branch's from and to ends."""
    switchable: BoolArray
    was_open: BoolArray
    ties: IntArray
    """The links outside a tree that is as near to the initial state as any."""
    unsupplied: IntArray
    """The buses in service that no switching can supply."""
    root: int

    @property
    def fewest_operations(self) -> int:
        """Those that lead to the tree. None are needed where the initial state is radial."""
        return int((self.was_open != np.isin(np.arange(len(self.ends)), self.ties)).sum())

    def most_closures(self, operations: int) -> int:
        """How many of the links that were open a tree can close, within so many operations."""
        surplus = len(self.ties) - int(self.was_open.sum())
        return (operations - surplus) // 2

    def loops(self) -> list[list[int]]:
        """For each tie, the links of the loop that it closes, from the top round to the top."""
        first, incident = incidence(self.ends, int(self.ends.max(initial=self.root)) + 1)
        ties = set(self.ties.tolist())
        above, depth = dict[int, tuple[int, int]](), {self.root: 0}
        reached = [self.root]
        for node in reached:
            for link in incident[first[node] : first[node + 1]].tolist():
                other = int(self.ends[link].sum()) - node
                if link not in ties and other not in depth:
                    above[other], depth[other] = (link, node), depth[node] + 1
                    reached.append(other)
        loops = []
        for tie in self.ties.tolist():
            nodes, sides = self.ends[tie].tolist(), (list[int](), list[int]())
            while nodes[0] != nodes[1]:
                deeper = int(depth[nodes[1]] > depth[nodes[0]])
                link, nodes[deeper] = above[nodes[deeper]]
                sides[deeper].append(link)
            loops.append([*reversed(sides[0]), tie, *sides[1]])
        return loops


def graph_of(model: ReconfigurationModel) -> Graph:
    buses, branches = model.network.buses, model.network.branches
    link_of = np.full(len(branches.ids), -1)
    first_branches: list[int] = []
    links: dict[int | frozenset[int], int] = {}
    for branch in np.flatnonzero(branches.in_service | model.switchable).tolist():
        pair = frozenset((int(branches.from_bus[branch]), int(branches.to_bus[branch])))
        link_of[branch] = links.setdefault(branch if model.switchable[branch] else pair, len(links))
        if len(links) > len(first_branches):
            first_branches.append(branch)
    branch_of = np.array(first_branches, dtype=np.int64)

    node_of, root = np.arange(len(buses.ids)), min(model.sources)
    node_of[list(model.sources)] = root
    ends = node_of[np.column_stack((branches.from_bus, branches.to_bus))[branch_of]]
    switchable, was_open = model.switchable[branch_of], ~branches.in_service[branch_of]
    # Kruskal's algorithm: fixed links first, then closed ones, and among equals the shortest.
    ranks = np.abs(branches.impedance_pu[branch_of]), was_open, switchable
    joined = DisjointSet(range(len(node_of)))
    ties = [link for link in np.lexsort(ranks).tolist() if not joined.merge(*ends[link].tolist())]
    supplied = np.isin(node_of, list(joined.subset(root)))
    unsupplied = np.flatnonzero(buses.in_service & ~supplied)
    in_place = np.sort(ties).astype(np.int64)
    return Graph(link_of, branch_of, ends, switchable, was_open, in_place, unsupplied, root)


def incidence(ends: IntArray, node_count: int) -> tuple[IntArray, IntArray]:
    """`first` and `links`, where those at node n are `links[first[n] : first[n + 1]]`."""
    order = np.argsort(ends.ravel(), kind="stable")
    return np.searchsorted(ends.ravel()[order], np.arange(node_count + 1)), order // 2
