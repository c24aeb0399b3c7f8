"""The switching plan: an order of steps that keeps the limits, and where it can the supply.

Exchanges are made live: a tie closes, and then a branch on its loop opens. A depth-first search
looks for an order in which every state is safe. Where it comes no further, a branch opens first.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any, Literal

import networkx as nx
import numpy as np

from hbmo.arrays import BoolArray, FloatArray, IntArray
from hbmo_problems.grid.network import island_labels
from hbmo_problems.listing import listed
from hbmo_problems.reconfiguration.model import ReconfigurationModel, listing
from hbmo_problems.reconfiguration.verify.state import SolvedState, broken_limits

_MOST_VIOLATIONS = 3
# More than load makes across a tie, and half of the least that unlike vector groups do.
_MOST_DEGREES = 15
# In per unit of a rating or a voltage. An excess that is there anyway may grow by the second.
_ROUNDING, _SLACK = 1e-7, 2e-3
# How far below the first and the last state's lowest voltage a step may go and not be put off.
_SAG_PU = 0.01
_SPARE_FLOWS, _FLOWS_PER_STEP = 100, 8

_Order = tuple[int, ...]
"""The positions of the branches that have been operated so far."""
Solver = Callable[[BoolArray], SolvedState | None]
"""The state with these branches closed, if it has a power flow."""


@dataclass(frozen=True)
class SwitchingPlan:
    """The operations, and what a verdict says of them. It holds no states, so many can be kept."""

    order: _Order = ()
    reasons: tuple[str, ...] = ()
    """Each step's `reason`."""
    details: tuple[dict[str, Any], ...] = ()
    cautions: tuple[str, ...] = ()
    trouble: tuple[int, int] = (0, 0)
    """How many steps are not safe, and how many interrupt supply."""
    hour: int = 0
    """The place in the profile of the hour whose loads it was checked at."""


@dataclass(frozen=True)
class SwitchingStep:
    """An operation, and the state after it."""

    action: Literal["close", "open"]
    branch: int
    """Its position."""
    closed: BoolArray
    dark: BoolArray
    """The buses without supply, apart from those that have had none since the start."""
    state: SolvedState | None
    violations: tuple[str, ...]
    is_safe: bool
    """Whether no limit is broken further than in the first or the last state."""
    reason: str = ""
    """Why an opening that cuts the supply is not made live."""


def plan_switching(model: ReconfigurationModel, target: BoolArray, solve: Solver) -> SwitchingPlan:
    """The plan from the initial state to a radial one, for a model with no profile."""
    states = _States(model, target, solve)
    if not states.operations:
        return SwitchingPlan()
    order = _Planner(states).order()
    steps = states.steps(order)
    return SwitchingPlan(
        order,
        tuple(step.reason for step in steps),
        tuple(_step_details(model, step) for step in steps),
        tuple(_cautions(model, steps)),
        (sum(not step.is_safe for step in steps), sum(bool(step.reason) for step in steps)),
    )


def replayed_steps(
    model: ReconfigurationModel, plan: SwitchingPlan, target: BoolArray, solve: Solver
) -> list[SwitchingStep]:
    """The plan's steps, as another solver finds them."""
    steps = _States(model, target, solve).steps(plan.order, explained=False)
    return [replace(step, reason=why) for step, why in zip(steps, plan.reasons, strict=True)]


def dark_buses(model: ReconfigurationModel, step: SwitchingStep) -> list[int]:
    if not step.dark.any():
        return []
    return sorted(number for number, at in model.network.buses.positions().items() if step.dark[at])


def _are_on_loops(ends: IntArray) -> BoolArray:
    """For each edge, given as a pair of nodes."""
    # Dead ends are stripped first, which leaves networkx a few edges of some hundreds.
    kept = np.arange(len(ends))
    while len(kept) and (is_tip := (np.bincount(ends[kept].ravel())[ends[kept]] == 1)).any():
        kept = kept[~is_tip.any(axis=1)]
    bridges = set(map(frozenset, nx.bridges(nx.MultiGraph(pairs := ends[kept].tolist()))))
    on_loop = np.zeros(len(ends), np.bool_)
    on_loop[kept] = [frozenset(pair) not in bridges for pair in pairs]
    return on_loop


def _step_details(model: ReconfigurationModel, step: SwitchingStep) -> dict[str, Any]:
    findings = {
        "no_switch": model.lacks_switch(step.branch),
        "dark_buses": dark_buses(model, step),
        "violations": [] if step.is_safe else list(step.violations),
    }
    operation = {"action": step.action, "branch": model.names[step.branch]}
    return operation | {name: found for name, found in findings.items() if found}


def _cautions(model: ReconfigurationModel, steps: Sequence[SwitchingStep]) -> Iterator[str]:
    for number, step in enumerate(steps, start=1):
        label = model.network.branches.label(step.branch)
        name = f"Switching step {number} ({step.action} {label})"
        if step.reason and (dark := dark_buses(model, step)):
            back = next(at for at in range(number, len(steps)) if not steps[at].dark.any()) + 1
            yield (
                f"{name} interrupts supply: bus {listing(dark)} will be dark until step {back}. It "
                f"is not made live, since {step.reason}."
            )
        if not step.is_safe:
            yield f"{name} is not safe: {listed(step.violations, _MOST_VIOLATIONS)}."


class _States:
    """The states between the initial one and a target. Each is solved once."""

    def __init__(self, model: ReconfigurationModel, target: BoolArray, solve: Solver) -> None:
        self.model, self.target, self._solve = model, target, solve
        self._initial = model.network.branches.in_service
        self.operations: _Order = tuple(np.flatnonzero(target != self._initial).tolist())
        self.solved: dict[frozenset[int], SolvedState | None] = {}
        self._sources = list(model.sources)
        self._rating_a = model.rating_pu * model.base_a
        self._supplied: dict[_Order, BoolArray] = {}

    def closed(self, order: _Order) -> BoolArray:
        closed = self._initial.copy()
        closed[list(order)] = self.target[list(order)]
        return closed

    def state(self, order: _Order) -> SolvedState | None:
        if (key := frozenset(order)) not in self.solved:
            self.solved[key] = self._solve(self.closed(order))
        return self.solved[key]

    def supplied(self, order: _Order) -> BoolArray:
        if order not in self._supplied:
            network = self.model.network
            branches = replace(network.branches, in_service=self.closed(order))
            islands = island_labels(replace(network, branches=branches))
            self._supplied[order] = np.isin(islands, islands[self._sources])
        return self._supplied[order]

    def lowest_pu(self, order: _Order) -> float:
        if not (state := self.state(order)):
            return 0.0
        vm_pu = state.vm_pu[self.model.is_watched]
        return float(vm_pu[vm_pu > 0].min(initial=np.inf))

    def excess(self, order: _Order) -> float:
        """How much further a limit is broken than it is anyway. 0 in a safe state."""
        if not (state := self.state(order)):
            return np.inf
        return float((self._excesses(state) - self._allowed).max(initial=0))

    def unmended(self, order: _Order) -> float:
        """The sum of what limits are broken by, beyond the target's."""
        if not (state := self.state(order)) or not (last := self.state(self.operations)):
            return 0.0
        return float((self._excesses(state) - self._excesses(last) - _ROUNDING).clip(0).sum())

    def degrees_across(self, order: _Order, tie: int) -> float:
        """Between the two sides of an open tie. 0 if one is dark, or the state has no solution."""
        if not (state := self.state(order)):
            return 0.0
        branches, voltage = self.model.network.branches, state.voltage_pu
        behind = voltage[branches.from_bus[tie]] * np.exp(-1j * branches.shift_rad[tie])
        across = behind * voltage[branches.to_bus[tie]].conj()
        return abs(float(np.angle(across, deg=True))) if across else 0.0

    def steps(self, order: _Order, *, explained: bool = True) -> list[SwitchingStep]:
        steps, before = [], self.supplied(())
        had_supply = before.copy()
        for count, branch in enumerate(order, start=1):
            done = order[:count]
            state, supplied = self.state(done), self.supplied(done)
            had_supply |= supplied
            violations = self._violations(done)
            cuts = explained and (before & ~supplied).any()
            steps.append(
                SwitchingStep(
                    "close" if self.target[branch] else "open",
                    branch,
                    self.closed(done),
                    had_supply & ~supplied,
                    state,
                    violations,
                    is_safe=not (violations and self.excess(done)),
                    reason=self._why_not_live(order, count - 1) if cuts else "",
                )
            )
            before = supplied
        return steps

    def _violations(self, order: _Order) -> tuple[str, ...]:
        state = self.state(order)
        return tuple(broken_limits(self.model, [state])) if state else ("no power flow converges",)

    def _why_not_live(self, order: _Order, at: int) -> str:
        """What the next closure would do, were it made before the opening at this place."""
        branches, done = self.model.network.branches, order[:at]
        tie = next(branch for branch in order[at:] if self.target[branch])
        label = branches.label(tie)
        if (degrees := self.degrees_across(done, tie)) > _MOST_DEGREES:
            return f"there are {degrees:.0f} degrees across {label}"
        for tried in ((*done, tie), (*done, tie, order[at])):
            if self.excess(tried):
                there = {text.partition(" (")[0] for text in self._violations(done)}
                found = self._violations(tried) or ("a limit is reached",)
                worst = min(found, key=lambda text: text.partition(" (")[0] in there)
                return f"with {label} closed first, {worst}"
        return "no order of live steps was found to keep the limits"

    def _excesses(self, state: SolvedState) -> FloatArray:
        """Each branch's overload, and then the worst undervoltage and the worst overvoltage."""
        buses, vm_pu = self.model.network.buses, state.vm_pu
        held = self.model.is_watched & self.model.voltage_limits & (vm_pu > 0)
        beyond = (buses.vmin_pu - vm_pu)[held], (vm_pu - buses.vmax_pu)[held]
        overloads = np.fmax(state.current_a / self._rating_a - 1, 0)
        return np.append(overloads, [each.max(initial=0) for each in beyond])

    @cached_property
    def _allowed(self) -> FloatArray:
        """A broken limit is often why a feeder is switched, and is no reason to cut its supply."""
        anyway = np.zeros(len(self.target) + 2)
        for state in filter(None, map(self.state, ((), self.operations))):
            anyway = np.maximum(anyway, self._excesses(state))
        return anyway + np.where(anyway > 10 * _ROUNDING, _SLACK, _ROUNDING)


class _Planner:
    """The depth-first search for an order of the operations."""

    def __init__(self, states: _States) -> None:
        self._states = states
        self._floor_pu = min(map(states.lowest_pu, ((), states.operations))) - _SAG_PU
        self._most_flows = _SPARE_FLOWS + _FLOWS_PER_STEP * len(states.operations)
        self._visited: set[frozenset[int]] = set()

    def order(self) -> _Order:
        order = self._furthest_live(())
        while len(order) < len(self._states.operations):
            order = self._furthest_live(self._interrupted(order))
        return order

    @property
    def _has_flows_left(self) -> bool:
        return len(self._states.solved) < self._most_flows

    def _furthest_live(self, start: _Order) -> _Order:
        """The longest safe continuation that cuts no supply. It backtracks while flows are left."""
        furthest, stack = start, [self._continuations(start)]
        while stack and len(furthest) < len(self._states.operations):
            if (order := next(stack[-1], None)) is None:
                if not self._has_flows_left:
                    break
                stack.pop()
            elif frozenset(order) not in self._visited:
                self._visited.add(frozenset(order))
                furthest = max(furthest, order, key=len)
                stack.append(self._continuations(order))
        return furthest

    def _continuations(self, order: _Order) -> Iterator[_Order]:
        """The safe ones, with two loops at once last.

        While flows are plenty, those that leave a limit broken or let the voltage sag are put off.
        """
        states, put_off = self._states, []
        for longer in chain(self._pick_ups(order), self._openings(order), self._exchanges(order)):
            rank = states.unmended(longer), max(self._floor_pu - states.lowest_pu(longer), 0)
            put_off.append((rank, longer))
            if not any(rank) or len(states.solved) > self._most_flows / 2:
                put_off.remove(best := min(put_off))
                yield best[1]
        yield from (longer for _, longer in sorted(put_off))
        # Two full feeders can trade loads only while both ties are closed.
        for meshed in self._closures(order):
            if not self._has_flows_left:
                return
            for exchanged in self._exchanges(meshed):
                yield from self._openings(exchanged)

    def _exchanges(self, order: _Order) -> Iterator[_Order]:
        for meshed in self._closures(order):
            yield from self._openings(meshed)

    def _closures(self, order: _Order) -> Iterator[_Order]:
        """The safe closures between two live buses."""
        states = self._states
        for tie in self._ties(order, live_ends=2) if states.state(order) else ():
            if states.degrees_across(order, tie) <= _MOST_DEGREES:
                yield from self._if_safe((*order, tie))

    def _pick_ups(self, order: _Order) -> Iterator[_Order]:
        """The safe closures that bring supply to dark buses."""
        for tie in self._ties(order, live_ends=1):
            yield from self._if_safe((*order, tie))

    def _openings(self, order: _Order) -> Iterator[_Order]:
        """The safe openings that leave every live bus its supply."""
        for branch in self._spare(order):
            yield from self._if_safe((*order, branch))

    def _if_safe(self, order: _Order) -> list[_Order]:
        return [] if self._states.excess(order) else [order]

    def _ties(self, order: _Order, live_ends: int) -> list[int]:
        states, branches = self._states, self._states.model.network.branches
        supplied = states.supplied(order).astype(np.int64)
        live = supplied[branches.from_bus] + supplied[branches.to_bus]
        waiting = states.target & ~states.closed(order) & (live == live_ends)
        return [int(tie) for tie in np.flatnonzero(waiting)]

    def _to_open(self, order: _Order) -> list[int]:
        return [int(at) for at in np.flatnonzero(self._states.closed(order) & ~self._states.target)]

    def _spare(self, order: _Order) -> list[int]:
        """The branches still to open that lie on a loop, or in the dark."""
        model, waiting = self._states.model, self._to_open(order)
        branches, supplied = model.network.branches, self._states.supplied(order)
        # What stays closed is merged into a few nodes, so the graph is small on any feeder.
        staying = replace(branches, in_service=self._states.closed(order) & self._states.target)
        node = island_labels(replace(model.network, branches=staying))
        node[np.isin(node, node[list(model.sources)])] = len(node)
        ends = node[np.column_stack((branches.from_bus, branches.to_bus))[waiting]]
        is_spare = _are_on_loops(ends) | ~supplied[branches.from_bus[waiting]]
        return [at for at, spare in zip(waiting, is_spare, strict=True) if spare]

    def _interrupted(self, order: _Order) -> _Order:
        """A continuation where none is both live and safe. The least load goes dark."""
        states, load = self._states, abs(self._states.model.network.buses.load_pu)
        if unsafe_start := [(*order, branch) for branch in self._spare(order)]:
            return min(unsafe_start, key=states.excess)
        cuts = [(*order, branch) for branch in self._to_open(order)]
        if not cuts:
            return min(((*order, tie) for tie in self._ties(order, 1)), key=states.excess)
        cuts.sort(key=lambda cut: -load[states.supplied(cut)].sum())
        restored = (done for cut in cuts if not states.excess(cut) for done in self._pick_ups(cut))
        return next(restored, None) or min(cuts, key=states.excess)
