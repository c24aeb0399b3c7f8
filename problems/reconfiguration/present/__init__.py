"""A solution as tables beside the initial state, and the solved input.

What needs a power flow is blank where there is none.
"""

from collections.abc import Sequence
from math import isfinite

import numpy as np

from hbmo.arrays import BoolArray
from hbmo_problems.case import Solution, Table
from hbmo_problems.listing import listed
from hbmo_problems.reconfiguration.model import Profile, ReconfigurationModel, listing
from hbmo_problems.reconfiguration.present.plots import draw, draw_tradeoffs
from hbmo_problems.reconfiguration.present.tradeoffs import tabulate_tradeoffs
from hbmo_problems.reconfiguration.verify import (
    ConfigurationReplay,
    ReconfigurationVerifier,
    membership,
    satisfaction,
)
from hbmo_problems.reconfiguration.verify.plan import SwitchingStep, dark_buses
from hbmo_problems.reconfiguration.verify.state import SolvedState, broken_limits

__all__ = ["draw", "draw_tradeoffs", "solved_files", "tabulate", "tabulate_tradeoffs"]

_Row = list[str | float | None]
_BRANCH_COLUMNS = ("branch", "from_bus", "to_bus")


def solved_files(verifier: ReconfigurationVerifier, solution: Solution) -> dict[str, bytes]:
    assert verifier.source is not None
    closed = verifier.model.closed_by(solution["open"])
    return verifier.source.solved_files(verifier.changes(closed))


def tabulate(verifier: ReconfigurationVerifier, solution: Solution) -> list[Table]:
    model, before, after = verifier.model, verifier.initial, verifier.replay(solution)
    steps = verifier.replay_steps(solution)
    plan = [_switching(model, steps, verifier.switching_hour(solution))] if steps else []
    hours = [_hours(model, model.profile, before, after)] if model.profile else []
    details = _buses(model, before, after), _branches(model, before, after)
    return [_objectives(model, before, after), *plan, *hours, *details]


def _objectives(
    model: ReconfigurationModel, before: ConfigurationReplay, after: ConfigurationReplay
) -> Table:
    columns = ["objective", "before", "after"]
    rows: list[_Row] = [[name, before.value(name), after.value(name)] for name in model.quantities]
    if model.is_fuzzy:
        columns += ["f_min", "f_max", "membership"]
        for name, row in zip(model.quantities, rows, strict=True):
            row += [*model.memberships.get(name, (None, None)), membership(model, after, name)]
        levels = satisfaction(model, before), satisfaction(model, after)
        rows.append(["satisfaction", *levels, None, None, None])
    return Table("objectives", "Objectives", columns, rows)


def _switching(model: ReconfigurationModel, steps: Sequence[SwitchingStep], hour: int) -> Table:
    checked = {"hour": model.profile.hours[hour]} if model.profile else {}
    rows: list[_Row] = [
        [
            number,
            step.action,
            *_named(model, step.branch),
            *checked.values(),
            *_extremes(model, step.closed, step.state),
            " ".join(map(str, dark_buses(model, step))) or None,
            _remark(model, step) or None,
        ]
        for number, step in enumerate(steps, start=1)
    ]
    columns = (
        *("step", "action", *_BRANCH_COLUMNS, *checked),
        *("loading_percent", "vm_min_pu", "vm_max_pu", "dark_buses", "remark"),
    )
    title = f"Switching steps, and the state after each{model.when(hour)}"
    if unsafe := [number for number, step in enumerate(steps, start=1) if not step.is_safe]:
        title += f". NOT SAFE after step {listing(unsafe)}"
    return Table("switching", title, columns, rows)


def _remark(model: ReconfigurationModel, step: SwitchingStep) -> str:
    remarks = ["no switch"] * model.lacks_switch(step.branch)
    if step.reason:
        remarks.append(f"interrupts supply, since {step.reason}")
    if not step.is_safe:
        remarks.append(f"NOT SAFE: {listed(step.violations, 1)}")
    elif step.violations:
        remarks.append(f"as at the start or the end, {listed(step.violations, 1)}")
    return "; ".join(remarks)


def _extremes(model: ReconfigurationModel, closed: BoolArray, state: SolvedState | None) -> _Row:
    """The highest loading, and the lowest and highest voltage of the buses with supply."""
    if not state:
        return [None] * 3
    rating_a, vm_pu = model.rating_pu * model.base_a, state.vm_pu[model.is_watched]
    loadings = (100 * state.current_a / rating_a)[closed & np.isfinite(rating_a)]
    highest = float(loadings.max()) if len(loadings) else None
    return [highest, float(vm_pu[vm_pu > 0].min()), float(vm_pu.max())]


def _hours(
    model: ReconfigurationModel,
    profile: Profile,
    before: ConfigurationReplay,
    after: ConfigurationReplay,
) -> Table:
    rows: list[_Row] = []
    for at, (hour, demand_kw) in enumerate(zip(profile.hours, model.demand_kw, strict=True)):
        was, state = (each.states[at] if each.states else None for each in (before, after))
        losses = (float(each.loss_kw.sum()) if each else None for each in (was, state))
        broken = listed(broken_limits(model.in_hour(at), [state]), 1) if state else ""
        extremes = _extremes(model, after.closed, state)
        rows.append([hour, float(demand_kw), *losses, *extremes, broken or None])
    columns = (
        *("hour", "demand_kw", "loss_before_kw", "loss_after_kw"),
        *("loading_percent", "vm_min_pu", "vm_max_pu", "broken_limits"),
    )
    return Table("hours", "Hours, with the answer's loading and voltages", columns, rows)


def _buses(
    model: ReconfigurationModel, before: ConfigurationReplay, after: ConfigurationReplay
) -> Table:
    """Over a profile, each has a lowest and a highest voltage."""
    buses = model.network.buses
    picks = {"vm_min": np.min, "vm_max": np.max} if model.profile else {"vm": np.min}
    columns = {
        f"{name}_{time}_pu": pick([s.vm_pu for s in each.states], axis=0) if each.states else None
        for name, pick in picks.items()
        for time, each in (("before", before), ("after", after))
    }
    rows: list[_Row] = [
        [number, *(None if vm_pu is None else float(vm_pu[bus]) for vm_pu in columns.values())]
        for number, bus in buses.positions().items()
        if buses.in_service[bus]
    ]
    return Table("buses", "Buses", ("bus", *columns), rows, in_summary=False)


def _branches(
    model: ReconfigurationModel, before: ConfigurationReplay, after: ConfigurationReplay
) -> Table:
    """Over a profile, each has its highest current and the energy that it loses."""
    currents, losses = np.full((2, 2, len(after.closed)), np.nan)
    for time, each in enumerate((before, after)):
        if each.states:
            currents[time] = np.max([state.current_a for state in each.states], axis=0)
            losses[time] = model.step_h * np.sum([state.loss_kw for state in each.states], axis=0)
    # Without the noise of the trip through per unit.
    ratings = [float(f"{rating_a:.12g}") for rating_a in model.rating_pu * model.base_a]
    amperes = np.vstack((currents, ratings))
    amperes[:, model.is_coupler | (not model.knows_amperes)] = np.nan
    rows: list[_Row] = [
        [
            *_named(model, branch),
            *("closed" if each.closed[branch] else "open" for each in (before, after)),
            *(figure if isfinite(figure) else None for figure in figures),
        ]
        for branch, figures in enumerate(np.vstack((amperes, losses)).T.tolist())
    ]
    unit = "kwh" if model.profile else "kw"
    columns = (
        *_BRANCH_COLUMNS,
        *("state_before", "state_after", "current_before_a", "current_after_a", "rating_a"),
        *(f"loss_before_{unit}", f"loss_after_{unit}"),
    )
    return Table("branches", "Branches", columns, rows, in_summary=False)


def _named(model: ReconfigurationModel, branch: int) -> _Row:
    buses, branches = model.network.buses, model.network.branches
    listed = len(buses.ids) - len(buses.inner_labels)
    ends = branches.from_bus[branch], branches.to_bus[branch]
    return [
        model.names[branch],
        *(int(buses.ids[bus]) if bus < listed else buses.label(bus) for bus in ends),
    ]
