"""Capacity by stage and fuel against the peak load, with each stage's LOLP below."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hbmo_problems.expansion.model import ExpansionModel
from hbmo_problems.expansion.verifier import Stage, broken_limits, verdict_of

_VALUE, _BROKEN = "#1f5c99", "#d1261c"
_WIDTH = 0.62


def draw(model: ExpansionModel, stages: Sequence[Stage], figure: Figure) -> None:
    verdict = verdict_of(model, stages)
    state = "feasible" if verdict.feasible else f"infeasible ({len(verdict.violations)} broken)"
    figure.set_size_inches(11, 7)
    figure.suptitle(
        f"Present {model.switches.objective} cost ${verdict.objective:,.0f}, {state}",
        parse_math=False,
    )
    capacity, lolp = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    _draw_capacity(capacity, model, stages)
    _draw_lolp(lolp, model.switches.lolp_max, stages)
    lolp.set(xlabel="stage", xlim=(0.4, len(stages) + 0.6))
    lolp.xaxis.set_major_locator(MaxNLocator(25, integer=True, min_n_ticks=1))
    for axes in (capacity, lolp):
        axes.spines[["top", "right"]].set_visible(False)


def _draw_capacity(axes: Axes, model: ExpansionModel, stages: Sequence[Stage]) -> None:
    numbers, peaks_mw = np.arange(1, len(stages) + 1), np.array(model.peaks_mw)
    palette = colormaps["Set2" if len(model.fuels) <= colormaps["Set2"].N else "tab20"]
    # Base load at the bottom: fuels stand in the order in which they are first dispatched.
    fuels = dict.fromkeys(output.unit.fuel for output in stages[0].outputs)
    entries: list[tuple[Artist, str]] = []
    top_mw = np.zeros(len(stages))
    for index, fuel in enumerate(fuels):
        fuel_mw = np.array([stage.fuel_mw[fuel] for stage in stages])
        bars = axes.bar(numbers, fuel_mw, _WIDTH, top_mw, color=palette(index % palette.N))
        entries.insert(0, (bars[0], fuel))
        top_mw = top_mw + fuel_mw
    entries.append((axes.plot(numbers, peaks_mw, "o-", color="black")[0], "peak load"))
    reserves = np.array([model.switches.reserve_min_pct, model.switches.reserve_max_pct])
    limits_mw, at = np.outer(1 + reserves / 100, peaks_mw).ravel(), np.tile(numbers, 2)
    limits = axes.hlines(limits_mw, at - 0.42, at + 0.42, color="black", linestyle="--", lw=1)
    entries.append((limits, "reserve limits"))
    # A limit far above every bar runs off the edge.
    highest_mw = max(top_mw.max(), peaks_mw.max())
    roof_mw = 1.08 * np.clip(limits_mw.max(), highest_mw, 1.5 * highest_mw)
    if broken := [stage.number for stage in stages if broken_limits(model, stage)]:
        marks = axes.plot(broken, np.full(len(broken), 0.97 * roof_mw), "X", color=_BROKEN, ms=9)
        entries.append((marks[0], "a limit is broken"))
    axes.set(ylabel="installed capacity (MW)", ylim=(0, roof_mw))
    handles, labels = zip(*entries, strict=True)
    legend = axes.legend(handles, labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)


def _draw_lolp(axes: Axes, lolp_max: float | None, stages: Sequence[Stage]) -> None:
    lolp_pct = [100 * stage.lolp for stage in stages]
    axes.plot([stage.number for stage in stages], lolp_pct, "o-", color=_VALUE, label="LOLP")
    if lolp_max is not None:
        axes.axhline(100 * lolp_max, color="black", linestyle="--", lw=1, label="limit")
    axes.set(ylabel="LOLP (%)", ylim=(0, 1.2 * max(*lolp_pct, 100 * (lolp_max or 0)) or 1))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
