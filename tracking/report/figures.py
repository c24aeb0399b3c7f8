"""The report's figures, drawn for print."""

import io
import textwrap
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullLocator

from hbmo_tracking.front_plot import PANELS_IN_A_ROW, front_panels
from hbmo_tracking.records import value_text
from hbmo_tracking.report.comparisons import Friedman
from hbmo_tracking.report.fronts import median_run
from hbmo_tracking.report.labels import short_key
from hbmo_tracking.report.measures import (
    SMALLEST_GAP,
    TARGET_GAPS,
    Baseline,
    FloatArray,
    final_quartiles,
    hitting_times,
    quartile_curves,
)
from hbmo_tracking.report.records import ComparedProblem, RunGroup, StoredStudy, legible
from hbmo_tracking.report.sweeps import Sweep, is_number
from hbmo_tracking.statistics import SIGNIFICANCE, ties

Styles = Mapping[str, Mapping[str, Any]]

MOST_DRAWN = 18
_STEPS = 128
_MOST_DOTS = 60
_MOST_TICKS = 12
_MOST_ANNOTATED = 10
# Within 16 cm.
_WIDTH_INCHES = 6.29
# Okabe and Ito's colours, which colour-blind readers tell apart, and markers for print in grey.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#8c6d31")
_MARKERS = "os^vDPX"
_LINES = ("-", "--", ":")
_SETTINGS = {
    # Names come from users, and a pair of dollar signs in one is not mathematics.
    "text.parse_math": False,
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "axes.formatter.useoffset": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "0.9",
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "hbmo",
    # Publishers refuse Type 3 fonts.
    "pdf.fonttype": 42,
}


def rendered(draw: Callable[[Figure], None]) -> tuple[bytes, bytes]:
    """As SVG and as PDF, with no date in either, so that the same runs give the same files."""
    svg, pdf = io.BytesIO(), io.BytesIO()
    with style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        figure = Figure(figsize=(_WIDTH_INCHES, 3.5), layout="constrained")
        draw(figure)
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
        figure.set_layout_engine(None)
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return svg.getvalue(), pdf.getvalue()


def styles_for(labels: Sequence[str]) -> Styles:
    """An algorithm looks the same in every figure."""
    return {
        label: {
            "color": _COLOURS[place % len(_COLOURS)],
            "marker": _MARKERS[place % len(_MARKERS)],
            "linestyle": _LINES[place // len(_COLOURS) % len(_LINES)],
        }
        for place, label in enumerate(dict.fromkeys(labels))
    }


def draw_objective(
    groups: Sequence[RunGroup], problem: ComparedProblem, styles: Styles, figure: Figure
) -> None:
    """The median against evaluations, both on plain axes."""
    axes = figure.subplots()
    last = max(2, *(run.evaluations for group in groups for run in group.runs))
    steps, early, ends = np.unique(np.linspace(1, last, 2 * _STEPS).round()), [], []
    for place, group in enumerate(groups):
        own = _own_steps(group, steps)
        middle = quartile_curves(group.runs, own)[1]
        stride = max(1, len(steps) // 8)
        # Staggered, so that curves which lie on each other still show their markers.
        marked = list(range(len(own) - 1 - place * stride // len(groups), -1, -stride))
        look = {"linewidth": 1.4, "markersize": 4, "markevery": marked, **styles[group.label]}
        axes.step(own, middle, where="post", zorder=3 - place / len(groups), **look)
        if np.isfinite(middle[-1]):
            early.append(middle[np.isfinite(middle) & (own >= own[-1] / 20)][0])
            ends.append(middle[-1])
    if ends:
        # The first answers can be so poor that all the rest would look flat.
        low = min(ends)
        span = max(1.25 * (max(ends) - low), float(np.median(early)) - low, 1e-3 * abs(low)) or 1
        axes.set_ylim(low - 0.06 * span, low + 1.15 * span)
    axes.set(xlim=(0, 1.01 * last), xlabel="evaluations")
    axes.locator_params(axis="x", nbins=6, integer=True)
    axes.xaxis.set_major_formatter("{x:,.0f}")
    _label_objective(axes.yaxis, problem)
    axes.grid()
    _legend(figure, [group.label for group in groups], styles)


def draw_fronts(
    groups: Sequence[RunGroup], labels: Sequence[str], styles: Styles, figure: Figure
) -> None:
    """The front of each algorithm's median run, with the leader's on top."""
    fronts = {g.label: np.array(run.front) for g in groups if (run := median_run(g))}
    for axes, across, up in front_panels(figure, [_shortened(label, 2) for label in labels]):
        for label, points in reversed(fronts.items()):
            look = {**styles[label], "linestyle": "none", "markersize": 2.6, "markeredgewidth": 0}
            axes.plot(points[:, across], points[:, up], **look)
    if len(figure.axes) > 1:
        figure.set_figheight(0.5 + 2 * -(-len(figure.axes) // PANELS_IN_A_ROW))
    handles = [Line2D([], [], markersize=4, **{**styles[name], "linestyle": ""}) for name in fronts]
    legend = figure.legend(handles, ["name"] * len(fronts), loc="outside upper center", ncols=3)
    for text, label in zip(legend.get_texts(), fronts, strict=True):
        text.set_text(_shortened(label))


def draw_convergence(
    groups: Sequence[RunGroup], baseline: Baseline, styles: Styles, figure: Figure
) -> None:
    axes, steps = figure.subplots(), _evaluation_steps(groups)
    curves = []
    for group in groups:
        own = _own_steps(group, steps)
        curves.append((own, _floored(baseline.gap(quartile_curves(group.runs, own)))))
    shown = np.concatenate([gaps[np.isfinite(gaps)] for _, gaps in curves])
    bottom, top = (shown.min() / 2, shown.max() * 2) if shown.size else (SMALLEST_GAP, 100)
    for group, (own, (low, middle, high)) in zip(groups, curves, strict=True):
        colour, high = styles[group.label]["color"], np.minimum(high, top)
        axes.fill_between(own, low, high, middle < np.inf, step="post", fc=colour, alpha=0.16)
        _curve(axes, own, middle, styles[group.label])
    axes.set(yscale="log", ylim=(bottom, top), ylabel=_gap_label(baseline))
    _label_decades(axes.yaxis, floor=SMALLEST_GAP)
    _against_evaluations(figure, axes, groups, steps, styles)


def draw_targets(
    groups: Sequence[RunGroup], baseline: Baseline, styles: Styles, figure: Figure
) -> None:
    axes, steps = figure.subplots(), _evaluation_steps(groups)
    for group in groups:
        own = _own_steps(group, steps)
        times = np.sort(hitting_times(group.runs, baseline, TARGET_GAPS), axis=None)
        shares = 100 * np.searchsorted(times, own, side="right") / len(times)
        _curve(axes, own, shares, styles[group.label])
    axes.set(ylim=(-3, 103), ylabel="targets reached, over all runs (%)")
    _against_evaluations(figure, axes, groups, steps, styles)


def draw_boxes(
    groups: Sequence[RunGroup], baseline: Baseline, styles: Styles, figure: Figure
) -> None:
    figure.set_figheight(max(2.0, 0.8 + 0.42 * len(groups)))
    axes, names, ends = figure.subplots(), [], list[float]()
    for place, group in enumerate(groups):
        gaps, colour = np.sort(baseline.gap(np.array(group.feasible))), styles[group.label]["color"]
        share = f"\n{len(gaps)} of {len(group.runs)} feasible" if None in group.objectives else ""
        names.append(_shortened(group.label, lines=1 if share else 2) + share)
        if not len(gaps):
            continue
        least, low, middle, high, most = _floored(np.quantile(gaps, [0, 0.25, 0.5, 0.75, 1]))
        ends += [least, most]
        axes.hlines([place, place], [least, high], [low, most], color=colour, linewidth=1)
        box = {"facecolor": (colour, 0.2), "edgecolor": colour, "linewidth": 1}
        axes.barh(place, high - low, 0.6, left=low, **box)
        axes.vlines(middle, place - 0.3, place + 0.3, color=colour, linewidth=2.2)
        if len(gaps) <= _MOST_DOTS:
            heights = place + 0.4 * (np.arange(len(gaps)) * 0.618 % 1 - 0.5)
            axes.plot(_floored(gaps), heights, "o", color=colour, markersize=2.4)
    axes.set_yticks(range(len(groups)), names)
    axes.set(xscale="log", xlim=(min(ends, default=1) / 2, max(ends, default=1) * 2))
    axes.set(ylim=(len(groups) - 0.5, -0.5), xlabel=_gap_label(baseline))
    _label_decades(axes.xaxis, floor=SMALLEST_GAP)
    axes.grid(axis="x")


def draw_critical_difference(friedman: Friedman, styles: Styles, figure: Figure) -> None:
    from pandas import DataFrame
    from scikit_posthocs import critical_difference_diagram

    ranks = friedman.mean_ranks
    figure.set_figheight(1.3 + 0.22 * len(ranks))
    axes = figure.subplots()
    parts = critical_difference_diagram(
        ranks,
        DataFrame(friedman.nemenyi),
        alpha=SIGNIFICANCE,
        ax=axes,
        color_palette={name: styles[name]["color"] for name in ranks},
        label_fmt_left="{label} ({rank:.2f})",
        label_fmt_right="{label} ({rank:.2f})",
        text_h_margin=0.015 * len(ranks),
    )
    for label in parts["labels"]:
        name, _, rank = label.get_text().rpartition(" ")
        label.set(text=f"{_shortened(name)} {rank}", color="black")
    axes.spines["top"].set_visible(True)
    axes.set(xlim=(0.8, len(ranks) + 0.2), xticks=range(1, len(ranks) + 1, 1 + len(ranks) // 13))
    title = f"mean rank; critical difference {friedman.critical_difference:.2f}"
    axes.set_title(title, fontsize="medium")


def draw_sweep_lines(sweep: Sweep, names: Mapping[str, str], figure: Figure) -> None:
    """`names` has the label of the swept key, and of each algorithm."""
    axes, (key,) = figure.subplots(), sweep.keys
    levels, series = sweep.levels(key), list(sweep.series.items())[:MOST_DRAWN]
    styles, is_scale = styles_for([names[name] for name, _ in series]), all(map(is_number, levels))
    places = np.array(levels if is_scale else range(len(levels)), dtype=np.float64)
    for turn, (name, points) in enumerate(series):
        order = sorted((_place(levels, point.value(key)), at) for at, point in enumerate(points))
        quartiles = np.array([final_quartiles(points[at].group) for _, at in order]).T
        low, middle, high = np.where(np.isfinite(quartiles), quartiles, np.nan)
        x, look = places[[level for level, _ in order]], dict(styles[names[name]])
        if not is_scale:
            # Nothing lies between two choices.
            x, look["linestyle"] = x + 0.3 * ((turn + 0.5) / len(series) - 0.5), "none"
        spread = np.nan_to_num([middle - low, high - middle]).clip(0)
        axes.errorbar(x, middle, spread, capsize=2.5, elinewidth=0.8, markersize=5, **look)
        lost = x[np.isnan(middle)]
        edge: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "clip_on": False}
        axes.plot(lost, np.ones(len(lost)), "x", color=look["color"], **edge)
    # Values that were chosen by their ratios lie evenly on a logarithmic axis.
    is_ratios = is_scale and len(places) > 2 and places[0] > 0
    if is_ratios and _unevenness(np.log(places)) < _unevenness(places):
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
    if not is_scale or len(levels) <= _MOST_TICKS:
        _label_levels(axes.xaxis, places, levels)
    if not is_scale:
        axes.set_xlim(-0.5, len(levels) - 0.5)
    axes.set(xlabel=names[key])
    _label_objective(axes.yaxis, sweep.problems[0])
    axes.grid()
    _legend(figure, list(styles), styles)


def draw_heat_map(sweep: Sweep, names: Mapping[str, str], figure: Figure) -> None:
    # The page is narrow and long.
    across, down = sorted(sweep.keys, key=lambda key: len(sweep.levels(key)))
    columns, rows = sweep.levels(across), sweep.levels(down)
    medians = np.full((len(rows), len(columns)), np.nan)
    for point in sweep.points:
        cell = _place(rows, point.value(down)), _place(columns, point.value(across))
        medians[cell] = final_quartiles(point.group)[1]
    figure.set_figheight(min(max(2.6, 1.2 + 0.36 * len(rows)), 8))
    axes, found = figure.subplots(), np.ma.masked_invalid(medians)
    x, y = np.arange(len(columns)), np.arange(len(rows))
    mesh = axes.pcolormesh(x, y, found, cmap="viridis_r", edgecolors="white", linewidth=0.5)
    if found.count():
        _label_objective(figure.colorbar(mesh).ax.yaxis, sweep.problems[0], "median ", 36)
    if len(columns) <= _MOST_ANNOTATED and len(rows) <= 2 * _MOST_ANNOTATED:
        texts = iter(_told_apart([sweep.problems[0].shown(v) or 0.0 for v in found.compressed()]))
        for (row, column), value in np.ndenumerate(medians):
            is_found = np.isfinite(value)
            text = next(texts) if is_found else "infeasible" if value == np.inf else "not run"
            is_dark = is_found and value > (found.min() + found.max()) / 2
            look = {
                "color": "white" if is_dark else "black",
                "weight": "bold" if is_found and ties(value, found.min()) else "normal",
                "size": min(9, 400 / len(columns) / max(len(text), 8)),
            }
            axes.text(column, row, text, look, ha="center", va="center")
    _label_levels(axes.xaxis, x, columns)
    _label_levels(axes.yaxis, y, rows)
    axes.set(xlabel=names[across], ylabel=names[down])
    axes.spines[:].set_visible(False)


def draw_history(study: StoredStudy, figure: Figure) -> None:
    axes = figure.subplots()
    complete = [trial for trial in study.trials if trial.state == "complete"]
    winner = [t for t in study.trials if study.tuning and t.number == study.tuning.tuned.trial]
    ring = {"markersize": 10, "fillstyle": "none"}
    kinds: list[tuple[str, Sequence[Any], dict[str, Any]]] = [
        ("complete", complete, {"marker": "o", "markersize": 4, "color": _COLOURS[0]}),
        ("pruned", [t for t in study.trials if t.state == "pruned"], {"marker": "x", "c": "0.55"}),
        ("hand-picked", study.trials[:1], {"marker": "s", "color": _COLOURS[1], **ring}),
        ("winner", winner, {"marker": "D", "color": _COLOURS[2], **ring}),
    ]
    for label, trials, look in kinds:
        if trials:
            axes.plot(
                *np.array([(t.number, t.score) for t in trials]).T, ls="", label=label, **look
            )
    if complete:
        best = np.minimum.accumulate([trial.score for trial in complete])
        numbers = [trial.number for trial in [*complete, study.trials[-1]]]
        axes.step(
            numbers, [*best, best[-1]], where="post", c=_COLOURS[0], lw=1, label="best so far"
        )
    axes.set(xlabel="trial", ylabel="score (lower is better)")
    axes.locator_params(axis="x", integer=True)
    axes.grid()
    figure.legend(loc="outside right upper")


def draw_importances(importances: Mapping[str, float], figure: Figure) -> None:
    figure.set_figheight(max(2.0, 0.8 + 0.3 * len(importances)))
    axes, places = figure.subplots(), range(len(importances))
    axes.barh(places, list(importances.values()), 0.6, color=_COLOURS[0])
    axes.set_yticks(
        places, [_shortened(legible(short_key(key, importances))) for key in importances]
    )
    axes.set(ylim=(len(importances) - 0.5, -0.5), xlabel="importance")
    axes.grid(axis="x")


def _evaluation_steps(groups: Sequence[RunGroup]) -> FloatArray:
    """From when a typical run of the quickest group is first feasible."""
    last = max(2, *(run.evaluations for group in groups for run in group.runs))
    starts = ([run.progress[0][0] for run in group.runs if run.progress] for group in groups)
    first = min((float(np.median(own)) for own in starts if own), default=1)
    return np.unique(np.geomspace(max(1, min(first, last // 10)), last, _STEPS).round())


def _own_steps(group: RunGroup, steps: FloatArray) -> FloatArray:
    """A curve ends where its longest run did."""
    last = max(run.evaluations for run in group.runs)
    return np.append(steps[steps < last], last)


def _curve(axes: Axes, steps: FloatArray, values: FloatArray, look: Mapping[str, Any]) -> None:
    marked = list(range(len(steps) - 1, -1, -_STEPS // 8))
    axes.step(steps, values, where="post", linewidth=1.4, markersize=4, markevery=marked, **look)


def _against_evaluations(
    figure: Figure, axes: Axes, groups: Sequence[RunGroup], steps: FloatArray, styles: Styles
) -> None:
    axes.set(xscale="log", xlim=(steps[0] / 1.1, steps[-1] * 1.1), xlabel="evaluations")
    _label_decades(axes.xaxis)
    axes.grid()
    _legend(figure, [group.label for group in groups], styles)


def _legend(figure: Figure, labels: Sequence[str], styles: Styles) -> None:
    handles = [Line2D([], [], markersize=4, **styles[label]) for label in labels]
    legend = figure.legend(handles, ["name"] * len(labels), loc="outside right upper")
    # Set afterwards, since Matplotlib hides a label that starts with an underscore.
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(_shortened(label))
    lines = sum(text.get_text().count("\n") + 1.4 for text in legend.get_texts())
    figure.set_figheight(max(figure.get_figheight(), 0.3 + 0.15 * lines))


def _label_objective(
    axis: Axis, problem: ComparedProblem, prefix: str = "", width: int = 44
) -> None:
    """A hypervolume is drawn as its negative, so its axis is turned over."""
    axis.set_label_text(_shortened(prefix + problem.shown_label, 2, width))
    axis.set_major_formatter(lambda value, _: _plain_number(problem.shown(value) or 0.0))
    axis.set_inverted(bool(problem.tradeoffs))


def _label_decades(axis: Axis, floor: float = 0.0) -> None:
    def text(value: float, _: float) -> str:
        if value <= floor * 1.001:
            return f"≤ {floor:g}"
        return f"{value:,.0f}" if 1 <= value < 1e7 else f"{value:g}"

    low, high = sorted(axis.get_view_interval())
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,), numticks=9))
    axis.set_ticks([t for t in axis.get_ticklocs() if max(low, floor * 0.999) <= t <= high])
    axis.set_major_formatter(text)
    axis.set_minor_locator(NullLocator())


def _place(levels: Sequence[Any], value: Any) -> int:
    return [repr(level) for level in levels].index(repr(value))


def _unevenness(places: FloatArray) -> float:
    return float(np.diff(places).max() / np.ptp(places))


def _label_levels(axis: Axis, places: Sequence[float] | Any, levels: Sequence[Any]) -> None:
    texts = [_plain_number(v) if is_number(v) else legible(value_text(v)) for v in levels]
    stride = -(-len(levels) // (2 * _MOST_TICKS))
    axis.set_ticks(places[::stride], [_shortened(text, 2, 20) for text in texts[::stride]])
    if axis.axis_name == "x" and len(texts) * max(map(len, texts)) > 56:  # type: ignore[attr-defined]
        for label in axis.get_ticklabels():
            label.set(rotation=40, ha="right", rotation_mode="anchor")


def _plain_number(value: float, _: float | None = None) -> str:
    return f"{value:z,.12g}" if abs(value) >= 1e-4 else f"{value:z.6g}"


def _told_apart(values: Sequence[float]) -> list[str]:
    """With as many figures as show the differences between them, from four to seven."""
    size, spread = max(map(abs, values), default=0), np.ptp(values or [0])
    digits = int(np.clip(np.log10(size / spread) + 4, 4, 7)) if spread else 7
    return [
        f"{v:,.0f}" if 10**digits <= abs(v) < 1e12 else f"{v:z#,.{digits}g}".rstrip(".")
        for v in values
    ]


def _floored(gaps: FloatArray) -> FloatArray:
    return np.maximum(gaps, SMALLEST_GAP)


def _gap_label(baseline: Baseline) -> str:
    return f"gap to {baseline.name} ({baseline.unit})"


def _shortened(label: str, lines: int = 3, width: int = 26) -> str:
    """The end of a long label is what tells it from its namesakes."""
    if len(label) > width * lines:
        half = width * lines // 2 - 1
        label = f"{label[:half]}…{label[-half:]}"
    return textwrap.fill(label, width)
