"""Polishing the best point: our worker during the search, and the user's function after it."""

from collections.abc import Callable
from dataclasses import dataclass
from reprlib import repr as short
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from hbmo.bees import Bees, beats
from hbmo.evaluator import BudgetMet
from hbmo.hive import Hive
from hbmo.library.problem import FunctionProblem
from hbmo.workers.quasi_newton import SlopeDescent

Polisher = Callable[..., OptimizeResult]

_WAIT_PER_VARIABLE = 200
_POINTS_ON_A_LINE = 24
_ITERATIONS = 100
_MOST_VARIABLES = 1000


@dataclass(frozen=True)
class Polish:
    """The worker that makes sure of the best point.

    Once a record has stood a while, it tries each variable alone over its range, and descends.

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


@dataclass(frozen=True)
class FinalPolish:
    """A callable `polish`, with what SciPy gives it."""

    polisher: Polisher
    func: Callable[..., Any]
    args: tuple[Any, ...]
    constraints: Any
    maxfev: int | None

    def improve(self, problem: FunctionProblem) -> dict[str, Any]:
        """Offers its point to the problem. Returns the fields that this adds to the result."""
        assert problem.answer is not None
        space, x0 = problem.space, problem.answer.x
        lower, upper = (np.where(space.stepped, x0, end) for end in (space.lower, space.upper))

        def counted(x: Any, *args: Any) -> Any:
            if problem.function.points_seen == self.maxfev:
                raise BudgetMet
            problem.function.points_seen += 1
            # SciPy leaves args to the polisher, so one that was written for it passes them itself.
            return self.func(x, *(args or self.args))

        try:
            result = self.polisher(
                counted, x0.copy(), bounds=Bounds(lower, upper), constraints=self.constraints
            )
        except BudgetMet:
            return {}
        if not isinstance(result, OptimizeResult):
            raise ValueError(f"polish must return an OptimizeResult, not {short(result)}.")
        if not (result.success and np.isfinite(result.fun)):
            return {}
        x = np.array(result.x, dtype=np.float64).reshape(len(space))
        if ((lower <= x) & (x <= upper)).all() and problem.offer(x, np.asarray(result.fun).item()):
            return {"jac": result.get("jac")}
        return {}
