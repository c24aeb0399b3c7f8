"""A solution replayed by pandapower, sharing no arithmetic with the search, and its verdict."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from hbmo.arrays import BoolArray
from hbmo_problems.case import Solution, Verdict
from hbmo_problems.grid.formats import NetworkSource, PandapowerSource
from hbmo_problems.grid.network import Changes
from hbmo_problems.reconfiguration.model import Name, Objective, ReconfigurationModel, listing
from hbmo_problems.reconfiguration.verify.flows import PandapowerIslands
from hbmo_problems.reconfiguration.verify.plan import (
    SwitchingPlan,
    SwitchingStep,
    plan_switching,
    replayed_steps,
)
from hbmo_problems.reconfiguration.verify.state import (
    SolvedState,
    broken_limits,
    radiality_faults,
    state_of,
)

_REMEMBERED = 128
# The share of a value by which the two solvers may differ, where a branch has almost no impedance.
_ROUNDING = 1e-7


@dataclass(frozen=True)
class ConfigurationReplay:
    """A switch state as pandapower finds it. Only a radial one is solved."""

    closed: BoolArray
    violations: tuple[str, ...]
    is_radial: bool = False
    state: SolvedState | None = None
    values: Mapping[Objective, float] | None = None
    """The load balance is -inf if no closed branch has a rating."""

    def value(self, name: Objective) -> float | None:
        return self.values[name] if self.values and np.isfinite(self.values[name]) else None


class ReconfigurationVerifier:
    """pandapower, on the user's own net if the source is one, and else on a net built for it."""

    agreement = 1e-6

    def __init__(self, model: ReconfigurationModel, source: NetworkSource | None = None) -> None:
        self.model = model
        self.source = source
        self._own_net = source if isinstance(source, PandapowerSource) else None
        # Runs often end at the same answer, and the best is then tabulated and drawn too.
        self._remembered = lru_cache(_REMEMBERED)(self._replay)
        self._planned = lru_cache(_REMEMBERED)(self._plan)
        self._replayed_plan = lru_cache(1)(self._replay_plan)

    def verify(self, solution: Solution) -> Verdict:
        model, replay = self.model, self.replay(solution)
        plan = self._planned(frozenset(solution["open"]))
        details: dict[str, Any] = {
            "before": _summary(model, self.initial),
            "after": _summary(model, replay),
            "switching": list(plan.details),
        }
        if replay.state and (sentences := [*plan.cautions, *_cautions(model, replay)]):
            details["cautions"] = sentences
        if derivation := model.derivation:
            bounds = {name: list(model.memberships[name]) for name in derivation.objectives}
            details["derived_bounds"] = bounds
            details["derivation_power_flows"] = derivation.power_flows
        resolution = _resolution(model, replay) if self.source else 0.0
        return Verdict(objective(model, replay), replay.violations, details, resolution)

    def replay(self, solution: Solution) -> ConfigurationReplay:
        """The objectives and the broken limits, in one power flow. No switching is planned."""
        return self._remembered(frozenset(solution["open"]))

    @cached_property
    def initial(self) -> ConfigurationReplay:
        return self.replay({"open": self.model.open_names(self.model.network.branches.in_service)})

    def replay_steps(self, solution: Solution) -> Sequence[SwitchingStep]:
        """The planned steps. Each takes a power flow, so only a job's best answer gets them."""
        return self._replayed_plan(frozenset(solution["open"]))

    def changes(self, closed: BoolArray) -> Changes:
        """The switch state for the source, where idle branches stay closed."""
        assert self.source is not None
        switched = closed != self.model.network.branches.in_service
        return Changes(closed=self.source.network.branches.in_service ^ switched)

    def _replay(self, open_names: frozenset[Name]) -> ConfigurationReplay:
        model, branches = self.model, self.model.network.branches
        closed = model.closed_by(open_names)
        switched = closed != branches.in_service
        faults = [
            f"{branches.label(at)} may not switch"
            for at in np.flatnonzero(switched & ~model.switchable).tolist()
        ]
        if not_radial := list(radiality_faults(model, closed)):
            return ConfigurationReplay(closed, (*faults, *not_radial))
        if (state := self._state(closed)) is None:
            return ConfigurationReplay(
                closed, (*faults, "the power flow does not converge"), is_radial=True
            )
        excess_a = (state.current_a - model.rating_pu * model.base_a)[closed & model.knows_amperes]
        values: dict[Objective, float] = {
            "loss_kw": float(state.loss_kw.sum()),
            "voltage_deviation_pu": float(abs(state.vm_pu[model.is_watched] - 1).max()),
            "switch_operations": int(switched.sum()),
            "load_balance_a": float(excess_a.max(initial=-np.inf)),
        }
        violations = (*faults, *broken_limits(model, state))
        return ConfigurationReplay(closed, violations, is_radial=True, state=state, values=values)

    def _plan(self, open_names: frozenset[Name]) -> SwitchingPlan:
        replay = self._remembered(open_names)
        return plan_switching(self.model, replay.closed) if replay.is_radial else SwitchingPlan()

    def _replay_plan(self, open_names: frozenset[Name]) -> list[SwitchingStep]:
        model, plan = self.model, self._planned(open_names)
        first, last = self.initial, self._remembered(open_names)
        known = {replay.closed.tobytes(): replay.state for replay in (first, last)}
        shared = None
        # Building a net takes far longer than solving it, so one serves all the steps that it can.
        if len(plan.order) > 2 and not self._own_net and not model.network.branches.shift_rad.any():
            shared = PandapowerIslands(model, first.closed | last.closed)

        def solve(closed: BoolArray) -> SolvedState | None:
            return known.get(closed.tobytes()) or self._state(closed, shared)

        return replayed_steps(model, plan, last.closed, solve)

    def _state(
        self, closed: BoolArray, shared: PandapowerIslands | None = None
    ) -> SolvedState | None:
        if self._own_net:
            flow = self._own_net.pandapower_flow(self.changes(closed))
        elif shared and shared.supplies_all(closed):
            flow = shared.solve(closed)
        else:
            flow = PandapowerIslands(self.model, closed).solve(closed)
        return state_of(self.model, closed, flow) if flow else None


def objective(model: ReconfigurationModel, replay: ConfigurationReplay) -> float | None:
    level = satisfaction(model, replay)
    return replay.value(model.objectives[0]) if level is None else 1 - level


def satisfaction(model: ReconfigurationModel, replay: ConfigurationReplay) -> float | None:
    levels = (membership(model, replay, name) for name in model.objectives)
    return min((level for level in levels if level is not None), default=None)


def membership(
    model: ReconfigurationModel, replay: ConfigurationReplay, name: Objective
) -> float | None:
    """None where there is no power flow, or the objective is not part of a compromise."""
    if replay.values is None or not model.is_fuzzy or name not in model.objectives:
        return None
    return float(np.interp(replay.values[name], model.memberships[name], (1, 0)))


def _resolution(model: ReconfigurationModel, replay: ConfigurationReplay) -> float:
    """A user's narrow bounds magnify the solvers' rounding, and may put the objective near 0."""
    if not model.is_fuzzy or not (state := replay.state):
        return 0.0
    sizes = {
        "loss_kw": state.loss_kw.sum(),
        "voltage_deviation_pu": abs(state.vm_pu[model.is_watched] - 1).max(),
        "switch_operations": 0,
        "load_balance_a": state.current_a.max(initial=0),
    }
    shares = [sizes[name] / np.ptp(model.memberships[name]) for name in model.objectives]
    return _ROUNDING * float(max(shares))


def _cautions(model: ReconfigurationModel, replay: ConfigurationReplay) -> Iterator[str]:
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


def _summary(model: ReconfigurationModel, replay: ConfigurationReplay) -> dict[str, Any] | None:
    if replay.values is None:
        return None
    summary: dict[str, Any] = {name: replay.value(name) for name in replay.values}
    return summary | ({"satisfaction": satisfaction(model, replay)} if model.is_fuzzy else {})
