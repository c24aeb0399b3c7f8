"""Hansen's CMA-ES, restarted with a growing population (Auger and Hansen 2005)."""

import warnings
from dataclasses import dataclass
from math import log
from typing import Annotated, Any

import numpy as np
from annotated_types import Ge, Gt, Le

from hbmo.arrays import FloatArray
from hbmo.ranges import MOST_BEES, Positive
from hbmo.rivals.adapter import Cube, OwnLoop, fitness, price_of

_MOST_GROWTH = 64


@dataclass(frozen=True)
class CmaEs(OwnLoop):
    size: Annotated[int, Ge(6), Le(MOST_BEES)] | None = None
    """Of the first population. None fits it to the variables and the budget."""
    sigma: Annotated[float, Gt(0), Le(1)] = 0.2
    """The first step, as a share of each variable's range."""
    growth: Annotated[float, Ge(1), Le(10)] = 2.0
    penalty: Positive | None = 0.1

    def search(self, cube: Cube, restarts: int) -> None:
        size = self.size or max(4 + int(3 * log(cube.dimension)), 6)
        size = int(size * min(self.growth ** min(restarts, 99), _MOST_GROWTH))
        founders = cube.score(cube.draw(size))
        price = price_of(self.penalty, founders)
        mean = founders.genes[fitness(founders, price).argmin()]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="cma")
            strategy = self._strategy(cube, mean, size)
            while not strategy.stop():
                points = strategy.ask()
                bees = cube.score(np.array(points))
                strategy.tell(points, fitness(bees, price).tolist())

    def _strategy(self, cube: Cube, mean: FloatArray, size: int) -> Any:
        from cma import CMAEvolutionStrategy

        options = {
            "popsize": size,
            "bounds": [0, 1],
            "minstd": cube.step * min(0.2, size / 4 / cube.dimension),
            "randn": lambda *shape: cube.rng.standard_normal(shape),
            "seed": np.nan,
            "signals_filename": "",
            "verbose": -10,
        }
        return CMAEvolutionStrategy(mean, self.sigma, options)
