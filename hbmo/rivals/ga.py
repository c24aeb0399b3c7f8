"""An elitist real-coded genetic algorithm, with pymoo's crossover and mutation."""

from dataclasses import dataclass

import numpy as np

from hbmo.algorithm import State
from hbmo.arrays import FloatArray
from hbmo.bees import Bees
from hbmo.ranges import Positive, Probability
from hbmo.rivals.adapter import Cube, fitness
from hbmo.rivals.generational import Generational, fittest_distinct


@dataclass(frozen=True)
class Genetic(Generational):
    crossover: Probability = 0.9
    crossover_eta: Positive = 3.0
    """The larger, the nearer a child lies to its parents."""
    mutations: Positive = 1.0
    """How many genes of a child mutate, on average."""
    mutation_eta: Positive = 20.0

    def _size(self, cube: Cube) -> int:
        return self.size or cube.fitting_size(0.4, 10)

    def _advance(self, bees: Bees, memory: State, cube: Cube, price: float) -> tuple[Bees, State]:
        values = fitness(bees, price)
        one, other = cube.rng.integers(len(bees), size=(2, 2, (len(bees) + 1) // 2))
        parents = bees.genes[np.where(values[one] <= values[other], one, other)]
        children = self._mutated(self._crossed(parents, cube)[: len(bees)], cube)
        return fittest_distinct(cube.score(children) + bees, price, len(bees)), {}

    def _crossed(self, parents: FloatArray, cube: Cube) -> FloatArray:
        from pymoo.operators.crossover.sbx import cross_sbx

        _, pairs, dimension = parents.shape
        half = np.full((pairs, 1), 0.5)
        children = cross_sbx(
            parents,
            np.zeros(dimension),
            np.ones(dimension),
            eta=np.full((pairs, 1), self.crossover_eta),
            prob_var=half * (cube.rng.random((pairs, 1)) < self.crossover),
            prob_bin=half,
            random_state=cube.rng,
        )
        return children.reshape(-1, dimension)

    def _mutated(self, points: FloatArray, cube: Cube) -> FloatArray:
        from pymoo.operators.mutation.pm import mut_pm

        count, dimension = points.shape
        mutants = mut_pm(
            points,
            np.zeros(dimension),
            np.ones(dimension),
            eta=np.full(count, self.mutation_eta),
            prob=np.full(count, min(self.mutations / dimension, 0.5)),
            at_least_once=False,
            random_state=cube.rng,
        )
        return cube.moved(points, mutants - points)
