"""Which branches may switch and which limits hold, by the input, the keys and the side table."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hbmo.arrays import BoolArray, FloatArray
from hbmo_problems.errors import InputError
from hbmo_problems.grid.network import Network
from hbmo_problems.reconfiguration.choices import Choices
from hbmo_problems.reconfiguration.listing import listing
from hbmo_problems.reconfiguration.model import Name, ReconfigurationModel
from hbmo_problems.tables import Row


def restricted(
    model: ReconfigurationModel,
    choices: Choices,
    branch_rows: Sequence[Row],
    where: str,
    warnings: list[str],
) -> ReconfigurationModel:
    """Adds to `warnings`. Raises `InputError`."""
    rows = _rows_by_position(model, branch_rows)
    model = replace(model, switchable=_switchable(model, choices, rows, where, warnings))
    return _with_voltage_limits(_with_ratings(model, choices, rows), choices)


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
    return switchable & ~is_stuck


def _with_ratings(
    model: ReconfigurationModel, choices: Choices, rows: dict[int, Row]
) -> ReconfigurationModel:
    branches, lines = model.network.branches, lines_of(model.network)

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
