"""Hansen's CMA-ES from pycma, restarted with a growing population."""

import warnings
from collections import deque
from dataclasses import dataclass
from math import log
from typing import Annotated, Any

import numpy as np
from annotated_types import Ge, Gt, Le

from hbmo.arrays import FloatArray
from hbmo.ranges import MOST_BEES, MOST_GENES, Positive
from hbmo.rivals.adapter import (
    Cube,
    OwnLoop,
    are_level,
    first_price,
    fitness,
    next_price,
    spread_of,
)

_MOST_GROWTH = 64
_MARGIN = 0.05
# Gives the customary fifth of the range where the guesses are uniform.
_SIGMA_PER_SPREAD = 0.7


@dataclass(frozen=True)
class CmaEs(OwnLoop):
    size: Annotated[int, Ge(6), Le(MOST_BEES)] | None = None
    """Of the first population. None fits it to the variables and the budget."""
    sigma: Annotated[float, Gt(0), Le(1)] | None = None
    """The first step, as a share of each variable's range. None follows the guesses' spread."""
    growth: Annotated[float, Ge(1), Le(10)] = 2.0
    """Of the population, at each restart."""
    penalty: Positive | None = 0.1
    """The first price of violation, as a share of the objective. None ranks the feasible first."""

    def search(self, cube: Cube, restarts: int) -> None:
        size = self.size or cube.fitting_size(0.1, max(4 + int(3 * log(cube.dimension)), 6))
        size = int(size * min(self.growth ** min(restarts, 99), _MOST_GROWTH))
        size = min(size, MOST_GENES // cube.dimension)
        bees = cube.score(cube.draw(size))
        price = first_price(self.penalty, bees)
        mean = bees.genes[fitness(bees, price).argmin()]
        sigma = self.sigma or _SIGMA_PER_SPREAD * spread_of(bees.genes)
        # pycma's own tolerances on the fitness are absolute, and so depend on its unit.
        bests: deque[float] = deque(maxlen=10 + 30 * cube.dimension // size)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="cma")
            strategy = self._strategy(cube, mean, sigma, size)
            while not strategy.stop():
                points = strategy.ask()
                bees = cube.score(_folded(np.array(points)[:, : cube.dimension]))
                values = fitness(bees, price)
                strategy.tell(points, values.tolist())
                price = next_price(price, self.penalty, bees, size / cube.evaluator.horizon)
                bests.append(values.min())
                if len(bests) == bests.maxlen and are_level(np.array(bests)):
                    return

    def _strategy(self, cube: Cube, mean: FloatArray, sigma: float, size: int) -> Any:
        from cma import CMAEvolutionStrategy
        from cma.sigma_adaptation import CMAAdaptSigmaCSA

        options = {
            "popsize": size,
            "randn": lambda *shape: cube.rng.standard_normal(shape),
            "seed": np.nan,
            "signals_filename": "",
            "verbose": -10,
            "tolfun": 0,
            "tolfunhist": 0,
            "tolflatfitness": 10,
            # The default for 300 variables or more checks itself with NumPy's global generator.
            "AdaptSigma": CMAAdaptSigmaCSA,
        }
        # pycma does not support a lone variable, which so gets an idle second.
        padding = (0, int(cube.dimension == 1))
        if cube.step.any():
            # Steps far below a level's width would never leave that level.
            share = min(0.2, size / 4 / cube.dimension)
            options["minstd"] = np.pad(cube.step * share, padding)
        return CMAEvolutionStrategy(np.pad(mean, padding), sigma, options)


def _folded(points: FloatArray) -> FloatArray:
    """Mirrored into the cube, and bent near its faces so that an optimum on one is smooth.

    pycma's `bounds` does the like point by point, which costs more than a power flow.
    """
    width = 1 + 2 * _MARGIN
    mirrored = width - np.abs((points + _MARGIN) % (2 * width) - width)
    depth = np.minimum(mirrored, width - mirrored)
    bent = np.where(depth < 2 * _MARGIN, depth**2 / (4 * _MARGIN), depth - _MARGIN)
    return np.where(mirrored < width / 2, bent, 1 - bent)
