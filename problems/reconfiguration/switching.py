"""The layout that a set of closed branches gives, and the steps that lead to it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import networkx as nx
import numpy as np

from hbmo.arrays import BoolArray
from hbmo_problems.reconfiguration.listing import listing
from hbmo_problems.reconfiguration.model import ReconfigurationModel

_SUPPLY = -1


@dataclass(frozen=True)
class Step:
    action: Literal["close", "open"]
    branch: int
    """Its position."""


def radiality_faults(model: ReconfigurationModel, closed: BoolArray) -> Iterator[str]:
    buses, branches = model.network.buses, model.network.branches
    graph, watched = _closed_graph(model, closed), model.is_watched
    supplied = nx.node_connected_component(graph, _SUPPLY)
    if dark := [bus for bus in graph if bus not in supplied and watched[bus]]:
        yield f"not radial: no closed path leads from a source to bus {listing(buses.ids[dark])}"
    if dead := [bus for bus in graph if bus != _SUPPLY and not buses.in_service[bus]]:
        yield f"a closed branch ends at bus {listing(buses.ids[dead])}, which is out of service"
    tree = nx.minimum_spanning_tree(graph)
    for start, end, branch in graph.edges(keys=True):
        if not tree.has_edge(start, end, branch):
            path = nx.utils.pairwise(nx.shortest_path(tree, start, end))
            loop = [branch, *(next(iter(tree[near][far])) for near, far in path)]
            ends = {*branches.from_bus[loop].tolist(), *branches.to_bus[loop].tolist()}
            what = "join two sources" if len(ends & model.sources.keys()) > 1 else "form a loop"
            names = listing(model.names[at] for at in loop)
            yield f"not radial: the closed branches {names} {what}"


def switching_steps(model: ReconfigurationModel, closed: BoolArray) -> list[Step]:
    """From the initial state to a radial one. A branch opens only while it lies on a loop.

    So no bus loses its supply, and from a radial start no more than one loop is ever closed.
    """
    was_closed = model.network.branches.in_service
    graph = _closed_graph(model, was_closed)
    to_close = np.flatnonzero(closed & ~was_closed).tolist()
    to_open = np.flatnonzero(was_closed & ~closed).tolist()
    nodes = _end_nodes(model)
    steps = []
    while to_close or to_open:
        bridges = {frozenset(ends) for ends in nx.bridges(graph)}
        if spare := [branch for branch in to_open if frozenset(nodes[branch]) not in bridges]:
            steps.append(Step("open", spare[0]))
            to_open.remove(spare[0])
            graph.remove_edge(*nodes[spare[0]], spare[0])
        else:
            steps.append(Step("close", branch := to_close.pop(0)))
            graph.add_edge(*nodes[branch], branch)
    return steps


def _end_nodes(model: ReconfigurationModel) -> list[list[int]]:
    branches = model.network.branches
    ends = np.column_stack((branches.from_bus, branches.to_bus))
    return np.where(np.isin(ends, list(model.sources)), _SUPPLY, ends).tolist()


def _closed_graph(model: ReconfigurationModel, closed: BoolArray) -> Any:
    """With the sources as one node, and parallel branches that cannot switch as one edge."""
    branches, nodes = model.network.branches, _end_nodes(model)
    graph = nx.MultiGraph()
    graph.add_node(_SUPPLY)
    live = np.flatnonzero(model.network.buses.in_service).tolist()
    graph.add_nodes_from(set(live) - model.sources.keys())
    fixed_pairs = set()
    for branch in np.flatnonzero(closed).tolist():
        if branches.in_service[branch] and not model.switchable[branch]:
            pair = frozenset((branches.from_bus[branch], branches.to_bus[branch]))
            if pair in fixed_pairs:
                continue
            fixed_pairs.add(pair)
        graph.add_edge(*nodes[branch], branch)
    return graph
