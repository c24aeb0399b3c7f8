"""The search on a plain function: its colony, its iterations, when it stops, and its result."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from hbmo.algorithm import State, colony_of
from hbmo.arrays import FloatArray
from hbmo.bees import Bees
from hbmo.colony import Hbmo
from hbmo.evaluator import BudgetMet, Evaluator
from hbmo.hive import Hive, Offers
from hbmo.library.answer import Answer
from hbmo.library.calls import FunctionError
from hbmo.library.polish import FinalPolish, Polish
from hbmo.library.problem import NOT_ASKED, FunctionEvaluator, FunctionProblem
from hbmo.operators.crew import Crew, Worker
from hbmo.space import Space
from hbmo.workers.covariance import Covariance
from hbmo.workers.cusps import Cusps
from hbmo.workers.least_squares import LeastSquares
from hbmo.workers.quasi_newton import QuasiNewton
from hbmo.workers.sqp import Sqp

# The Gaussian's share. With more, the colony finds other basins too late for our patience.
_SHARE, _SHARE_ON_A_GRID = 0.6, 0.25
_CONVERGED = "Optimization terminated successfully: more search brought no gain."
_MAXFEV = "Maximum number of function evaluations (maxfev) has been reached."
_MAXITER = "Maximum number of iterations (maxiter) has been reached."
_CALLBACK = "The callback function requested stop early."
_FEWEST_IDLE_ITERATIONS = 10
_PATIENCE_PER_VARIABLE, _LEAST_PATIENCE = 1500, 5000
_PATIENCE_PER_BEE = 150
_GRID_PATIENCE = 100_000
_VISITS_PER_GRID_POINT = 20
# An objective that falls towards 0 gains a large share of itself for ever, but x stands still.
_LEAST_MOVE = 1e-11
_LEAST_MENDING = 1e-3


@dataclass(frozen=True)
class _Unconstrained:
    """A worker that is not shown the constraints, and so does not leave the problem to SQP."""

    worker: Worker

    def work(self, queen: Bees, hive: Hive, name: str) -> Bees | None:
        return self.worker.work(queen, _BareHive(**vars(hive)), name)


class _BareHive(Hive):
    def offers(self, queen: Bees) -> Offers:
        return Offers(*[False] * len(Offers._fields))


def default_for(space: Space, *, descents: bool) -> Hbmo:
    """Nothing says that a user's function is smooth, or that its constraints bind."""
    share = _SHARE if len(space.continuous) else _SHARE_ON_A_GRID
    workers: dict[str, Worker] = {"covariance": _Unconstrained(Covariance(share))}
    if descents:
        workers |= {"bfgs": _Unconstrained(QuasiNewton()), "polish": Polish(), "sqp": Sqp()}
        workers["cusps"] = _Unconstrained(Cusps())
    return Hbmo(nursing=Crew(workers))


def without_descents(algorithm: Hbmo) -> Hbmo:
    """Without the workers that own their loop, and step by tiny differences."""
    if not isinstance(algorithm.nursing, Crew):
        return algorithm
    workers = {
        name: worker
        for name, worker in algorithm.nursing.workers.items()
        if not isinstance(worker, Cusps | LeastSquares | QuasiNewton | Sqp)
    }
    return replace(algorithm, nursing=Crew(workers))


def first_colony(
    algorithm: Hbmo, starts: FloatArray, evaluator: Evaluator, rng: np.random.Generator
) -> State:
    """The first colony, which holds the starts. Later ones do not, or they would end alike."""
    drawn = evaluator.space.sample(max(algorithm.size - len(starts), 0), rng)
    evaluator.guess = lambda count, rng: np.concatenate((starts, drawn))
    state = replace(algorithm, use_guess=True).start(evaluator, rng)
    evaluator.guess = None
    return state


class StoppingRule:
    """The rule that tells when more search is useless.

    It counts in candidates, also those that the function was spared.
    """

    def __init__(self, space: Space, bees: int, tol: float, atol: float) -> None:
        self._span, self._tol, self._atol = space.span, tol, atol
        self._patience = _patience_in(space, bees)
        self._record: Answer | None = None
        self._gained_at = 0
        self.idle_iterations = 0

    def note(self, answer: Answer, candidates: int) -> None:
        self.idle_iterations += 1
        if self._record is None or self._is_gain(self._record, answer):
            self._record, self._gained_at, self.idle_iterations = answer, candidates, 0

    def convergence(self, candidates: int) -> float:
        """From 0 at a gain, to 1 when the wait for the next has been long enough."""
        return (candidates - self._gained_at) / max(self._patience, self._gained_at)

    def _is_gain(self, old: Answer, new: Answer) -> bool:
        if old.flaw:
            mended = new.violation < (1 - _LEAST_MENDING) * old.violation
            return mended or new.objective < old.objective == np.inf
        return new.objective < old.objective - self._atol - self._tol * abs(old.objective) and bool(
            (np.abs(new.x - old.x) > _LEAST_MOVE * self._span).any()
        )


def _patience_in(space: Space, bees: int) -> float:
    patience = _LEAST_PATIENCE + _PATIENCE_PER_VARIABLE * int(np.count_nonzero(space.span))
    patience = max(patience, _PATIENCE_PER_BEE * bees)
    if len(space.continuous):
        return float(patience)
    # On a grid no descent shows the way, and a point that comes again costs nothing.
    stepped = space.stepped
    log_points = np.log1p(space.span[stepped] / space.step[stepped]).sum()
    enough = _VISITS_PER_GRID_POINT * float(np.exp(min(log_points, 50.0)))
    return float(min(max(patience, _GRID_PATIENCE), enough))


class FunctionSearch:
    """The loop of `minimize`.

    An iteration is as many whole generations as it takes to try `stride` candidates.
    """

    def __init__(
        self, problem: FunctionProblem, progress: StoppingRule, horizon: int, stride: int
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
            self._state = first_colony(algorithm, starts, self._evaluator, rng)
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
