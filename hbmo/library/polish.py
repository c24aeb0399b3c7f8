"""The worker that makes sure of the best point, before a search may end by itself."""

from dataclasses import dataclass

import numpy as np

from hbmo.bees import Bees, beats
from hbmo.hive import Hive
from hbmo.workers.quasi_newton import SlopeDescent

_WAIT_PER_VARIABLE = 200
_POINTS_ON_A_LINE = 24
_ITERATIONS = 100
_MOST_VARIABLES = 1000


@dataclass(frozen=True)
class Polish:
    """Once a record has stood a while, it tries each variable alone over its range, and descends.

    The other workers start from the queen, and a record may be a stray sample that she never was.
    """

    def work(self, queen: Bees, hive: Hive, name: str) -> Bees | None:
        evaluator, space = hive.evaluator, hive.space
        if evaluator.stall < _WAIT_PER_VARIABLE * len(space) or evaluator.best[0] > 0:
            return None
        ledger = evaluator.ledger
        if ledger.genes is None or ledger.improved_at == hive.memory.get(f"{name}.done", (0,))[0]:
            return None
        best = record = Bees(ledger.genes[None], np.array([ledger.objective]), np.zeros(1))
        for column in np.flatnonzero(space.span):
            best = hive.fitter(best, _best_on_line(best, int(column), hive))
        has_moved = beats(best, record)[0]
        if 0 < len(space.continuous) <= _MOST_VARIABLES:
            descent = SlopeDescent(hive, best.genes, np.empty(0))
            descent.run(_ITERATIONS, best.objective.item())
            best = hive.fitter(best, descent.bee)
        if not has_moved:
            hive.memory[f"{name}.done"] = np.array([evaluator.ledger.improved_at])
        return best


def _best_on_line(bee: Bees, column: int, hive: Hive) -> Bees:
    space, genes = hive.space, bee.genes.repeat(_POINTS_ON_A_LINE, axis=0)
    shares = (np.arange(_POINTS_ON_A_LINE) + hive.rng.random()) / _POINTS_ON_A_LINE
    step = space.step[column]
    genes[:, column] = space.lower[column] - step / 2 + shares * (space.span[column] + step)
    return hive.sort(hive.evaluator.score(np.unique(space.snap(genes), axis=0)))[:1]
