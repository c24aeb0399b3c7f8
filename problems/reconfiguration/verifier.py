"""A solution replayed by pandapower, sharing no arithmetic with the search."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from hbmo.arrays import BoolArray
from hbmo_problems.case import Solution, Verdict
from hbmo_problems.grid.network import Flow, island_labels, without_buses
from hbmo_problems.grid.reference import PandapowerFlow
from hbmo_problems.reconfiguration.listing import listing
from hbmo_problems.reconfiguration.model import (
    Name,
    Objective,
    ReconfigurationModel,
)
from hbmo_problems.reconfiguration.plan import Step, plan_steps, replayed_steps
from hbmo_problems.reconfiguration.plan_text import cautions, step_details
from hbmo_problems.reconfiguration.radiality import radiality_faults
from hbmo_problems.reconfiguration.state import State, broken_limits, state_of, switched_network

_REMEMBERED, _REMEMBERED_PLANS = 128, 2

OwnFlow = Callable[[BoolArray], Flow | None]
"""The user's own net, solved with the state of these branches changed."""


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
        self._planned = lru_cache(_REMEMBERED_PLANS)(self._plan)
        self._replayed_plan = lru_cache(1)(self._replay_plan)

    @cached_property
    def initial(self) -> Replay:
        return self.replay(
            {"open": self._model.open_names(self._model.network.branches.in_service)}
        )

    def replay(self, solution: Solution) -> Replay:
        return self._remembered(frozenset(solution["open"]))

    def replay_steps(self, solution: Solution) -> Sequence[Step]:
        """A power flow for each step, which is why only a job's best answer gets them."""
        return self._replayed_plan(frozenset(solution["open"]))

    def verify(self, solution: Solution) -> Verdict:
        model, replay = self._model, self.replay(solution)
        steps = self._planned(frozenset(solution["open"]))
        details: dict[str, Any] = {
            "before": _summary(model, self.initial),
            "after": _summary(model, replay),
            "switching": [step_details(model, step) for step in steps],
        }
        if replay.state and (sentences := [*cautions(model, steps), *_cautions(model, replay)]):
            details["cautions"] = sentences
        if derivation := model.derivation:
            bounds = {name: list(model.memberships[name]) for name in derivation.objectives}
            details["derived_bounds"] = bounds
            details["derivation_power_flows"] = derivation.power_flows
        if (level := satisfaction(model, replay)) is not None:
            return Verdict(1 - level, replay.violations, details)
        return Verdict(replay.value(model.objectives[0]), replay.violations, details)

    def _plan(self, open_names: frozenset[Name]) -> list[Step]:
        replay = self._remembered(open_names)
        return plan_steps(self._model, replay.closed) if replay.is_radial else []

    def _replay_plan(self, open_names: frozenset[Name]) -> list[Step]:
        ends = self.initial, self._remembered(open_names)
        known = {replay.closed.tobytes(): replay.state for replay in ends}
        model, steps = self._model, self._planned(open_names)
        shared = None
        # Building a net takes far longer than solving it, so one serves all the steps that it can.
        if len(steps) > 2 and not self._own_flow and not model.network.branches.shift_rad.any():
            shared = _Islands(model, ends[0].closed | ends[1].closed)

        def solve(closed: BoolArray) -> State | None:
            return known.get(closed.tobytes()) or self._state(closed, shared)

        return replayed_steps(model, steps, solve)

    def _state(self, closed: BoolArray, shared: "_Islands | None" = None) -> State | None:
        model = self._model
        if self._own_flow:
            flow = self._own_flow(closed != model.network.branches.in_service)
        else:
            islands = shared if shared and shared.supplies_all(closed) else _Islands(model, closed)
            flow = islands.solve(closed)
        return state_of(model, closed, flow) if flow else None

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
        if (state := self._state(closed)) is None:
            return Replay(closed, (*faults, "the power flow does not converge"), is_radial=True)
        excess_a = (state.current_a - model.rating_pu * model.base_a)[closed & model.knows_amperes]
        values: dict[Objective, float] = {
            "loss_kw": float(state.loss_kw.sum()),
            "voltage_deviation_pu": float(abs(state.vm_pu[model.is_watched] - 1).max()),
            "switch_operations": int(switched.sum()),
            "load_balance_a": float(excess_a.max(initial=-np.inf)),
        }
        violations = (*faults, *broken_limits(model, state))
        return Replay(closed, violations, is_radial=True, state=state, values=values)


def membership(model: ReconfigurationModel, replay: Replay, name: Objective) -> float | None:
    """None where there is no power flow, or the objective is not part of a compromise."""
    if replay.values is None or not model.is_fuzzy or name not in model.objectives:
        return None
    return float(np.interp(replay.values[name], model.memberships[name], (1, 0)))


def satisfaction(model: ReconfigurationModel, replay: Replay) -> float | None:
    levels = (membership(model, replay, name) for name in model.objectives)
    return min((level for level in levels if level is not None), default=None)


def _cautions(model: ReconfigurationModel, replay: Replay) -> Iterator[str]:
    if model.held_couplers:
        yield (
            f"Bus couplers are not operated, so a better configuration may exist with switch "
            f"{listing(model.held_couplers)}. For one to take part, replace it with a short line "
            "that has a switch."
        )
    if any(" voltage (pu) " in violation for violation in replay.violations):
        yield (
            "Voltage limits come from the input, and from problem.vmin_pu and problem.vmax_pu. "
            "problem.voltage_limits=false ignores the input's own."
        )


def _summary(model: ReconfigurationModel, replay: Replay) -> dict[str, Any] | None:
    if replay.values is None:
        return None
    summary: dict[str, Any] = {name: replay.value(name) for name in replay.values}
    return summary | ({"satisfaction": satisfaction(model, replay)} if model.is_fuzzy else {})


class _Islands:
    """A pandapower net for each supplied island. In a radial network each source has its own."""

    def __init__(self, model: ReconfigurationModel, closed: BoolArray) -> None:
        self._network = network = switched_network(model, closed)
        self._held_pu = held_pu = model.source_voltages_pu
        generators, islands = network.generators, island_labels(network)
        self._solvers: dict[int, tuple[BoolArray, PandapowerFlow]] = {}
        self._supplied = np.isin(islands, islands[list(held_pu)])
        for island in np.unique(islands[list(held_pu)]):
            if (fed := islands == island).sum() == 1:
                continue
            bus, *others = (source for source in held_pu if fed[source])
            slack = model.sources[bus]
            alone = replace(generators, in_service=np.arange(len(generators.ids)) == slack)
            part = replace(without_buses(network, ~fed), generators=alone)
            grids = {other: held_pu[other] / self._turn(bus) for other in others}
            self._solvers[bus] = fed, PandapowerFlow(part, slack, grids=grids)

    def supplies_all(self, closed: BoolArray) -> bool:
        """Whether every supplied bus stays so with only these of the branches closed."""
        branches = replace(self._network.branches, in_service=closed)
        islands = island_labels(replace(self._network, branches=branches))
        return bool(np.isin(islands[self._supplied], islands[list(self._held_pu)]).all())

    def solve(self, closed: BoolArray) -> Flow | None:
        generators, opened = self._network.generators, np.flatnonzero(~closed).tolist()
        voltage_pu, generation_mva = np.zeros((2, len(self._supplied)), dtype=np.complex128)
        voltage_pu[list(self._held_pu)] = list(self._held_pu.values())
        from_mva, to_mva = np.zeros((2, len(closed)), dtype=np.complex128)
        for bus, (fed, solver) in self._solvers.items():
            p_mw = np.zeros(len(generators.ids))
            if (flow := solver.solve(p_mw, generators.vm_pu, lost_branch=opened)) is None:
                return None
            voltage_pu[fed] = flow.voltage_pu[fed] * self._turn(bus)
            generation_mva[fed] = flow.generation_mva[fed]
            from_mva += flow.from_mva
            to_mva += flow.to_mva
        return Flow(voltage_pu, generation_mva, from_mva, to_mva)

    def _turn(self, source: int) -> complex:
        """pandapower's slack is at the angle 0."""
        return self._held_pu[source] / abs(self._held_pu[source])
