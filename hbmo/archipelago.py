"""One run over its islands: which epochs may start, and what the finished ones add up to.

Time is counted in rounds, with a migration between each two. An island starts a round once its
donors have finished the one before. A round is settled once all islands have finished it, and only
settled rounds count towards the result, so nothing depends on which epoch comes back first.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import reduce
from math import inf

import numpy as np

from hbmo.algorithm import colony_of
from hbmo.bees import Bees, beats, merit
from hbmo.budget import Budget, StopReason
from hbmo.epoch import Epoch, EpochResult, Improvement, Island, Migration, new_island
from hbmo.evaluator import Ledger
from hbmo.front import Front, joined
from hbmo.migration import USUAL_INTERVAL, Islands, donors
from hbmo.tradeoffs.evaluator import is_due_for_measuring, objective_of
from hbmo.tradeoffs.measures import thinned
from hbmo.tradeoffs.swarm import Delegation, swarm_of

# Bounds the memory, and the work that is discarded when a run stops on its target.
_MOST_ROUNDS_AHEAD = 8


@dataclass
class RunState:
    """All of a run, as plain data."""

    islands: list[Island]
    """As the last settled round left them."""
    ahead: list[list[EpochResult]]
    """For each island, the results of its unsettled rounds. The last may be unfinished."""
    island_curves: list[list[Improvement]]
    rounds: int = 0
    curve: list[Improvement] = field(default_factory=list)
    """Over all islands, whose evaluations in each round are counted in island order."""
    migrations: list[Migration] = field(default_factory=list)


def new_run(seed: int, run: int, islands: int, horizon: int) -> RunState:
    return RunState(
        [
            new_island(seed, run, place, max(_share(horizon, islands, place), 1))
            for place in range(islands)
        ],
        ahead=[[] for _ in range(islands)],
        island_curves=[[] for _ in range(islands)],
    )


class Archipelago:
    """The islands of one run, and the order of their epochs.

    It hands out a run's epochs, and takes back their results in any order. Only settling a round
    visits every island, so an epoch costs the same however many there are.
    """

    def __init__(
        self, state: RunState, settings: Islands, budget: Budget, seed: int, run: int
    ) -> None:
        self.state = state
        self._settings = settings
        self._budget = budget
        self._seed = seed
        self._run = run
        self._places = range(settings.count)
        self._shares = [_budget_share(budget, settings.count, place) for place in self._places]
        self._to_try = dict.fromkeys(self._places)
        """The idle islands that may be able to start. Any other idle one waits, or has stopped."""
        self._waiting: dict[int | None, list[int]] = defaultdict(list)
        """By the donor that they wait for, or under None if they wait for a round to settle."""
        self._settle()

    def _summed_ledger(self) -> Ledger:
        ledgers = [island.ledger for island in self.state.islands]
        best = min(ledgers, key=lambda it: (it.genes is None, merit(it.objective, it.violation)))
        runners_up = [ledger.runners_up for ledger in ledgers if ledger.runners_up is not None]
        if best.reference_point is not None and self.state.curve:
            best = replace(best, objective=self.state.curve[-1].objective)
        return replace(
            best,
            evaluations=sum(ledger.evaluations for ledger in ledgers),
            seconds=sum(ledger.seconds for ledger in ledgers),
            nan_rows=sum(ledger.nan_rows for ledger in ledgers),
            priced=sum(ledger.priced for ledger in ledgers),
            improved_at=self.state.curve[-1].evaluations if self.state.curve else 0,
            has_converged=all(ledger.has_converged for ledger in ledgers),
            front=None,
            runners_up=np.concatenate(runners_up) if runners_up else None,
        )

    @property
    def front(self) -> Front | None:
        """Apart from the ledger, which is read too often to join the islands' fronts each time."""
        return reduce(joined, (island.ledger.front for island in self.state.islands), None)

    @property
    def curve(self) -> list[Improvement]:
        """The run's improvements. That of a finished front ends on the answer's hypervolume."""
        curve, ledger = self.state.curve, self.ledger
        if ledger.front is None or curve[-1].objective == ledger.objective:
            return curve
        # Thinning may have left an earlier front a trifle more volume.
        before = [p for p in curve if p.violation or p.objective > ledger.objective]
        before = [point for point in before if point.evaluations < ledger.evaluations]
        return [*before, Improvement(ledger.evaluations, ledger.objective, 0.0)]

    def _measured(self, ledger: Ledger) -> Ledger:
        """In a search for the front, with all islands' fronts joined and thinned."""
        if ledger.reference_point is None or not (front := self.front):
            return ledger
        front = thinned(front)
        return replace(ledger, front=front, objective=objective_of(front, ledger.reference_point))

    def epochs(self) -> Iterator[Epoch]:
        """Those that can start now. Each island is busy until its result is taken back."""
        while self.stop_reason is None and self._to_try:
            del self._to_try[place := next(iter(self._to_try))]
            if epoch := self._next_epoch(place):
                yield epoch

    def take_back(self, place: int, result: EpochResult) -> None:
        results = self.state.ahead[place]
        if self._finished_rounds(place) < len(results):
            begun = results.pop()
            result = EpochResult(
                result.island, begun.curve + result.curve, begun.migrations + result.migrations
            )
        results.append(result)
        self._to_try |= dict.fromkeys([place, *self._waiting.pop(place, ())])
        if self._island_after(place, 1):
            self._behind.discard(place)
        if not self._behind:
            self._settle()

    def _next_epoch(self, place: int) -> Epoch | None:
        """If there is none yet, the island is noted as waiting."""
        results, finished = self.state.ahead[place], self._finished_rounds(place)
        island = results[-1].island if results else self.state.islands[place]
        if self._has_stopped(place, island):
            return None
        if finished >= _MOST_ROUNDS_AHEAD:
            self._waiting[None].append(place)
            return None
        senders = self._senders(place, finished) if finished == len(results) else {}
        if senders is None:
            return None
        last_generation = self._last_generation(finished) if len(self._places) > 1 else inf
        order = place, island, self._shares[place], last_generation, self._settings.arrival
        if island.ledger.reference_point is None:
            return Epoch(*order, self._immigrants(senders), islands=len(self._places))
        return Epoch(*order, {}, _delegations(senders), len(self._places))

    def _senders(self, place: int, rounds_ahead: int) -> dict[int, Island] | None:
        """The donors at the end of that round. None while one is still on its way."""
        settings, islands = self._settings, {}
        seed = (self._seed, self._run, settings.count, self.state.rounds + rounds_ahead)
        # The last donor tends to come back last, so few waits are needed.
        for donor in reversed(donors(settings.topology, settings.count, place, seed)):
            if (island := self._island_after(donor, rounds_ahead)) is None:
                self._waiting[donor].append(place)
                return None
            islands[donor] = island
        return dict(reversed(islands.items()))

    def _immigrants(self, senders: dict[int, Island]) -> dict[int, Bees]:
        sent = {donor: self._emigrants(donor, island) for donor, island in senders.items()}
        most = self._settings.migrants
        return {donor: bees[:most] for donor, bees in sent.items() if bees is not None}

    def _emigrants(self, place: int, island: Island) -> Bees | None:
        """Its colony. An island that stopped within a generation may have found a better bee."""
        colony, ledger = None if island.state is None else colony_of(island.state), island.ledger
        if ledger.genes is None or not self._has_stopped(place, island):
            return colony
        best = Bees(ledger.genes[None], np.array([ledger.objective]), np.array([ledger.violation]))
        if colony is None:
            return best
        return best + colony if beats(best, colony[:1])[0] else colony

    def _island_after(self, place: int, rounds_ahead: int) -> Island | None:
        """The island at the end of that round, if it is there. One that has stopped always is."""
        finished = min(self._finished_rounds(place), rounds_ahead)
        results = self.state.ahead[place]
        island = results[finished - 1].island if finished else self.state.islands[place]
        return island if finished == rounds_ahead or self._has_stopped(place, island) else None

    def _finished_rounds(self, place: int) -> int:
        results = self.state.ahead[place]
        # A lone island waits for no one, so a round is wherever it paused.
        if not results or len(self._places) == 1:
            return len(results)
        island = results[-1].island
        at_end = island.generation >= self._last_generation(len(results) - 1)
        return len(results) - (not (at_end or self._has_stopped(place, island)))

    def _last_generation(self, rounds_ahead: int) -> int:
        return (self.state.rounds + rounds_ahead + 1) * (self._settings.interval or USUAL_INTERVAL)

    def _has_stopped(self, place: int, island: Island) -> bool:
        return island.ledger.stop_reason(self._shares[place]) is not None

    def _settle(self) -> None:
        while True:
            self.ledger = self._summed_ledger()
            """The settled rounds of all islands together."""
            self.stop_reason = self._find_stop_reason()
            self._behind = {place for place in self._places if not self._island_after(place, 1)}
            if self.stop_reason is not None or self._behind:
                break
            self._settle_round()
        self._to_try |= dict.fromkeys(self._waiting.pop(None, ()))
        if self.stop_reason is not None:
            self.state.ahead = [[] for _ in self._places]
            self.ledger = self._measured(self.ledger)

    def _settle_round(self) -> None:
        state = self.state
        total = before = sum(island.ledger.evaluations for island in state.islands)
        for place, results in enumerate(state.ahead):
            if not results:
                continue
            result = results.pop(0)
            offset = total - state.islands[place].ledger.evaluations
            for point in result.curve:
                if not state.curve or merit(*point[1:]) < merit(*state.curve[-1][1:]):
                    state.curve.append(point._replace(evaluations=offset + point.evaluations))
            total = offset + result.island.ledger.evaluations
            state.islands[place] = result.island
            state.migrations += result.migrations
            if len(self._places) > 1:
                state.island_curves[place] += result.curve
        state.rounds += 1
        if len(self._places) > 1 and state.islands[0].ledger.reference_point is not None:
            self._measure_together(before, total)

    def _measure_together(self, before: int, total: int) -> None:
        """The islands' fronts cover more together than any does alone."""
        curve = self.state.curve
        if is_due_for_measuring(self._budget, before, total, total - curve[-1].evaluations):
            ledger = self._measured(self._summed_ledger())
            if ledger.objective < curve[-1].objective:
                curve.append(Improvement(total, ledger.objective, 0.0))

    def _find_stop_reason(self) -> StopReason | None:
        if reason := self.ledger.stop_reason(self._budget):
            return reason
        if not all(map(self._has_stopped, self._places, self.state.islands)):
            return None
        # Some islands have spent their evaluations, and the rest their seconds or have converged.
        ledgers = (island.ledger for island in self.state.islands)
        reasons = set(map(Ledger.stop_reason, ledgers, self._shares))
        return StopReason.SECONDS if StopReason.SECONDS in reasons else StopReason.CONVERGENCE


def _delegations(senders: dict[int, Island]) -> dict[int, Delegation]:
    delegations = {}
    for donor, island in senders.items():
        if island.state is not None:
            (swarm, queens), ledger = swarm_of(island.state), island.ledger
            delegations[donor] = Delegation(swarm[:queens], ledger.objective, ledger.violation)
    return delegations


def _share(total: int, count: int, place: int) -> int:
    return total // count + (place < total % count)


def _budget_share(budget: Budget, count: int, place: int) -> Budget:
    return Budget(
        evaluations=budget.evaluations and _share(budget.evaluations, count, place),
        seconds=budget.seconds and budget.seconds / count,
        target=budget.target,
        stall=budget.stall if count == 1 else None,
        until_converged=budget.until_converged,
    )
