"""An estimate as tables, as a plot, and written back into its input."""

import cmath
import math
from collections.abc import Mapping, Sequence
from dataclasses import astuple
from math import ceil

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from hbmo_problems.case import Solution, Table
from hbmo_problems.estimation.inputs.write_back import solved_script, solved_tables
from hbmo_problems.estimation.model import EstimationModel, Meter
from hbmo_problems.estimation.model.feeder import PHASE_NAMES, UnbalancedFeeder
from hbmo_problems.estimation.model.original import OriginalScript
from hbmo_problems.estimation.verify import EstimationVerifier, cautions
from hbmo_problems.estimation.verify.replay import FeederState, ReplayedEstimate
from hbmo_problems.estimation.verify.statistics import Observability, errors_by_kind

_Row = list[str | float | None]

_ESTIMATE, _TRUTH, _PRIOR, _LIMIT = "#1f5c99", "#d9822b", "#dbe6ee", "#d1261c"
_PHASE_STYLES = (("#1f5c99", "o"), ("#d9822b", "s"), ("#2e8b57", "^"))
_MOST_LABELS = 90
_MOST_UPRIGHT = 16
_LONGEST_NAME = 16
_LONGEST_BAR = 5


def solved_files(verifier: EstimationVerifier, solution: Solution) -> Mapping[str, bytes]:
    model, source, replay = verifier.model, verifier.source, verifier.replay(solution)
    if source is None or (state := replay.state) is None:
        return {}
    if isinstance(source, OriginalScript):
        return solved_script(source, model, replay.estimate, state.taps, state.capacitor_steps)
    return solved_tables(source, model, replay.estimate, state.taps, state.capacitor_steps)


def tabulate(verifier: EstimationVerifier, solution: Solution) -> list[Table]:
    """What needs a power flow is left out where there is none."""
    model, replay = verifier.model, verifier.replay(solution)
    tables = [_estimates(model, replay), _source(model, replay), _errors(model, replay)]
    if state := replay.state:
        tables += [
            _suspects(model, state),
            _residuals(model, state),
            _controls(model, state),
        ]
        if state.observability:
            tables.append(_ambiguities(model, state.observability))
        tables.append(_voltages(model.feeder, state))
    return [table for table in tables if table.rows]


def _estimates(model: EstimationModel, replay: ReplayedEstimate) -> Table:
    seen = replay.state.observability if replay.state else None
    rows: list[_Row] = []
    for position, x in enumerate(model.unknowns):
        p_kw, true_kw = replay.estimate.p_kw[x.name], model.true_kw.get(x.name)
        remaining_kw = seen.remaining_sigmas[position] if seen else None
        error_kw = None if true_kw is None else p_kw - true_kw
        truth = (true_kw, error_kw) if model.true_kw else ()
        rows.append([x.name, x.kind, p_kw, x.mean_kw, x.sigma_kw, remaining_kw, *truth])
    columns = (
        *("name", "kind", "p_kw", "mean_kw", "sigma_kw", "remaining_sigma_kw"),
        *(("true_kw", "error_kw") if model.true_kw else ()),
    )
    return Table("estimates", "Estimates", columns, rows)


def _source(model: EstimationModel, replay: ReplayedEstimate) -> Table:
    rows: list[_Row] = []
    if prior := model.source_prior:
        seen = replay.state.observability if replay.state else None
        bus, source_pu = (
            model.feeder.buses[model.feeder.source.bus],
            model.values(replay.estimate)[-1],
        )
        remaining_pu = seen.remaining_sigmas[-1] if seen else None
        rows.append([bus.name, source_pu, prior.mean, prior.sigma, remaining_pu])
    columns = ("bus", "source_pu", "model_pu", "sigma_pu", "remaining_sigma_pu")
    return Table("source", "The source's estimated voltage", columns, rows)


def _errors(model: EstimationModel, replay: ReplayedEstimate) -> Table:
    rows = [
        (kind, *astuple(each)) for kind, each in errors_by_kind(model, replay.estimate.p_kw).items()
    ]
    columns = ("kind", "mire_percent", "mire_at", "miae_kw", "miae_at")
    return Table("errors", "Largest errors against the truth", columns, rows)


def _meter_cells(feeder: UnbalancedFeeder, meter: Meter) -> _Row:
    quantity = f"{meter.quantity} into {meter.element}" if meter.element else meter.quantity
    return [feeder.buses[meter.bus].name, PHASE_NAMES[meter.phase], quantity, meter.value]


def _suspects(model: EstimationModel, state: FeederState) -> Table:
    rows = [
        [*_meter_cells(model.feeder, model.meters[at]), float(state.readings[at]), normalised]
        for at, normalised in state.suspects.items()
    ]
    title = "SUSPECT meters, which the others contradict. Check them, or give them weight 0"
    columns = ("bus", "phase", "quantity", "measured", "computed", "normalised_residual")
    return Table("suspect_meters", title, columns, rows)


def _residuals(model: EstimationModel, state: FeederState) -> Table:
    rows: list[_Row] = [
        [
            *_meter_cells(model.feeder, meter),
            *(float(state.readings[at]), meter.sigma, float(state.residuals_sigmas[at])),
            "suspect" if at in state.suspects else None,
        ]
        for at, meter in enumerate(model.meters)
    ]
    # The terminal shows only the first rows.
    rows = [rows[meter] for meter in (-abs(state.residuals_sigmas)).argsort(kind="stable")]
    columns = (
        *("bus", "phase", "quantity", "measured", "computed"),
        "sigma",
        "residual_sigmas",
        "flag",
    )
    return Table("residuals", "Meters, by the size of their residual", columns, rows)


def _controls(model: EstimationModel, state: FeederState) -> Table:
    rows: list[_Row] = [
        [model.tapped[number].name, PHASE_NAMES[phase], tap, None]
        for number, taps in state.taps.items()
        for phase, tap in zip(model.tapped[number].phases, taps, strict=True)
    ]
    for bank, steps in zip(model.circuit.banks, state.capacitor_steps, strict=True):
        phases, count = "".join(PHASE_NAMES[phase] for phase in bank.phases), len(bank.step_siemens)
        on = "on" if steps == count else f"{steps} of {count} steps on"
        rows.append([bank.name, phases, None, on if steps else "off"])
    columns = ("name", "phases", "tap", "state")
    return Table("controls", "Regulators and capacitors", columns, rows)


def _ambiguities(model: EstimationModel, seen: Observability) -> Table:
    rows: list[_Row] = [[", ".join(group), "not told apart"] for group in seen.indistinguishable]
    if seen.unseen:
        rows.append([", ".join(seen.unseen), "not seen"])
    title = f"The meters fix {seen.directions_seen} combinations of {len(model.priors)} unknowns"
    return Table("ambiguities", title, ("unknowns", "finding"), rows)


def _voltages(feeder: UnbalancedFeeder, state: FeederState) -> Table:
    flow, supply_kva = state.flow, state.flow.supply_kva
    rows: list[_Row] = []
    for number, bus in enumerate(feeder.buses):
        for phase in bus.phases:
            kva = complex(supply_kva[number, phase])
            rows.append(
                [
                    *(bus.name, PHASE_NAMES[phase], float(flow.vm_pu[number, phase])),
                    math.degrees(cmath.phase(flow.voltage_v[number, phase])),
                    *((bus.min_pu, bus.max_pu) if bus.max_pu < math.inf else (None, None)),
                    *((None, None) if number == feeder.source.bus else (kva.real, kva.imag)),
                ]
            )
    columns = (
        *("bus", "phase", "vm_pu", "va_degrees", "min_pu", "max_pu"),
        *("supply_kw", "supply_kvar"),
    )
    return Table("voltages", "Voltages and flows", columns, rows, in_summary=False)


def draw(verifier: EstimationVerifier, solution: Solution, figure: Figure) -> None:
    """The estimates against their priors and the truth, and the voltage of each phase."""
    model, replay = verifier.model, verifier.replay(solution)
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


def _draw_estimates(axes: Axes, model: EstimationModel, replay: ReplayedEstimate) -> None:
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


def _draw_voltages(axes: Axes, model: EstimationModel, state: FeederState) -> None:
    """Strokes follow the branches, so a lateral starts from the bus that feeds it."""
    feeder, vm_pu = model.feeder, state.flow.vm_pu
    for phase, (colour, marker) in enumerate(_PHASE_STYLES):
        strokes = [
            [(bus, vm_pu[bus, phase]) for bus in (near[0], far[0])]
            for far, feeding in model.paths.feeding.items()
            for near in feeding
            if near[1] == far[1] == phase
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
