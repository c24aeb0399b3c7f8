"""A solution recomputed with OpenDSS. It shares no arithmetic with the sweep."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hbmo.arrays import FloatArray
from hbmo_problems.case import broken_limit
from hbmo_problems.estimation.bad_data import suspect_meters
from hbmo_problems.estimation.dss.simulation import OriginalSimulation
from hbmo_problems.estimation.engine import with_engine
from hbmo_problems.estimation.feeder import PHASE_NAMES, Feeder
from hbmo_problems.estimation.model import (
    POWER_TOLERANCE_KW,
    VOLTAGE_TOLERANCE_PU,
    EstimationModel,
    Unknown,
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
    observability: Observability | None
    """None at the very edge of what the feeder can carry."""
    suspects: Mapping[int, float]
    """By position among the meters, with their normalised residuals."""


@dataclass(frozen=True)
class Replay:
    p_kw: Mapping[str, float]
    state: State | None
    violations: tuple[str, ...]


def replay(model: EstimationModel, p_kw: Mapping[str, float]) -> Replay:
    return with_engine(lambda dss: _replay(model, p_kw, _simulation(dss, model, p_kw)))


def _simulation(dss: Any, model: EstimationModel, p_kw: Mapping[str, float]) -> _Simulation:
    if model.original:
        return OriginalSimulation(dss, model, model.original, p_kw)
    return Simulation(dss, model, p_kw)


def _replay(model: EstimationModel, p_kw: Mapping[str, float], simulation: _Simulation) -> Replay:
    broken = [
        sentence
        for x in model.unknowns
        for sentence in broken_limit(
            f"{x.name} power (kW)", p_kw[x.name], x.min_kw, x.max_kw, POWER_TOLERANCE_KW
        )
    ]
    try:
        flow = simulation.come_to_rest()
    except NoStateError as error:
        return Replay(p_kw, None, (*broken, str(error)))
    readings = flow.readings(model.meters)
    residuals = np.array(
        [(m.value - reading) / m.sigma for m, reading in zip(model.meters, readings, strict=True)]
    )
    objective = sum(m.weight * r**2 for m, r in zip(model.meters, residuals, strict=True)) + sum(
        x.weight * ((x.mean_kw - p_kw[x.name]) / x.sigma_kw) ** 2 for x in model.unknowns
    )
    slopes = _slopes(model, simulation, p_kw, readings)
    state = State(
        float(objective),
        _resolution(model, flow, residuals),
        flow,
        readings,
        residuals,
        simulation.taps,
        simulation.capacitors_on,
        None if slopes is None else observability(model, slopes),
        {} if slopes is None else suspect_meters(model, p_kw, residuals, slopes),
    )
    return Replay(p_kw, state, (*broken, *_broken_network_limits(model.feeder, flow)))


def _slopes(
    model: EstimationModel, simulation: _Simulation, p_kw: Mapping[str, float], readings: FloatArray
) -> FloatArray | None:
    """In sigmas, from forward differences, with taps and capacitors held."""
    moved = []
    for x in model.unknowns:
        step = -_DIFFERENCE_SIGMAS if _is_at_top(model, x, p_kw[x.name]) else _DIFFERENCE_SIGMAS
        simulation.set_unknown(x.name, p_kw[x.name] + step * x.sigma_kw)
        try:
            moved.append((simulation.solve().readings(model.meters) - readings, step))
        except NoStateError:
            return None
        simulation.set_unknown(x.name, p_kw[x.name])
    sigmas = np.array([meter.sigma for meter in model.meters])
    return np.array([change / sigmas / step for change, step in moved]).T


def _is_at_top(model: EstimationModel, x: Unknown, p_kw: float) -> bool:
    """Beyond it an inverter of OpenDSS may clip."""
    return model.original is not None and p_kw + _DIFFERENCE_SIGMAS * x.sigma_kw > x.max_kw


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
