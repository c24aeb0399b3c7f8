"""A solution replayed by pandapower, sharing no arithmetic with the search, and its verdict."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from hbmo.arrays import BoolArray
from hbmo_problems.case import Solution, Verdict
from hbmo_problems.grid.formats import NetworkSource, PandapowerSource
from hbmo_problems.grid.network import Changes
from hbmo_problems.reconfiguration.model import Name, Objective, ReconfigurationModel
from hbmo_problems.reconfiguration.verify.flows import PandapowerIslands, QuickFlow
from hbmo_problems.reconfiguration.verify.plan import (
    Solver,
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

# Solved states. At least the initial one and an answer are kept, with all their hours.
_REMEMBERED = 128
# Up to here, pandapower itself orders the steps on a user's net, so that the verdict is its own.
_MOST_STEPS_BY_PANDAPOWER = 40
# The share of a value by which the two solvers may differ, where a branch has almost no impedance.
_ROUNDING = 1e-7


@dataclass(frozen=True)
class ConfigurationReplay:
    """A switch state as pandapower finds it. Only a radial one is solved."""

    closed: BoolArray
    violations: tuple[str, ...]
    is_radial: bool = False
    states: tuple[SolvedState, ...] = ()
    """One for each hour. None at all unless every hour has a power flow."""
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
        self._remembered = lru_cache(max(_REMEMBERED // model.hour_count, 4))(self._replay)
        self._step_state = lru_cache(_REMEMBERED)(self._solve_step)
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
        if model.profile and plan.order:
            details["switching_hour"] = model.profile.hours[plan.hour]
        if replay.states and (sentences := [*plan.cautions, *_cautions(replay)]):
            details["cautions"] = sentences
        if derivation := model.derivation:
            bounds = {name: list(model.memberships[name]) for name in derivation.objectives}
            details["derived_bounds"] = bounds
            details["derivation_power_flows"] = derivation.power_flows
        resolution = _resolution(model, replay) if self.source else 0.0
        criteria = self.verify_point(solution).criteria if model.tradeoffs else ()
        return Verdict(objective(model, replay), replay.violations, details, resolution, criteria)

    def verify_point(self, solution: Solution) -> Verdict:
        """With no switching steps, which would take a power flow each."""
        replay = self.replay(solution)
        if replay.values is None:
            return Verdict(None, replay.violations)
        criteria = tuple(float(replay.values[name]) for name in self.model.objectives)
        return Verdict(criteria[0], replay.violations, {}, self.agreement, criteria)

    def replay(self, solution: Solution) -> ConfigurationReplay:
        """The objectives and the broken limits, by a power flow an hour. No steps are planned."""
        return self._remembered(frozenset(solution["open"]))

    @cached_property
    def initial(self) -> ConfigurationReplay:
        return self.replay({"open": self.model.open_names(self.model.network.branches.in_service)})

    def replay_steps(self, solution: Solution) -> Sequence[SwitchingStep]:
        """The planned steps. Each takes a power flow, so only a job's best answer gets them."""
        return self._replayed_plan(frozenset(solution["open"]))

    def switching_hour(self, solution: Solution) -> int:
        """The place in the profile of the hour in which the steps were checked."""
        return self._planned(frozenset(solution["open"])).hour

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
        if (most := model.max_switch_operations) is not None and switched.sum() > most:
            faults.append(f"{switched.sum()} switch operations are more than the {most} allowed")
        if not_radial := list(radiality_faults(model, closed)):
            return ConfigurationReplay(closed, (*faults, *not_radial))
        islands, states = None if self._own_net else PandapowerIslands(model, closed), []
        for hour in range(model.hour_count):
            if (state := self._state(closed, hour, islands)) is None:
                faults.append(f"the power flow does not converge{model.when(hour)}")
                return ConfigurationReplay(closed, tuple(faults), is_radial=True)
            states.append(state)
        highest_a = np.max([state.current_a for state in states], axis=0)
        excess_a = (highest_a - model.rating_pu * model.base_a)[closed & model.knows_amperes]
        vm_pu = np.array([state.vm_pu[model.is_watched] for state in states])
        values: dict[Objective, float] = {
            model.quantities[0]: model.step_h * float(sum(s.loss_kw.sum() for s in states)),
            "voltage_deviation_pu": float(abs(vm_pu - 1).max()),
            "switch_operations": int(switched.sum()),
            "load_balance_a": float(excess_a.max(initial=-np.inf)),
        }
        violations = (*faults, *broken_limits(model, states))
        return ConfigurationReplay(
            closed, violations, is_radial=True, states=tuple(states), values=values
        )

    def _plan(self, open_names: frozenset[Name]) -> SwitchingPlan:
        """For the busiest hour, by the loss, or for the quietest if that needs less care."""
        model, replay = self.model, self._remembered(open_names)
        if not replay.is_radial:
            return SwitchingPlan()
        loss_kw = np.zeros(model.hour_count)
        for states in filter(None, (self.initial.states, replay.states)):
            loss_kw += [state.loss_kw.sum() for state in states]
        busy, quiet = int(loss_kw.argmax()), int(loss_kw.argmin())
        plan = self._plan_in(busy, replay)
        if not plan.cautions or busy == quiet:
            return plan
        if (easier := self._plan_in(quiet, replay)).trouble >= plan.trouble:
            return plan
        caution = (
            f"Switch{model.when(quiet)}, the quietest, for which the steps were checked. No order "
            f"was found that is both safe and live{model.when(busy)}."
        )
        return replace(easier, cautions=(caution, *easier.cautions))

    def _plan_in(self, hour: int, last: ConfigurationReplay) -> SwitchingPlan:
        model = self.model.in_hour(hour)
        steps = (last.closed != model.network.branches.in_service).sum()
        if (self._own_net and steps <= _MOST_STEPS_BY_PANDAPOWER) or not QuickFlow.suits(model):
            solve = self._step_solver(hour, last)
        else:
            solve = _quick_solver(model)
        return replace(plan_switching(model, last.closed, solve), hour=hour)

    def _replay_plan(self, open_names: frozenset[Name]) -> list[SwitchingStep]:
        plan, last = self._planned(open_names), self._remembered(open_names)
        if not plan.order:
            return []
        solve = self._step_solver(plan.hour, last)
        return replayed_steps(self.model.in_hour(plan.hour), plan, last.closed, solve)

    def _step_solver(self, hour: int, last: ConfigurationReplay) -> Solver:
        """pandapower, for the states between the initial one and this."""
        model, first = self.model, self.initial
        known = {each.closed.tobytes(): each.states[hour] for each in (first, last) if each.states}
        shared = None
        # Building a net takes far longer than solving it, so one serves all the steps that it can.
        is_long = (first.closed != last.closed).sum() > 2
        if is_long and not self._own_net and not model.network.branches.shift_rad.any():
            shared = PandapowerIslands(model, first.closed | last.closed)

        def solve(closed: BoolArray) -> SolvedState | None:
            if state := known.get(closed.tobytes()):
                return state
            if shared and shared.supplies_all(closed):
                return self._state(closed, hour, shared)
            return self._step_state(closed.tobytes(), hour)

        return solve

    def _solve_step(self, closed: bytes, hour: int) -> SolvedState | None:
        return self._state(np.frombuffer(closed, np.bool_), hour)

    def _state(
        self, closed: BoolArray, hour: int, islands: PandapowerIslands | None = None
    ) -> SolvedState | None:
        if self._own_net:
            changes = self.changes(closed)
            if profile := self.model.profile:
                ids = profile.bus_ids.tolist()
                load, generation = (
                    dict(zip(ids, factors[hour].tolist(), strict=True))
                    for factors in (profile.load_factor, profile.generation_factor)
                )
                changes = replace(changes, load_factors=load, generation_factors=generation)
            flow = self._own_net.pandapower_flow(changes)
        else:
            flow = (islands or PandapowerIslands(self.model, closed)).solve(closed, hour)
        return state_of(self.model, closed, flow) if flow else None


def _quick_solver(model: ReconfigurationModel) -> Solver:
    quick = QuickFlow(model)

    def solve(closed: BoolArray) -> SolvedState | None:
        flow = quick.solve(closed)
        return state_of(model, closed, flow) if flow else None

    return solve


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
    if not model.is_fuzzy or not replay.values:
        return 0.0
    highest_a = max(state.current_a.max(initial=0) for state in replay.states)
    sizes = {**replay.values, "switch_operations": 0, "load_balance_a": highest_a}
    shares = [sizes[name] / np.ptp(model.memberships[name]) for name in model.objectives]
    return _ROUNDING * float(max(shares))


def _cautions(replay: ConfigurationReplay) -> Iterator[str]:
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
