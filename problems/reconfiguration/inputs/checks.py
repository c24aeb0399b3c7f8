"""The faults that keep a feeder from being searched, and warnings of a surprising answer."""

from collections.abc import Iterator

import numpy as np

from hbmo_problems.case import broken_limit
from hbmo_problems.reconfiguration.model import VOLTAGE_TOLERANCE_PU, ReconfigurationModel, listing
from hbmo_problems.reconfiguration.model.graph import Graph, graph_of

_LEAST_IMPEDANCE_PU = 1e-14


def source_faults(model: ReconfigurationModel) -> Iterator[str]:
    generators = model.network.generators
    if not model.sources:
        yield (
            "there is no source. Give each substation an external grid, or make it a bus of type 3 "
            "with a generator in service."
        )
    for at in (*model.sources.values(), *np.flatnonzero(model.is_regulating).tolist()):
        if not generators.vm_pu[at] > 0:
            yield f"{generators.label(at)} holds {generators.vm_pu[at]:g} pu. Give it its voltage."


def source_warnings(model: ReconfigurationModel) -> Iterator[str]:
    buses = model.network.buses
    for bus, held_pu in model.source_voltages_pu.items() if model.voltage_limits else ():
        what, limits = f"{buses.label(bus)} voltage (pu)", (buses.vmin_pu[bus], buses.vmax_pu[bus])
        for broken in broken_limit(what, abs(held_pu), *limits, VOLTAGE_TOLERANCE_PU):
            yield (
                f"no configuration can be feasible, since at a source {broken}. Change the "
                "source's voltage, or that limit."
            )


def layout_faults(model: ReconfigurationModel) -> Iterator[str]:
    """Why a model that has a source cannot be searched."""
    graph, network = graph_of(model), model.network
    if len(dark := graph.unsupplied[model.is_watched[graph.unsupplied]]):
        yield (
            f"no branch that can close leads from a source to bus "
            f"{listing(network.buses.ids[dark])}. Add one, let one switch, or remove those buses."
            + _held_open(model)
        )
    for tie in graph.ties[~graph.switchable[graph.ties]]:
        yield (
            f"{network.branches.label(graph.branch_of[tie])} closes a loop, or joins two "
            "sources, through branches that may not switch. Let one of them switch."
        )
    if (limit := model.max_switch_operations) is not None and limit < graph.fewest_operations:
        yield (
            f"max_switch_operations is {limit}, but the network is not radial at first, and it "
            f"takes {graph.fewest_operations} to make it so. Allow at least that many."
        )


def element_faults(model: ReconfigurationModel) -> Iterator[str]:
    buses, branches = model.network.buses, model.network.branches
    can_close = model.switchable | branches.in_service
    bare = (np.abs(branches.impedance_pu) < _LEAST_IMPEDANCE_PU) & ~model.is_coupler
    for at in np.flatnonzero(can_close & bare).tolist():
        yield (
            f"{branches.label(at)} has zero impedance. Give it a small one, or if it is a tie, "
            "keep it open with problem.fixed."
        )
    rated = np.isfinite(model.rating_pu) & can_close
    for at in np.flatnonzero(rated & model.is_coupler).tolist():
        yield (
            f"{branches.label(at)} has a rating_a, but pandapower gives no current for a bus "
            "coupler without impedance. Give it a small z_ohm, or no rating."
        )
    if "load_balance_a" in model.objectives and not rated.any():
        yield (
            "load_balance_a needs a rating_a on some branch. Give one, set problem.max_current_a, "
            "or drop that objective."
        )
    crossed = buses.in_service & (buses.vmin_pu > buses.vmax_pu)
    if model.voltage_limits and crossed.any():
        yield (
            f"the lower voltage limit is above the upper at bus {listing(buses.ids[crossed])}. "
            "Are two limits swapped? problem.voltage_limits=false ignores the input's own."
        )


def layout_warnings(model: ReconfigurationModel, graph: Graph) -> Iterator[str]:
    closed = model.network.branches.in_service
    if not len(graph.ties):
        yield (
            "no branch that may switch lies on a loop, so none can change."
            + (_held_open(model) or " Ties must be in the input, as open branches.")
        )
    elif (limit := model.max_switch_operations) in (0, 1) and not graph.fewest_operations:
        yield f"max_switch_operations is {limit}, so nothing can change: one exchange takes 2."
    if loops := int(closed[graph.branch_of[graph.ties]].sum()):
        yield (
            f"the network is meshed at first, with {loops} closed loop{'s' * (loops > 1)}. The "
            "answer is radial, and may lose more than that does." + _cure_for_twins(model, graph)
        )


def _held_open(model: ReconfigurationModel) -> str:
    buses, branches = model.network.buses, model.network.branches
    is_held_open = ~branches.in_service & ~model.switchable
    is_held_open &= buses.in_service[branches.from_bus] & buses.in_service[branches.to_bus]
    if not is_held_open.any():
        return ""
    names = listing(model.names[at] for at in np.flatnonzero(is_held_open))
    cure = f" These are open and may not switch: {names}."
    if branches.is_transformer[is_held_open].any():
        cure += " Transformers switch only on request, as with problem.switchable=all."
    held_lines = np.flatnonzero(is_held_open & ~branches.is_transformer).tolist()
    if any(map(model.lacks_switch, held_lines)):
        cure += " A line with no switch closes only on request, as with problem.switchable=lines."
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
