"""The plot of fronts: a panel for each pair of objectives."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from math import ceil
from typing import TYPE_CHECKING, Any

import numpy as np

from hbmo_tracking.records import JobRecord, RunResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# With more objectives, each is drawn only against the first.
_MOST_FOR_ALL_PAIRS = 4
PANELS_IN_A_ROW = 3


def front_panels(figure: "Figure", labels: Sequence[str]) -> Iterator[tuple["Axes", int, int]]:
    """Labelled axes, with the objectives that go across and up."""
    pairs = list(combinations(range(len(labels)), 2))
    pairs = pairs if len(labels) <= _MOST_FOR_ALL_PAIRS else pairs[: len(labels) - 1]
    columns = min(len(pairs), PANELS_IN_A_ROW)
    for place, (across, up) in enumerate(pairs, start=1):
        axes = figure.add_subplot(ceil(len(pairs) / columns), columns, place)
        axes.set(xlabel=labels[across], ylabel=labels[up], axisbelow=True)
        axes.locator_params(nbins=5)
        axes.grid(alpha=0.3)
        yield axes, across, up


def draw_front(
    figure: "Figure", job: JobRecord, best: RunResult, others: Sequence[Sequence[float]]
) -> None:
    """The best run's front with its best compromise, over the other runs' points."""
    points = np.array(best.front_values)
    is_refuted = np.array([point.verified is False for point in best.tradeoffs])
    answer = np.array([list(best.details["objectives"].values())])
    layers: list[tuple[str, Any, dict[str, Any]]] = [
        ("other runs", np.array(others), {"marker": ".", "ms": 4, "color": "0.72"}),
        (f"best run ({best.run})", points, {"marker": "o", "ms": 3.5, "color": "tab:blue"}),
        ("NOT verified", points[is_refuted], {"marker": "x", "ms": 8, "color": "black"}),
        ("best compromise", answer, {"marker": "o", "ms": 13, "mfc": "none", "mew": 2, "c": "C3"}),
    ]
    for axes, across, up in front_panels(figure, list(job.tradeoffs.values())):
        for label, values, style in layers:
            if len(values):
                axes.plot(values[:, across], values[:, up], ls="", label=label, **style)
    rows = ceil(len(figure.axes) / PANELS_IN_A_ROW)
    figure.set_size_inches((7.5, 5.2) if len(figure.axes) == 1 else (12, 0.9 + 3.5 * rows))
    figure.suptitle(f"{job.title}: {len(points)} non-dominated point{'s' * (len(points) > 1)}")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
