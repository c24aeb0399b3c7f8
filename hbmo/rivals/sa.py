"""Simulated annealing with geometric cooling, in chains that are evaluated side by side."""

from dataclasses import dataclass

import numpy as np

from hbmo.algorithm import State
from hbmo.bees import Bees
from hbmo.ranges import Fraction, Positive
from hbmo.rivals.adapter import Cube, fitness
from hbmo.rivals.generational import Generational

_LONGEST_STEP = 0.3
_SHORTEST_STEP = 1e-12
_STEP_RATE = 0.1


@dataclass(frozen=True)
class Annealing(Generational):
    temperature: Positive = 0.1
    """At first, as a share of the spread of the first objectives."""
    cooling: Fraction = 1e-4
    """The share of the temperature that is left at the end of the budget."""
    changes: Positive = 2.0
    """How many genes a move changes, on average."""
    acceptance: Fraction = 0.3
    """The share of accepted moves that a chain's step is adapted to."""

    def _size(self, cube: Cube) -> int:
        return self.size or cube.fitting_size(0.04, 4)

    def _first_memory(self, bees: Bees, cube: Cube) -> State:
        return {"steps": np.full((len(bees), 1), _LONGEST_STEP), "spread": np.array(0.0)}

    def _advance(self, bees: Bees, memory: State, cube: Cube, price: float) -> tuple[Bees, State]:
        rng, shape, steps = cube.rng, bees.genes.shape, memory["steps"]
        changed = rng.random(shape) < (self.changes - 1) / cube.dimension
        changed[np.arange(len(bees)), rng.integers(cube.dimension, size=len(bees))] = True
        moves = np.zeros(shape)
        moves[changed] = rng.standard_cauchy(changed.sum())
        tried = cube.score(cube.moved(bees.genes, steps * moves))
        spread = float(memory["spread"]) or _objective_spread(bees + tried)
        temperature = self.temperature * spread * self.cooling**cube.evaluator.progress
        # Metropolis's rule.
        rise = fitness(tried, price) - fitness(bees, price)
        accepted = rise <= temperature * rng.standard_exponential(len(bees))
        steps = steps * np.exp(_STEP_RATE * (accepted[:, None] - self.acceptance))
        steps = steps.clip(_SHORTEST_STEP, _LONGEST_STEP)
        return bees.replaced(accepted, tried), {"steps": steps, "spread": np.array(spread)}


def _objective_spread(bees: Bees) -> float:
    solved = bees.objective[bees.objective < np.inf]
    return float(solved.std()) if len(solved) else 0.0
