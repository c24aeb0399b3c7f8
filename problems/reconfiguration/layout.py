"""Where a plot puts the buses, from their connections alone."""

from typing import Any

import networkx as nx
import numpy as np

from hbmo.arrays import BoolArray, FloatArray
from hbmo_problems.reconfiguration.model import ReconfigurationModel

# Springs take seconds beyond this, and their start grows with the cube of the buses.
_MOST_FOR_SPRINGS = 300
_SUPPLY = -1


def bus_places(model: ReconfigurationModel, closed: BoolArray) -> FloatArray:
    """NaN for a bus out of service."""
    buses, branches = model.network.buses, model.network.branches
    graph = nx.Graph()
    graph.add_nodes_from(np.flatnonzero(buses.in_service).tolist())
    for branch in np.argsort(closed, kind="stable"):
        ends = int(branches.from_bus[branch]), int(branches.to_bus[branch])
        if all(bus in graph for bus in ends):
            # Long open branches let the feeders lie apart.
            graph.add_edge(*ends, length=1.0 if closed[branch] else 3.0)
    found = _by_springs(graph) if 2 < len(graph) <= _MOST_FOR_SPRINGS else _as_tree(model, graph)
    places = np.full((len(buses.ids), 2), np.nan)
    places[list(found)] = list(found.values())
    return places


def _by_springs(graph: Any) -> dict[int, Any]:
    """Places whose distances follow those along the branches."""
    distance = nx.floyd_warshall_numpy(graph, weight="length")
    distance = np.minimum(distance, distance[np.isfinite(distance)].max() + 1)
    # Classical scaling gives a start with no random numbers, and springs then even it out.
    squared = distance**2 - (distance**2).mean(axis=0)
    spread, directions = np.linalg.eigh((squared.mean(axis=1, keepdims=True) - squared) / 2)
    turn = np.arange(len(graph))
    start = directions[:, :-3:-1] * np.sqrt(np.abs(spread[:-3:-1]))
    start += 0.2 * np.column_stack((np.cos(turn), np.sin(turn)))
    rows = (dict(zip(graph, row, strict=True)) for row in distance)
    distances = dict(zip(graph, rows, strict=True))
    return dict(nx.kamada_kawai_layout(graph, distances, dict(zip(graph, start, strict=True))))


def _as_tree(model: ReconfigurationModel, graph: Any) -> dict[int, Any]:
    """Each bus hangs below the one that feeds it, and each dead end has a column of its own."""
    graph.add_edges_from(((_SUPPLY, bus) for bus in model.sources), length=0.0)
    places, column, last = {_SUPPLY: (0, 1)}, 0, _SUPPLY
    # Room for a source's marker, even if it feeds a single bus.
    source_gap = 1 + len(graph) // 80
    for near, far in nx.dfs_edges(nx.minimum_spanning_tree(graph, "length"), _SUPPLY):
        column += source_gap if near == _SUPPLY else near != last
        places[far], last = (column, places[near][1] - 1), far
    del places[_SUPPLY]
    return places
