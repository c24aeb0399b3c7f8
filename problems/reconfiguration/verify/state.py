"""A switch state in engineering units, the limits that it breaks, and why it is not radial."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np

from hbmo.arrays import BoolArray, ComplexArray, FloatArray
from hbmo_problems.case import broken_limit, worst_first
from hbmo_problems.grid.network import Flow
from hbmo_problems.reconfiguration.model import (
    CURRENT_TOLERANCE_A,
    VOLTAGE_TOLERANCE_PU,
    ReconfigurationModel,
    listing,
)

_SUPPLY = -1


@dataclass(frozen=True)
class SolvedState:
    """A power flow's result, in the network's order. What is open or dark has zeros."""

    voltage_pu: ComplexArray
    current_a: FloatArray
    """At the end where it is nearer to its rating, or else larger in per unit."""
    loss_kw: FloatArray

    @property
    def vm_pu(self) -> FloatArray:
        return np.abs(self.voltage_pu)


def state_of(model: ReconfigurationModel, closed: BoolArray, flow: Flow) -> SolvedState:
    branches, vm_pu = model.network.branches, np.abs(flow.voltage_pu)
    fed = closed & (vm_pu[branches.from_bus] > 0) & (vm_pu[branches.to_bus] > 0)
    power_mva = np.column_stack((flow.from_mva, flow.to_mva))[fed]
    ends = np.column_stack((branches.from_bus, branches.to_bus))[fed]
    larger = (np.abs(power_mva) / vm_pu[ends] * model.end_weights[fed]).max(axis=1)
    current_a, loss_kw = np.zeros((2, len(closed)))
    current_a[fed] = larger / model.network.base_mva * model.base_a[fed]
    loss_kw[fed] = 1000 * power_mva.sum(axis=1).real * model.counts_loss[fed]
    return SolvedState(flow.voltage_pu, current_a, loss_kw)


def broken_limits(model: ReconfigurationModel, states: Sequence[SolvedState]) -> list[str]:
    """A sentence for each broken limit in its worst hour, worst first. A dark bus breaks none.

    There is a state for each hour of the model.
    """
    return worst_first(_broken_limits(model, states))


def _broken_limits(model: ReconfigurationModel, states: Sequence[SolvedState]) -> Iterator[str]:
    buses, branches = model.network.buses, model.network.branches
    current_a, rating_a = np.array([s.current_a for s in states]), model.rating_pu * model.base_a
    for branch in np.flatnonzero(current_a.max(axis=0) > rating_a).tolist():
        what, scale = f"{branches.label(branch)} current (A)", 1.0
        if not model.knows_amperes:
            what, scale = f"{branches.label(branch)} loading (%)", 100 / rating_a[branch]
        most, tolerance = scale * rating_a[branch], scale * CURRENT_TOLERANCE_A
        hour = int(current_a[:, branch].argmax())
        for text in broken_limit(what, scale * current_a[hour, branch], 0, most, tolerance):
            yield text + model.when(hour)
    vm_pu = np.array([state.vm_pu for state in states])
    is_outside = ((vm_pu > 0) & ((vm_pu < buses.vmin_pu) | (vm_pu > buses.vmax_pu))).any(axis=0)
    for bus in np.flatnonzero(is_outside & model.is_watched & model.voltage_limits):
        what, own_pu = f"bus {buses.ids[bus]} voltage (pu)", vm_pu[:, bus]
        for hour, (low, high) in (
            (int(own_pu.argmin()), (buses.vmin_pu[bus], np.inf)),
            (int(own_pu.argmax()), (-np.inf, buses.vmax_pu[bus])),
        ):
            for text in broken_limit(what, own_pu[hour], low, high, VOLTAGE_TOLERANCE_PU):
                yield text + model.when(hour)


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


def _end_nodes(model: ReconfigurationModel) -> list[list[int]]:
    branches = model.network.branches
    ends = np.column_stack((branches.from_bus, branches.to_bus))
    return np.where(np.isin(ends, list(model.sources)), _SUPPLY, ends).tolist()
