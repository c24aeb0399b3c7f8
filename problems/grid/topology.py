"""Which buses are connected to which."""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from hbmo.arrays import BoolArray, IntArray
from hbmo_problems.grid.network import Network


def island_labels(network: Network) -> IntArray:
    """A label for each bus, equal exactly for buses that branches in service connect."""
    branches, bus_count = network.branches, len(network.buses.ids)
    ends = branches.from_bus[branches.in_service], branches.to_bus[branches.in_service]
    graph = coo_array((np.ones(len(ends[0])), ends), shape=(bus_count, bus_count))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def splitting_branches(network: Network) -> BoolArray:
    """Whether each branch is in service, and the only path between its two buses."""
    # Imported here, since only a study of outages should wait for it.
    import networkx as nx

    branches = network.branches
    ends = list(zip(branches.from_bus.tolist(), branches.to_bus.tolist(), strict=True))
    graph = nx.MultiGraph([ends[at] for at in np.flatnonzero(branches.in_service)])
    bridges = set(map(frozenset, nx.bridges(graph)))
    return branches.in_service & np.array([frozenset(pair) in bridges for pair in ends], np.bool_)


def without_buses(network: Network, dropped: BoolArray) -> Network:
    """The network with these buses, and all that is on them, out of service."""
    buses, branches, generators = network.buses, network.branches, network.generators
    touches_dropped = dropped[branches.from_bus] | dropped[branches.to_bus]
    return replace(
        network,
        buses=replace(buses, in_service=buses.in_service & ~dropped),
        branches=replace(branches, in_service=branches.in_service & ~touches_dropped),
        generators=replace(generators, in_service=generators.in_service & ~dropped[generators.bus]),
    )
