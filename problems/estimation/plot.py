"""The estimates against their priors and the truth, and the voltage of each phase."""

from collections.abc import Sequence
from math import ceil

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from hbmo_problems.estimation.cautions import cautions
from hbmo_problems.estimation.feeder import PHASE_NAMES
from hbmo_problems.estimation.model import EstimationModel
from hbmo_problems.estimation.verifier import Replay, State

_ESTIMATE, _TRUTH, _PRIOR, _LIMIT = "#1f5c99", "#d9822b", "#dbe6ee", "#d1261c"
_PHASE_STYLES = (("#1f5c99", "o"), ("#d9822b", "s"), ("#2e8b57", "^"))
_MOST_LABELS = 90
_MOST_UPRIGHT = 16
_LONGEST_NAME = 16
_LONGEST_BAR = 5


def draw(model: EstimationModel, replay: Replay, figure: Figure) -> None:
    if replay.state is None:
        figure.set_size_inches(11, 4)
        figure.suptitle(f"Infeasible: {replay.violations[-1]}", parse_math=False)
        _draw_estimates(figure.subplots(), model, replay)
        return
    figure.set_size_inches(11, 8)
    verdict = f"infeasible ({len(replay.violations)} broken)" if replay.violations else "feasible"
    if cautions(model, replay):
        verdict += ", with CAUTIONS in result.json"
    figure.suptitle(f"Weighted squared error {replay.state.objective:.6g}, {verdict}")
    estimates, voltages = figure.subplots(2)
    _draw_estimates(estimates, model, replay)
    _draw_voltages(voltages, model, replay.state)


def _draw_estimates(axes: Axes, model: EstimationModel, replay: Replay) -> None:
    """In sigmas from the means, so that small and large unknowns can be read alike."""
    priors, values = model.priors, np.array(model.values(replay.estimate))
    names = [x.name for x in priors]
    means, sigmas = np.array([(x.mean, x.sigma) for x in priors]).T
    seen = replay.state.observability if replay.state else None
    places = np.arange(len(names))
    axes.axhspan(-1, 1, color=_PRIOR, linewidth=0, label="prior: mean ± sigma")
    axes.axhline(0, color="white")
    axes.errorbar(
        places,
        (values - means) / sigmas,
        # One that nothing fixes would flatten all the others.
        np.minimum(seen.remaining_sigmas / sigmas, _LONGEST_BAR) if seen else None,
        fmt="o",
        color=_ESTIMATE,
        linewidth=1,
        label="estimate" + (" ± remaining sigma" if seen else ""),
    )
    if model.true_kw:
        true_kw = np.array([model.true_kw.get(name, np.nan) for name in names])
        truth = (true_kw - means) / sigmas
        axes.plot(places, truth, "x", color=_TRUTH, ms=9, mew=2, zorder=3, label="truth")
    labels = [_shortened(name) for name in names]
    if len(names) <= _MOST_UPRIGHT:
        labels = [
            f"{label}\n{value:.4g} {x.unit}"
            for label, value, x in zip(labels, values, priors, strict=True)
        ]
    _label(axes, labels, "unknown", "distance from the mean (sigmas)")


def _draw_voltages(axes: Axes, model: EstimationModel, state: State) -> None:
    """Strokes follow the branches, so a lateral starts from the bus that feeds it."""
    feeder, vm_pu = model.feeder, state.flow.vm_pu
    for phase, (colour, marker) in enumerate(_PHASE_STYLES):
        strokes = [
            [(bus, vm_pu[bus, phase]) for bus in (branch.from_bus, branch.to_bus)]
            for branch in feeder.outward_branches()
            if phase in branch.phases and phase in feeder.buses[branch.from_bus].phases
        ]
        axes.add_collection(LineCollection(strokes, colors=colour, linewidths=0.7, alpha=0.45))
        buses = [number for number, bus in enumerate(feeder.buses) if phase in bus.phases]
        label, size = f"phase {PHASE_NAMES[phase]}", 5.5 - phase
        axes.plot(buses, vm_pu[buses, phase], marker, color=colour, ms=size, label=label)
    if metered := [(meter.bus, meter.value) for meter in model.meters if meter.quantity == "v_pu"]:
        axes.plot(*np.transpose(metered), "o", ms=10, mfc="none", color="black", label="measured")
    # A limit shows only where a voltage comes near it.
    view = axes.get_ylim()
    limits = np.array([(bus.min_pu, bus.max_pu) for bus in feeder.buses])
    for limit in limits.T:
        if ((view[0] < limit) & (limit < view[1])).any():
            axes.plot(limit, "--", drawstyle="steps-mid", color=_LIMIT, label="limit")
    axes.set_ylim(view)
    _label(axes, [_shortened(bus.name) for bus in feeder.buses], "bus", "voltage (pu)")


def _shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"


def _label(axes: Axes, labels: Sequence[str], element: str, quantity: str) -> None:
    every = ceil(len(labels) / _MOST_LABELS)
    widest = max(len(line) for label in labels for line in label.split("\n"))
    axes.set_xticks(
        range(0, len(labels), every),
        labels[::every],
        fontsize=8,
        rotation=90 if widest * len(labels) > 140 else 0,
        parse_math=False,
    )
    axes.set(xlim=(-0.7, len(labels) - 0.3), xlabel=element, ylabel=quantity)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=6, frameon=False, borderpad=0)
