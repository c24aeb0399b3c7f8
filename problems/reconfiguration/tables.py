"""A solution beside the initial state. What needs a power flow is blank where there is none."""

import math

from hbmo_problems.case import Table
from hbmo_problems.reconfiguration.model import OBJECTIVES, ReconfigurationModel
from hbmo_problems.reconfiguration.verifier import Replay, membership, satisfaction, steps_to

_Row = list[str | float | None]
_BRANCH_COLUMNS = ("branch", "from_bus", "to_bus")


def tabulate(model: ReconfigurationModel, before: Replay, after: Replay) -> list[Table]:
    tables = [_objectives(model, before, after)]
    if steps := steps_to(model, after):
        rows: list[_Row] = [
            [number, step.action, *_named(model, step.branch)]
            for number, step in enumerate(steps, start=1)
        ]
        columns = ("step", "action", *_BRANCH_COLUMNS)
        tables.append(Table("switching", "Switching steps", columns, rows))
    return [*tables, _buses(model, before, after), _branches(model, before, after)]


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
    rows: list[_Row] = [
        [
            number,
            *(float(each.state.vm_pu[bus]) if each.state else None for each in (before, after)),
        ]
        for number, bus in buses.positions().items()
        if buses.in_service[bus]
    ]
    return Table("buses", "Buses", ("bus", "vm_before_pu", "vm_after_pu"), rows, in_summary=False)


def _branches(model: ReconfigurationModel, before: Replay, after: Replay) -> Table:
    states = before.state, after.state
    rows: list[_Row] = [
        [
            *_named(model, branch),
            *("closed" if each.closed[branch] else "open" for each in (before, after)),
            *(float(state.current_a[branch]) if state else None for state in states),
            # Without the noise of the trip through per unit.
            float(f"{rating_a:.12g}") if math.isfinite(rating_a) else None,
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
