"""A solved switch state in engineering units, and the limits that it breaks."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hbmo.arrays import BoolArray, ComplexArray, FloatArray
from hbmo_problems.case import broken_limit
from hbmo_problems.grid.network import Flow, Network
from hbmo_problems.reconfiguration.model import (
    CURRENT_TOLERANCE_A,
    VOLTAGE_TOLERANCE_PU,
    ReconfigurationModel,
)

_NEGLIGIBLE_DROP_PU = 3e-9


@dataclass(frozen=True)
class State:
    """In the network's own order. What is open, dark or out of service has zeros."""

    voltage_pu: ComplexArray
    current_a: FloatArray
    """At the end where it is nearer to its rating, or else larger in per unit."""
    loss_kw: FloatArray

    @property
    def vm_pu(self) -> FloatArray:
        return np.abs(self.voltage_pu)


def state_of(model: ReconfigurationModel, closed: BoolArray, flow: Flow) -> State:
    branches, vm_pu = model.network.branches, np.abs(flow.voltage_pu)
    fed = closed & (vm_pu[branches.from_bus] > 0) & (vm_pu[branches.to_bus] > 0)
    power_mva = np.column_stack((flow.from_mva, flow.to_mva))[fed]
    ends = np.column_stack((branches.from_bus, branches.to_bus))[fed]
    larger = (np.abs(power_mva) / vm_pu[ends] * model.end_weights[fed]).max(axis=1)
    current_a, loss_kw = np.zeros((2, len(closed)))
    current_a[fed] = larger / model.network.base_mva * model.base_a[fed]
    loss_kw[fed] = 1000 * power_mva.sum(axis=1).real
    return State(flow.voltage_pu, current_a, loss_kw)


def broken_limits(model: ReconfigurationModel, state: State) -> Iterator[str]:
    """A dark bus breaks none."""
    buses, branches, vm_pu = model.network.buses, model.network.branches, state.vm_pu
    rating_a = model.rating_pu * model.base_a
    for branch in np.flatnonzero(state.current_a > rating_a).tolist():
        what, current_a = f"{branches.label(branch)} current (A)", state.current_a[branch]
        scale = 1.0
        if not model.knows_amperes:
            what, scale = f"{branches.label(branch)} loading (%)", 100 / rating_a[branch]
        most, tolerance = scale * rating_a[branch], scale * CURRENT_TOLERANCE_A
        yield from broken_limit(what, scale * current_a, 0, most, tolerance)
    is_outside = (vm_pu > 0) & ((vm_pu < buses.vmin_pu) | (vm_pu > buses.vmax_pu))
    for bus in np.flatnonzero(is_outside & model.is_watched & model.voltage_limits):
        what, limits = f"bus {buses.ids[bus]} voltage (pu)", (buses.vmin_pu, buses.vmax_pu)
        low, high = (limit[bus] for limit in limits)
        yield from broken_limit(what, vm_pu[bus], low, high, VOLTAGE_TOLERANCE_PU)


def switched_network(model: ReconfigurationModel, closed: BoolArray) -> Network:
    """With fixed generation as negative load, so that only the sources hold a voltage."""
    network, generators = model.network, model.network.generators
    is_source = np.isin(np.arange(len(generators.ids)), list(model.sources.values()))
    load_pu, fixed = network.buses.load_pu.copy(), generators.in_service & ~is_source
    np.subtract.at(load_pu, generators.bus[fixed], generators.output_pu[fixed])
    return replace(
        network,
        buses=replace(network.buses, load_pu=load_pu),
        branches=replace(
            network.branches,
            in_service=closed,
            impedance_pu=_solvable(network.branches.impedance_pu, load_pu),
        ),
        generators=replace(generators, in_service=is_source),
    )


def _solvable(impedance_pu: ComplexArray, load_pu: ComplexArray) -> ComplexArray:
    """A solver loses its digits across a switch that is written as almost no impedance."""
    least_pu = _NEGLIGIBLE_DROP_PU / (np.abs(load_pu).sum() or 1)
    return np.where(
        np.abs(impedance_pu) < least_pu, impedance_pu.real + 1j * least_pu, impedance_pu
    )
