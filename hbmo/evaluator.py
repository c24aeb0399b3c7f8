"""The only caller of a problem's `evaluate`. It keeps the budget and the best so far."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import ceil
from time import perf_counter
from typing import Any

import numpy as np

from hbmo.arrays import BoolArray, FloatArray
from hbmo.bees import Bees, merit, order
from hbmo.budget import Budget, StopReason
from hbmo.front import Front, joined
from hbmo.problem import Detailed, Evaluation, Guessing, Problem, Repairing, may_jump

# An objective this near the best is as good, for all that two solvers can tell.
_TIE_SHARE, _LEAST_TIE = 1e-6, 1e-9
_MOST_RUNNERS_UP = 16
_FEWEST_IN_A_PART = 32


class BudgetMet(Exception):  # noqa: N818
    """The end of the budget.

    It ends a search from within a step. What that step found is kept in the ledger.
    """


@dataclass(frozen=True)
class Ledger:
    """What a search has spent and found."""

    horizon: int
    """The evaluations that schedules are laid out over. Extending a run does not move it."""
    evaluations: int = 0
    seconds: float = 0.0
    nan_rows: int = 0
    genes: FloatArray | None = None
    objective: float = np.inf
    violation: float = np.inf
    improved_at: int = 0
    front: Front | None = None
    """Of the feasible candidates met, where the problem gives `Evaluation.criteria`."""
    runners_up: FloatArray | None = None
    """Where the problem `may_jump`: feasible candidates that tie with the best, and may lie
    further from a jump. A row is an objective and then the genes."""
    charged: float = 0.0
    """The part of `evaluations`, before rounding up, that went to pricing by other means."""
    priced: int = 0
    """How many more candidates that priced than it was charged evaluations."""
    has_converged: bool = False
    """Whether a worker has found that no better answer is to be had."""
    reference_point: FloatArray | None = None
    """Only of a search for the front, whose `objective` is the negative hypervolume from here."""

    def stop_reason(self, budget: Budget) -> StopReason | None:
        return self.stop_reason_at(budget, self.evaluations, self.seconds)

    def stop_reason_at(self, budget: Budget, evaluations: int, seconds: float) -> StopReason | None:
        """If this is still the best after so much. No search stops before it has an answer."""
        if self.genes is None:
            return None
        if budget.until_converged and self.has_converged:
            return StopReason.CONVERGENCE
        return budget.met(
            evaluations=evaluations,
            seconds=seconds,
            feasible_objective=self.objective if self.violation == 0 else np.inf,
            improved_at=self.improved_at,
        )


class Evaluator:
    """The gate to a problem. It evaluates until the budget is met, and raises `BudgetMet`."""

    def __init__(self, problem: Problem, budget: Budget, ledger: Ledger) -> None:
        self.problem = problem
        self.space = problem.space
        self.guess = problem.guess if isinstance(problem, Guessing) else None
        self.curve: list[tuple[int, float, float]] = []
        """Evaluations, objective and violation at each improvement made through this object."""
        self.horizon = ledger.horizon
        self.evaluations = ledger.evaluations
        self.front = ledger.front
        self._runners_up = ledger.runners_up
        self._may_jump = may_jump(problem)
        self._budget = budget
        self._nan_rows = ledger.nan_rows
        self._charged, self._priced = ledger.charged, ledger.priced
        self._best = ledger
        self._clock_zero = perf_counter() - ledger.seconds
        self._has_steps = bool(self.space.stepped.any())
        self._repair = problem.repair if isinstance(problem, Repairing) else None
        self._evaluate_in_detail = (
            problem.evaluate_in_detail if isinstance(problem, Detailed) else problem.evaluate
        )

    @property
    def ledger(self) -> Ledger:
        return replace(
            self._best,
            evaluations=self.evaluations,
            seconds=perf_counter() - self._clock_zero,
            nan_rows=self._nan_rows,
            front=self.front,
            runners_up=self._runners_up,
            charged=self._charged,
            priced=self._priced,
        )

    @property
    def has_stopped(self) -> bool:
        seconds = perf_counter() - self._clock_zero
        return self._best.stop_reason_at(self._budget, self.evaluations, seconds) is not None

    @property
    def best(self) -> tuple[float, float]:
        """The violation and objective of the best so far."""
        return self._best.violation, self._best.objective

    @property
    def stall(self) -> int:
        """Evaluations since the best so far was found."""
        return self.evaluations - self._best.improved_at

    @property
    def progress(self) -> float:
        """From 0 to 1 over the horizon."""
        return min(self.evaluations / self.horizon, 1.0)

    def admit(self, genes: FloatArray) -> FloatArray:
        """The candidates within their bounds, on their steps and repaired. Evaluates nothing."""
        genes = np.ascontiguousarray(self.space.snap(genes))
        return genes if self._repair is None else self._repair(genes)

    def score(self, genes: FloatArray, *, repaired: bool = True) -> Bees:
        """Admit and evaluate candidates."""
        genes = self.admit(genes) if repaired else np.ascontiguousarray(self.space.snap(genes))
        result = self._spend(genes, self.problem.evaluate, relaxed=False)
        return Bees(genes, result.objective, result.violation)

    def probe(self, genes: FloatArray) -> Evaluation:
        """Evaluate candidates as they are, within their bounds, in what detail the problem offers.

        Rows between their steps count like any other, but never become the best so far.
        """
        genes = np.ascontiguousarray(self.space.clip(genes))
        return self._spend(genes, self._evaluate_in_detail, relaxed=True)

    def allowance(self, wanted: float) -> float:
        """What pricing by other means may cost, so that its result can still be evaluated."""
        if self.has_stopped:
            raise BudgetMet
        cap = self._budget.evaluations
        return wanted if cap is None else min(wanted, cap - self.evaluations - 1)

    def charge(self, candidates: int, cost: float) -> None:
        """Count pricing by other means, whose `cost` is in evaluations. Fractions add up."""
        whole = ceil(self._charged + cost) - ceil(self._charged)
        self.evaluations += whole
        self._charged += cost
        self._priced += candidates - whole

    def note_convergence(self) -> None:
        """This ends a search whose budget is `until_converged`. A better answer undoes it."""
        self._best = replace(self._best, has_converged=True)

    def _spend(
        self, genes: FloatArray, evaluate: Callable[[FloatArray], Evaluation], *, relaxed: bool
    ) -> Evaluation:
        # Checked before a batch, not after, so that a step which fits its budget is completed.
        if self.has_stopped:
            raise BudgetMet
        wanted, spent = len(genes), self.evaluations
        if self._budget.evaluations is not None:
            genes = genes[: self._budget.evaluations - spent]
        genes, result = self._in_time(genes, evaluate)
        result, nan_rows = _without_nan(result, len(genes))
        self.evaluations += len(genes)
        self._nan_rows += nan_rows
        self._keep_best(genes, result, spent, relaxed=relaxed)
        if self._may_jump:
            self._keep_runners_up(genes, result, relaxed=relaxed)
        if result.criteria is not None:
            self._keep_front(genes, result.criteria, result.violation == 0, relaxed=relaxed)
        if len(genes) < wanted:
            raise BudgetMet
        return result

    def _in_time(
        self, genes: FloatArray, evaluate: Callable[[FloatArray], Evaluation]
    ) -> tuple[FloatArray, Evaluation]:
        """The rows that there was time for. A long batch goes a second at a time."""
        if self._budget.seconds is None or len(genes) <= _FEWEST_IN_A_PART:
            return genes, evaluate(genes)
        size = max(
            int(self.evaluations / (perf_counter() - self._clock_zero + 1e-9)), _FEWEST_IN_A_PART
        )
        parts = [evaluate(genes[:size])]
        while (done := size * len(parts)) < len(genes):
            if perf_counter() - self._clock_zero >= self._budget.seconds:
                break
            parts.append(evaluate(genes[done : done + size]))
        return genes[:done], _stacked(parts)

    def _keep_runners_up(self, genes: FloatArray, result: Evaluation, *, relaxed: bool) -> None:
        best = self._best.objective
        kept = (result.violation == 0) & (result.objective <= best + _tie(best))
        if kept.any():
            kept &= self.space.on_steps(genes) if relaxed else True
            new = np.column_stack((result.objective[kept], genes[kept]))
            rows = new if self._runners_up is None else np.concatenate((self._runners_up, new))
            self._runners_up = tied_with(best, rows)

    def _keep_front(
        self, genes: FloatArray, criteria: FloatArray, feasible: BoolArray, *, relaxed: bool
    ) -> None:
        kept = feasible & self.space.on_steps(genes) if relaxed else feasible
        self.front = joined(self.front, Front(genes[kept], criteria[kept]))

    def _keep_best(
        self, genes: FloatArray, result: Evaluation, spent: int, *, relaxed: bool
    ) -> None:
        objective, best = result.objective, self._best
        # Most batches hold nothing better, and need no sorting or checking of steps.
        if not len(genes) or (
            best.violation == 0 and objective[objective.argmin()] >= best.objective
        ):
            return
        ranked = order(Bees(genes, objective, result.violation))
        if not self._improves(result, ranked[0]):
            return
        if relaxed and self._has_steps:
            ranked = ranked[self.space.on_steps(genes)[ranked]]
        if len(ranked) and self._improves(result, row := int(ranked[0])):
            found = spent + row + 1, float(result.objective[row]), float(result.violation[row])
            self.curve.append(found)
            self._best = Ledger(
                self.horizon,
                genes=genes[row].copy(),
                objective=found[1],
                violation=found[2],
                improved_at=found[0],
            )

    def _improves(self, result: Evaluation, row: int) -> bool:
        best = self._best
        found = merit(result.objective.item(row), result.violation.item(row))
        return best.genes is None or found < merit(best.objective, best.violation)


def tied_with(best: float, runners_up: FloatArray) -> FloatArray:
    """The rows that tie with `best`, best first: the earliest for each halving of the gap."""
    gaps = (runners_up[:, 0] - best) / _tie(best)
    tied = gaps <= 1
    halvings = np.ceil(np.log2(np.maximum(gaps[tied], 2.0 ** (1 - _MOST_RUNNERS_UP))))
    return np.asarray(runners_up[tied][np.unique(halvings, return_index=True)[1]])


def _stacked(parts: Sequence[Any]) -> Any:
    """Evaluations, or any one field of them, row after row."""
    first = parts[0]
    if len(parts) == 1 or first is None:
        return first
    if isinstance(first, np.ndarray):
        return np.concatenate(parts)
    return replace(first, **{key: _stacked([vars(p)[key] for p in parts]) for key in vars(first)})


def _tie(best: float) -> float:
    return max(_TIE_SHARE * abs(best), _LEAST_TIE)


def _without_nan(result: Evaluation, rows: int) -> tuple[Evaluation, int]:
    """The result with its undefined rows infeasible and last, and how many those are."""
    objective, violation = result.objective, result.violation
    if not objective.shape == violation.shape == (rows,):
        raise ValueError(
            f"evaluate was given {rows} candidates and must return an objective and a violation "
            f"of shape ({rows},), not {objective.shape} and {violation.shape}"
        )
    # `argmin` points at a NaN if there is one, and is far quicker to call than `min`.
    if not rows or (
        objective[objective.argmin()] > -np.inf
        and objective[objective.argmax()] < np.inf
        and violation[violation.argmin()] >= 0
    ):
        return result, 0
    undefined = np.isnan(objective) | np.isnan(violation) | (objective == -np.inf)
    objective = np.where(undefined, np.inf, objective)
    unexplained = undefined | ((objective == np.inf) & (violation <= 0))
    violation = np.where(unexplained, np.inf, np.maximum(violation, 0.0))
    return replace(result, objective=objective, violation=violation), int(undefined.sum())
