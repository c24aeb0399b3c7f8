"""Why a set of closed branches is not radial."""

from collections.abc import Iterator
from typing import Any

import networkx as nx
import numpy as np

from hbmo.arrays import BoolArray
from hbmo_problems.reconfiguration.listing import listing
from hbmo_problems.reconfiguration.model import ReconfigurationModel

_SUPPLY = -1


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
