"""The worker that fits a problem's residuals."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from hbmo.arrays import FloatArray, IntArray
from hbmo.bees import Bees, merit
from hbmo.evaluator import Evaluator
from hbmo.hive import Hive
from hbmo.ranges import Count

_DIFFERENCE = 1e-6
# A descent ends at a step that gains less than this share of the objective.
_ROUGH, _POLISHED = 1e-3, 1e-9
_SHORTEST_STEP = 1e-10
_FLAT = 1e-15
# The algebra is dense, so of more variables than the first a descent moves only so many.
_MOST_VARIABLES, _BLOCK = 2048, 500


@dataclass(frozen=True)
class LeastSquares:
    """Trust-region least squares within the bounds, for problems that offer `residuals`.

    A turn is one descent: from a new queen, or else from a new bee, which may lie in another basin.
    Stepped variables are held.
    """

    iterations: Count = 30
    """The most steps that a turn may try. Each one taken costs an evaluation a variable more."""

    def work(self, queen: Bees, hive: Hive, name: str) -> Bees | None:
        evaluator, memory = hive.evaluator, hive.memory
        if queen.objective[0] == np.inf or not hive.offers(queen).residuals:
            return None
        if not len(hive.space.continuous):
            return None
        if len(free := hive.space.continuous) > _MOST_VARIABLES:
            descent = _Fit(evaluator, queen.genes[0], hive.rng.choice(free, _BLOCK, replace=False))
            descent.run(self.iterations, _ROUGH)
            return descent.best_bee()
        home = memory.get(f"{name}.home")
        if home is not None and np.allclose(_rank(queen), home, rtol=_ROUGH, atol=0):
            descent = _Fit(evaluator, hive.draw(1, guessed=hive.use_guess).genes[0], free)
            descent.run(self.iterations, _ROUGH)
            return descent.best_bee()
        descent = _Fit(evaluator, queen.genes[0], free)
        finished = descent.run(self.iterations, _POLISHED)
        found = descent.best_bee()
        # A descent that was cut short goes on in the next turn, unless it has got nowhere.
        memory[f"{name}.home"] = _rank(hive.fitter(queen, found) if finished else queen)
        return found


def _rank(bee: Bees) -> FloatArray:
    return np.concatenate((bee.violation, bee.objective))


class _NoSlopeError(Exception):
    """The start has no objective, or is a perfect fit already."""


class _Fit:
    """One descent on the residuals alone, which notes the point of most merit on its way."""

    def __init__(self, evaluator: Evaluator, start: FloatArray, free: IntArray) -> None:
        space = evaluator.space
        self._evaluator, self._start = evaluator, start
        self._free = free
        self._lower, self._span = space.lower[self._free], space.span[self._free]
        self._best_genes, self._best_merit = start, merit(np.inf, np.inf)
        self._latest, self._first_length = np.empty(0), 0.0

    def run(self, iterations: int, least_gain: float) -> bool:
        """Whether it ended by itself."""
        # Slow to import, and most problems never need it.
        from scipy.optimize import least_squares

        with suppress(_NoSlopeError):
            return least_squares(
                self._residuals,
                np.clip((self._start[self._free] - self._lower) / self._span, 0, 1),
                self._jacobian,
                bounds=(0, 1),
                ftol=least_gain,
                xtol=_SHORTEST_STEP,
                gtol=_FLAT,
                max_nfev=iterations + 1,
            ).success
        return True

    def best_bee(self) -> Bees:
        return self._evaluator.score(self._best_genes[None])

    def _residuals(self, point: FloatArray) -> FloatArray:
        self._latest = self._probe(point[None])[0]
        if not self._first_length:
            self._first_length = float(np.linalg.norm(self._latest))
            if not self._first_length > 0:
                raise _NoSlopeError
        return self._latest / self._first_length

    def _jacobian(self, point: FloatArray) -> FloatArray:
        """From one batch, at the latest point. A column is 0 where its difference is undefined."""
        moves = np.where(point < 0.5, _DIFFERENCE, -_DIFFERENCE)
        changes = np.nan_to_num(self._probe(point + np.diag(moves)) - self._latest)
        return changes.T / (moves * self._first_length)

    def _probe(self, points: FloatArray) -> FloatArray:
        """Each point's residuals, which are NaN where it has no objective."""
        genes = np.repeat(self._start[None], len(points), axis=0)
        genes[:, self._free] = self._lower + points * self._span
        result = self._evaluator.probe(genes)
        assert result.residuals is not None, "the problem offered residuals only at times"
        if (first := merit(result.objective[0], result.violation[0])) < self._best_merit:
            self._best_genes, self._best_merit = genes[0], first
        return np.where(np.isfinite(result.objective)[:, None], result.residuals, np.nan)
