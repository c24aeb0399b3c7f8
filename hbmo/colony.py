"""The one HBMO loop. Every variant is a choice of its operators."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from annotated_types import Ge, Le

from hbmo.algorithm import State, colony_of, with_colony
from hbmo.evaluator import Evaluator
from hbmo.hive import Breeding, Feeding, Flight, Hive, Nursing, Replacement
from hbmo.operators.crew import Crew
from hbmo.operators.differential import AdaptiveDifferential
from hbmo.operators.pairing import pair
from hbmo.operators.ranked_flight import RankedFlight
from hbmo.operators.succession import Succession
from hbmo.penalty import Penalty
from hbmo.ranges import MOST_BEES, BeeCount
from hbmo.user_code.operators import checked_eggs


@dataclass(frozen=True)
class Hbmo:
    """The defaults are our own variant."""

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
    breeding: Breeding = AdaptiveDifferential()
    nursing: Nursing = Crew()
    replacement: Replacement = Succession()

    def __post_init__(self) -> None:
        if self.queens >= self.size:
            raise ValueError(f"size {self.size} must be above queens {self.queens}, to have drones")

    def start(self, evaluator: Evaluator, rng: np.random.Generator) -> State:
        hive = self._hive({}, evaluator, rng)
        return with_colony(hive.memory, hive.sort(hive.draw(self.size, guessed=self.use_guess)))

    def step(self, state: State, evaluator: Evaluator, rng: np.random.Generator) -> State:
        hive, colony = self._hive(state, evaluator, rng), colony_of(state)
        queens, others = colony[: self.queens], colony[self.queens :]
        drones = others[: self.drones]

        if self.feeding is not None:
            queens = self.feeding.feed(queens, hive)
        stored = [self.flight.fly(queens[k : k + 1], drones, hive) for k in range(len(queens))]
        mothers, fathers = pair(queens, stored, self.broods, hive)
        hive = replace(hive, fathers=len(queens) + fathers)
        breed = self.breeding.breed
        eggs = checked_eggs(breed(mothers, drones[fathers], hive), len(hive.space), breed)
        queens, broods = self.nursing.nurse(queens, eggs, hive)
        colony = self.replacement.replace(queens + others, broods, hive)
        return with_colony(hive.memory, colony)

    def _hive(self, state: State, evaluator: Evaluator, rng: np.random.Generator) -> Hive:
        return Hive(
            evaluator, rng, dict(state), self.use_guess, queens=self.queens, penalty=self.penalty
        )
