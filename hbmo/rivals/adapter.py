"""A problem as other optimisers expect it: a unit cube, and one fitness for each candidate."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import exp, inf, sqrt

import numpy as np

from hbmo.algorithm import State
from hbmo.arrays import FloatArray
from hbmo.bees import Bees
from hbmo.evaluator import Evaluator
from hbmo.problem import Guessing
from hbmo.ranges import MOST_GENES

_MOST_PER_VARIABLE = 18
_LEAST_SPREAD = 0.03
# Bands above any objective, and low enough to be squared.
_INFEASIBLE = 1e60
_UNSOLVED = 1e120
_MOST_VIOLATION = 1e20
_MOST_PRICE = 1e90
# Over the whole budget, a price can move by e to this power.
_PRICE_RATE = 20.0
_CONVERGED = 1e-11


class Cube:
    """The problem's space as a unit cube.

    It has an axis for each variable that can vary. Each level of a stepped one gets a like share.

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
        self._categorical = self._on_axes(np.where(space.ordered, 0.0, 1.0)[self._free]) > 0

    def genes_at(self, points: FloatArray) -> FloatArray:
        free = self._low + points[:, : len(self._free)] * self._width
        if len(self._free) == len(self.evaluator.space):
            return free
        genes = np.tile(self.evaluator.space.lower, (len(points), 1))
        genes[:, self._free] = free
        return genes

    def points_of(self, genes: FloatArray) -> FloatArray:
        return self._on_axes(((genes[:, self._free] - self._low) / self._width).clip(0, 1))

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

    def moved(self, points: FloatArray, moves: FloatArray) -> FloatArray:
        """Mutants, in which a stepped gene moves a level at least and a category is drawn anew."""
        if self.step.any():
            moves = np.sign(moves) * np.maximum(np.abs(moves), self.step)
        mutants = points + moves
        redrawn = self._categorical & (moves != 0)
        mutants[redrawn] = self.rng.random(redrawn.sum())
        return mutants

    def fitting_size(self, factor: float, fewest: int) -> int:
        """A population that shares the budget between its size and its generations."""
        most = min(_MOST_PER_VARIABLE * self.dimension, MOST_GENES // self.dimension)
        return max(min(int(factor * sqrt(self.evaluator.horizon)), most), fewest)

    def _on_axes(self, values: FloatArray) -> FloatArray:
        return values if len(self._free) else np.zeros((*values.shape[:-1], 1))


def spread_of(points: FloatArray) -> float:
    """Their standard deviation along a typical axis, which is 0.29 for uniform ones."""
    return max(sqrt(points.var(axis=0, ddof=1).mean()), _LEAST_SPREAD)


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


def fitness(bees: Bees, price: float) -> FloatArray:
    """The objective plus the violation at this price. An infinite one ranks the feasible first."""
    violation = np.minimum(bees.violation, _MOST_VIOLATION)
    if price == inf:
        solved = np.where(violation > 0, _INFEASIBLE * violation, bees.objective)
    else:
        solved = bees.objective + price * violation
    return np.where(bees.objective < inf, solved, _UNSOLVED * violation)


def first_price(penalty: float | None, bees: Bees) -> float:
    """`penalty` times the size of these bees' objectives. Infinite while either is unknown."""
    sizes = np.abs(bees.objective[np.isfinite(bees.objective) & (bees.objective != 0)])
    return penalty * float(np.median(sizes)) if penalty and len(sizes) else inf


def next_price(price: float, penalty: float | None, bees: Bees, share_of_budget: float) -> float:
    """Rises while the fittest is infeasible, so that it suits any problem's units in the end."""
    if price == inf:
        return first_price(penalty, bees)
    if bees.violation[fitness(bees, price).argmin()] == 0:
        return price
    return min(price * exp(_PRICE_RATE * min(share_of_budget, 0.1)), _MOST_PRICE)


def are_level(values: FloatArray) -> bool:
    """Whether they agree so closely that a search should start afresh."""
    return bool(np.ptp(values) <= _CONVERGED * abs(values.min()))
