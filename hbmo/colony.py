"""The one HBMO loop. Every variant is a choice of its operators."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from annotated_types import Ge, Le

from hbmo.algorithm import State, colony_of, with_colony, without_suitors
from hbmo.arrays import IntArray
from hbmo.bees import Bees, Penalty, order
from hbmo.evaluator import Evaluator
from hbmo.hive import Breeding, Eggs, Feeding, Flight, Hive, Nursing, Replacement
from hbmo.operators.crew import Crew
from hbmo.operators.flight import fitness_gaps
from hbmo.operators.ranked_flight import RankedFlight
from hbmo.operators.recombination import Recombination
from hbmo.operators.succession import Succession
from hbmo.problem import Problem
from hbmo.problem.pricing import neighbourhood_of
from hbmo.ranges import MOST_BEES, BeeCount
from hbmo.tradeoffs import search as front_search
from hbmo.tradeoffs.evaluator import FrontEvaluator
from hbmo.user_code.calling import numbers, wrong
from hbmo.workers.annealing import Annealer


@dataclass(frozen=True)
class Hbmo:
    """Honey-Bee Mating Optimisation: a colony's settings and operators, by default our variant."""

    size: Annotated[int, Ge(2), Le(MOST_BEES)] = 32
    queens: BeeCount = 1
    drones: BeeCount | None = None
    """How many of the best bees after the queens fly with them. None is all."""
    broods: BeeCount | None = None
    """How many are bred in a generation. None is one for each stored sperm."""
    use_guess: bool = True
    """Found the colony from the problem's starting guesses, where it offers any."""
    penalty: Penalty | None = None
    """None ranks the feasible first."""
    feeding: Feeding | None = None
    flight: Flight = RankedFlight()
    breeding: Breeding = Recombination()
    nursing: Nursing = Crew()
    replacement: Replacement = Succession()

    def __post_init__(self) -> None:
        if self.queens >= self.size:
            raise ValueError(f"size {self.size} must be above queens {self.queens}, to have drones")

    def anneals(self, problem: Problem) -> bool:
        """Whether its generations on this problem hold a whole annealing each."""
        workers = self.nursing.workers.values() if isinstance(self.nursing, Crew) else ()
        has_annealer = any(isinstance(worker, Annealer) for worker in workers)
        return has_annealer and neighbourhood_of(problem) is not None

    def start(self, evaluator: Evaluator, rng: np.random.Generator) -> State:
        if isinstance(evaluator, FrontEvaluator):
            return front_search.start(self, evaluator, rng)
        hive = self._hive({}, evaluator, rng)
        return with_colony(hive.memory, hive.sort(hive.draw(self.size, guessed=self.use_guess)))

    def step(self, state: State, evaluator: Evaluator, rng: np.random.Generator) -> State:
        if isinstance(evaluator, FrontEvaluator):
            # It chooses a queen and her direction, and comes back here with one objective.
            return front_search.step(self, state, evaluator, rng)
        state, suitors = without_suitors(state)
        hive, colony = self._hive(state, evaluator, rng), colony_of(state)
        queens, others = colony[: self.queens], colony[self.queens :]
        others, suitor_rows = _with_suitors(others, suitors, self.drones, hive)
        drones = others[: self.drones]

        if self.feeding is not None:
            queens = self.feeding.feed(queens, hive)
        stored = [self.flight.fly(queens[k : k + 1], drones, hive) for k in range(len(queens))]
        if len(suitor_rows):
            met = rng.permutation(np.setdiff1d(stored[0], suitor_rows))
            stored[0] = np.concatenate((suitor_rows, met))
        mothers, fathers = pair(queens, stored, self.broods, hive)
        hive = replace(hive, fathers=len(queens) + fathers, suitors=len(suitor_rows))
        breed = self.breeding.breed
        eggs = _checked_eggs(breed(mothers, drones[fathers], hive), len(hive.space), breed)
        queens, broods = self.nursing.nurse(queens, eggs, hive)
        colony = self.replacement.replace(queens + others, broods, hive)
        return with_colony(hive.memory, colony)

    def _hive(self, state: State, evaluator: Evaluator, rng: np.random.Generator) -> Hive:
        return Hive(
            evaluator, rng, dict(state), self.use_guess, queens=self.queens, penalty=self.penalty
        )


def _with_suitors(
    drones: Bees, suitors: Bees, flying: int | None, hive: Hive
) -> tuple[Bees, IntArray]:
    """The drones, with suitors in place of the worst of those that fly, and the suitors' rows."""
    if not len(suitors):
        return drones, np.empty(0, np.int64)
    room = min(flying or len(drones), len(drones))
    suitors = hive.sort(suitors)[:room]
    stayers = drones[: room - len(suitors)]
    ranked = order(hive.judged(stayers + suitors))
    return (stayers + suitors)[ranked] + drones[room:], np.flatnonzero(ranked >= len(stayers))


def pair(
    queens: Bees, stored: Sequence[IntArray], broods: int | None, hive: Hive
) -> tuple[Bees, IntArray]:
    """The mothers, or the one queen, and the fathers' rows among the drones.

    Given a number of broods, each has a mother picked in proportion to her fitness, and a random
    one of her sperms. The best queen's fitness is 1 and the worst's a half.
    """
    if broods is None and len(queens) == 1:
        return queens, stored[0]
    counts = np.array([len(sperms) for sperms in stored])
    fathers = np.concatenate(stored)
    if broods is None:
        mothers = np.repeat(np.arange(len(queens)), counts)
    else:
        fitness = 1 / (1 + fitness_gaps(hive.sort(queens)[:1], queens, hive, relative=True))
        mothers = hive.rng.choice(len(queens), size=broods, p=fitness / fitness.sum())
        fathers = fathers[(counts.cumsum() - counts)[mothers] + hive.rng.integers(counts[mothers])]
    return queens if len(queens) == 1 else queens[mothers], fathers


def _checked_eggs(laid: object, variables: int, breed: Any) -> Eggs:
    """The eggs that a breeding returned, which may be the user's. A matrix has one try each."""
    if isinstance(laid, Eggs) and laid.genes.shape[2:] == (variables,):
        return laid
    genes = numbers(laid.genes if isinstance(laid, Eggs) else laid, "what breed returns", breed)
    if genes.ndim != 2 or genes.shape[1] != variables or not len(genes):
        raise wrong(
            breed,
            f"breed returned shape {genes.shape}, but must return a row for each brood, of shape "
            f"(len(sperm), {variables})",
        )
    return Eggs(genes[None])
