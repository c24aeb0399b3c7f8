"""SciPy's strategies of differential evolution (Storn and Price 1997), as the colony's breeding."""

from collections.abc import Callable
from dataclasses import dataclass
from reprlib import repr as short
from typing import Any

import numpy as np

from hbmo.algorithm import colony_of
from hbmo.arrays import FloatArray
from hbmo.bees import Bees, order
from hbmo.hive import Eggs, Hive
from hbmo.library.calls import as_numbers

# From the father x, the best b, five other members r and the scale f.
_MUTANTS: dict[str, Callable[[FloatArray, FloatArray, FloatArray, float], FloatArray]] = {
    "best1": lambda x, b, r, f: b + f * (r[0] - r[1]),
    "best2": lambda x, b, r, f: b + f * (r[0] + r[1] - r[2] - r[3]),
    "rand1": lambda x, b, r, f: r[0] + f * (r[1] - r[2]),
    "rand2": lambda x, b, r, f: r[0] + f * (r[1] + r[2] - r[3] - r[4]),
    "randtobest1": lambda x, b, r, f: r[0] + f * (b - r[0] + r[1] - r[2]),
    "currenttobest1": lambda x, b, r, f: x + f * (b - x + r[0] - r[1]),
}
_NAMES = [mutant + crossover for mutant in _MUTANTS for crossover in ("bin", "exp")]


@dataclass(frozen=True)
class ScipyBreeding:
    strategy: str | Callable[..., Any]
    mutation: tuple[float, float]
    """The range from which each generation draws its scale."""
    recombination: float
    is_immediate: bool
    """Whether each brood is evaluated, and may replace its father, before the next is bred."""

    def breed(self, queen: Bees, sperm: Bees, hive: Hive) -> Eggs:
        colony, scale = colony_of(hive.memory), hive.rng.uniform(*self.mutation)
        if not self.is_immediate:
            return Eggs(np.array([[self._trial(colony, at, scale, hive) for at in hive.fathers]]))
        broods = colony[:0]
        for at in hive.fathers:
            brood = hive.evaluator.score(self._trial(colony, at, scale, hive)[None])
            broods += brood
            if brood.merit_of(0) <= colony.merit_of(at):
                colony = colony.replaced(np.arange(len(colony)) == at, brood)
        return Eggs(broods.genes[None], hatched=broods)

    def _trial(self, colony: Bees, father: int, scale: float, hive: Hive) -> FloatArray:
        space, rng, genes = hive.space, hive.rng, colony.genes
        if isinstance(self.strategy, str):
            others = genes[np.resize(rng.permutation(np.delete(np.arange(len(genes)), father)), 5)]
            mutant = _MUTANTS[self.strategy[:-3]](
                genes[father], genes[order(colony)[0]], others, scale
            )
            crossed, first = rng.random(len(space)) < self.recombination, rng.integers(len(space))
            crossed[0] = True
            if self.strategy.endswith("exp"):
                crossed = np.logical_and.accumulate(crossed)
            trial = np.where(np.roll(crossed, first), mutant, genes[father])
        else:
            returned = self.strategy(int(father), genes.copy(), rng=rng)
            if (own := as_numbers(returned)) is None or own.shape != (len(space),):
                raise ValueError(
                    f"strategy must return a point of shape ({len(space)},), not {short(returned)}."
                )
            trial = own
        slack = space.step / 2
        is_inside = (space.lower - slack <= trial) & (trial <= space.upper + slack)
        return trial if is_inside.all() else np.where(is_inside, trial, space.sample(1, rng)[0])


def breeding_of(
    strategy: Any, mutation: Any, recombination: Any, updating: Any
) -> ScipyBreeding | None:
    """None if nothing is asked that our own breeding does not do. Defaults are SciPy's."""
    if updating not in (None, "immediate", "deferred"):
        raise ValueError(f"updating must be immediate or deferred, not {short(updating)}.")
    if (
        all(each is None for each in (strategy, mutation, recombination))
        and updating != "immediate"
    ):
        return None
    strategy = "best1bin" if strategy is None else strategy
    if not (callable(strategy) or strategy in _NAMES):
        raise ValueError(
            f"strategy must be {', '.join(_NAMES)} or a function, not {short(strategy)}."
        )
    scales = as_numbers((0.5, 1) if mutation is None else mutation)
    if scales is None or scales.size not in (1, 2) or not ((scales >= 0) & (scales < 2)).all():
        raise ValueError(
            f"mutation must be a number from 0 to below 2, or two such, not {short(mutation)}."
        )
    rate = as_numbers(0.7 if recombination is None else recombination)
    if rate is None or rate.size != 1 or not 0 <= rate.item() <= 1:
        raise ValueError(f"recombination must be a number from 0 to 1, not {short(recombination)}.")
    return ScipyBreeding(
        strategy, (scales.min(), scales.max()), rate.item(), updating == "immediate"
    )
