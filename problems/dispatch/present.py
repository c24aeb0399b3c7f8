"""A dispatch as tables, as a plot, and written back into its input."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hbmo.arrays import IntArray
from hbmo_problems.case import Solution, Table
from hbmo_problems.dispatch.model import DispatchModel
from hbmo_problems.dispatch.verify import DispatchedHour, DispatchVerifier
from hbmo_problems.generators.model import ThermalUnit
from hbmo_problems.generators.verify import fuel_in_use
from hbmo_problems.tables import with_answer

_RANGE, _ZONE, _OTHERS, _OUTPUT = "#dbe4ec", "#f5cf8e", "#b9b9b9", "#1f5f99"
_VALVE, _FUEL, _RAMP = "#7d8b99", "#2e8b57", "#c0392b"
_COLOURS = colormaps["tab10"]
_UNITS_IN_A_ROW = 5
_MOST_UNITS_IN_A_DAY = 10
_MOST_UNITS_IN_AN_HOUR = 60
_MOST_VALVE_POINTS = 25
_LONGEST_NAME = 20


def solved_files(verifier: DispatchVerifier, solution: Solution) -> dict[str, bytes]:
    assert verifier.source is not None
    return with_answer(verifier.source, tabulate(verifier, solution))


def tabulate(verifier: DispatchVerifier, solution: Solution) -> list[Table]:
    hours = verifier.replay(solution)
    return [_dispatch(verifier.model, hours), _balance(hours)]


def _dispatch(model: DispatchModel, hours: Sequence[DispatchedHour]) -> Table:
    has_fuels = any(model.fuel_names)
    rows: list[list[str | float | None]] = []
    for number, hour in enumerate(hours, start=1):
        for unit, names, p_mw, cost_usd in zip(
            model.units, model.fuel_names, hour.p_mw, hour.cost_usd, strict=True
        ):
            fuel = names[unit.fuels.index(fuel_in_use(unit, p_mw))] if unit.fuels else None
            rows.append([number, unit.name, p_mw, cost_usd, *[fuel] * has_fuels])
    columns = ("hour", "unit", "p_mw", "cost_usd", *["fuel"] * has_fuels)
    table = Table("dispatch", "Dispatch", columns, rows, in_summary=model.hours == 1)
    return _with_emissions(table, [t for hour in hours for t in hour.emissions_t])


def _balance(hours: Sequence[DispatchedHour]) -> Table:
    columns = ("hour", "load_mw", "loss_mw", "generation_mw", "surplus_mw", "cost_usd")
    rows = [
        [number, h.load_mw, h.loss_mw, math.fsum(h.p_mw), h.surplus_mw, math.fsum(h.cost_usd)]
        for number, h in enumerate(hours, start=1)
    ]
    emitted_t = [math.fsum(hour.emissions_t) for hour in hours if hour.emissions_t]
    return _with_emissions(Table("balance", "Balance", columns, rows), emitted_t)


def _with_emissions(table: Table, emitted_t: Sequence[float]) -> Table:
    return table.with_column("emissions_t", emitted_t) if emitted_t else table


def draw(verifier: DispatchVerifier, solution: Solution, figure: Figure) -> None:
    """Of very many units, those that give the most energy are shown singly."""
    model, hours, verdict = verifier.model, verifier.replay(solution), verifier.verify(solution)
    is_static = model.hours == 1
    by_energy = np.argsort(-np.sum(solution["p_mw"], axis=0), kind="stable")
    shown = np.sort(by_energy[: _MOST_UNITS_IN_AN_HOUR if is_static else _MOST_UNITS_IN_A_DAY])
    (_draw_hour if is_static else _draw_day)(figure, model, hours, shown)
    state = "feasible" if verdict.feasible else f"infeasible ({len(verdict.violations)} broken)"
    title = f"{verdict.objective:,.2f} {'$/h' if is_static else '$'}, {state}"
    figure.suptitle(title, x=0.01, ha="left", parse_math=False)
    marks = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(marks.values(), marks.keys(), loc="outside upper right", ncols=6, frameon=False)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)


def _name(unit: ThermalUnit) -> str:
    name = unit.name
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"


def _valve_points_mw(unit: ThermalUnit) -> list[float]:
    """None where they are too close to tell apart."""
    points_mw: list[float] = []
    curves = [(fuel.range_mw, fuel.valve_points) for fuel in unit.fuels]
    for (low, high), valves in curves or [(unit.limits_mw, unit.valve_points)]:
        for valve in valves:
            points_mw.extend(np.arange(low, high, math.pi / abs(valve.e_rad_per_mw)))
    return _within(unit, points_mw) if len(points_mw) <= _MOST_VALVE_POINTS else []


def _within(unit: ThermalUnit, outputs_mw: Sequence[float]) -> list[float]:
    return [p_mw for p_mw in outputs_mw if unit.limits_mw[0] < p_mw < unit.limits_mw[1]]


def _draw_hour(
    figure: Figure, model: DispatchModel, hours: Sequence[DispatchedHour], shown: IntArray
) -> None:
    figure.set_size_inches(12, 5.5)
    axes, hour = figure.add_subplot(), hours[0]
    for place, at in enumerate(shown):
        unit, ramp, initial_mw = model.units[at], model.ramps[at], model.initial_mw[at]
        low, high = unit.limits_mw
        axes.bar(place, high - low, 0.7, low, color=_RANGE, label="within limits")
        for start, end in unit.zones_mw:
            axes.bar(place, end - start, 0.7, start, color=_ZONE, label="prohibited zone")
        lines = [
            ("valve point", _valve_points_mw(unit), _VALVE),
            ("change of fuel", [fuel.range_mw[0] for fuel in unit.fuels], _FUEL),
        ]
        if initial_mw is not None:
            reach_mw = [initial_mw - ramp.down_mw, initial_mw + ramp.up_mw]
            lines.append(("ramp limit", reach_mw, _RAMP))
        for label, outputs_mw, colour in lines:
            if inside := _within(unit, outputs_mw):
                axes.hlines(inside, place - 0.35, place + 0.35, colour, label=label, lw=1)
    axes.plot(np.take(hour.p_mw, shown), "o", color=_OUTPUT, clip_on=False, label="output")
    names = [_name(model.units[at]) for at in shown]
    is_crowded = len(names) * max(map(len, names)) > 100
    axes.set_xticks(range(len(names)), names, rotation=90 * is_crowded, parse_math=False)
    some = f" (the {len(shown)} with most output)" if len(shown) < len(model.units) else ""
    axes.set(xlabel=f"unit{some}", ylabel="output (MW)", xlim=(-0.7, len(shown) - 0.3))
    axes.set_ylim(bottom=min(0, *hour.p_mw))
    loss = f", loss {hour.loss_mw:,.2f} MW" if hour.loss_mw else ""
    axes.set_title(f"load {hour.load_mw:,g} MW{loss}", loc="left", fontsize="medium")


def _draw_day(
    figure: Figure, model: DispatchModel, hours: Sequence[DispatchedHour], shown: IntArray
) -> None:
    p_mw = np.array([hour.p_mw for hour in hours]).T
    columns = min(len(shown), _UNITS_IN_A_ROW)
    rows = -(-len(shown) // columns)
    figure.set_size_inches(12, 4.2 + 2.2 * rows)
    grid = figure.add_gridspec(rows + 1, columns, height_ratios=[1.8] + [1] * rows)
    stack, top = figure.add_subplot(grid[0, :]), np.zeros(model.hours)
    for number, at in enumerate(shown):
        unit, colour = model.units[at], _COLOURS(number)
        stack.stairs(top + p_mw[at], baseline=top, fill=True, color=colour)
        top = top + p_mw[at]
        axes = figure.add_subplot(grid[1 + number // columns, number % columns])
        axes.set_title(f"unit {_name(unit)}", parse_math=False, fontsize="medium")
        _draw_ranges(axes, unit)
        axes.stairs(p_mw[at], baseline=None, color=colour, linewidth=1.8, zorder=3)
        axes.set_ylabel("" if number % columns else "output (MW)")
    if others := len(model.units) - len(shown):
        label = f"{others} more units"
        stack.stairs(p_mw.sum(axis=0), baseline=top, fill=True, color=_OTHERS, label=label)
    stack.stairs(model.load_mw, baseline=None, color="black", linewidth=1.5, label="load")
    stack.set(ylabel="generation (MW)")
    for axes in figure.axes:
        axes.set(xlim=(0, model.hours), xlabel="hour")
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 3, 6, 10]))


def _draw_ranges(axes: Axes, unit: ThermalUnit) -> None:
    axes.axhspan(*unit.limits_mw, color=_RANGE, label="within limits")
    for zone in unit.zones_mw:
        axes.axhspan(*zone, color=_ZONE, label="prohibited zone")
    for p_mw in _valve_points_mw(unit):
        axes.axhline(p_mw, color=_VALVE, linewidth=0.6, label="valve point")
    for p_mw in _within(unit, [fuel.range_mw[0] for fuel in unit.fuels]):
        axes.axhline(p_mw, color=_FUEL, linewidth=0.8, label="change of fuel")
