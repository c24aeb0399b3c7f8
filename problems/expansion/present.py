"""A plan as tables, as a plot, and written back into its input."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hbmo_problems.case import Solution, Table
from hbmo_problems.expansion.model import HOURS_PER_YEAR, Candidate, ExpansionModel
from hbmo_problems.expansion.verify import ExpansionVerifier, Stage, broken_limits, verdict_of
from hbmo_problems.tables import with_answer

_MILLION = 1e6
_VALUE, _BROKEN = "#1f5c99", "#d1261c"
_WIDTH = 0.62


def solved_files(verifier: ExpansionVerifier, solution: Solution) -> dict[str, bytes]:
    assert verifier.source is not None
    return with_answer(verifier.source, tabulate(verifier, solution))


def tabulate(verifier: ExpansionVerifier, solution: Solution) -> list[Table]:
    model, stages = verifier.model, verifier.replay(solution)
    counted = model.switches.objective == "total"
    return [
        Table(
            "plan",
            "Units added",
            ("stage", *(f"{unit.name} (units)" for unit in model.candidates)),
            [[stage.number, *stage.added] for stage in stages],
        ),
        Table(
            "adequacy",
            "Reserve and reliability",
            (
                "stage",
                "peak_mw",
                "installed_mw",
                "reserve_pct",
                "lolp_pct",
                "unserved_mwh_per_year",
            ),
            [
                [
                    *(stage.number, stage.peak_mw, stage.installed_mw),
                    *(100 * stage.reserve, 100 * stage.lolp, stage.unserved_mwh_per_year),
                ]
                for stage in stages
            ],
        ),
        Table(
            "fuel_shares",
            "Shares of installed capacity",
            ("stage", *(f"{fuel}_pct" for fuel in model.fuels)),
            [[stage.number, *(100 * stage.share(f) for f in model.fuels)] for stage in stages],
        ),
        Table(
            "costs",
            "Present costs" + ("" if counted else " (only investment is in the objective)"),
            ("stage", "investment_million_usd", "operation_million_usd", "salvage_million_usd"),
            [
                [
                    stage.number,
                    stage.investment_usd / _MILLION,
                    stage.operation_usd / _MILLION,
                    stage.salvage_usd / _MILLION,
                ]
                for stage in stages
            ],
        ),
        _generation(stages),
    ]


def _generation(stages: Sequence[Stage]) -> Table:
    rows: list[list[str | float | None]] = [
        [
            stage.number,
            output.unit.name,
            "new" if isinstance(output.unit, Candidate) else "existing",
            output.unit.fuel,
            output.count,
            capacity_mw,
            output.mwh_per_year,
            100 * output.mwh_per_year / (HOURS_PER_YEAR * capacity_mw),
        ]
        for stage in stages
        for output in stage.outputs
        if (capacity_mw := output.count * output.unit.capacity_mw)
    ]
    columns = (
        *("stage", "plant", "kind", "fuel", "units"),
        *("capacity_mw", "energy_mwh_per_year", "capacity_factor_pct"),
    )
    return Table("generation", "Expected generation, in merit order", columns, rows, False)


def draw(verifier: ExpansionVerifier, solution: Solution, figure: Figure) -> None:
    """Capacity by stage and fuel against the peak load, with each stage's LOLP below."""
    model, stages = verifier.model, verifier.replay(solution)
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
