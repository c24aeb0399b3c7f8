"""A function and its constraints as a problem, which counts the function's evaluations."""

import numpy as np

from hbmo.arrays import BoolArray, FloatArray
from hbmo.bees import Bees
from hbmo.budget import Budget
from hbmo.evaluator import BudgetMet, Evaluator, Ledger
from hbmo.library.answer import Answer, best_row, defined
from hbmo.library.calls import UserFunction
from hbmo.library.known import KnownPoints
from hbmo.library.limits import Constraint, Limits
from hbmo.problem import Evaluation
from hbmo.space import Space

NOT_ASKED = 1e100
"""The objective of an infeasible point that the function was spared. Infinity would tell the
workers that there is none, and they would not start from there."""
_VAST = 1e100
_REMEMBERED_GENES = 2_000_000


class FunctionProblem:
    """A function and its constraints as a problem.

    As in SciPy, the function sees feasible points only, except in a descent.
    """

    def __init__(
        self,
        function: UserFunction,
        space: Space,
        constraints: list[Constraint],
        equality_tol: float,
        maxfev: int | None,
        *,
        descents: bool,
    ) -> None:
        self.function, self.space = function, space
        self.answer: Answer | None = None
        self.widths: list[int] = []
        """How many values each constraint has."""
        self._constraints, self._equality_tol, self._maxfev = constraints, equality_tol, maxfev
        # SQP also moves an integer by one and lets the rest follow, which needs no constraint.
        suits_sqp = len(space.continuous) > 0 and (bool(constraints) or bool(space.stepped.any()))
        self._descents = descents and suits_sqp
        self._limits: Limits | None = None
        self._kept_feasible: BoolArray = np.empty(0, dtype=np.bool_)
        self._known = KnownPoints()

    def evaluate(self, genes: FloatArray) -> Evaluation:
        if len(self.space.continuous):
            return self._measure(genes, descending=False)
        # On a grid a search comes back to the same points again and again.
        if len(self._known) * len(self.space) > _REMEMBERED_GENES:
            self._known = KnownPoints()
        new = self._known.missing(genes)
        self._known.add(new, self._measure(new, descending=False))
        return self._known.recall(genes)

    def evaluate_for_descent(self, genes: FloatArray) -> Evaluation:
        return self._measure(genes, descending=True) if self._descents else self.evaluate(genes)

    def offer(self, x: FloatArray, objective: float) -> bool:
        """Takes a point that was evaluated elsewhere as the answer, if it is a better one."""
        violation, excess = 0.0, np.empty(0)
        if self._constraints:
            values, limits = self._values(x[None])
            violation, excess = limits.breaches(values).sum().item(), limits.excess(values[0])
        offered = Answer(x, objective, violation, excess)
        if is_better := self.answer is None or offered.merit < self.answer.merit:
            self.answer = offered
        return is_better

    def _measure(self, genes: FloatArray, *, descending: bool) -> Evaluation:
        if not len(genes):
            return Evaluation(np.empty(0), np.empty(0))
        left = len(genes) if self._maxfev is None else self._maxfev - self.function.points_seen
        if not left:
            raise BudgetMet
        # No NaN from a worker's algebra may reach the user's functions.
        genes = np.fmax(genes, self.space.lower)
        violation, wanted = np.zeros(len(genes)), np.arange(len(genes))
        if self._constraints:
            values, limits = self._values(genes)
            breaches = limits.breaches(values)
            violation = breaches.sum(axis=1)
            barred = breaches[:, self._kept_feasible].any(axis=1) if descending else violation > 0
            wanted = wanted[~barred]
        objective = np.full(len(genes), np.inf if descending else NOT_ASKED)
        asked, cut = wanted[:left], wanted[left:]
        objective[asked] = defined(self.function(genes[asked], violation[asked] > 0)[:, 0])
        objective[cut] = violation[cut] = np.inf
        if (row := best_row(Bees(genes, objective, violation), self.answer)) is not None:
            excess = limits.excess(values[row]) if self._constraints else np.empty(0)
            self.answer = Answer(
                genes[row].copy(), objective.item(row), violation.item(row), excess
            )
        if len(cut):
            raise BudgetMet
        objective = _tamed(objective)
        if not descending:
            return Evaluation(objective, violation)
        single = limits.one_sided(values) if self._constraints else np.empty((len(genes), 0))
        return Evaluation(objective, violation, single)

    def _values(self, genes: FloatArray) -> tuple[FloatArray, Limits]:
        parts = [constraint.values(genes) for constraint in self._constraints]
        values = np.hstack(parts)
        if self._limits is None:
            self.widths = [part.shape[1] for part in parts]
            lower, upper, kept = np.hstack(
                [
                    np.broadcast_to((each.lower, each.upper, each.keep_feasible), (3, width))
                    for each, width in zip(self._constraints, self.widths, strict=True)
                ]
            )
            self._limits = Limits(lower, upper, self._equality_tol, values)
            self._kept_feasible = kept > 0
        return values, self._limits


def _tamed(objective: FloatArray) -> FloatArray:
    """In the same order, but with no penalty such as 1e308, whose slopes would overflow."""
    size = np.abs(objective)
    if size.max() <= _VAST:
        return objective
    shrunk = _VAST * (1 + np.log(np.maximum(size / _VAST, 1.0)))
    return np.copysign(np.minimum(size, shrunk), objective)


class FunctionEvaluator(Evaluator):
    """The evaluator of a `FunctionProblem`.

    Its probes get the constraints' single values, but unlike others' stay on their steps.
    """

    def __init__(self, problem: FunctionProblem, horizon: int) -> None:
        super().__init__(problem, Budget(), Ledger(horizon))
        self._for_descent = problem.evaluate_for_descent

    def probe(self, genes: FloatArray) -> Evaluation:
        return self._spend(self.admit(genes), self._for_descent, relaxed=False)
