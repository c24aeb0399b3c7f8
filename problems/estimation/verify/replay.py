"""A solution recomputed with OpenDSS. It shares no arithmetic with the search."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hbmo.arrays import FloatArray
from hbmo_problems.case import broken_limit
from hbmo_problems.estimation.model import (
    POWER_TOLERANCE_KW,
    VOLTAGE_TOLERANCE_PU,
    Estimate,
    EstimationModel,
)
from hbmo_problems.estimation.model.feeder import PHASE_NAMES, UnbalancedFeeder
from hbmo_problems.estimation.model.original import OriginalScript
from hbmo_problems.estimation.verify.power_flow import NoStateError, PhaseFlow
from hbmo_problems.estimation.verify.script_simulation import ScriptSimulation
from hbmo_problems.estimation.verify.statistics import (
    Linearised,
    Observability,
    WholeFit,
    observability,
    suspect_meters,
    whole_fit,
)
from hbmo_problems.estimation.verify.table_simulation import TableSimulation

_DIFFERENCE_SIGMAS = 0.01
_PRECISION = 1e-7

_Simulation = TableSimulation | ScriptSimulation


@dataclass(frozen=True)
class FeederState:
    """The feeder once its controls rest."""

    objective: float
    resolution: float
    flow: PhaseFlow
    readings: FloatArray
    residuals_sigmas: FloatArray
    taps: Mapping[int, list[float]]
    """By position among the model's `tapped`."""
    capacitor_steps: list[int]
    """How many are on, for each of the circuit's banks."""
    linear: Linearised | None
    """None at the very edge of what the feeder can carry, as are the next two."""
    observability: Observability | None
    fit: WholeFit | None
    suspects: Mapping[int, float]
    """By position among the meters, with their normalised residuals."""


@dataclass(frozen=True)
class ReplayedEstimate:
    estimate: Estimate
    state: FeederState | None
    violations: tuple[str, ...]


def replay_estimate(
    dss: Any, model: EstimationModel, original: OriginalScript | None, estimate: Estimate
) -> ReplayedEstimate:
    """For use within one task of `with_engine`."""
    simulation: _Simulation = (
        ScriptSimulation(dss, model, original, estimate.p_kw, estimate.source_pu)
        if original
        else TableSimulation(dss, model, estimate.p_kw, estimate.source_pu)
    )
    broken = list(_broken_bounds(model, estimate))
    try:
        flow = simulation.come_to_rest()
    except NoStateError as error:
        return ReplayedEstimate(estimate, None, (*broken, str(error)))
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
    state = FeederState(
        float(objective),
        _resolution(model, flow, residuals),
        flow,
        readings,
        residuals,
        simulation.taps,
        simulation.capacitor_steps,
        linear,
        observability(model, linear.slopes) if linear else None,
        whole_fit(model, linear) if linear else None,
        suspect_meters(model, linear) if linear else {},
    )
    return ReplayedEstimate(estimate, state, (*broken, *_broken_network_limits(model.feeder, flow)))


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
    moved, is_script = [], isinstance(simulation, ScriptSimulation)
    for x, value in zip(model.priors, values, strict=True):
        # Beyond its bound an inverter of a script may clip.
        is_at_top = is_script and value + _DIFFERENCE_SIGMAS * x.sigma > x.high
        step = -_DIFFERENCE_SIGMAS if is_at_top else _DIFFERENCE_SIGMAS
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


def _resolution(model: EstimationModel, flow: PhaseFlow, residuals: FloatArray) -> float:
    """The change in the objective if each reading is off by OpenDSS's own precision."""
    largest_kva = float(abs(flow.supply_kva).max())
    total = 0.0
    for meter, residual in zip(model.meters, residuals.tolist(), strict=True):
        sizes = {"v_pu": 1, "i_a": largest_kva / model.feeder.buses[meter.bus].phase_kv}
        blur = _PRECISION * sizes.get(meter.quantity, largest_kva) / meter.sigma
        total += meter.weight * blur * (2 * abs(residual) + blur)
    return total if total < np.inf else 0


def _broken_network_limits(feeder: UnbalancedFeeder, flow: PhaseFlow) -> Iterator[str]:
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
