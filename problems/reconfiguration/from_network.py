"""From a network and the user's choices to a model, refusing by name what it cannot hold."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from hbmo.arrays import BoolArray, FloatArray
from hbmo_problems import limits
from hbmo_problems.errors import InputError
from hbmo_problems.grid.network import Network
from hbmo_problems.grid.topology import without_buses
from hbmo_problems.reconfiguration.choices import Choices
from hbmo_problems.reconfiguration.graph import graph_of, layout_faults
from hbmo_problems.reconfiguration.layout_warnings import layout_warnings
from hbmo_problems.reconfiguration.listing import listing
from hbmo_problems.reconfiguration.model import Name, ReconfigurationModel
from hbmo_problems.tables.reader import Row

# The encoding holds a number for each tie and branch.
_TIES_BY_BRANCHES = limits.Limit(20_000_000, "pairs of a tie and a branch")
_SPLIT = "Give the area of each substation by itself."
_STAND_IN_KV = 1.0
_LEAST_IMPEDANCE_PU = 1e-14


def model_of(
    network: Network,
    choices: Choices,
    where: str,
    *,
    switchable: BoolArray | None = None,
    branch_rows: Sequence[Row] = (),
) -> tuple[ReconfigurationModel, list[str]]:
    """Also the warnings. `switchable` is the input's own word, and the rows are a side table's.

    The model of a compromise may still lack bounds.
    """
    limits.check_count(limits.BUSES, len(network.buses.ids), where, _SPLIT)
    lines = _lines(network)
    model = ReconfigurationModel(
        network,
        lines if switchable is None else switchable,
        choices.checked_objectives(),
        choices.bounds.given(),
        plain_max_min=bool(choices.plain_max_min),
    )
    warnings: list[str] = []
    _refuse(where, _source_faults(model))
    model = _with_base_voltages(model, choices, bool(branch_rows), where, warnings)
    rows = _rows_by_position(model, branch_rows)
    model = replace(model, switchable=_switchable(model, choices, rows, where, warnings))
    model = _with_voltage_limits(_with_ratings(model, choices, rows), choices)
    model = _without_spare_buses(model, where, warnings)
    _refuse(where, [*layout_faults(model), *_element_faults(model)])
    graph = graph_of(model)
    pairs = len(graph.ties) * len(network.branches.ids)
    limits.check_count(_TIES_BY_BRANCHES, pairs, where, _SPLIT)
    return model, [*warnings, *(f"{where}: {remark}" for remark in layout_warnings(model, graph))]


def _refuse(where: str, faults: Iterable[str]) -> None:
    if sentences := [f"{where}: {fault}" for fault in faults]:
        raise InputError(*sentences)


def _lines(network: Network) -> BoolArray:
    branches = network.branches
    if branches.labels:
        return np.array([label.startswith("line ") for label in branches.labels])
    return ~branches.is_transformer


def _source_faults(model: ReconfigurationModel) -> Iterator[str]:
    buses, generators = model.network.buses, model.network.generators
    if not model.sources:
        yield (
            "there is no source. Give each substation an external grid, or make it a bus of type 3 "
            "with a generator in service."
        )
    for at in model.sources.values():
        if not generators.vm_pu[at] > 0:
            yield f"{generators.label(at)} holds {generators.vm_pu[at]:g} pu. Give it its voltage."
    regulating = generators.holds_voltage & ~buses.is_reference[generators.bus]
    for at in np.flatnonzero(regulating).tolist():
        cure = "make it an sgen" if generators.labels else "give that bus type 1"
        yield (
            f"{generators.label(at)} holds the voltage of {buses.label(generators.bus[at])}, which "
            f"reconfiguration models only at a source. For a fixed P and Q, {cure}."
        )


def _with_base_voltages(
    model: ReconfigurationModel, choices: Choices, has_rows: bool, where: str, warnings: list[str]
) -> ReconfigurationModel:
    buses = model.network.buses
    if not (lacking := buses.in_service & ~(buses.base_kv > 0)).any():
        return model
    fault = f"{where}: there is no base kV at bus {listing(buses.ids[lacking])}"
    if has_rows or choices.max_current_a or "load_balance_a" in model.objectives:
        raise InputError(f"{fault}, and amperes need one. Fill in BASE_KV.")
    warnings.append(f"{fault}. Its amperes are stated as if at {_STAND_IN_KV:g} kV.")
    buses = replace(buses, base_kv=np.where(lacking, _STAND_IN_KV, buses.base_kv))
    return replace(model, network=replace(model.network, buses=buses))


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
            switchable = _lines(model.network)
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
    is_plain = buses.in_service & ~buses.is_auxiliary
    is_stuck = switchable & ~(is_plain[branches.from_bus] & is_plain[branches.to_bus])
    stuck = np.flatnonzero(is_stuck & branches.is_transformer)
    if len(stuck) and choices.switchable != "all":
        warnings.append(
            f"{where}: {listing(model.names[at] for at in stuck)} cannot switch. A transformer can "
            "only if it has two windings, both buses in service, and no single open end."
        )
    return switchable & ~is_stuck


def _with_ratings(
    model: ReconfigurationModel, choices: Choices, rows: dict[int, Row]
) -> ReconfigurationModel:
    branches, lines = model.network.branches, _lines(model.network)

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


def _with_voltage_limits(model: ReconfigurationModel, choices: Choices) -> ReconfigurationModel:
    if not (choices.voltage_limits or choices.vmin_pu or choices.vmax_pu):
        return model
    buses = model.network.buses
    own, inner = bool(choices.voltage_limits), buses.is_auxiliary
    vmin_pu = np.maximum(np.where(own, buses.vmin_pu, -np.inf), choices.vmin_pu or -np.inf)
    vmax_pu = np.minimum(np.where(own, buses.vmax_pu, np.inf), choices.vmax_pu or np.inf)
    vmin_pu[inner], vmax_pu[inner] = -np.inf, np.inf
    network = replace(model.network, buses=replace(buses, vmin_pu=vmin_pu, vmax_pu=vmax_pu))
    return replace(model, network=network, voltage_limits=True)


def _without_spare_buses(
    model: ReconfigurationModel, where: str, warnings: list[str]
) -> ReconfigurationModel:
    """Buses that nothing can supply are left as they are, if none has load or generation."""
    network, dark = model.network, graph_of(model).unsupplied
    running_at = network.generators.bus[network.generators.in_service]
    if not len(dark) or network.buses.load_pu[dark].any() or np.isin(dark, running_at).any():
        return model
    if len(named := dark[~network.buses.is_auxiliary[dark]]):
        warnings.append(
            f"{where}: nothing can supply bus {listing(network.buses.ids[named])}. With no load "
            "there, it is left as it is."
        )
    dropped = np.isin(np.arange(len(network.buses.ids)), dark)
    touched = dropped[network.branches.from_bus] | dropped[network.branches.to_bus]
    return replace(
        model,
        network=without_buses(network, dropped),
        switchable=model.switchable & ~touched,
        idle=touched & network.branches.in_service,
    )


def _element_faults(model: ReconfigurationModel) -> Iterator[str]:
    buses, branches = model.network.buses, model.network.branches
    can_close = model.switchable | branches.in_service
    bare = np.abs(branches.impedance_pu) < _LEAST_IMPEDANCE_PU
    for at in np.flatnonzero(can_close & bare).tolist():
        yield (
            f"{branches.label(at)} has zero impedance. Give it a small one, or if it is a tie, "
            "keep it open with problem.fixed."
        )
    rated = np.isfinite(model.rating_pu) & can_close
    if "load_balance_a" in model.objectives and not rated.any():
        yield (
            "load_balance_a needs a rating_a on some branch. Give one, set problem.max_current_a, "
            "or drop that objective."
        )
    crossed = buses.in_service & (buses.vmin_pu > buses.vmax_pu)
    if model.voltage_limits and crossed.any():
        yield (
            f"the lower voltage limit is above the upper at bus {listing(buses.ids[crossed])}. "
            "Are problem.vmin_pu and problem.vmax_pu swapped?"
        )
