"""The evaluator of a search for the front, whose objective is the negative hypervolume."""

from collections.abc import Callable
from dataclasses import replace
from math import floor, log

import numpy as np

from hbmo.arrays import BoolArray, FloatArray
from hbmo.budget import Budget
from hbmo.evaluator import Evaluator, Ledger
from hbmo.front import Front
from hbmo.problem import Evaluation, Problem
from hbmo.problem.tradeoffs import Tradeoffs
from hbmo.tradeoffs.measures import hypervolume, least_crowded, thinned
from hbmo.tradeoffs.swarm import Swarm

# A front that grows past the first is cut down to the second.
_MOST_KEPT, _FEWEST_KEPT = 1_000, 600
# The front is measured whenever the evaluations have grown by this factor.
_GROWTH, _GROWTH_WITH_TARGET = 1.25, 1.02


class FrontEvaluator(Evaluator):
    """Keeps the non-dominated candidates. Every bee that has objectives gets the `objective` 0.

    The best so far is the least violating candidate, until there is a front to measure.
    """

    def __init__(
        self,
        problem: Problem,
        tradeoffs: Tradeoffs,
        budget: Budget,
        ledger: Ledger,
        part: tuple[int, int] = (0, 1),
    ) -> None:
        super().__init__(problem, budget, ledger)
        self.objectives = len(tradeoffs.names)
        self.part = part
        """This island's place, and the number of islands."""
        self._reference_point = np.array(tradeoffs.reference_point, dtype=np.float64)
        self._may_jump = False

    @property
    def ledger(self) -> Ledger:
        return replace(super().ledger, reference_point=self._reference_point)

    def rate(self, genes: FloatArray, *, repaired: bool = True) -> Swarm:
        """As `score`, with each candidate's several objectives."""
        genes = self.admit(genes) if repaired else np.ascontiguousarray(self.space.snap(genes))
        result = self._spend(genes, self.problem.evaluate, relaxed=False)
        assert result.criteria is not None
        return Swarm(genes, result.criteria, result.violation)

    def _spend(
        self, genes: FloatArray, evaluate: Callable[[FloatArray], Evaluation], *, relaxed: bool
    ) -> Evaluation:
        before, had_front = self.evaluations, bool(self.front)
        result = super()._spend(genes, lambda rows: _levelled(evaluate(rows)), relaxed=relaxed)
        is_due = is_due_for_measuring(self._budget, before, self.evaluations, self.stall)
        if self.front and (is_due or not had_front):
            self._measure(self.front)
        if not had_front and self._best.objective < 0:
            # The first feasible candidate was noted a moment ago, before it was measured.
            del self.curve[-2]
        return result

    def charge(self, candidates: int, cost: float) -> None:
        before = self.evaluations
        super().charge(candidates, cost)
        if self.front and is_due_for_measuring(self._budget, before, self.evaluations, self.stall):
            self._measure(self.front)

    def _keep_front(
        self, genes: FloatArray, criteria: FloatArray, feasible: BoolArray, *, relaxed: bool
    ) -> None:
        if feasible.any():
            super()._keep_front(genes, criteria, feasible, relaxed=relaxed)
        if self.front and len(self.front) > _MOST_KEPT:
            rows = least_crowded(self.front.criteria, _FEWEST_KEPT)
            self.front = Front(self.front.genes[rows], self.front.criteria[rows])

    def _measure(self, front: Front) -> None:
        objective = objective_of(thinned(front), self._reference_point)
        if objective < self._best.objective:
            self.curve.append((self.evaluations, objective, 0.0))
            self._best = replace(self._best, objective=objective, improved_at=self.evaluations)


def objective_of(front: Front, reference_point: FloatArray) -> float:
    """Like every other objective, it is minimised."""
    return 0.0 - hypervolume(front.criteria, reference_point)


def is_due_for_measuring(budget: Budget, before: int, now: int, stall: int) -> bool:
    """Thinning takes milliseconds, so it is done at marks, and before a stall can end the run."""
    width = log(_GROWTH if budget.target is None else _GROWTH_WITH_TARGET)
    has_stalled = budget.stall is not None and stall >= budget.stall
    return has_stalled or floor(log(now or 1) / width) > floor(log(before or 1) / width)


def _levelled(result: Evaluation) -> Evaluation:
    """The objective is infinite if any is, and NaN if any is undefined."""
    criteria = result.criteria
    assert criteria is not None, "a problem with trade-offs gives criteria"
    objective = np.zeros(len(criteria))
    if not np.isfinite(criteria).all():
        objective[(criteria == np.inf).any(axis=1)] = np.inf
        objective[~(criteria > -np.inf).all(axis=1)] = np.nan
    return replace(result, objective=objective)
