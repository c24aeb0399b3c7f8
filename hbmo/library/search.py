"""The loop of `minimize`: iterations, the callback and the result."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from hbmo.algorithm import State, colony_of
from hbmo.arrays import FloatArray
from hbmo.colony import Hbmo
from hbmo.evaluator import BudgetMet
from hbmo.library.calls import FunctionError
from hbmo.library.polish import FinalPolish
from hbmo.library.problem import NOT_ASKED, FunctionEvaluator, FunctionProblem
from hbmo.library.setup import found
from hbmo.library.stopping import Progress

_CONVERGED = "Optimization terminated successfully: more search brought no gain."
_MAXFEV = "Maximum number of function evaluations (maxfev) has been reached."
_MAXITER = "Maximum number of iterations (maxiter) has been reached."
_CALLBACK = "The callback function requested stop early."
_FEWEST_IDLE_ITERATIONS = 10


class Search:
    """An iteration is as many whole generations as it takes to try `stride` candidates."""

    def __init__(
        self, problem: FunctionProblem, progress: Progress, horizon: int, stride: int
    ) -> None:
        self._problem, self._progress, self._stride = problem, progress, stride
        self._evaluator = FunctionEvaluator(problem, horizon)
        self._state: State = {}
        self._iterations = 0

    def run(
        self,
        algorithm: Hbmo,
        starts: FloatArray,
        rng: np.random.Generator,
        maxiter: float,
        wants_stop: Callable[[OptimizeResult], bool] | None,
        polish: FinalPolish | None,
    ) -> OptimizeResult:
        try:
            self._state = found(algorithm, starts, self._evaluator, rng)
            message = self._iterate(algorithm, rng, maxiter, wants_stop)
        except BudgetMet:
            message = _MAXFEV
        except FunctionError as error:
            if self._problem.answer is not None:
                error.result = self._result("A function failed.")
            raise
        more = polish.improve(self._problem) if polish else {}
        return self._result(message, **more)

    def _iterate(
        self,
        algorithm: Hbmo,
        rng: np.random.Generator,
        maxiter: float,
        wants_stop: Callable[[OptimizeResult], bool] | None,
    ) -> str:
        evaluator, progress = self._evaluator, self._progress
        while self._iterations < maxiter:
            end = evaluator.evaluations + self._stride
            while evaluator.evaluations < end:
                self._state = algorithm.step(self._state, evaluator, rng)
            self._iterations += 1
            assert self._problem.answer is not None
            progress.note(self._problem.answer, evaluator.evaluations)
            convergence = progress.convergence(evaluator.evaluations)
            if wants_stop and wants_stop(self._result("in progress", convergence=convergence)):
                return _CALLBACK
            if convergence >= 1:
                return _CONVERGED
        # A maxiter that is ample for SciPy is often less than our patience.
        has_settled = progress.idle_iterations >= max(maxiter / 3, _FEWEST_IDLE_ITERATIONS)
        return _CONVERGED if has_settled else _MAXITER

    def _result(self, message: str, **more: Any) -> OptimizeResult:
        problem, answer = self._problem, self._problem.answer
        assert answer is not None
        fields = answer.fields() | more
        if answer.violation > 0 and answer.objective == NOT_ASKED:
            fields["fun"] = np.inf
        ends = np.cumsum(problem.widths, dtype=np.int64)
        fields["constr"] = np.split(answer.excess.copy(), ends)[:-1]
        # The colony may have started afresh since, and SciPy's first member is the best.
        members, energies = answer.x[None], [np.inf if answer.flaw else answer.objective]
        if self._state:
            others = colony_of(self._state)[1:]
            members = np.concatenate((members, others.genes))
            energies += np.where(others.violation > 0, np.inf, others.objective).tolist()
        if answer.flaw:
            message = answer.flaw if message == _CONVERGED else f"{message} {answer.flaw}"
        return OptimizeResult(
            message=message,
            success=message in (_CONVERGED, "in progress"),
            nfev=problem.function.points_seen,
            nit=self._iterations,
            population=members.copy(),
            population_energies=np.array(energies),
            **fields,
        )
