"""A solution as tables beside the initial state, the trade-offs' table, and the solved input.

What needs a power flow is blank where there is none.
"""

from collections.abc import Sequence
from math import isclose, isfinite

import numpy as np

from hbmo.arrays import FloatArray
from hbmo.front import Front, covers, joined
from hbmo_problems.case import Solution, Table
from hbmo_problems.listing import listed
from hbmo_problems.reconfiguration.model import OBJECTIVES, ReconfigurationModel, listing
from hbmo_problems.reconfiguration.present.plots import draw, draw_tradeoffs
from hbmo_problems.reconfiguration.verify import (
    ConfigurationReplay,
    ReconfigurationVerifier,
    membership,
    satisfaction,
)
from hbmo_problems.reconfiguration.verify.plan import SwitchingStep, dark_buses

__all__ = ["draw", "draw_tradeoffs", "solved_files", "tabulate", "tabulate_tradeoffs"]

_Row = list[str | float | None]
_BRANCH_COLUMNS = ("branch", "from_bus", "to_bus")
# A replay takes about as long as some thousands of the search's evaluations.
_MOST_VERIFIED = 40


def solved_files(verifier: ReconfigurationVerifier, solution: Solution) -> dict[str, bytes]:
    assert verifier.source is not None
    closed = verifier.model.closed_by(solution["open"])
    return verifier.source.solved_files(verifier.changes(closed))


def tabulate(verifier: ReconfigurationVerifier, solution: Solution) -> list[Table]:
    model, before, after = verifier.model, verifier.initial, verifier.replay(solution)
    steps = verifier.replay_steps(solution)
    plan = [_switching(model, steps)] if steps else []
    details = _buses(model, before, after), _branches(model, before, after)
    return [_objectives(model, before, after), *plan, *details]


def _objectives(
    model: ReconfigurationModel, before: ConfigurationReplay, after: ConfigurationReplay
) -> Table:
    columns = ["objective", "before", "after"]
    rows: list[_Row] = [[name, before.value(name), after.value(name)] for name in OBJECTIVES]
    if model.is_fuzzy:
        columns += ["f_min", "f_max", "membership"]
        for name, row in zip(OBJECTIVES, rows, strict=True):
            row += [*model.memberships.get(name, (None, None)), membership(model, after, name)]
        levels = satisfaction(model, before), satisfaction(model, after)
        rows.append(["satisfaction", *levels, None, None, None])
    return Table("objectives", "Objectives", columns, rows)


def _switching(model: ReconfigurationModel, steps: Sequence[SwitchingStep]) -> Table:
    rows: list[_Row] = [
        [
            number,
            step.action,
            *_named(model, step.branch),
            *_extremes(model, step),
            " ".join(map(str, dark_buses(model, step))) or None,
            _remark(model, step) or None,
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


def _remark(model: ReconfigurationModel, step: SwitchingStep) -> str:
    remarks = ["no switch"] * model.lacks_switch(step.branch)
    if step.reason:
        remarks.append(f"interrupts supply, since {step.reason}")
    if not step.is_safe:
        remarks.append(f"NOT SAFE: {listed(step.violations, 1)}")
    elif step.violations:
        remarks.append(f"as at the start or the end, {listed(step.violations, 1)}")
    return "; ".join(remarks)


def _extremes(model: ReconfigurationModel, step: SwitchingStep) -> _Row:
    """The highest loading, and the lowest and highest voltage of the buses with supply."""
    if not step.state:
        return [None] * 3
    rating_a, vm_pu = model.rating_pu * model.base_a, step.state.vm_pu[model.is_watched]
    loadings = (100 * step.state.current_a / rating_a)[step.closed & np.isfinite(rating_a)]
    highest = float(loadings.max()) if len(loadings) else None
    return [highest, float(vm_pu[vm_pu > 0].min()), float(vm_pu.max())]


def _buses(
    model: ReconfigurationModel, before: ConfigurationReplay, after: ConfigurationReplay
) -> Table:
    buses = model.network.buses
    profiles = [each.state.vm_pu if each.state else None for each in (before, after)]
    rows: list[_Row] = [
        [number, *(None if vm_pu is None else float(vm_pu[bus]) for vm_pu in profiles)]
        for number, bus in buses.positions().items()
        if buses.in_service[bus]
    ]
    return Table("buses", "Buses", ("bus", "vm_before_pu", "vm_after_pu"), rows, in_summary=False)


def _branches(
    model: ReconfigurationModel, before: ConfigurationReplay, after: ConfigurationReplay
) -> Table:
    states = before.state, after.state
    in_amperes = states if model.knows_amperes else (None, None)
    rows: list[_Row] = [
        [
            *_named(model, branch),
            *("closed" if each.closed[branch] else "open" for each in (before, after)),
            *(float(state.current_a[branch]) if state else None for state in in_amperes),
            # Without the noise of the trip through per unit.
            float(f"{rating_a:.12g}") if isfinite(rating_a) and model.knows_amperes else None,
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


def _named(model: ReconfigurationModel, branch: int) -> _Row:
    buses, branches = model.network.buses, model.network.branches
    listed = len(buses.ids) - len(buses.inner_labels)
    ends = branches.from_bus[branch], branches.to_bus[branch]
    return [
        model.names[branch],
        *(int(buses.ids[bus]) if bus < listed else buses.label(bus) for bus in ends),
    ]


def tabulate_tradeoffs(
    verifier: ReconfigurationVerifier,
    points: Sequence[Solution],
    criteria: FloatArray,
    answer: Solution,
) -> Table:
    """The non-dominated configurations, of which the most useful are replayed."""
    model = verifier.model
    solutions, criteria, marked = _with_answer(verifier, points, criteria, answer)
    levels = 1 - model.shortfalls(criteria).max(axis=1).clip(0, 1)
    wanted = [marked, *criteria.argmin(axis=0).tolist(), *np.argsort(-levels, kind="stable")]
    verified = {
        row: "yes" if _agrees(verifier, solutions[row], criteria[row]) else "no"
        for row in list(dict.fromkeys(map(int, wanted)))[:_MOST_VERIFIED]
    }
    rows = [
        [
            " ".join(str(name).replace(" ", "_") for name in solutions[row]["open"]),
            *map(_cell, model.objectives, criteria[row].tolist()),
            float(levels[row]),
            ("yes" if solutions[row] == answer else "better") if row == marked else None,
            verified.get(row),
        ]
        for row in np.lexsort(criteria.T[::-1]).tolist()
    ]
    columns = ("open", *model.objectives, "satisfaction", "max_min", "verified")
    return Table("tradeoffs", "Trade-offs", columns, rows)


def _with_answer(
    verifier: ReconfigurationVerifier,
    solutions: Sequence[Solution],
    criteria: FloatArray,
    answer: Solution,
) -> tuple[Sequence[Solution], FloatArray, int]:
    """The front, and the answer's row or that of one which is as satisfying and dominates it.

    The answer may be missing because an equal one came first, or its run stored no front.
    """
    if answer in solutions:
        return solutions, criteria, solutions.index(answer)
    model, replay = verifier.model, verifier.replay(answer)
    if replay.values is None or replay.violations:
        return solutions, criteria, int(model.shortfalls(criteria).max(axis=1).argmin())
    own = np.array([[replay.values[name] for name in model.objectives]], dtype=np.float64)
    numbers = np.arange(len(solutions) + 1, dtype=np.float64)
    front = joined(Front(numbers[:1], own), Front(numbers[1:], criteria))
    assert front is not None
    candidates = [answer, *solutions]
    marked = int(covers(front.criteria, own).argmax())
    return [candidates[int(number)] for number in front.genes], front.criteria, marked


def _agrees(verifier: ReconfigurationVerifier, solution: Solution, criteria: FloatArray) -> bool:
    model, replay, tolerance = verifier.model, verifier.replay(solution), verifier.agreement
    return (
        replay.values is not None
        and not replay.violations
        and all(
            isclose(replay.values[name], value, rel_tol=tolerance, abs_tol=tolerance)
            for name, value in zip(model.objectives, criteria, strict=True)
        )
    )


def _cell(name: str, value: float) -> float | None:
    if not np.isfinite(value):
        return None
    return int(value) if name == "switch_operations" else value
