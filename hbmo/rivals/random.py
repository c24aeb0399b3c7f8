"""Random search: what the guess and the repair reach by themselves."""

from dataclasses import dataclass

import numpy as np

from hbmo.algorithm import State
from hbmo.evaluator import Evaluator
from hbmo.ranges import BeeCount
from hbmo.rivals.adapter import Cube


@dataclass(frozen=True)
class RandomSearch:
    batch: BeeCount = 256
    use_guess: bool = True

    def start(self, evaluator: Evaluator, rng: np.random.Generator) -> State:
        return {}

    def step(self, state: State, evaluator: Evaluator, rng: np.random.Generator) -> State:
        cube = Cube(evaluator, rng, use_guess=self.use_guess)
        cube.score(cube.draw(self.batch))
        return state
