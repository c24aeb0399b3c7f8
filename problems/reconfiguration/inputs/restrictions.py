"""The model under the user's choices: its switches, its ratings and its voltage limits."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hbmo.arrays import BoolArray, FloatArray
from hbmo_problems.reconfiguration.inputs.choices import Choices
from hbmo_problems.reconfiguration.inputs.switches import (
    chosen_switchable,
    lines_of,
    rows_by_position,
    without_held_couplers,
)
from hbmo_problems.reconfiguration.model import VOLTAGE_TOLERANCE_PU, ReconfigurationModel
from hbmo_problems.tables import Row


def restricted(
    model: ReconfigurationModel,
    choices: Choices,
    branch_rows: Sequence[Row],
    where: str,
    warnings: list[str],
) -> ReconfigurationModel:
    """The model under the choices and the side table's rows. Adds to `warnings`."""
    choices, branch_rows = without_held_couplers(model.network, choices, branch_rows)
    rows = rows_by_position(model, branch_rows)
    model = replace(model, switchable=chosen_switchable(model, choices, rows, where, warnings))
    return _with_voltage_limits(_with_ratings(model, choices, rows), choices, where, warnings)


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
