"""A solution's dispatch, voltages and loadings, each against its limits."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from hbmo.arrays import BoolArray, FloatArray, IntArray
from hbmo_problems.case import Solution
from hbmo_problems.grid.network import Elements, Flow, Network
from hbmo_problems.listing import listed
from hbmo_problems.opf.model import POWER_TOLERANCE, VOLTAGE_TOLERANCE_PU, OpfModel, key_of
from hbmo_problems.opf.verify import AfterOutages, OpfReplay, OpfVerifier, after_outages
from hbmo_problems.opf.verify.limits import BINDS_WITHIN_TOLERANCES, branch_loading, unit_of

_VALUE, _BROKEN, _RANGE, _ZONE = "#1f5c99", "#d1261c", "#dbe6ee", "#f0b04a"
_BINDING = "#c26a00"
_MOST_NAMED = 42
_MOST_UNSORTED = 300
_MOST_OUTAGES_NAMED = 8
_NAME_WIDTH = 0.05
_RANGE_WIDTH = 0.6


def draw(verifier: OpfVerifier, solution: Solution, figure: Figure) -> None:
    model, replay = verifier.model, verifier.replay(solution)
    if replay.flow is None:
        figure.set_size_inches(11, 3.6)
        figure.suptitle("Infeasible: the power flow does not converge")
        _draw_dispatch(figure.subplots(), model, replay)
        return
    after = after_outages(model.network, replay)
    figure.set_size_inches(11, 9 if after is None else 14)
    state = f"infeasible ({len(replay.violations)} broken)" if replay.violations else "feasible"
    title = f"{sum(replay.usd_per_h.values()):,.2f} $/h, {state}"
    if replay.objective_values and (tradeoffs := model.objective.tradeoffs):
        pairs = zip(tradeoffs.labels, replay.objective_values.criteria, strict=True)
        title = ", ".join([*(f"{label}: {value:,.6g}" for label, value in pairs), state])
    elif replay.objective_values and not model.objective.is_plain_cost:
        title = f"{model.objective.label}: {replay.objective_values.objective:,.6g}, {state}"
    figure.suptitle(title + _outage_summary(replay), parse_math=False)
    dispatch, voltages, loadings, *others = figure.subplots(3 if after is None else 5)
    _draw_dispatch(dispatch, model, replay)
    _draw_voltages(voltages, model.network, replay.flow)
    _draw_loadings(loadings, model.network, replay.flow)
    if after is not None:
        _draw_outage_voltages(others[0], model.network, after)
        _draw_outage_loadings(others[1], model.network, after)


def _outage_summary(replay: OpfReplay) -> str:
    if not replay.outages:
        return ""
    parts = [f"\noutages checked: {len(replay.outages)}"]
    worst_first = sorted(replay.outages, key=lambda each: -each.percent)
    for state, words in (("binds", "binding"), ("broken", "broken"), ("diverges", "diverging")):
        ids = [str(o.key) for o in worst_first if o.state == state]
        if ids:
            parts.append(f"{words}: {listed(ids, _MOST_OUTAGES_NAMED)}")
    return "\n".join(parts)


def _draw_dispatch(axes: Axes, model: OpfModel, replay: OpfReplay) -> None:
    generators = model.network.generators
    shown = _in_order(generators.in_service, generators.pmin_pu, generators.pmax_pu)
    p_mw = np.array([replay.p_mw.get(position, np.nan) for position in shown.tolist()])
    low_mw = generators.pmin_pu[shown] * model.network.base_mva
    high_mw = generators.pmax_pu[shown] * model.network.base_mva
    broken = (p_mw < low_mw - POWER_TOLERANCE) | (p_mw > high_mw + POWER_TOLERANCE)
    _draw_ranges(axes, p_mw, low_mw, high_mw, _RANGE_WIDTH if len(shown) <= _MOST_UNSORTED else 1.0)
    for number, zone in enumerate(model.zones):
        at = shown == zone.generator
        broken |= at & (np.minimum(p_mw - zone.low_mw, zone.high_mw - p_mw) > POWER_TOLERANCE)
        axes.bar(
            np.flatnonzero(at),
            zone.high_mw - zone.low_mw,
            _RANGE_WIDTH,
            zone.low_mw,
            color=_ZONE,
            label=None if number else "prohibited zone",
        )
    _draw_values(axes, p_mw, broken)
    _label(axes, generators, shown, "generator", "output (MW)")


def _draw_voltages(axes: Axes, network: Network, flow: Flow) -> None:
    buses = network.buses
    shown = _in_order(buses.is_shown, buses.vmin_pu, buses.vmax_pu)
    vm_pu, low, high = np.abs(flow.voltage_pu[shown]), buses.vmin_pu[shown], buses.vmax_pu[shown]
    _draw_ranges(axes, vm_pu, low, high, width=1.0)
    _draw_values(axes, vm_pu, np.maximum(low - vm_pu, vm_pu - high) > VOLTAGE_TOLERANCE_PU)
    _label(axes, buses, shown, "bus", "voltage (pu)")


def _draw_loadings(axes: Axes, network: Network, flow: Flow) -> None:
    branches, loading = network.branches, branch_loading(network, flow)
    broken = loading.excess > 1
    rated = np.flatnonzero(branches.in_service & np.isfinite(loading.rating))
    if len(rated):
        percent = loading.percent[rated]
        rating = "rated current" if branches.limits_current else "rating"
        _draw_ranges(axes, percent, np.zeros_like(percent), np.full_like(percent, 100), width=1.0)
        _draw_values(axes, percent, broken[rated])
        _label(axes, branches, rated, "rated branch", f"loading (% of {rating})")
    else:
        shown = np.flatnonzero(branches.in_service)
        _draw_values(axes, loading.value[shown], broken[shown])
        _label(axes, branches, shown, "branch (none has a rating)", f"flow ({unit_of(network)})")


def _draw_outage_voltages(axes: Axes, network: Network, after: AfterOutages) -> None:
    shown = _in_order(network.buses.is_shown, network.buses.vmin_pu, network.buses.vmax_pu)
    vm_pu = after.vm_pu[:, shown]
    low = np.array([state.network.buses.vmin_pu[shown] for state in after.states])
    high = np.array([state.network.buses.vmax_pu[shown] for state in after.states])
    _draw_ranges(axes, vm_pu.ravel(), low.min(axis=0), high.max(axis=0), width=1.0)
    for marker, label, pick, excess in (
        ("v", "lowest", np.min, low - vm_pu),
        ("^", "highest", np.max, vm_pu - high),
    ):
        over = excess / VOLTAGE_TOLERANCE_PU
        _draw_worst(axes, pick(vm_pu, axis=0), over, after, marker, f"{label} after an outage")
    _label(axes, network.buses, shown, "bus", "voltage after outages (pu)")


def _draw_outage_loadings(axes: Axes, network: Network, after: AfterOutages) -> None:
    branches = network.branches
    rating_pu = np.minimum(*branches.end_ratings_pu)
    limit_pu = np.array([np.minimum(*s.network.branches.end_ratings_pu) for s in after.states])
    shown = np.flatnonzero(branches.in_service & np.isfinite(rating_pu))
    if len(shown):
        values = after.loading_pct
        words = "rated branch", "loading after outages (% of rating)"
        highest = 100 * limit_pu[:, shown].max(axis=0) / rating_pu[shown]
        _draw_ranges(axes, values[:, shown].max(axis=0), 0 * highest, highest, width=1.0)
    else:
        values = after.flow
        words = "branch (none has a rating)", f"flow after outages ({unit_of(network)})"
        shown = np.flatnonzero(branches.in_service)
    worst = values[:, shown].max(axis=0)
    _draw_worst(axes, worst, after.excess[:, shown], after, "^", "highest after an outage")
    _label(axes, branches, shown, *words)


def _in_order(is_shown: BoolArray, low: FloatArray, high: FloatArray) -> IntArray:
    """Many go by their limits, since a range is otherwise too narrow to see."""
    shown = np.flatnonzero(is_shown)
    return shown if len(shown) <= _MOST_UNSORTED else shown[np.lexsort((low[shown], high[shown]))]


def _draw_worst(
    axes: Axes, values: FloatArray, over: FloatArray, after: AfterOutages, marker: str, label: str
) -> None:
    """`over` is each outage's excess over each limit, in tolerances. The worst are named."""
    worst = over.max(axis=0)
    _draw_values(axes, values, worst > 1, marker, label)
    named: list[int] = []
    for place in np.argsort(-worst)[:_MOST_OUTAGES_NAMED]:
        state = after.states[over[:, place].argmax()]
        has_room = all(abs(place - other) > _NAME_WIDTH * len(values) for other in named)
        if worst[place] >= -BINDS_WITHIN_TOLERANCES and state.limits and has_room:
            named.append(place)
            axes.annotate(
                f"{state.key} out",
                (place, values[place]),
                xytext=(6, 0),
                textcoords="offset points",
                fontsize=8,
                va="center",
                color=_BROKEN if worst[place] > 1 else _BINDING,
            )


def _draw_ranges(
    axes: Axes, values: FloatArray, low: FloatArray, high: FloatArray, width: float
) -> None:
    """Sets the view too. A limit that is absent, or far from every value, runs off its edge."""
    known = values[np.isfinite(values)]
    centre = known.mean() if len(known) else 0.0
    reach = 4 * np.abs(known).max(initial=0.25)
    limits = np.concatenate([low, high])
    seen = np.concatenate([known, limits[np.abs(limits - centre) <= reach], [centre]])
    margin = 0.08 * np.ptp(seen) or 0.05
    bottom, top = seen.min() - margin, seen.max() + margin
    # One outline for all elements, since a thousand separate bars take seconds to draw.
    edges = np.arange(len(low))[:, None] + np.array([-1, -1, 1, 1]) * width / 2
    lower, upper = np.clip(low, bottom, top), np.clip(high, bottom, top)
    axes.fill_between(
        edges.ravel(),
        np.repeat(lower, 4),
        np.column_stack([lower, upper, upper, lower]).ravel(),
        color=_RANGE,
        linewidth=0,
        label="within limits",
    )
    axes.set_ylim(bottom, top)


def _draw_values(
    axes: Axes, values: FloatArray, broken: BoolArray, marker: str = "o", label: str = "solution"
) -> None:
    size = float(np.clip(45 / np.sqrt(max(len(values), 1)), 2, 7))
    places = np.arange(len(values))
    axes.plot(places[~broken], values[~broken], marker, ms=size, color=_VALUE, label=label)
    if broken.any():
        axes.plot(places[broken], values[broken], "X", ms=size + 3, color=_BROKEN, label="broken")


def _label(axes: Axes, elements: Elements, shown: IntArray, element: str, quantity: str) -> None:
    """Elements stand evenly, whatever gaps their numbers have."""
    ids = [str(key_of(elements, at)) for at in shown.tolist()]
    if (np.diff(shown) < 0).any():
        element += ", in the order of their limits"
    are_numbers, widths = all(map(str.isdigit, ids)), [len(name) + 1 for name in ids]
    fits = (sum(widths) if are_numbers else max(widths) * len(ids)) <= 3 * _MOST_NAMED
    if len(ids) <= _MOST_NAMED and (fits or not are_numbers):
        axes.set_xticks(range(len(ids)), ids, fontsize=8, rotation=0 if fits else 90)
    else:
        axes.xaxis.set_major_locator(MaxNLocator(12, integer=True))
        axes.xaxis.set_major_formatter(
            FuncFormatter(lambda place, _: ids[int(place)] if 0 <= place < len(ids) else "")
        )
    margin = 0.6 + len(ids) / 200
    axes.set(xlim=(-margin, max(len(ids) - 1, 0) + margin), xlabel=element, ylabel=quantity)
    axes.spines[["top", "right"]].set_visible(False)
    entries = {
        label: handle for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    axes.legend(
        entries.values(),
        entries,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=4,
        frameon=False,
        borderpad=0,
    )
