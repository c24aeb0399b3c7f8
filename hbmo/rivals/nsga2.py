"""pymoo's NSGA-II (Deb et al. 2002), for one objective or several."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from annotated_types import Ge, Le

from hbmo.arrays import FloatArray
from hbmo.ranges import Positive, Probability
from hbmo.rivals.adapter import Cube, OwnLoop
from hbmo.tradeoffs.evaluator import FrontEvaluator
from hbmo.user_code.seeding import draw_seed

# Bands above any violation, since pymoo needs finite values.
_MOST_VIOLATION, _UNSOLVED = 1e20, 1e40
# Its search for duplicates holds a square matrix of the population.
_MOST_BEES = 4_000


@dataclass(frozen=True)
class Nsga2(OwnLoop):
    """The defaults are pymoo's own."""

    size: Annotated[int, Ge(4), Le(_MOST_BEES)] = 100
    crossover: Probability = 0.9
    crossover_eta: Positive = 15.0
    mutations: Positive = 1.0
    """How many genes of a child mutate, on average."""
    mutation_eta: Positive = 20.0

    def search(self, cube: Cube, restarts: int) -> None:
        from pymoo.algorithms.moo.nsga2 import NSGA2
        from pymoo.core.problem import Problem
        from pymoo.core.termination import NoTermination
        from pymoo.operators.crossover.sbx import SBX
        from pymoo.operators.mutation.pm import PM

        evaluator = cube.evaluator
        objectives = evaluator.objectives if isinstance(evaluator, FrontEvaluator) else 1
        algorithm = NSGA2(
            pop_size=self.size,
            sampling=cube.draw(self.size),
            crossover=SBX(prob=self.crossover, eta=self.crossover_eta),
            mutation=PM(prob_var=min(self.mutations / cube.dimension, 0.5), eta=self.mutation_eta),
        )
        problem = Problem(n_var=cube.dimension, n_obj=objectives, n_ieq_constr=1, xl=0.0, xu=1.0)
        algorithm.setup(problem, termination=NoTermination(), seed=draw_seed(cube.rng))
        # It has no children to offer once all that it can make are duplicates.
        while (children := algorithm.ask()) is not None:
            points, values, violation = _evaluated(cube, children.get("X"))
            is_solved = np.asarray(np.isfinite(values).all(axis=1))
            violation = np.minimum(violation, _MOST_VIOLATION)
            violation = np.where(is_solved, violation, _UNSOLVED * (1 + violation))
            values = np.where(is_solved[:, None], values, 0.0)
            children.set("X", points, "F", values, "G", violation[:, None])
            algorithm.tell(infills=children)


def _evaluated(cube: Cube, points: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The points after rounding and repair, a row of objectives for each, and their violations."""
    if isinstance(cube.evaluator, FrontEvaluator):
        swarm = cube.evaluator.rate(cube.genes_at(points))
        return cube.points_of(swarm.genes), swarm.criteria, swarm.violation
    bees = cube.score(points)
    return bees.genes, bees.objective[:, None], bees.violation
