"""From a feeder's tables or network to its model, refusing by name what that cannot hold."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hbmo_problems import limits
from hbmo_problems.errors import InputError
from hbmo_problems.grid.formats import NetworkSource, PandapowerSource, read_network
from hbmo_problems.grid.network import without_buses
from hbmo_problems.reconfiguration.inputs.checks import (
    element_faults,
    layout_faults,
    layout_warnings,
    source_faults,
    source_warnings,
)
from hbmo_problems.reconfiguration.inputs.choices import Choices
from hbmo_problems.reconfiguration.inputs.profile import PROFILE, ProfileTable, profile_of
from hbmo_problems.reconfiguration.inputs.restrictions import restricted
from hbmo_problems.reconfiguration.inputs.switches import operated_couplers, usual_switchable
from hbmo_problems.reconfiguration.inputs.tables import FeederTables, read_tables
from hbmo_problems.reconfiguration.model import ReconfigurationModel, listing
from hbmo_problems.reconfiguration.model.graph import graph_of
from hbmo_problems.tables import Row, is_tables, open_tables

# The encoding holds a number for each tie and branch.
_TIES_BY_BRANCHES = limits.Limit(20_000_000, "pairs of a tie and a branch")
_SPLIT = "Give the area of each substation by itself."
_STAND_IN_KV = 1.0


def read_feeder(
    path: Path | None, name: str | None, choices: Choices, profile: Path | None = None
) -> NetworkSource:
    """The tables or the network at a path, or pandapower's network of a name.

    The profile may lie among the tables, which then pass it over.
    """
    if path is None or name is not None or not is_tables(path):
        return read_network(path, name, costs=False)
    beside = []
    if profile and path.resolve() in (profile.resolve(), profile.resolve().parent):
        beside = [PROFILE.name if profile.resolve() == path.resolve() else profile.stem]
    return read_tables(open_tables(path), choices, beside)


def with_couplers(source: NetworkSource, choices: Choices, rows: Sequence[Row]) -> NetworkSource:
    """The source, with a branch for each bus coupler that may switch."""
    if not isinstance(source, PandapowerSource):
        return source
    ids = operated_couplers(source.network, choices, rows)
    return source.with_couplers(ids) if ids else source


def model_of(
    source: NetworkSource,
    choices: Choices,
    branch_rows: Sequence[Row] = (),
    profile: ProfileTable | None = None,
) -> tuple[ReconfigurationModel, list[str]]:
    """The model and the warnings. The rows are a side table's. A compromise may lack bounds."""
    network, where, warnings = source.network, source.label, list(source.warnings)
    limits.check_count(limits.BUSES, len(network.buses.ids), where, _SPLIT)
    if isinstance(source, FeederTables):
        choices, switchable = source.choices, source.switchable
    else:
        switchable = usual_switchable(network)
    model = ReconfigurationModel(
        network,
        switchable,
        choices.objectives_for(has_profile=profile is not None),
        choices.bounds.given(),
        plain_max_min=bool(choices.plain_max_min),
        max_switch_operations=choices.max_switch_operations,
    )
    _refuse(where, source_faults(model))
    if profile:
        warnings += profile.warnings
        model = replace(model, profile=profile_of(profile, network, warnings))
    model = _with_base_voltages(model, choices, bool(branch_rows), where, warnings)
    model = restricted(model, choices, branch_rows, where, warnings)
    model = _without_spare_buses(model, where, warnings)
    _refuse(where, [*layout_faults(model), *element_faults(model)])
    graph = graph_of(model)
    pairs = len(graph.ties) * len(network.branches.ids)
    limits.check_count(_TIES_BY_BRANCHES, pairs, where, _SPLIT)
    remarks = [*layout_warnings(model, graph), *source_warnings(model)]
    return model, [*warnings, *(f"{where}: {remark}" for remark in remarks)]


def _refuse(where: str, faults: Iterable[str]) -> None:
    if sentences := [f"{where}: {fault}" for fault in faults]:
        raise InputError(*sentences)


def _with_base_voltages(
    model: ReconfigurationModel, choices: Choices, has_rows: bool, where: str, warnings: list[str]
) -> ReconfigurationModel:
    buses = model.network.buses
    if not (lacking := buses.in_service & ~(buses.base_kv > 0)).any():
        return model
    fault = f"{where}: there is no base kV at bus {listing(buses.ids[lacking])}"
    if has_rows or choices.max_current_a or "load_balance_a" in model.objectives:
        raise InputError(f"{fault}, and amperes need one. Fill in BASE_KV.")
    warnings.append(f"{fault}, so no amperes are reported.")
    buses = replace(buses, base_kv=np.where(lacking, _STAND_IN_KV, buses.base_kv))
    return replace(model, network=replace(model.network, buses=buses), knows_amperes=False)


def _without_spare_buses(
    model: ReconfigurationModel, where: str, warnings: list[str]
) -> ReconfigurationModel:
    """Buses that nothing can supply are left as they are, if none has load or generation."""
    network, dark = model.network, graph_of(model).unsupplied
    if not len(dark) or model.has_power(dark):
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
