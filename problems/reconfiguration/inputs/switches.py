"""Which branches and bus couplers may switch: by default, and by the user's choices."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from hbmo.arrays import BoolArray
from hbmo_problems.errors import InputError
from hbmo_problems.grid.network import Couplers, Network
from hbmo_problems.reconfiguration.inputs.choices import Choices
from hbmo_problems.reconfiguration.model import Name, ReconfigurationModel, listing
from hbmo_problems.reconfiguration.model.graph import graph_of
from hbmo_problems.tables import Row


def operated_couplers(network: Network, choices: Choices, branch_rows: Sequence[Row]) -> list[int]:
    """The ids of the bus couplers that may switch, and so must be read as branches."""
    if not (couplers := network.couplers) or not len(couplers.ids):
        return []

    def are_among(given: Iterable[Name]) -> BoolArray:
        return np.isin(_coupler_names(network), [_spelt(name) for name in given])

    chosen = are_among(choices.switchable if isinstance(choices.switchable, tuple) else ())
    if choices.couplers and choices.switchable in (None, "switches", "all"):
        model = ReconfigurationModel(network, usual_switchable(network))
        own = chosen_switchable(model, replace(choices, fixed=()), {}, "", [])
        chosen = _useful_couplers(replace(model, switchable=own), couplers)
        if choices.switchable != "all":
            chosen &= ~_closes_busbar_loop(network, couplers)
    allowed, held = (
        are_among(row["branch"] for row in branch_rows if row["switchable"] is answer)
        for answer in (True, False)
    )
    return couplers.ids[(chosen | allowed) & ~held & ~are_among(choices.fixed)].tolist()


def without_held_couplers(
    network: Network, choices: Choices, branch_rows: Sequence[Row]
) -> tuple[Choices, list[Row]]:
    """A coupler that stays as it is has no branch, so what says that it does is left out."""
    held = _coupler_names(network)
    choices = replace(choices, fixed=tuple(n for n in choices.fixed if _spelt(n) not in held))
    return choices, [row for row in branch_rows if not _holds_coupler(row, held)]


def _coupler_names(network: Network) -> list[str]:
    return [f"switch {number}" for number in network.couplers.ids] if network.couplers else []


def _spelt(name: Name) -> str:
    return " ".join(str(name).casefold().replace("_", " ").split())


def _holds_coupler(row: Row, names: Sequence[str]) -> bool:
    return _spelt(row["branch"]) in names and row["rating_a"] is None


def _useful_couplers(model: ReconfigurationModel, couplers: Couplers) -> BoolArray:
    """Those that radial networks differ in, and those without which there is none.

    A spare busbar, which has no load and only open couplers, is left dark.
    """
    network, graph = model.network, graph_of(model)
    assert network.powers is not None
    position = network.buses.positions()
    ends = np.array([position[number] for number in network.powers.ids.tolist()])[couplers.ends]
    useful = _gives_a_choice(network, couplers, model.switchable)[: len(ends)]
    if not graph.switchable[graph.ties].all():
        useful |= couplers.closed & ~network.buses.is_reference[ends[:, 0]]
    is_dark = np.isin(ends, graph.unsupplied).any(axis=1)
    if model.has_power(graph.unsupplied):
        return useful | (is_dark & ~couplers.closed)
    return useful & ~is_dark


def _closes_busbar_loop(network: Network, couplers: Couplers) -> BoolArray:
    """For each coupler, whether it lies on a loop of closed couplers and transformers."""
    import networkx as nx

    branches = network.branches
    transformers = couplers.branch_ends[branches.in_service & branches.is_transformer]
    graph = nx.MultiGraph([*couplers.ends[couplers.closed].tolist(), *transformers.tolist()])
    bridges = set(map(frozenset, nx.bridges(graph)))
    return couplers.closed & [frozenset(ends) not in bridges for ends in couplers.ends.tolist()]


def usual_switchable(network: Network) -> BoolArray:
    """The branches that may switch where the user does not say."""
    branches, couplers, lines = network.branches, network.couplers, lines_of(network)
    if branches.has_switch is None or couplers is None:
        return lines
    if not (branches.has_switch.any() or len(couplers.ends)):
        return lines
    own = branches.has_switch & ~branches.is_transformer
    if _gives_a_choice(network, couplers, own).any():
        return own
    # Among switches, a line that is out of service and has none is planned, or under repair.
    return own | (lines & branches.in_service)


def _gives_a_choice(network: Network, couplers: Couplers, own: BoolArray) -> BoolArray:
    """For each coupler, and then each of these branches, whether radial networks differ in it.

    They do if what cannot switch has no loop, and it lies on a loop once all that is contracted.
    """
    # Imported here, since only a pandapower net should wait for it.
    import networkx as nx

    buses, branches, generators = network.buses, network.branches, network.generators
    at = np.column_stack((branches.from_bus, branches.to_bus))
    # Negative, so that a transformer's open end is not taken for the bus beside it.
    ends = np.where(buses.is_auxiliary[at], -1 - at, couplers.branch_ends)
    switches = np.vstack((couplers.ends, ends[own & buses.in_service[at].all(axis=1)])).tolist()
    is_source = generators.holds_voltage & buses.is_reference[generators.bus]
    sources = couplers.generator_bus[is_source[: len(couplers.generator_bus)]].tolist()
    joined = DisjointSet([*sources, *ends.ravel().tolist(), *couplers.ends.ravel().tolist()])
    for source in sources:
        joined.merge(source, sources[0])
    fixed = np.unique(np.sort(ends[branches.in_service & ~own]), axis=0).tolist()
    fixed_loops = [near for near, far in fixed if not joined.merge(near, far)]
    links = [(joined[near], joined[far]) for near, far in switches]
    graph = nx.MultiGraph(links)
    graph.add_node(root := joined[sources[0]] if sources else -1)
    supplied = nx.node_connected_component(graph, root)
    if any(joined[bus] in supplied for bus in fixed_loops):
        return np.zeros(len(links), np.bool_)
    bridges = set(map(frozenset, nx.bridges(graph)))
    on_loop = [a != b and a in supplied and {a, b} not in bridges for a, b in links]
    return np.array(on_loop, np.bool_)


def lines_of(network: Network) -> BoolArray:
    branches = network.branches
    if branches.labels:
        return np.array([label.startswith("line ") for label in branches.labels])
    return ~branches.is_transformer


def _positions(model: ReconfigurationModel, named: Sequence[tuple[str, Name]]) -> list[int]:
    """Of the branches named at these places."""
    found = [model.position_of(name) for _, name in named]
    if faults := [
        f"{place}: there is no branch {name}. {model.naming_hint}"
        for (place, name), at in zip(named, found, strict=True)
        if at is None
    ]:
        raise InputError(*faults)
    return [at for at in found if at is not None]


def rows_by_position(model: ReconfigurationModel, rows: Sequence[Row]) -> dict[int, Row]:
    found: dict[int, Row] = {}
    listed = _positions(model, [(row.place, row["branch"]) for row in rows])
    for at, row in zip(listed, rows, strict=True):
        if (earlier := found.setdefault(at, row)) is not row:
            raise InputError(f"{row.place}: the same branch as {earlier.place}. Remove one.")
    return found


def chosen_switchable(
    model: ReconfigurationModel,
    choices: Choices,
    rows: dict[int, Row],
    where: str,
    warnings: list[str],
) -> BoolArray:
    buses, branches = model.network.buses, model.network.branches
    switchable = model.switchable.copy()
    match choices.switchable:
        case "lines":
            switchable = lines_of(model.network)
        case "all":
            switchable[:] = True
        case "switches" if branches.has_switch is None:
            raise InputError(
                f"problem.switchable is switches, but {where} does not say where they are. List "
                "the branches, as in problem.switchable=[7,9,33]."
            )
        case "switches" if branches.has_switch is not None:
            switchable = branches.has_switch & ~branches.is_transformer
        case tuple(names):
            switchable[:] = False
            switchable[_positions(model, [("problem.switchable", name) for name in names])] = True
    for at, row in rows.items():
        if row["switchable"] is not None:
            switchable[at] = row["switchable"]
    switchable[_positions(model, [("problem.fixed", name) for name in choices.fixed])] = False
    is_stuck = switchable & ~(buses.is_shown[branches.from_bus] & buses.is_shown[branches.to_bus])
    stuck = np.flatnonzero(is_stuck & branches.is_transformer)
    if len(stuck) and choices.switchable != "all":
        warnings.append(
            f"{where}: {listing(model.names[at] for at in stuck)} cannot switch. A transformer can "
            "only if it has two windings, both buses in service, and no single open end."
        )
    asked = np.isin(np.arange(len(switchable)), list(rows)) | isinstance(choices.switchable, tuple)
    if len(stuck := np.flatnonzero(is_stuck & asked & ~branches.is_transformer)):
        warnings.append(
            f"{where}: branch {listing(model.names[at] for at in stuck)} cannot switch, since a "
            "bus at its end is out of service."
        )
    return switchable & ~is_stuck & ~(model.is_coupler & (branches.from_bus == branches.to_bus))
