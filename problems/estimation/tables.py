"""An estimate as tables. What needs a power flow is left out where there is none."""

import cmath
import math
from dataclasses import astuple

from hbmo_problems.case import Table
from hbmo_problems.estimation.feeder import PHASE_NAMES, Feeder
from hbmo_problems.estimation.model import EstimationModel, Meter
from hbmo_problems.estimation.quality import Observability, errors_by_kind
from hbmo_problems.estimation.verifier import Replay, State

_Row = list[str | float | None]


def tabulate(model: EstimationModel, replay: Replay) -> list[Table]:
    tables = [_estimates(model, replay), _source(model, replay), _errors(model, replay)]
    if state := replay.state:
        tables += [
            _suspects(model, state),
            _residuals(model, state),
            _controls(model.feeder, state),
        ]
        if state.observability:
            tables.append(_ambiguities(model, state.observability))
        tables.append(_voltages(model.feeder, state))
    return [table for table in tables if table.rows]


def _estimates(model: EstimationModel, replay: Replay) -> Table:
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


def _source(model: EstimationModel, replay: Replay) -> Table:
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


def _errors(model: EstimationModel, replay: Replay) -> Table:
    rows = [
        (kind, *astuple(each)) for kind, each in errors_by_kind(model, replay.estimate.p_kw).items()
    ]
    columns = ("kind", "mire_percent", "mire_at", "miae_kw", "miae_at")
    return Table("errors", "Largest errors against the truth", columns, rows)


def _meter_cells(feeder: Feeder, meter: Meter) -> _Row:
    return [feeder.buses[meter.bus].name, PHASE_NAMES[meter.phase], meter.quantity, meter.value]


def _suspects(model: EstimationModel, state: State) -> Table:
    rows = [
        [*_meter_cells(model.feeder, model.meters[at]), float(state.readings[at]), normalised]
        for at, normalised in state.suspects.items()
    ]
    title = "SUSPECT meters, which the others contradict. Check them, or give them weight 0"
    columns = ("bus", "phase", "quantity", "measured", "computed", "normalised_residual")
    return Table("suspect_meters", title, columns, rows)


def _residuals(model: EstimationModel, state: State) -> Table:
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


def _controls(feeder: Feeder, state: State) -> Table:
    rows: list[_Row] = [
        [feeder.transformers[number].name, PHASE_NAMES[phase], tap, None]
        for number, taps in state.taps.items()
        for phase, tap in zip(feeder.transformers[number].phases, taps, strict=True)
    ]
    for bank, on in zip(feeder.capacitors, state.capacitors_on, strict=True):
        phases = "".join(PHASE_NAMES[phase] for phase in bank.phases)
        rows.append([bank.name, phases, None, "on" if on else "off"])
    columns = ("name", "phases", "tap", "state")
    return Table("controls", "Regulators and capacitors", columns, rows)


def _ambiguities(model: EstimationModel, seen: Observability) -> Table:
    rows: list[_Row] = [[", ".join(group), "not told apart"] for group in seen.indistinguishable]
    if seen.unseen:
        rows.append([", ".join(seen.unseen), "not seen"])
    title = f"The meters fix {seen.directions_seen} combinations of {len(model.priors)} unknowns"
    return Table("ambiguities", title, ("unknowns", "finding"), rows)


def _voltages(feeder: Feeder, state: State) -> Table:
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
