"""A queen's direction, which makes one objective of several, and the evaluator that shows it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Self, cast

import numpy as np

from hbmo.arrays import FloatArray
from hbmo.bees import Bees
from hbmo.budget import Budget
from hbmo.evaluator import Evaluator, Ledger
from hbmo.problem import Evaluation, Problem
from hbmo.problem.pricing import Neighbourhood, Priced
from hbmo.problem.smooth import Ripple, SmoothEvaluation
from hbmo.problem.tradeoffs import PricingSums, SparseSums
from hbmo.tradeoffs.evaluator import FrontEvaluator
from hbmo.tradeoffs.swarm import Swarm

_LEAST_WEIGHT = 0.01
_NEIGHBOURS_PER_OBJECTIVE = 3
# What a problem offers that holds for any objective.
_OFFERS = ("space", "evaluate_in_detail", "may_jump", "moves", "pieces")


@dataclass(frozen=True)
class Direction:
    """The smooth Chebyshev function (Lin et al. 2024) of the scaled objectives about an origin."""

    origin: FloatArray
    ranges: FloatArray
    weights: FloatArray
    """They sum to 1."""
    bend: float = 0.0
    """0 gives the weighted sum. The larger, the more hollow a front it can reach into."""
    level: float = 100.0
    """The value at the origin, in ranges of the front. Workers stop at gains that are a share of
    the objective, so this sets how finely they polish."""

    def values(self, criteria: FloatArray) -> FloatArray:
        """Infinite for a row that is not finite."""
        with np.errstate(invalid="ignore", over="ignore"):
            points = (criteria - self.origin) / self.ranges
            if self.bend:
                top = points.max(axis=1)
                terms = self.weights * np.exp(self.bend * (points - top[:, None]))
                values = top + np.log(terms.sum(axis=1)) / self.bend
            else:
                values = (points * self.weights).sum(axis=1)
        return np.where(np.isfinite(criteria).all(axis=1), self.level + values, np.inf)

    def bees(self, swarm: Swarm) -> Bees:
        return Bees(swarm.genes, self.values(swarm.criteria), swarm.violation)

    def packed(self) -> FloatArray:
        return np.concatenate((self.origin, self.ranges, self.weights, [self.bend, self.level]))

    @classmethod
    def unpacked(cls, packed: FloatArray) -> Self:
        origin, ranges, weights = packed[:-2].reshape(3, -1)
        return cls(origin, ranges, weights, *packed[-2:].tolist())


def normal_at(points: FloatArray, row: int) -> FloatArray:
    """The weights under which a point of a scaled front and its neighbours are most nearly tied."""
    objectives = points.shape[1]
    distances = ((points - points[row]) ** 2).sum(axis=1)
    near = points[np.argsort(distances, kind="stable")[: _NEIGHBOURS_PER_OBJECTIVE * objectives]]
    offsets = near - near.mean(axis=0)
    scatter = offsets.T @ offsets
    # The ridge gives even weights where the neighbours leave a choice.
    ridge = 1e-3 * np.trace(scatter) or 1.0
    weights = np.linalg.solve(scatter + ridge * np.eye(objectives), np.ones(objectives))
    weights = np.maximum(weights / weights.sum(), _LEAST_WEIGHT)
    return np.asarray(weights / weights.sum())


class DirectedView(Evaluator):
    """An evaluator of one objective, with a ledger of its own. The one behind it keeps the front.

    So the colony's operators and workers serve a queen as they would serve any other.
    """

    def __init__(
        self,
        evaluator: FrontEvaluator,
        direction: Direction,
        ledger: Ledger,
        cap: int | None = None,
        *,
        has_workers: bool,
    ) -> None:
        problem = evaluator.problem
        super().__init__(problem, Budget(cap), ledger)
        self._evaluator, self._direction, self._may_jump = evaluator, direction, False
        self.scored: list[Swarm] = []
        """Of the probes, only those that were the best so far."""
        offers = {name: getattr(problem, name) for name in _OFFERS if hasattr(problem, name)}
        if has_workers and not direction.bend:
            weights = direction.weights / direction.ranges
            if isinstance(problem, PricingSums) and (own := problem.neighbourhood_along(weights)):
                offers["neighbourhood"] = _Shifted(
                    own, direction.level - float(weights @ direction.origin)
                )
            if isinstance(problem, SparseSums):
                offers["sparse_model"] = problem.sparse_model_along(weights)
        self.problem = cast(Problem, SimpleNamespace(evaluate=problem.evaluate, **offers))

    def allowance(self, wanted: float) -> float:
        return self._evaluator.allowance(super().allowance(wanted))

    def charge(self, candidates: int, cost: float) -> None:
        before = self._evaluator.evaluations
        self._evaluator.charge(candidates, cost)
        self.evaluations += self._evaluator.evaluations - before

    def _spend(
        self, genes: FloatArray, evaluate: Callable[[FloatArray], Evaluation], *, relaxed: bool
    ) -> Evaluation:
        def directed(rows: FloatArray) -> Evaluation:
            result = self._evaluator._spend(rows, evaluate, relaxed=relaxed)
            assert result.criteria is not None
            bees = Swarm(rows, result.criteria, result.violation)
            result = self._directed(result, result.criteria)
            if not relaxed:
                self.scored.append(bees)
            elif (is_better := (result.objective < self.best[1]) & (bees.violation == 0)).any():
                self.scored.append(bees[is_better & self.space.on_steps(rows)])
            return result

        return super()._spend(genes, directed, relaxed=relaxed)

    def _directed(self, result: Evaluation, criteria: FloatArray) -> Evaluation:
        direction = self._direction
        objective = np.where(result.objective < np.inf, direction.values(criteria), np.inf)
        if not isinstance(result, SmoothEvaluation):
            return Evaluation(objective, result.violation, result.constraints)
        # Only in a plain sum do one objective's kinks and ripple stay apart from the rest.
        weight = (direction.weights / direction.ranges)[result.rough_criterion]
        ripple, hinges = (None, None) if direction.bend else (result.ripple, result.hinges)
        return replace(
            result,
            objective=objective,
            criteria=None,
            ripple=ripple and Ripple(weight * ripple.height, ripple.phases),
            hinges=None if hinges is None else weight * hinges,
        )


@dataclass(frozen=True)
class _Shifted:
    """A neighbourhood whose prices have a constant added."""

    own: Neighbourhood
    constant: float

    @property
    def walk_cost(self) -> float:
        return self.own.walk_cost

    def anneal(
        self, genes: FloatArray, heat: float, allowance: float, rng: np.random.Generator
    ) -> Priced:
        return self._shifted(self.own.anneal(genes, heat, allowance, rng))

    def cross(
        self, mother: FloatArray, father: FloatArray, allowance: float, rng: np.random.Generator
    ) -> Priced:
        return self._shifted(self.own.cross(mother, father, allowance, rng))

    def _shifted(self, found: Priced) -> Priced:
        return found._replace(objective=found.objective + self.constant)
