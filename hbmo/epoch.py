"""The epoch: a stretch of one island's search, from plain state to plain state."""

from contextlib import suppress
from dataclasses import dataclass
from math import inf
from time import perf_counter
from typing import Any

import numpy as np

from hbmo.algorithm import Algorithm, State
from hbmo.arrays import FloatArray
from hbmo.budget import Budget
from hbmo.evaluator import BudgetMet, Evaluator, Ledger
from hbmo.problem import Problem


@dataclass(frozen=True)
class Island:
    """All that one colony needs to go on."""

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
) -> tuple[Island, FloatArray]:
    """Search until the budget is met, the generation is reached, or it is time to pause.

    Where a search pauses has no effect on what it finds. Also returns the improvements made, as
    rows of evaluations, objective and violation.
    """
    pause_at = perf_counter() + pause_after_seconds
    rng = np.random.Generator(np.random.PCG64())
    rng.bit_generator.state = island.rng_state
    evaluator = Evaluator(problem, budget, island.ledger)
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
