"""A solution recomputed with OpenDSS. It shares no arithmetic with the sweep."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from hbmo.arrays import FloatArray
from hbmo_problems.case import broken_limit
from hbmo_problems.estimation.engine import with_engine
from hbmo_problems.estimation.feeder import PHASE_NAMES, Feeder
from hbmo_problems.estimation.model import (
    POWER_TOLERANCE_KW,
    VOLTAGE_TOLERANCE_PU,
    EstimationModel,
)
from hbmo_problems.estimation.opendss import Flow
from hbmo_problems.estimation.quality import Observability, observability
from hbmo_problems.estimation.simulation import NoStateError, Simulation

_DIFFERENCE_SIGMAS = 0.01


@dataclass(frozen=True)
class State:
    """The feeder once its controls rest."""

    objective: float
    flow: Flow
    readings: FloatArray
    residuals_sigmas: FloatArray
    taps: Mapping[int, list[int]]
    """By position among the transformers."""
    capacitors_on: list[bool]
    observability: Observability | None
    """None at the very edge of what the feeder can carry."""


@dataclass(frozen=True)
class Replay:
    p_kw: Mapping[str, float]
    state: State | None
    violations: tuple[str, ...]


def replay(model: EstimationModel, p_kw: Mapping[str, float]) -> Replay:
    return with_engine(lambda dss: _replay(model, p_kw, Simulation(dss, model, p_kw)))


def _replay(model: EstimationModel, p_kw: Mapping[str, float], simulation: Simulation) -> Replay:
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
    readings = _readings(model, flow)
    residuals = np.array(
        [(m.value - reading) / m.sigma for m, reading in zip(model.meters, readings, strict=True)]
    )
    objective = sum(m.weight * r**2 for m, r in zip(model.meters, residuals, strict=True)) + sum(
        x.weight * ((x.mean_kw - p_kw[x.name]) / x.sigma_kw) ** 2 for x in model.unknowns
    )
    state = State(
        float(objective),
        flow,
        readings,
        residuals,
        simulation.taps,
        simulation.capacitors_on,
        _observability(model, simulation, p_kw, readings),
    )
    return Replay(p_kw, state, (*broken, *_broken_network_limits(model.feeder, flow)))


def _readings(model: EstimationModel, flow: Flow) -> FloatArray:
    values = {"v_pu": flow.vm_pu, "p_kw": flow.supply_kva.real, "q_kvar": flow.supply_kva.imag}
    return np.array([values[meter.quantity][meter.bus, meter.phase] for meter in model.meters])


def _observability(
    model: EstimationModel, simulation: Simulation, p_kw: Mapping[str, float], readings: FloatArray
) -> Observability | None:
    """From forward differences, with taps and capacitors held."""
    moved = []
    for x in model.unknowns:
        simulation.set_unknown(x.name, p_kw[x.name] + _DIFFERENCE_SIGMAS * x.sigma_kw)
        try:
            moved.append(_readings(model, simulation.solve()))
        except NoStateError:
            return None
        simulation.set_unknown(x.name, p_kw[x.name])
    sigmas = np.array([meter.sigma for meter in model.meters])
    return observability(model, ((np.array(moved) - readings) / sigmas).T / _DIFFERENCE_SIGMAS)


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
