"""A solution beside the initial state. What needs a power flow is blank where there is none."""

import math
from collections.abc import Sequence

import numpy as np

from hbmo_problems.case import Table
from hbmo_problems.reconfiguration.listing import listing
from hbmo_problems.reconfiguration.model import OBJECTIVES, ReconfigurationModel
from hbmo_problems.reconfiguration.plan import Step
from hbmo_problems.reconfiguration.plan_text import dark_buses, remark
from hbmo_problems.reconfiguration.verifier import Replay, membership, satisfaction

_Row = list[str | float | None]
_BRANCH_COLUMNS = ("branch", "from_bus", "to_bus")


def tabulate(
    model: ReconfigurationModel, before: Replay, after: Replay, steps: Sequence[Step]
) -> list[Table]:
    plan = [_switching(model, steps)] if steps else []
    details = _buses(model, before, after), _branches(model, before, after)
    return [_objectives(model, before, after), *plan, *details]


def _switching(model: ReconfigurationModel, steps: Sequence[Step]) -> Table:
    rows: list[_Row] = [
        [
            number,
            step.action,
            *_named(model, step.branch),
            *_extremes(model, step),
            " ".join(map(str, dark_buses(model, step))) or None,
            remark(model, step) or None,
        ]
        for number, step in enumerate(steps, start=1)
    ]
    columns = (
        *("step", "action", *_BRANCH_COLUMNS),
        *("loading_percent", "vm_min_pu", "vm_max_pu", "dark_buses", "remark"),
    )
    title = "Switching steps, and the state after each"
    if unsafe := [number for number, step in enumerate(steps, start=1) if not step.is_safe]:
        title += f". NOT SAFE after step {listing(unsafe)}"
    return Table("switching", title, columns, rows)


def _extremes(model: ReconfigurationModel, step: Step) -> _Row:
    """The highest loading, and the lowest and highest voltage of the buses with supply."""
    if not step.state:
        return [None] * 3
    rating_a, vm_pu = model.rating_pu * model.base_a, step.state.vm_pu[model.is_watched]
    loadings = (100 * step.state.current_a / rating_a)[step.closed & np.isfinite(rating_a)]
    highest = float(loadings.max()) if len(loadings) else None
    return [highest, float(vm_pu[vm_pu > 0].min()), float(vm_pu.max())]


def _named(model: ReconfigurationModel, branch: int) -> _Row:
    buses, branches = model.network.buses, model.network.branches
    listed = len(buses.ids) - len(buses.inner_labels)
    ends = branches.from_bus[branch], branches.to_bus[branch]
    return [
        model.names[branch],
        *(int(buses.ids[bus]) if bus < listed else buses.label(bus) for bus in ends),
    ]


def _objectives(model: ReconfigurationModel, before: Replay, after: Replay) -> Table:
    columns = ["objective", "before", "after"]
    rows: list[_Row] = [[name, before.value(name), after.value(name)] for name in OBJECTIVES]
    if model.is_fuzzy:
        columns += ["f_min", "f_max", "membership"]
        for name, row in zip(OBJECTIVES, rows, strict=True):
            row += [*model.memberships.get(name, (None, None)), membership(model, after, name)]
        levels = satisfaction(model, before), satisfaction(model, after)
        rows.append(["satisfaction", *levels, None, None, None])
    return Table("objectives", "Objectives", columns, rows)


def _buses(model: ReconfigurationModel, before: Replay, after: Replay) -> Table:
    buses = model.network.buses
    profiles = [each.state.vm_pu if each.state else None for each in (before, after)]
    rows: list[_Row] = [
        [number, *(None if vm_pu is None else float(vm_pu[bus]) for vm_pu in profiles)]
        for number, bus in buses.positions().items()
        if buses.in_service[bus]
    ]
    return Table("buses", "Buses", ("bus", "vm_before_pu", "vm_after_pu"), rows, in_summary=False)


def _branches(model: ReconfigurationModel, before: Replay, after: Replay) -> Table:
    states = before.state, after.state
    in_amperes = states if model.knows_amperes else (None, None)
    rows: list[_Row] = [
        [
            *_named(model, branch),
            *("closed" if each.closed[branch] else "open" for each in (before, after)),
            *(float(state.current_a[branch]) if state else None for state in in_amperes),
            # Without the noise of the trip through per unit.
            float(f"{rating_a:.12g}") if math.isfinite(rating_a) and model.knows_amperes else None,
            *(float(state.loss_kw[branch]) if state else None for state in states),
        ]
        for branch, rating_a in enumerate(model.rating_pu * model.base_a)
    ]
    columns = (
        *_BRANCH_COLUMNS,
        *("state_before", "state_after", "current_before_a", "current_after_a", "rating_a"),
        *("loss_before_kw", "loss_after_kw"),
    )
    return Table("branches", "Branches", columns, rows, in_summary=False)
