"""Plots of a job's search."""

import io
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, NullLocator

from hbmo_tracking.records import CurvePoint, JobRecord, RunRecord, carried_on

_SMALLEST_GAP_PCT = 1e-6
_MINOR_TICKS_UP_TO = 100
_BEST = {"color": "tab:blue", "linewidth": 2.0, "zorder": 3}
_OTHER = {"color": "0.65", "linewidth": 0.9}


def png_of(draw: Callable[[Figure], None]) -> bytes:
    # Names come from users' files, and a pair of dollar signs in one is not mathematics.
    own, file = {"text.parse_math": False, "axes.formatter.useoffset": False}, io.BytesIO()
    # A notebook's own style, with TeX perhaps, is not for these.
    with matplotlib.style.context(["default", own]):
        canvas = FigureCanvasAgg(Figure(layout="constrained", dpi=110))
        draw(canvas.figure)
        # `savefig` would draw it all twice.
        canvas.print_png(file)
    return file.getvalue()


def draw_convergence(
    figure: Figure, job: JobRecord, best: RunRecord, others: Sequence[list[CurvePoint]]
) -> None:
    """Each run's best so far, and how far it then was from the best answer of all."""
    curves = [best.whole_curve, *others]
    longest = max(curve[-1].evaluations for curve in curves)
    figure.set_size_inches(11, 4.2)
    figure.suptitle(job.title)
    left, right = figure.subplots(1, 2)
    final = best.curve[-1]
    solved, feasible = _is_feasible(final), list[float]()
    for place, curve in enumerate(curves):
        style: dict[str, Any] = {"marker": "o", "markevery": [-1], **(_OTHER if place else _BEST)}
        label = {0: f"best run ({best.run})", 1: "other runs"}.get(place)
        evaluations, objective, violation = _columns(curve)
        objective = job.sign * objective
        if solved:
            objective = np.where(violation == 0, objective, np.nan)
            feasible += objective[violation == 0].tolist()
        left.step(evaluations, objective, where="post", label=label, **style)
        right.step(evaluations, _shortfall(curve, final), where="post", **style)
    if solved:
        # Wide enough that rounding noise looks flat.
        low, high = min(feasible), max(feasible)
        margin = max(0.08 * (high - low), 0.01 * abs(low)) or 1.0
        left.set_ylim(low - margin, high + margin)
        if never := sum(not _is_feasible(curve[-1]) for curve in curves):
            left.plot([], [], " ", label=f"never feasible, and not drawn: {never}")
    left.set(ylabel=job.shown_label)
    left.set_title("Best feasible answer so far" if solved else "Least violating answer so far")
    left.legend()
    right.set_title(
        "Gap to the best answer of all runs" if solved else "No run found a feasible answer"
    )
    _label_shortfall(right, final)
    for axes in (left, right):
        # Most progress comes early.
        axes.set(xscale="log", xlabel="evaluations")
        axes.set_xlim(0.8 * min(c[0].evaluations for c in curves), 1.25 * max(10, longest))
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.tick_params(axis="x", which="minor", labelbottom=False)
        _drop_crowded_ticks(axes.xaxis)
        axes.grid(alpha=0.3)


def draw_islands(figure: Figure, job: JobRecord, record: RunRecord) -> None:
    """Each island's best so far, with the migrants that it took in."""
    figure.set_size_inches(11, 4.6)
    figure.suptitle(f"{job.title}, run {record.run}")
    left, right = figure.subplots(1, 2, sharex=True)
    final = record.curve[-1]
    for place, island in enumerate(record.islands):
        curve = carried_on(island.curve, island.evaluations)
        # Islands that share a queen share a curve, so each is thinner than the one beneath.
        share = (place + 1) / len(record.islands)
        style: dict[str, Any] = {"color": f"C{place % 10}", "linewidth": 3 - 2 * share}
        label = f"{place}: {island.algorithm}" if len(record.islands) <= 10 else None
        left.step(_columns(curve)[0], _shortfall(curve, final), where="post", label=label, **style)
        right.plot([0, island.evaluations], [place, place], **style)
    if record.migrations:
        donor, island, _, spent = np.array([m[:4] for m in record.migrations]).T
        colours = [f"C{place % 10}" for place in donor]
        points = [CurvePoint(m.evaluations, m.objective, m.violation) for m in record.migrations]
        left.scatter(spent, _shortfall(points, final), s=22, c=colours, edgecolors="k", zorder=3)
        right.scatter(spent, island, s=40, c=colours, edgecolors="k", zorder=3)
    left.set_title("Each island's best so far; dots are migrants")
    _label_shortfall(left, final)
    if len(record.islands) <= 10:
        left.legend(title="island")
    right.set_title(f"Migrants taken in ({len(record.migrations)}), in their donor's colour")
    right.set(ylabel="island", ylim=(len(record.islands) - 0.5, -0.5))
    right.locator_params(axis="y", integer=True)
    for axes in (left, right):
        axes.set(xlabel="the island's own evaluations (islands trade by generation)")
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.locator_params(axis="x", nbins=6, integer=True)
        axes.grid(alpha=0.3)


def _is_feasible(point: CurvePoint) -> bool:
    return point.violation == 0 and point.objective is not None


def _shortfall(curve: Sequence[CurvePoint], final: CurvePoint) -> np.ndarray:
    """The gap to the final answer in percent, or if that is infeasible the violation."""
    _, objective, violation = _columns(curve)
    if not _is_feasible(final):
        return violation
    gap = 100 * (objective - final.objective) / (abs(final.objective or 0.0) or 1.0)
    return np.where(violation == 0, np.maximum(gap, _SMALLEST_GAP_PCT), np.nan)


def _label_shortfall(axes: Axes, final: CurvePoint) -> None:
    gap = f"gap (%), floored at {_SMALLEST_GAP_PCT:g}"
    axes.set(ylabel=gap if _is_feasible(final) else "total violation")
    if any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter(LogFormatter())
        axes.yaxis.set_minor_formatter(LogFormatter())
        axes.autoscale_view()
        _drop_crowded_ticks(axes.yaxis)


def _drop_crowded_ticks(axis: Axis) -> None:
    """Over many decades, minor ticks say nothing, and take most of the drawing's time."""
    low, high = axis.get_view_interval()
    if high > _MINOR_TICKS_UP_TO * low:
        axis.set_minor_locator(NullLocator())


def _columns(curve: Sequence[CurvePoint]) -> np.ndarray:
    """Evaluations, objectives and violations, with NaN for None."""
    return np.array(curve, dtype=np.float64).reshape(-1, 3).T
