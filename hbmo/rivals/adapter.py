"""A problem as other optimisers expect it: a unit cube, and one number for each of its points."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from hbmo.algorithm import State
from hbmo.arrays import FloatArray
from hbmo.bees import Bees
from hbmo.evaluator import Evaluator
from hbmo.problem import Guessing

# Bands of fitness, above any objective and low enough to be squared.
_INFEASIBLE = 1e60
_UNSOLVED = 1e120
_MOST_VIOLATION = 1e20


class Cube:
    """Has an axis for each variable that can vary. Each level of a stepped one gets a like share.

    It evaluates through the evaluator, so `BudgetMet` ends a library's loop from within.
    """

    def __init__(self, evaluator: Evaluator, rng: np.random.Generator, *, use_guess: bool) -> None:
        self.evaluator = evaluator
        self.rng = rng
        self._use_guess = use_guess
        space = evaluator.space
        span = space.snap(space.upper) - space.lower
        self._free = np.flatnonzero(span > 0)
        self._low = (space.lower - space.step / 2)[self._free]
        self._width = (span + space.step)[self._free]
        # No library takes a problem without variables, so such a one gets an idle axis.
        self.dimension = max(len(self._free), 1)
        self.step = self._on_axes(space.step[self._free] / self._width)
        self.categorical = self._on_axes(~space.ordered[self._free]) > 0

    def genes_at(self, points: FloatArray) -> FloatArray:
        free = self._low + points[:, : len(self._free)] * self._width
        if len(self._free) == len(self.evaluator.space):
            return free
        genes = np.tile(self.evaluator.space.lower, (len(points), 1))
        genes[:, self._free] = free
        return genes

    def points_of(self, genes: FloatArray) -> FloatArray:
        return self._on_axes((genes[:, self._free] - self._low) / self._width)

    def draw(self, count: int) -> FloatArray:
        """Points to start from, as HBMO draws them. Evaluates nothing."""
        problem = self.evaluator.problem
        if self._use_guess and isinstance(problem, Guessing):
            return self.points_of(problem.guess(count, self.rng))
        return self.points_of(problem.space.sample(count, self.rng))

    def score(self, points: FloatArray) -> Bees:
        """Bees whose genes are the points after rounding and repair."""
        bees = self.evaluator.score(self.genes_at(points))
        return Bees(self.points_of(bees.genes), bees.objective, bees.violation)

    def _on_axes(self, values: FloatArray) -> FloatArray:
        return values if len(self._free) else np.zeros((*values.shape[:-1], 1))


def fitness(bees: Bees, price: float | None) -> FloatArray:
    """The objective plus the violation at this price. With no price, the feasible come first."""
    violation = np.minimum(bees.violation, _MOST_VIOLATION)
    if price is None:
        solved = np.where(violation > 0, _INFEASIBLE * violation, bees.objective)
    else:
        solved = bees.objective + price * violation
    return np.where(bees.objective < np.inf, solved, _UNSOLVED * violation)


def price_of(penalty: float | None, bees: Bees) -> float | None:
    """Of a unit of violation: `penalty` times the size of these bees' objectives, if known."""
    sizes = np.abs(bees.objective[np.isfinite(bees.objective) & (bees.objective != 0)])
    return penalty * float(np.median(sizes)) if penalty and len(sizes) else None


@dataclass(frozen=True)
class OwnLoop(ABC):
    """An optimiser with no plain state. It spends the whole budget in `start`."""

    use_guess: bool = True
    """Start from the problem's guesses, where it offers any."""

    @abstractmethod
    def search(self, cube: Cube, restarts: int) -> None:
        """Evaluates at least once. When it returns, it is started again."""

    def start(self, evaluator: Evaluator, rng: np.random.Generator) -> State:
        cube, restarts = Cube(evaluator, rng, use_guess=self.use_guess), 0
        while True:
            self.search(cube, restarts)
            restarts += 1

    def step(self, state: State, evaluator: Evaluator, rng: np.random.Generator) -> State:
        return self.start(evaluator, rng)
