"""What the rivals with a plain state share: founding, pricing violations and restarting."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from annotated_types import Ge, Le

from hbmo.algorithm import State, colony_of, with_colony
from hbmo.bees import Bees
from hbmo.evaluator import Evaluator
from hbmo.ranges import MOST_BEES, Positive
from hbmo.rivals.adapter import Cube, are_level, first_price, fitness, next_price


@dataclass(frozen=True)
class Generational(ABC):
    """A rival with a plain state, whose genes are points of the cube."""

    size: Annotated[int, Ge(4), Le(MOST_BEES)] | None = None
    """None fits it to the variables and the budget."""
    use_guess: bool = True
    penalty: Positive | None = 0.1
    """The first price of violation, as a share of the objective. None ranks the feasible first."""

    @abstractmethod
    def _size(self, cube: Cube) -> int: ...

    @abstractmethod
    def _advance(self, bees: Bees, memory: State, cube: Cube, price: float) -> tuple[Bees, State]:
        """One generation: the next population, and what has changed in the memory."""

    def _first_memory(self, bees: Bees, cube: Cube) -> State:
        return {}

    def start(self, evaluator: Evaluator, rng: np.random.Generator) -> State:
        cube = Cube(evaluator, rng, use_guess=self.use_guess)
        bees = cube.score(cube.draw(self._size(cube)))
        price = np.array(first_price(self.penalty, bees))
        return with_colony({**self._first_memory(bees, cube), "price": price}, bees)

    def step(self, state: State, evaluator: Evaluator, rng: np.random.Generator) -> State:
        cube = Cube(evaluator, rng, use_guess=self.use_guess)
        price, spent = float(state["price"]), evaluator.evaluations
        bees, memory = self._advance(colony_of(state), state, cube, price)
        price = next_price(
            price, self.penalty, bees, (evaluator.evaluations - spent) / evaluator.horizon
        )
        if are_level(fitness(bees, price)):
            return {**self.start(evaluator, rng), "price": np.array(price)}
        return with_colony({**state, **memory, "price": np.array(price)}, bees)


def fittest_distinct(bees: Bees, price: float, count: int) -> Bees:
    """Best first. Copies come last, or they would soon fill a population of stepped genes."""
    values = fitness(bees, price)
    rows = np.argsort(values, kind="stable")
    is_copy = np.diff(values[rows], prepend=-np.inf) == 0
    return bees[rows[np.sort(np.argsort(is_copy, kind="stable")[:count])]]
