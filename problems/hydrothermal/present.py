"""A schedule as tables, as a plot, and written back into its input."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hbmo_problems.case import Solution, Table
from hbmo_problems.hydrothermal.model import HydrothermalModel
from hbmo_problems.hydrothermal.verify import HydrothermalVerifier, PlantSchedule, Schedule
from hbmo_problems.tables import with_answer

_RANGE, _ZONE = "#e6edf3", "#f5cf8e"
_THERMAL = ("#b9b9b9", "#7d7d7d", "#d6cbbb", "#9c8d78", "#55504a", "#c4ccd4")
_COLOURS = colormaps["tab10"]
_PLANTS_IN_A_ROW = 4
_MOST_PLANTS = 12
_MOST_UNITS = 10
_LONGEST_NAME = 24


def solved_files(verifier: HydrothermalVerifier, solution: Solution) -> dict[str, bytes]:
    assert verifier.source is not None
    return with_answer(verifier.source, tabulate(verifier, solution))


def tabulate(verifier: HydrothermalVerifier, solution: Solution) -> list[Table]:
    model, replay = verifier.model, verifier.replay(solution)
    tables = [_plants(replay), _generation(model, replay), _schedule(model, replay)]
    return [*tables, _units(replay), _dispatch(replay)] if len(model.units) > 1 else tables


def _plants(replay: Schedule) -> Table:
    columns = ("plant", "energy_mwh", "released_1e4m3", "end_1e4m3", "target_1e4m3")
    rows: list[list[str | float]] = [
        [own.plant.name, sum(own.p_mw), sum(own.discharge), own.volume[-1], own.plant.volume_end]
        for own in replay.plants
    ]
    return Table("plants", "Hydro plants", columns, rows)


def _generation(model: HydrothermalModel, replay: Schedule) -> Table:
    series = (
        [own.p_mw for own in replay.plants],
        [own.p_mw for own in replay.units],
        [own.cost_usd for own in replay.units],
    )
    totals = (map(sum, zip(*each, strict=True)) for each in series)
    rows = zip(range(1, model.hours + 1), model.load_mw, *totals, strict=True)
    columns = ("hour", "load_mw", "hydro_mw", "thermal_mw", "cost_usd")
    return Table("generation", "Generation", columns, list(rows))


def _schedule(model: HydrothermalModel, replay: Schedule) -> Table:
    columns = ("plant", "hour", "discharge_1e4m3_per_h", "volume_1e4m3", "p_mw")
    rows: list[list[str | float]] = [
        [own.plant.name, hour + 1, own.discharge[hour], own.volume[hour], own.p_mw[hour]]
        for own in replay.plants
        for hour in range(model.hours)
    ]
    return Table("schedule", "Schedule", columns, rows, in_summary=False)


def _units(replay: Schedule) -> Table:
    rows: list[list[str | float]] = [
        [own.unit.name, sum(own.p_mw), min(own.p_mw), max(own.p_mw), sum(own.cost_usd)]
        for own in replay.units
    ]
    columns = ("unit", "energy_mwh", "lowest_mw", "highest_mw", "cost_usd")
    return Table("units", "Thermal units", columns, rows)


def _dispatch(replay: Schedule) -> Table:
    rows: list[list[str | float]] = [
        [own.unit.name, hour + 1, p_mw, own.cost_usd[hour]]
        for own in replay.units
        for hour, p_mw in enumerate(own.p_mw)
    ]
    columns = ("unit", "hour", "p_mw", "cost_usd")
    return Table("dispatch", "Thermal dispatch", columns, rows, in_summary=False)


def draw(verifier: HydrothermalVerifier, solution: Solution, figure: Figure) -> None:
    """Of very many plants or units, those that give the most energy are shown singly."""
    model, replay = verifier.model, verifier.replay(solution)
    by_energy = np.argsort([-sum(own.p_mw) for own in replay.plants], kind="stable")
    shown = [replay.plants[position] for position in np.sort(by_energy[:_MOST_PLANTS])]
    columns = min(len(shown), _PLANTS_IN_A_ROW)
    rows = 2 * -(-len(shown) // columns)
    figure.set_size_inches(12, 3.8 + 2.2 * rows)
    verdict = replay.verdict
    state = "feasible" if verdict.feasible else f"infeasible ({len(verdict.violations)} broken)"
    figure.suptitle(f"{verdict.objective:,.2f} $, {state}", parse_math=False)
    grid = figure.add_gridspec(rows + 1, columns, height_ratios=[1] * rows + [1.7])
    for number, own in enumerate(shown):
        row, column = divmod(number, columns)
        volumes, discharges = (figure.add_subplot(grid[2 * row + at, column]) for at in (0, 1))
        _draw_plant(volumes, discharges, own, number)
        if not column:
            volumes.set_ylabel("volume (10⁴ m³)")
            discharges.set_ylabel("discharge (10⁴ m³/h)")
    _draw_stack(figure.add_subplot(grid[-1, :]), model, replay, shown)
    for axes in figure.axes:
        axes.set_xlim(0, model.hours)
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 3, 6, 10]))
        axes.spines[["top", "right"]].set_visible(False)
    marks = {
        label: handle
        for axes in figure.axes[:-1]
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(marks.values(), marks.keys(), loc="outside upper right", ncols=3, frameon=False)


def _name(text: str) -> str:
    return text if len(text) <= _LONGEST_NAME else f"{text[: _LONGEST_NAME - 1]}…"


def _draw_plant(volumes: Axes, discharges: Axes, own: PlantSchedule, number: int) -> None:
    plant, hours, colour = own.plant, len(own.volume), _COLOURS(number % _COLOURS.N)
    volumes.set_title(_name(plant.name), parse_math=False)
    volumes.axhspan(*plant.volume_limits, color=_RANGE, label="within limits")
    volumes.plot([plant.volume_start, *own.volume], color=colour)
    volumes.plot(hours, plant.volume_end, "kD", ms=5, clip_on=False, label="end volume")
    discharges.axhspan(*plant.discharge_limits, color=_RANGE)
    for zone in plant.zones:
        discharges.axhspan(*zone, color=_ZONE, label="prohibited zone")
    discharges.stairs(own.discharge, baseline=None, color=colour, linewidth=1.5, zorder=2)
    discharges.set_xlabel("hour")


def _thermal_layers(replay: Schedule) -> list[tuple[str, Sequence[float]]]:
    units = sorted(replay.units, key=lambda own: -sum(own.p_mw))
    layers = [(f"{_name(own.unit.name)} (thermal)", own.p_mw) for own in units[:_MOST_UNITS]]
    if others := [own.p_mw for own in units[_MOST_UNITS:]]:
        layers.append((f"{len(others)} more (thermal)", np.sum(others, axis=0).tolist()))
    return layers


def _draw_stack(
    axes: Axes, model: HydrothermalModel, replay: Schedule, shown: list[PlantSchedule]
) -> None:
    layers = [
        (label, p_mw, _THERMAL[number % len(_THERMAL)])
        for number, (label, p_mw) in enumerate(_thermal_layers(replay))
    ]
    top = np.zeros(model.hours)
    handles, labels = [], []
    hydro = [(_name(o.plant.name), o.p_mw, _COLOURS(n % _COLOURS.N)) for n, o in enumerate(shown)]
    for label, p_mw, colour in (*layers, *hydro):
        handles.append(axes.stairs(top + p_mw, baseline=top, fill=True, color=colour))
        labels.append(label)
        top = top + p_mw
    if others := len(replay.plants) - len(shown):
        handles.append(axes.stairs(model.load_mw, baseline=top, fill=True, color=_RANGE))
        labels.append(f"{others} more")
    handles.append(axes.stairs(model.load_mw, baseline=None, color="black", linewidth=1.5))
    labels.append("load")
    axes.set(xlabel="hour", ylabel="generation (MW)")
    legend = axes.legend(
        handles, labels, loc="lower left", bbox_to_anchor=(0, 1), ncols=7, frameon=False
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
