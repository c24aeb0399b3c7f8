"""Fits the colony to a user's space and starting points."""

from dataclasses import dataclass, replace

import numpy as np

from hbmo.algorithm import State
from hbmo.arrays import FloatArray
from hbmo.bees import Bees
from hbmo.colony import Hbmo
from hbmo.evaluator import Evaluator
from hbmo.hive import Hive, Offers
from hbmo.library.polish import Polish
from hbmo.operators.crew import Crew, Worker
from hbmo.space import Space
from hbmo.workers.covariance import Covariance
from hbmo.workers.least_squares import LeastSquares
from hbmo.workers.quasi_newton import QuasiNewton
from hbmo.workers.sqp import Sqp

# The Gaussian's share. With more, the colony finds other basins too late for our patience.
_SHARE, _SHARE_ON_A_GRID = 0.6, 0.25


@dataclass(frozen=True)
class _Unaware:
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
    workers: dict[str, Worker] = {"covariance": _Unaware(Covariance(share))}
    if descents:
        workers |= {"bfgs": _Unaware(QuasiNewton()), "polish": Polish(), "sqp": Sqp()}
    return Hbmo(nursing=Crew(workers))


def without_descents(algorithm: Hbmo) -> Hbmo:
    """Without the workers that own their loop, and step by tiny differences."""
    if not isinstance(algorithm.nursing, Crew):
        return algorithm
    workers = {
        name: worker
        for name, worker in algorithm.nursing.workers.items()
        if not isinstance(worker, LeastSquares | QuasiNewton | Sqp)
    }
    return replace(algorithm, nursing=Crew(workers))


def found(
    algorithm: Hbmo, starts: FloatArray, evaluator: Evaluator, rng: np.random.Generator
) -> State:
    """The first colony, which holds the starts. Later ones do not, or they would end alike."""
    drawn = evaluator.space.sample(max(algorithm.size - len(starts), 0), rng)
    evaluator.guess = lambda count, rng: np.concatenate((starts, drawn))
    state = replace(algorithm, use_guess=True).start(evaluator, rng)
    evaluator.guess = None
    return state
