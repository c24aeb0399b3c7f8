"""The feeder with its open switches, and its voltage profile before and after."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from hbmo.arrays import BoolArray, FloatArray
from hbmo_problems.reconfiguration.layout import bus_places
from hbmo_problems.reconfiguration.model import Name, ReconfigurationModel
from hbmo_problems.reconfiguration.verifier import Replay, satisfaction

_AFTER, _BEFORE, _OPENED, _CLOSED, _INK = "#1f5c99", "#8a8f94", "#d1261c", "#1a9850", "#202020"
_MOST_NAMED_BUSES, _MOST_NAMED_SWITCHES = 150, 60


def draw(model: ReconfigurationModel, before: Replay, after: Replay, figure: Figure) -> None:
    height = float(np.clip(0.85 * np.sqrt(len(model.network.buses.ids)), 5.5, 10))
    figure.set_size_inches(12, height + 3)
    figure.suptitle(_title(model, before, after))
    feeder, profile = figure.subplots(2, height_ratios=(height, 2.4))
    _draw_feeder(feeder, model, before.closed, after.closed)
    _draw_profile(profile, model, before, after)


def _title(model: ReconfigurationModel, before: Replay, after: Replay) -> str:
    state = f"infeasible ({len(after.violations)} broken)" if after.violations else "feasible"
    if after.values is None:
        return f"No power flow, {state}"
    was = f" (before: {before.values['loss_kw']:,.2f})" if before.values else ""
    level = f", satisfaction {satisfaction(model, after):.4f}" if model.is_fuzzy else ""
    return f"Loss {after.values['loss_kw']:,.2f} kW{was}{level}, {state}"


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


def _draw_profile(axes: Axes, model: ReconfigurationModel, before: Replay, after: Replay) -> None:
    buses, shown = model.network.buses, model.is_watched
    for label, replay, colour in (("before", before, _BEFORE), ("after", after, _AFTER)):
        if replay.state is not None:
            vm_pu = replay.state.vm_pu[shown]
            label += f" (lowest {vm_pu.min():.4f})"
            axes.plot(vm_pu, "o-", ms=2.5, lw=1, color=colour, label=label)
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
    axes.set(xlim=(-0.5, len(ids) - 0.5), xlabel="bus", ylabel="voltage (pu)")
    axes.spines[["top", "right"]].set_visible(False)
    if axes.lines:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderpad=0)
