"""The user's choices about a feeder: its objectives, what may switch, and the limits that hold."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Literal, get_args

import numpy as np
from annotated_types import Gt, Le
from scipy.cluster.hierarchy import DisjointSet

from hbmo.arrays import BoolArray, FloatArray
from hbmo.ranges import Positive, Whole
from hbmo_problems.errors import InputError
from hbmo_problems.grid.network import Couplers, Network
from hbmo_problems.reconfiguration.model import (
    OBJECTIVES,
    VOLTAGE_TOLERANCE_PU,
    Name,
    Objective,
    ReconfigurationModel,
    graph_of,
    listing,
)
from hbmo_problems.tables import Row

_Voltage = Annotated[float, Gt(0), Le(2)]
_Range = tuple[float, ...] | None


@dataclass(frozen=True)
class Bounds:
    """Each objective's `f_min` and `f_max` in a compromise."""

    loss_kw: _Range = None
    voltage_deviation_pu: _Range = None
    switch_operations: _Range = None
    load_balance_a: _Range = None
    energy_loss_kwh: _Range = None

    def __post_init__(self) -> None:
        for name, pair in vars(self).items():
            if pair is not None and not (len(pair) == 2 and pair[0] < pair[1]):
                raise ValueError(f"{name} must be [f_min,f_max], with the second the larger")

    def given(self) -> dict[Objective, tuple[float, float]]:
        return {name: pair for name in get_args(Objective) if (pair := getattr(self, name))}


@dataclass(frozen=True, kw_only=True)
class Choices:
    """The keys that apply to any feeder. None leaves the matter to the input."""

    objectives: tuple[Objective, ...] | None = None
    bounds: Bounds = Bounds()
    plain_max_min: bool | None = None
    switchable: tuple[Name, ...] | Literal["lines", "switches", "all"] | None = None
    fixed: tuple[Name, ...] = ()
    couplers: bool = True
    """Whether bus couplers count among a net's switches."""
    max_switch_operations: Whole | None = None
    voltage_limits: bool | None = None
    """Whether the input's own hold. By default they do, but for a network's that are no range."""
    vmin_pu: _Voltage | None = None
    vmax_pu: _Voltage | None = None
    ratings: bool = True
    """Whether the input's own hold."""
    max_loading_percent: Positive | None = None
    max_current_a: Positive | None = None

    def checked_objectives(self) -> tuple[Objective, ...]:
        objectives = ("loss_kw",) if self.objectives is None else self.objectives
        if not objectives or len(set(objectives)) < len(objectives):
            raise InputError(
                f"problem.objectives: name one or more of {', '.join(OBJECTIVES)}, once each."
            )
        return objectives

    def objectives_for(self, *, has_profile: bool) -> tuple[Objective, ...]:
        """Over a profile, the loss is an energy."""
        objectives = self.checked_objectives()
        if has_profile:
            named = ("energy_loss_kwh" if name == "loss_kw" else name for name in objectives)
            return tuple(dict.fromkeys(named))
        if "energy_loss_kwh" in objectives:
            raise InputError(
                "The objective energy_loss_kwh needs hours. Give problem.profile, or take loss_kw."
            )
        return objectives


def restricted(
    model: ReconfigurationModel,
    choices: Choices,
    branch_rows: Sequence[Row],
    where: str,
    warnings: list[str],
) -> ReconfigurationModel:
    """The model under the choices and the side table's rows. Adds to `warnings`."""
    # A coupler that stays as it is has no branch.
    held = _coupler_names(model.network)
    choices = replace(choices, fixed=tuple(n for n in choices.fixed if _spelt(n) not in held))
    branch_rows = [row for row in branch_rows if not _holds_coupler(row, held)]
    rows = _rows_by_position(model, branch_rows)
    model = replace(model, switchable=_switchable(model, choices, rows, where, warnings))
    return _with_voltage_limits(_with_ratings(model, choices, rows), choices, where, warnings)


def operated_couplers(network: Network, choices: Choices, branch_rows: Sequence[Row]) -> list[int]:
    """The ids of the bus couplers that may switch, and so must be read as branches."""
    if not (couplers := network.couplers) or not len(couplers.ids):
        return []

    def are_among(given: Iterable[Name]) -> BoolArray:
        return np.isin(_coupler_names(network), [_spelt(name) for name in given])

    chosen = are_among(choices.switchable if isinstance(choices.switchable, tuple) else ())
    if choices.couplers and choices.switchable in (None, "switches", "all"):
        model = ReconfigurationModel(network, usual_switchable(network))
        own = _switchable(model, replace(choices, fixed=()), {}, "", [])
        chosen = _useful_couplers(replace(model, switchable=own), couplers)
        if choices.switchable != "all":
            chosen &= ~_closes_busbar_loop(network, couplers)
    allowed, held = (
        are_among(row["branch"] for row in branch_rows if row["switchable"] is answer)
        for answer in (True, False)
    )
    return couplers.ids[(chosen | allowed) & ~held & ~are_among(choices.fixed)].tolist()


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
    branches, couplers, lines = network.branches, network.couplers, _lines_of(network)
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


def _lines_of(network: Network) -> BoolArray:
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


def _rows_by_position(model: ReconfigurationModel, rows: Sequence[Row]) -> dict[int, Row]:
    found: dict[int, Row] = {}
    listed = _positions(model, [(row.place, row["branch"]) for row in rows])
    for at, row in zip(listed, rows, strict=True):
        if (earlier := found.setdefault(at, row)) is not row:
            raise InputError(f"{row.place}: the same branch as {earlier.place}. Remove one.")
    return found


def _switchable(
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
            switchable = _lines_of(model.network)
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


def _with_ratings(
    model: ReconfigurationModel, choices: Choices, rows: dict[int, Row]
) -> ReconfigurationModel:
    branches, lines = model.network.branches, _lines_of(model.network)

    def limited(own_pu: FloatArray) -> FloatArray:
        rating_pu = own_pu.copy() if choices.ratings else np.full(len(own_pu), np.inf)
        if choices.max_loading_percent:
            rating_pu *= choices.max_loading_percent / 100
        if choices.max_current_a:
            rating_pu[lines] = np.fmin(rating_pu, choices.max_current_a / base_a)[lines]
        for at, row in rows.items():
            if row["rating_a"] is not None:
                rating_pu[at] = row["rating_a"] / base_a[at]
        return rating_pu

    base_a = model.base_a
    at_to = None if branches.to_rating_pu is None else limited(branches.to_rating_pu)
    branches = replace(branches, rating_pu=limited(branches.rating_pu), to_rating_pu=at_to)
    return replace(model, network=replace(model.network, branches=branches))


def _with_voltage_limits(
    model: ReconfigurationModel, choices: Choices, where: str, warnings: list[str]
) -> ReconfigurationModel:
    buses = model.network.buses
    held = buses.is_shown & (choices.voltage_limits is not False)
    if choices.voltage_limits is None:
        held &= ~_is_no_range(model, where, warnings)
    vmin_pu, vmax_pu = np.where(held, buses.vmin_pu, -np.inf), np.where(held, buses.vmax_pu, np.inf)
    for key, wanted, own, narrower in (
        ("vmin_pu", choices.vmin_pu, vmin_pu, np.maximum),
        ("vmax_pu", choices.vmax_pu, vmax_pu, np.minimum),
    ):
        if wanted:
            own[buses.is_shown] = narrower(own[buses.is_shown], wanted)
            if wanted not in own:
                warnings.append(
                    f"{where}: its own voltage limits are narrower than {key} = {wanted:g} at "
                    "every bus, and hold. To widen them, add problem.voltage_limits=false."
                )
    network = replace(model.network, buses=replace(buses, vmin_pu=vmin_pu, vmax_pu=vmax_pu))
    # pandapower writes 0 and 2 where a bus has no limits.
    any_holds = (vmin_pu > 0).any() or (vmax_pu < 2).any()
    return replace(model, network=network, voltage_limits=bool(any_holds))


def _is_no_range(model: ReconfigurationModel, where: str, warnings: list[str]) -> BoolArray:
    """Limits left at 0, and a source's equal ones, which are a set point for a dispatch."""
    buses = model.network.buses
    is_pinned = buses.is_reference & (buses.vmin_pu == buses.vmax_pu)
    for bus, held_pu in model.source_voltages_pu.items():
        pinned_pu = buses.vmax_pu[bus]
        if is_pinned[bus] and pinned_pu and abs(abs(held_pu) - pinned_pu) > VOLTAGE_TOLERANCE_PU:
            warnings.append(
                f"{where}: both voltage limits of {buses.label(bus)} are {pinned_pu:g} pu, but its "
                f"source is set to {abs(held_pu):g} pu, which is what it holds."
            )
    return np.asarray(is_pinned | ((buses.vmax_pu == 0) & (buses.vmin_pu <= 0)))
