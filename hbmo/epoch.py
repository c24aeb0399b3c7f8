"""The epoch: a stretch of one island's search, from plain state to plain state."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from math import inf
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from hbmo.algorithm import Algorithm, State
from hbmo.arrays import FloatArray
from hbmo.bees import Bees, merit
from hbmo.budget import Budget
from hbmo.evaluator import BudgetMet, Evaluator, Ledger
from hbmo.migration import Arrival, welcome
from hbmo.problem import Problem
from hbmo.problem.tradeoffs import tradeoffs_of
from hbmo.tradeoffs.evaluator import FrontEvaluator
from hbmo.tradeoffs.swarm import Delegation, welcome_queens


@dataclass(frozen=True)
class Island:
    """The state of one colony: its generator, its ledger and its bees."""

    rng_state: dict[str, Any]
    ledger: Ledger
    state: State | None = None
    generation: int = 0


def new_island(seed: int, run: int, island: int, horizon: int) -> Island:
    sequence = np.random.SeedSequence(seed, spawn_key=(run, island))
    return Island(dict(np.random.PCG64(sequence).state), Ledger(horizon))


def run_epoch(
    problem: Problem,
    algorithm: Algorithm,
    budget: Budget,
    island: Island,
    *,
    last_generation: float = inf,
    pause_after_seconds: float = inf,
    part: tuple[int, int] = (0, 1),
) -> tuple[Island, FloatArray]:
    """Search until the budget is met, the generation is reached, or it is time to pause.

    Where a search pauses has no effect on what it finds. Also returns the improvements made, as
    rows of evaluations, objective and violation. `part` is the island's place, and their number.
    """
    pause_at = perf_counter() + pause_after_seconds
    rng = np.random.Generator(np.random.PCG64())
    rng.bit_generator.state = island.rng_state
    evaluator = (
        FrontEvaluator(problem, tradeoffs, budget, island.ledger, part)
        if (tradeoffs := tradeoffs_of(problem))
        else Evaluator(problem, budget, island.ledger)
    )
    state, generation = island.state, island.generation
    with suppress(BudgetMet):
        if state is None:
            state = algorithm.start(evaluator, rng)
        while generation < last_generation and not evaluator.has_stopped:
            state = algorithm.step(state, evaluator, rng)
            generation += 1
            if perf_counter() >= pause_at:
                break
    island = Island(dict(rng.bit_generator.state), evaluator.ledger, state, generation)
    return island, np.array(evaluator.curve, dtype=np.float64).reshape(-1, 3)


class Improvement(NamedTuple):
    """A point of a convergence curve."""

    evaluations: int
    objective: float
    violation: float


class Migration(NamedTuple):
    """A bee that an island took in, after so many generations and evaluations of its own."""

    donor: int
    island: int
    generation: int
    evaluations: int
    objective: float
    violation: float


@dataclass(frozen=True)
class EpochResult:
    """The island after an epoch, with its improvements and migrations in this round."""

    island: Island
    curve: list[Improvement]
    migrations: list[Migration]


@dataclass(frozen=True)
class Epoch:
    """An order to carry one island on, to the end of its round at most."""

    place: int
    island: Island
    budget: Budget
    last_generation: float
    arrival: Arrival
    immigrants: dict[int, Bees]
    """By donor."""
    delegations: dict[int, Delegation] = field(default_factory=dict)
    """In their place, in a search for the front."""
    islands: int = 1

    def run(
        self, problem: Problem, algorithm: Algorithm, pause_after_seconds: float = inf
    ) -> EpochResult:
        island, migrations = self._with_queens() if self.delegations else self._welcomed()
        adopted = [] if island.ledger is self.island.ledger else [_best_of(island.ledger)]
        island, curve = run_epoch(
            problem,
            algorithm,
            self.budget,
            island,
            last_generation=self.last_generation,
            pause_after_seconds=pause_after_seconds,
            part=(self.place, self.islands),
        )
        found = [Improvement(int(spent), *values) for spent, *values in curve.tolist()]
        return EpochResult(island, adopted + found, migrations)

    def _with_queens(self) -> tuple[Island, list[Migration]]:
        """A delegation counts as one migration, if any of its queens stays one."""
        if (state := self.island.state) is None:
            return self.island, []
        when, migrations = (self.island.generation, self.island.ledger.evaluations), []
        for donor, (queens, objective, violation) in self.delegations.items():
            state, is_taken = welcome_queens(state, queens)
            if is_taken:
                migrations.append(Migration(donor, self.place, *when, objective, violation))
        return replace(self.island, state=state), migrations

    def _welcomed(self) -> tuple[Island, list[Migration]]:
        state, ledger = self.island.state, self.island.ledger
        if state is None or not self.immigrants:
            return self.island, []
        first, *others = self.immigrants.values()
        bees = sum(others, first)
        origins = [donor for donor, sent in self.immigrants.items() for _ in range(len(sent))]
        state, taken = welcome(state, bees, self.arrival)
        migrations = []
        for row in taken:
            values = float(bees.objective[row]), float(bees.violation[row])
            when = self.island.generation, ledger.evaluations
            migrations.append(Migration(origins[row], self.place, *when, *values))
            if merit(*values) < merit(ledger.objective, ledger.violation):
                ledger = replace(
                    ledger,
                    genes=bees.genes[row],
                    objective=values[0],
                    violation=values[1],
                    improved_at=ledger.evaluations,
                )
        return replace(self.island, state=state, ledger=ledger), migrations


def _best_of(ledger: Ledger) -> Improvement:
    return Improvement(ledger.improved_at, ledger.objective, ledger.violation)
