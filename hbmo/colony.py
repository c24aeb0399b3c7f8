"""The one HBMO loop. Every variant is a choice of its operators."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from annotated_types import Ge, Le

from hbmo.algorithm import State
from hbmo.bees import Bees
from hbmo.evaluator import Evaluator
from hbmo.hive import Breeding, Flight, Hive, Nursing, Replacement
from hbmo.operators.crew import Crew
from hbmo.operators.differential import AdaptiveDifferential
from hbmo.operators.ranked_flight import RankedFlight
from hbmo.operators.succession import Succession
from hbmo.ranges import MOST_BEES, BeeCount


@dataclass(frozen=True)
class Hbmo:
    """The defaults are our own variant."""

    size: Annotated[int, Ge(2), Le(MOST_BEES)] = 32
    drones: BeeCount | None = None
    """How many of the best bees after the queen fly with her. None is all."""
    use_guess: bool = True
    """Found the colony from the problem's starting guesses, where it offers any."""
    flight: Flight = RankedFlight()
    breeding: Breeding = AdaptiveDifferential()
    nursing: Nursing = Crew()
    replacement: Replacement = Succession()

    def start(self, evaluator: Evaluator, rng: np.random.Generator) -> State:
        hive = Hive(evaluator, rng, memory={})
        return _state(hive.sort(hive.draw(self.size, guessed=self.use_guess)), hive)

    def step(self, state: State, evaluator: Evaluator, rng: np.random.Generator) -> State:
        hive = Hive(evaluator, rng, memory=dict(state), use_guess=self.use_guess)
        colony = _colony(state)
        queen, others = colony[:1], colony[1:]
        drones = others[: self.drones]

        mated = self.flight.fly(queen, drones, hive)
        hive = replace(hive, fathers=len(queen) + mated)
        eggs = self.breeding.breed(queen, drones[mated], hive)
        queen, broods = self.nursing.nurse(queen, eggs, hive)
        return _state(self.replacement.replace(queen + others, broods, hive), hive)


def _colony(state: State) -> Bees:
    return Bees(state["genes"], state["objective"], state["violation"])


def _state(colony: Bees, hive: Hive) -> State:
    return hive.memory | {
        "genes": colony.genes,
        "objective": colony.objective,
        "violation": colony.violation,
    }
