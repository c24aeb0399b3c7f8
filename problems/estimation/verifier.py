"""A solution recomputed with OpenDSS. It shares no arithmetic with the sweep."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hbmo.arrays import FloatArray
from hbmo_problems.case import broken_limit
from hbmo_problems.estimation.bad_data import Fit, Linearised, suspect_meters, whole_fit
from hbmo_problems.estimation.dss.simulation import OriginalSimulation
from hbmo_problems.estimation.engine import with_engine
from hbmo_problems.estimation.feeder import PHASE_NAMES, Feeder
from hbmo_problems.estimation.model import (
    POWER_TOLERANCE_KW,
    VOLTAGE_TOLERANCE_PU,
    Estimate,
    EstimationModel,
    Prior,
)
from hbmo_problems.estimation.opendss import Flow
from hbmo_problems.estimation.quality import Observability, observability
from hbmo_problems.estimation.simulation import NoStateError, Simulation

_DIFFERENCE_SIGMAS = 0.01
_PRECISION = 1e-7

_Simulation = Simulation | OriginalSimulation


@dataclass(frozen=True)
class State:
    """The feeder once its controls rest."""

    objective: float
    resolution: float
    flow: Flow
    readings: FloatArray
    residuals_sigmas: FloatArray
    taps: Mapping[int, list[float]]
    """By position among the transformers."""
    capacitors_on: list[bool]
    linear: Linearised | None
    """None at the very edge of what the feeder can carry, as are the next two."""
    observability: Observability | None
    fit: Fit | None
    suspects: Mapping[int, float]
    """By position among the meters, with their normalised residuals."""


@dataclass(frozen=True)
class Replay:
    estimate: Estimate
    state: State | None
    violations: tuple[str, ...]


def replay(model: EstimationModel, estimate: Estimate) -> Replay:
    return with_engine(lambda dss: _replay(model, estimate, _simulation(dss, model, estimate)))


def _simulation(dss: Any, model: EstimationModel, estimate: Estimate) -> _Simulation:
    if model.original:
        return OriginalSimulation(dss, model, model.original, estimate.p_kw, estimate.source_pu)
    return Simulation(dss, model, estimate.p_kw, estimate.source_pu)


def _replay(model: EstimationModel, estimate: Estimate, simulation: _Simulation) -> Replay:
    broken = list(_broken_bounds(model, estimate))
    try:
        flow = simulation.come_to_rest()
    except NoStateError as error:
        return Replay(estimate, None, (*broken, str(error)))
    readings, values = flow.readings(model.meters), model.values(estimate)
    residuals = np.array(
        [(m.value - reading) / m.sigma for m, reading in zip(model.meters, readings, strict=True)]
    )
    from_means = [(x.mean - value) / x.sigma for x, value in zip(model.priors, values, strict=True)]
    objective = sum(m.weight * r**2 for m, r in zip(model.meters, residuals, strict=True)) + sum(
        x.weight * r**2 for x, r in zip(model.priors, from_means, strict=True)
    )
    slopes = _slopes(model, simulation, values, readings)
    linear = None if slopes is None else Linearised(residuals, np.array(from_means), slopes)
    state = State(
        float(objective),
        _resolution(model, flow, residuals),
        flow,
        readings,
        residuals,
        simulation.taps,
        simulation.capacitors_on,
        linear,
        observability(model, linear.slopes) if linear else None,
        whole_fit(model, linear) if linear else None,
        suspect_meters(model, linear) if linear else {},
    )
    return Replay(estimate, state, (*broken, *_broken_network_limits(model.feeder, flow)))


def _broken_bounds(model: EstimationModel, estimate: Estimate) -> Iterator[str]:
    for x in model.unknowns:
        what, p_kw = f"{x.name} power (kW)", estimate.p_kw[x.name]
        yield from broken_limit(what, p_kw, x.min_kw, x.max_kw, POWER_TOLERANCE_KW)
    if (source_pu := estimate.source_pu) is not None:
        prior, held_pu = model.source_prior, model.feeder.source.voltage_pu
        what = f"{'' if prior else 'held '}source voltage (pu)"
        low, high = (prior.low, prior.high) if prior else (held_pu, held_pu)
        yield from broken_limit(what, source_pu, low, high, VOLTAGE_TOLERANCE_PU)


def _slopes(
    model: EstimationModel, simulation: _Simulation, values: Sequence[float], readings: FloatArray
) -> FloatArray | None:
    """In sigmas, from forward differences, with taps and capacitors held."""
    moved = []
    for x, value in zip(model.priors, values, strict=True):
        step = -_DIFFERENCE_SIGMAS if _is_at_top(model, x, value) else _DIFFERENCE_SIGMAS
        set_to = (
            partial(simulation.set_unknown, x.name) if x.unit == "kW" else simulation.set_source
        )
        set_to(value + step * x.sigma)
        try:
            moved.append((simulation.solve().readings(model.meters) - readings, step))
        except NoStateError:
            return None
        set_to(value)
    sigmas = np.array([meter.sigma for meter in model.meters])
    return np.array([change / sigmas / step for change, step in moved]).T


def _is_at_top(model: EstimationModel, x: Prior, value: float) -> bool:
    """Beyond it an inverter of OpenDSS may clip."""
    return model.original is not None and value + _DIFFERENCE_SIGMAS * x.sigma > x.high


def _resolution(model: EstimationModel, flow: Flow, residuals: FloatArray) -> float:
    """The change in the objective if each reading is off by OpenDSS's own precision."""
    largest_kva = float(abs(flow.supply_kva).max())
    total = 0.0
    for meter, residual in zip(model.meters, residuals.tolist(), strict=True):
        blur = _PRECISION * (1 if meter.quantity == "v_pu" else largest_kva) / meter.sigma
        total += meter.weight * blur * (2 * abs(residual) + blur)
    return total if total < np.inf else 0


def _broken_network_limits(feeder: Feeder, flow: Flow) -> Iterator[str]:
    for bus, vm_pu in zip(feeder.buses, flow.vm_pu, strict=True):
        for phase in bus.phases:
            what = f"bus {bus.name} phase {PHASE_NAMES[phase]} voltage (pu)"
            yield from broken_limit(
                what, vm_pu[phase], bus.min_pu, bus.max_pu, VOLTAGE_TOLERANCE_PU
            )
    supply_kw = flow.supply_kva.real
    for line in feeder.lines:
        ends = f"{feeder.buses[line.from_bus].name}-{feeder.buses[line.to_bus].name}"
        p_kw = abs(supply_kw[line.to_bus, list(line.phases)].sum())
        yield from broken_limit(f"line {ends} power (kW)", p_kw, 0, line.max_kw, POWER_TOLERANCE_KW)
