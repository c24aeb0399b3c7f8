"""What in a feeder's layout would make its answer a surprise."""

from collections.abc import Iterator

import numpy as np

from hbmo_problems.reconfiguration.graph import Graph
from hbmo_problems.reconfiguration.listing import listing
from hbmo_problems.reconfiguration.model import ReconfigurationModel


def layout_warnings(model: ReconfigurationModel, graph: Graph) -> Iterator[str]:
    closed = model.network.branches.in_service
    if not len(graph.ties):
        yield (
            "no branch that may switch lies on a loop, so none can change. "
            + _cure_for_no_loop(model)
        )
    if loops := int(closed[graph.branch_of[graph.ties]].sum()):
        yield (
            f"the network is meshed at first, with {loops} closed loop{'s' * (loops > 1)}. The "
            "answer is radial, and may lose more than that does." + _cure_for_twins(model, graph)
        )


def _cure_for_no_loop(model: ReconfigurationModel) -> str:
    buses, branches = model.network.buses, model.network.branches
    is_held_open = ~branches.in_service & ~model.switchable
    is_held_open &= buses.in_service[branches.from_bus] & buses.in_service[branches.to_bus]
    if not is_held_open.any():
        return "Ties must be in the input, as open branches."
    names = listing(model.names[at] for at in np.flatnonzero(is_held_open))
    cure = f"These are open and may not switch: {names}."
    if branches.is_transformer[is_held_open].any():
        cure += " Transformers switch only on request, as with problem.switchable=all."
    return cure


def _cure_for_twins(model: ReconfigurationModel, graph: Graph) -> str:
    branches = model.network.branches
    between: dict[frozenset[int], list[int]] = {}
    for at in np.flatnonzero(branches.in_service).tolist():
        ends = frozenset((int(branches.from_bus[at]), int(branches.to_bus[at])))
        between.setdefault(ends, []).append(at)
    twins = [at for group in between.values() if len(set(graph.link_of[group])) > 1 for at in group]
    if not twins:
        return ""
    names = listing(model.names[at] for at in twins)
    return f" To keep parallel branches closed together, list them in problem.fixed: {names}."
