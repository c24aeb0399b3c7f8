"""A solution replayed by pandapower, sharing no arithmetic with the search."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from hbmo.arrays import BoolArray, ComplexArray, FloatArray
from hbmo_problems.case import Solution, Verdict, broken_limit
from hbmo_problems.grid.flow import Flow
from hbmo_problems.grid.network import Network
from hbmo_problems.grid.pandapower_flow import PandapowerFlow
from hbmo_problems.grid.topology import island_labels, without_buses
from hbmo_problems.reconfiguration.model import (
    CURRENT_TOLERANCE_A,
    VOLTAGE_TOLERANCE_PU,
    Name,
    Objective,
    ReconfigurationModel,
)
from hbmo_problems.reconfiguration.switching import Step, radiality_faults, switching_steps

_REMEMBERED = 128
_NEGLIGIBLE_DROP_PU = 3e-9

OwnFlow = Callable[[BoolArray], Flow | None]
"""The user's own net, solved with the state of these branches changed."""


@dataclass(frozen=True)
class State:
    """A solved network, in its own order. What is open or out of service has zeros."""

    vm_pu: FloatArray
    current_a: FloatArray
    """At the end where it is nearer to its rating, or else larger in per unit."""
    loss_kw: FloatArray


@dataclass(frozen=True)
class Replay:
    closed: BoolArray
    violations: tuple[str, ...]
    is_radial: bool = False
    state: State | None = None
    values: Mapping[Objective, float] | None = None
    """The load balance is -inf if no closed branch has a rating."""

    def value(self, name: Objective) -> float | None:
        return self.values[name] if self.values and np.isfinite(self.values[name]) else None


class Verifier:
    def __init__(self, model: ReconfigurationModel, own_flow: OwnFlow | None = None) -> None:
        self._model = model
        self._own_flow = own_flow
        # Runs often end at the same answer, and the best is then tabulated and drawn too.
        self._remembered = lru_cache(_REMEMBERED)(self._replay)

    @cached_property
    def initial(self) -> Replay:
        return self.replay(
            {"open": self._model.open_names(self._model.network.branches.in_service)}
        )

    def replay(self, solution: Solution) -> Replay:
        return self._remembered(frozenset(solution["open"]))

    def verify(self, solution: Solution) -> Verdict:
        model, replay = self._model, self.replay(solution)
        details: dict[str, Any] = {
            "before": _summary(model, self.initial),
            "after": _summary(model, replay),
            "switching": [
                {"action": step.action, "branch": model.names[step.branch]}
                for step in steps_to(model, replay)
            ],
        }
        if derivation := model.derivation:
            bounds = {name: list(model.memberships[name]) for name in derivation.objectives}
            details["derived_bounds"] = bounds
            details["derivation_power_flows"] = derivation.power_flows
        if (level := satisfaction(model, replay)) is not None:
            return Verdict(1 - level, replay.violations, details)
        return Verdict(replay.value(model.objectives[0]), replay.violations, details)

    def _replay(self, open_names: frozenset[Name]) -> Replay:
        model, branches = self._model, self._model.network.branches
        closed = model.closed_by(open_names)
        switched = closed != branches.in_service
        faults = [
            f"{branches.label(at)} may not switch"
            for at in np.flatnonzero(switched & ~model.switchable).tolist()
        ]
        if not_radial := list(radiality_faults(model, closed)):
            return Replay(closed, (*faults, *not_radial))
        flow = self._own_flow(switched) if self._own_flow else _solve(model, closed)
        if flow is None:
            return Replay(closed, (*faults, "the power flow does not converge"), is_radial=True)
        state = _state(model, closed, flow)
        excess_a = (state.current_a - model.rating_pu * model.base_a)[closed]
        values: dict[Objective, float] = {
            "loss_kw": float(state.loss_kw.sum()),
            "voltage_deviation_pu": float(abs(state.vm_pu[model.is_watched] - 1).max()),
            "switch_operations": int(switched.sum()),
            "load_balance_a": float(excess_a.max(initial=-np.inf)),
        }
        violations = (*faults, *_broken_limits(model, closed, state))
        return Replay(closed, violations, is_radial=True, state=state, values=values)


def steps_to(model: ReconfigurationModel, replay: Replay) -> list[Step]:
    return switching_steps(model, replay.closed) if replay.is_radial else []


def membership(model: ReconfigurationModel, replay: Replay, name: Objective) -> float | None:
    """None where there is no power flow, or the objective is not part of a compromise."""
    if replay.values is None or not model.is_fuzzy or name not in model.objectives:
        return None
    return float(np.interp(replay.values[name], model.memberships[name], (1, 0)))


def satisfaction(model: ReconfigurationModel, replay: Replay) -> float | None:
    levels = (membership(model, replay, name) for name in model.objectives)
    return min((level for level in levels if level is not None), default=None)


def _summary(model: ReconfigurationModel, replay: Replay) -> dict[str, Any] | None:
    if replay.values is None:
        return None
    summary: dict[str, Any] = {name: replay.value(name) for name in replay.values}
    return summary | ({"satisfaction": satisfaction(model, replay)} if model.is_fuzzy else {})


def _broken_limits(model: ReconfigurationModel, closed: BoolArray, state: State) -> Iterator[str]:
    buses, branches = model.network.buses, model.network.branches
    rating_a = model.rating_pu * model.base_a
    for branch in np.flatnonzero(closed).tolist():
        what, current_a = f"{branches.label(branch)} current (A)", state.current_a[branch]
        yield from broken_limit(what, current_a, 0, rating_a[branch], CURRENT_TOLERANCE_A)
    for bus in np.flatnonzero(model.is_watched & model.voltage_limits):
        what, limits = (
            f"bus {buses.ids[bus]} voltage (pu)",
            (buses.vmin_pu[bus], buses.vmax_pu[bus]),
        )
        yield from broken_limit(what, state.vm_pu[bus], *limits, VOLTAGE_TOLERANCE_PU)


def _state(model: ReconfigurationModel, closed: BoolArray, flow: Flow) -> State:
    branches, vm_pu = model.network.branches, np.abs(flow.voltage_pu)
    power_mva = np.column_stack((flow.from_mva, flow.to_mva))[closed]
    ends = np.column_stack((branches.from_bus, branches.to_bus))[closed]
    larger = (np.abs(power_mva) / vm_pu[ends] * model.end_weights[closed]).max(axis=1)
    current_a, loss_kw = np.zeros((2, len(closed)))
    current_a[closed] = larger / model.network.base_mva * model.base_a[closed]
    loss_kw[closed] = 1000 * power_mva.sum(axis=1).real
    return State(vm_pu, current_a, loss_kw)


def _solve(model: ReconfigurationModel, closed: BoolArray) -> Flow | None:
    """In a radial network each source feeds an island of its own."""
    network = _switched(model, closed)
    generators, islands = network.generators, island_labels(network)
    voltage_pu, generation_mva = np.zeros((2, len(islands)), dtype=np.complex128)
    from_mva, to_mva = np.zeros((2, len(closed)), dtype=np.complex128)
    for bus, generator in model.sources.items():
        fed = islands == islands[bus]
        if fed.sum() == 1:
            voltage_pu[bus] = generators.vm_pu[generator]
            continue
        solver = PandapowerFlow(without_buses(network, ~fed), generator)
        flow = solver.solve(np.zeros(len(generators.ids)), generators.vm_pu)
        if flow is None:
            return None
        voltage_pu[fed], generation_mva[fed] = flow.voltage_pu[fed], flow.generation_mva[fed]
        from_mva += flow.from_mva
        to_mva += flow.to_mva
    return Flow(voltage_pu, generation_mva, from_mva, to_mva)


def _switched(model: ReconfigurationModel, closed: BoolArray) -> Network:
    """With fixed generation as negative load, so that only the sources hold a voltage."""
    network, generators = model.network, model.network.generators
    is_source = np.isin(np.arange(len(generators.ids)), list(model.sources.values()))
    load_pu = network.buses.load_pu.copy()
    for generator in np.flatnonzero(generators.in_service & ~is_source):
        load_pu[generators.bus[generator]] -= generators.output_pu[generator]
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
    """Newton's method loses its digits across a switch that is written as almost no impedance."""
    least_pu = _NEGLIGIBLE_DROP_PU / (np.abs(load_pu).sum() or 1)
    return np.where(
        np.abs(impedance_pu) < least_pu, impedance_pu.real + 1j * least_pu, impedance_pu
    )
