"""A particle swarm with pymoo's update, and Clerc and Kennedy's constriction values."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from annotated_types import Gt, Le

from hbmo.algorithm import State
from hbmo.bees import Bees
from hbmo.ranges import NonNegative, Probability
from hbmo.rivals.adapter import Cube, fitness
from hbmo.rivals.generational import Generational


@dataclass(frozen=True)
class ParticleSwarm(Generational):
    """A particle swarm, whose population is the particles' own bests."""

    inertia: Probability = 0.7298
    cognitive: NonNegative = 1.49618
    social: NonNegative = 1.49618
    speed_max: Annotated[float, Gt(0), Le(1)] = 0.2
    """As a share of each variable's range."""
    topology: Literal["ring", "star"] = "ring"

    def _size(self, cube: Cube) -> int:
        return self.size or cube.fitting_size(0.25, 10)

    def _first_memory(self, bees: Bees, cube: Cube) -> State:
        velocity = self.speed_max * cube.rng.uniform(-1, 1, bees.genes.shape)
        return {"position": bees.genes, "velocity": velocity}

    def _advance(self, bees: Bees, memory: State, cube: Cube, price: float) -> tuple[Bees, State]:
        from pymoo.algorithms.soo.nonconvex.pso import pso_equation

        values, own = fitness(bees, price), np.arange(len(bees))
        leaders = np.full_like(own, values.argmin())
        if self.topology == "ring":
            neighbours = (own[:, None] + (-1, 0, 1)) % len(bees)
            leaders = neighbours[own, values[neighbours].argmin(axis=1)]
        reached, velocity = pso_equation(
            memory["position"],
            bees.genes,
            bees.genes[leaders],
            memory["velocity"],
            np.full(cube.dimension, self.speed_max),
            self.inertia,
            self.cognitive,
            self.social,
            random_state=cube.rng,
        )
        position = reached.clip(0, 1)
        # A particle that only stopped at a face would often stay there for good.
        velocity = np.where(position == reached, velocity, -velocity / 2)
        found = cube.score(position)
        bees = bees.replaced(fitness(found, price) <= values, found)
        return bees, {"position": position, "velocity": velocity}
