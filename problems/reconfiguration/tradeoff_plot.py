"""The table of trade-offs, as each objective against the first."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hbmo_problems.case import Table
from hbmo_problems.reconfiguration.model import LABELS, ReconfigurationModel
from hbmo_problems.reconfiguration.verifier import Replay

_ANSWER, _BEFORE = "#d1261c", "#202020"
_MOST_LARGE_DOTS = 150
_LEAST_SHARE_OF_BOUNDS = 0.1


def draw_tradeoffs(
    model: ReconfigurationModel, before: Replay, table: Table, figure: Figure
) -> None:
    column = dict(zip(table.columns, zip(*table.rows, strict=True), strict=True))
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
            axes.plot(before.values[first], before.values[name], "x", ms=11, c=_BEFORE, label=label)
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
