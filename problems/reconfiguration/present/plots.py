"""The plots: the feeder with its open switches, its voltages, its hours, and the trade-offs."""

from typing import Any

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from hbmo.arrays import BoolArray, FloatArray
from hbmo_problems.case import Solution, Table
from hbmo_problems.reconfiguration.model import LABELS, Name, Profile, ReconfigurationModel
from hbmo_problems.reconfiguration.verify import (
    ConfigurationReplay,
    ReconfigurationVerifier,
    satisfaction,
)

_AFTER, _BEFORE, _OPENED, _CLOSED, _INK = "#1f5c99", "#8a8f94", "#d1261c", "#1a9850", "#202020"
_MOST_NAMED_BUSES, _MOST_NAMED_SWITCHES = 150, 60
_ANSWER = "#d1261c"
_MOST_LARGE_DOTS, _MOST_MARKED_HOURS, _MOST_NAMED_SAVINGS = 150, 50, 16
_LEAST_SHARE_OF_BOUNDS = 0.1
# Springs take seconds beyond this, and their start grows with the cube of the buses.
_MOST_FOR_SPRINGS = 300
_SUPPLY = -1

_Columns = dict[str, tuple[Any, ...]]


def draw(verifier: ReconfigurationVerifier, solution: Solution, figure: Figure) -> None:
    model, before, after = verifier.model, verifier.initial, verifier.replay(solution)
    height = float(np.clip(0.85 * np.sqrt(len(model.network.buses.ids)), 5.5, 10))
    strips = 2 if model.profile else 1
    figure.set_size_inches(12, height + 3 * strips)
    figure.suptitle(_title(model, before, after))
    panels = figure.add_gridspec(1 + strips, 2, height_ratios=(height, *[2.4] * strips))
    _draw_feeder(figure.add_subplot(panels[0, :]), model, before.closed, after.closed)
    _draw_voltages(figure.add_subplot(panels[1, :]), model, before, after)
    if model.profile:
        losses, voltages = (figure.add_subplot(panels[2, column]) for column in range(2))
        _draw_hours(losses, voltages, model, model.profile, before, after)


def _title(
    model: ReconfigurationModel, before: ConfigurationReplay, after: ConfigurationReplay
) -> str:
    state = f"infeasible ({len(after.violations)} broken)" if after.violations else "feasible"
    if after.values is None:
        return f"No power flow, {state}"
    name = model.quantities[0]
    unit = f"kWh in {model.hour_count * model.step_h:,g} h" if model.profile else "kW"
    was = f" (before: {before.values[name]:,.2f})" if before.values else ""
    level = f", satisfaction {satisfaction(model, after):.4f}" if model.is_fuzzy else ""
    return f"Loss {after.values[name]:,.2f} {unit}{was}{level}, {state}"


def _draw_feeder(
    axes: Axes, model: ReconfigurationModel, was_closed: BoolArray, closed: BoolArray
) -> None:
    buses, branches = model.network.buses, model.network.branches
    places = bus_places(model, closed)
    segments = np.stack((places[branches.from_bus], places[branches.to_bus]), axis=1)
    shown = np.isfinite(segments).all(axis=(1, 2))
    for label, chosen, colour, style, width in (
        ("stays closed", closed & was_closed, _AFTER, "-", 1.6),
        ("closes", closed & ~was_closed, _CLOSED, "-", 3.2),
        ("opens", ~closed & was_closed, _OPENED, "--", 1.4),
        ("stays open", ~closed & ~was_closed, _BEFORE, "--", 1.0),
    ):
        if len(lines := segments[chosen & shown]):
            axes.add_collection(
                LineCollection(list(lines), color=colour, ls=style, lw=width, label=label)
            )
    if buses.in_service.sum() <= _MOST_NAMED_BUSES:
        box = {"boxstyle": "circle,pad=0.15", "fc": "white", "ec": _AFTER, "lw": 0.6}
        for bus in set(np.flatnonzero(model.is_watched).tolist()) - model.sources.keys():
            _write(axes, places[bus], buses.ids[bus], _INK, 8 if len(places) < 50 else 6, box)
    if len(switches := np.flatnonzero(shown & ~(closed & was_closed))) <= _MOST_NAMED_SWITCHES:
        for branch in switches:
            colour = _CLOSED if closed[branch] else _OPENED if was_closed[branch] else _BEFORE
            box = {"boxstyle": "square,pad=0.15", "fc": "white", "ec": colour}
            _write(axes, segments[branch].mean(axis=0), model.names[branch], colour, 7.5, box)
    axes.plot(*places[list(model.sources)].T, "s", ms=13, color=_INK, label="source")
    for bus in model.sources:
        _write(axes, places[bus], buses.ids[bus], "white", 8, None)
    axes.margins(0.03)
    axes.set_axis_off()
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=5, frameon=False)


def _write(axes: Axes, place: FloatArray, name: Name, colour: str, size: float, box: Any) -> None:
    x, y = place
    axes.text(x, y, str(name), color=colour, size=size, bbox=box, ha="center", va="center")


def _draw_voltages(
    axes: Axes, model: ReconfigurationModel, before: ConfigurationReplay, after: ConfigurationReplay
) -> None:
    buses, shown = model.network.buses, model.is_watched
    for label, replay, colour in (("before", before, _BEFORE), ("after", after, _AFTER)):
        if replay.states:
            vm_pu = np.array([state.vm_pu[shown] for state in replay.states])
            lowest_pu, hour = vm_pu.min(axis=0), int(vm_pu.min(axis=1).argmin())
            label += f" (lowest {vm_pu.min():.4f}{model.when(hour)})"
            axes.plot(lowest_pu, "o-", ms=2.5, lw=1, color=colour, label=label)
            if model.profile:
                places = np.arange(len(lowest_pu))
                axes.fill_between(places, lowest_pu, vm_pu.max(axis=0), color=colour, alpha=0.15)
    if model.voltage_limits:
        for limit, label in ((buses.vmin_pu, "limits"), (buses.vmax_pu, "")):
            # pandapower's 0 and 2 stand for no limit, and would flatten the profile.
            real = np.where(abs(limit - 1) < 1, limit, np.nan)
            axes.plot(real[shown], ":", drawstyle="steps-mid", color=_OPENED, label=label)
    ids = buses.ids[shown]
    axes.xaxis.set_major_locator(MaxNLocator(20, integer=True))
    axes.xaxis.set_major_formatter(
        FuncFormatter(lambda place, _: str(ids[int(place)]) if 0 <= place < len(ids) else "")
    )
    axes.set(xlim=(-0.5, len(ids) - 0.5), xlabel="bus")
    _finish(axes, "voltage over the hours (pu)" if model.profile else "voltage (pu)")


def _draw_hours(
    losses: Axes,
    voltages: Axes,
    model: ReconfigurationModel,
    profile: Profile,
    before: ConfigurationReplay,
    after: ConfigurationReplay,
) -> None:
    for label, replay, colour in (("before", before, _BEFORE), ("after", after, _AFTER)):
        if replay.states:
            style: dict[str, Any] = {"color": colour, "lw": 1.4, "drawstyle": "steps-mid"}
            style["marker"] = "o" if model.hour_count < _MOST_MARKED_HOURS else None
            loss_kw = [state.loss_kw.sum() for state in replay.states]
            losses.plot(profile.hours, loss_kw, ms=2.5, label=label, **style)
            vm_pu = np.array([state.vm_pu[model.is_watched] for state in replay.states])
            voltages.plot(profile.hours, vm_pu.min(axis=1), ms=2.5, **style)
            voltages.plot(profile.hours, vm_pu.max(axis=1), ms=2.5, **style)
    losses.set_ylim(bottom=0)
    for axes, what in ((losses, "loss (kW)"), (voltages, "lowest and highest voltage (pu)")):
        axes.xaxis.set_major_locator(MaxNLocator(12, integer=True))
        axes.set_xlabel("hour")
        _finish(axes, what)


def _finish(axes: Axes, what: str) -> None:
    axes.set_ylabel(what)
    axes.spines[["top", "right"]].set_visible(False)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderpad=0)


def bus_places(model: ReconfigurationModel, closed: BoolArray) -> FloatArray:
    """Where the buses are drawn, from their connections alone. NaN for one out of service."""
    buses, branches = model.network.buses, model.network.branches
    graph = nx.Graph()
    graph.add_nodes_from(np.flatnonzero(buses.in_service).tolist())
    for branch in np.argsort(closed, kind="stable"):
        ends = int(branches.from_bus[branch]), int(branches.to_bus[branch])
        if all(bus in graph for bus in ends):
            # Long open branches let the feeders lie apart.
            graph.add_edge(*ends, length=1.0 if closed[branch] else 3.0)
    found = _by_springs(graph) if 2 < len(graph) <= _MOST_FOR_SPRINGS else _as_tree(model, graph)
    places = np.full((len(buses.ids), 2), np.nan)
    places[list(found)] = list(found.values())
    return places


def _by_springs(graph: Any) -> dict[int, Any]:
    """Places whose distances follow those along the branches."""
    distance = nx.floyd_warshall_numpy(graph, weight="length")
    distance = np.minimum(distance, distance[np.isfinite(distance)].max() + 1)
    # Classical scaling gives a start with no random numbers, and springs then even it out.
    squared = distance**2 - (distance**2).mean(axis=0)
    spread, directions = np.linalg.eigh((squared.mean(axis=1, keepdims=True) - squared) / 2)
    turn = np.arange(len(graph))
    start = directions[:, :-3:-1] * np.sqrt(np.abs(spread[:-3:-1]))
    start += 0.2 * np.column_stack((np.cos(turn), np.sin(turn)))
    rows = (dict(zip(graph, row, strict=True)) for row in distance)
    distances = dict(zip(graph, rows, strict=True))
    return dict(nx.kamada_kawai_layout(graph, distances, dict(zip(graph, start, strict=True))))


def _as_tree(model: ReconfigurationModel, graph: Any) -> dict[int, Any]:
    """Each bus hangs below the one that feeds it, and each dead end has a column of its own."""
    graph.add_edges_from(((_SUPPLY, bus) for bus in model.sources), length=0.0)
    places, column, last = {_SUPPLY: (0, 1)}, 0, _SUPPLY
    # Room for a source's marker, even if it feeds a single bus.
    source_gap = 1 + len(graph) // 80
    for near, far in nx.dfs_edges(nx.minimum_spanning_tree(graph, "length"), _SUPPLY):
        column += source_gap if near == _SUPPLY else near != last
        places[far], last = (column, places[near][1] - 1), far
    del places[_SUPPLY]
    return places


def draw_tradeoffs(verifier: ReconfigurationVerifier, table: Table, figure: Figure) -> None:
    column = dict(zip(table.columns, zip(*table.rows, strict=True), strict=True))
    (_draw_compromise if verifier.model.is_fuzzy else _draw_savings)(verifier, column, figure)


def _draw_savings(verifier: ReconfigurationVerifier, column: _Columns, figure: Figure) -> None:
    """The objective against the operations."""
    model, marked = verifier.model, np.flatnonzero(column["max_min"])[0]
    name = model.objectives[0]
    x, y = (np.array(column[each], dtype=np.float64) for each in ("switch_operations", name))
    figure.set_size_inches(8, 4.6)
    figure.suptitle("The best configuration that the search met, for each number of operations")
    axes = figure.subplots()
    axes.plot(x, y, "o-", ms=5 if len(x) <= _MOST_NAMED_SAVINGS else 3, color=_AFTER)
    axes.plot(x[marked], y[marked], "o", ms=14, mfc="none", mew=2, c=_ANSWER, label="answer")
    for at, saving in enumerate(column["saving"] if len(x) <= _MOST_NAMED_SAVINGS else ()):
        if saving is not None:
            text = f"{-saving:,.0f}" if saving >= 100 else f"{-saving:.3g}"
            axes.annotate(text, (x[at], y[at]), (3, 10), textcoords="offset points", size=9)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 10]))
    axes.set_xlabel(LABELS["switch_operations"])
    axes.margins(0.07)
    axes.grid(alpha=0.3)
    _finish(axes, LABELS[name])


def _draw_compromise(verifier: ReconfigurationVerifier, column: _Columns, figure: Figure) -> None:
    """Each objective against the first."""
    model, before = verifier.model, verifier.initial
    first, *others = model.objectives
    levels, marked = np.array(column["satisfaction"]), np.flatnonzero(column["max_min"])[0]
    rising = np.argsort(levels, kind="stable")
    figure.set_size_inches(2.5 + 3.6 * len(others), 4.6)
    figure.suptitle(f"Non-dominated configurations that the search met: {len(levels):,}")
    panels = figure.subplots(1, len(others), squeeze=False)[0]
    for axes, name in zip(panels, others, strict=True):
        x, y = (np.array(column[each], dtype=np.float64) for each in (first, name))
        dots = axes.scatter(
            x[rising],
            y[rising],
            s=42 if len(levels) <= _MOST_LARGE_DOTS else 14,
            c=levels[rising],
            vmin=0,
            vmax=levels.max() or 1,
        )
        axes.plot(x[marked], y[marked], "o", ms=14, mfc="none", mew=2, c=_ANSWER, label="max-min")
        if before.values is not None:
            label = "initial state" + (" (infeasible)" if before.violations else "")
            axes.plot(before.values[first], before.values[name], "x", ms=11, c=_INK, label=label)
        axes.set(xlabel=LABELS[first], ylabel=LABELS[name])
        for axis, each in (("x", first), ("y", name)):
            _widen(axes, axis, np.ptp(model.memberships[each]) * _LEAST_SHARE_OF_BOUNDS)
            axes.locator_params(axis, nbins=6, integer=each == "switch_operations")
        axes.grid(alpha=0.3)
        axes.set_axisbelow(True)
    figure.colorbar(dots, ax=panels[-1], label="satisfaction")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)


def _widen(axes: Axes, axis: str, least: float) -> None:
    """An objective that is the same everywhere would otherwise show its rounding as a trade-off."""
    low, high = axes.get_xlim() if axis == "x" else axes.get_ylim()
    if (lack := least - (high - low)) > 0:
        axes.set(**{f"{axis}lim": (low - lack / 2, high + lack / 2)})
