"""Fits the colony to a user's space and starting points."""

from dataclasses import replace
from functools import partial

import numpy as np

from hbmo.algorithm import State
from hbmo.arrays import FloatArray
from hbmo.colony import Hbmo
from hbmo.evaluator import Evaluator
from hbmo.operators.crew import Crew
from hbmo.problem import Move
from hbmo.space import Space
from hbmo.workers.least_squares import LeastSquares
from hbmo.workers.quasi_newton import QuasiNewton
from hbmo.workers.sqp import Sqp

_MOST_LEVELS_FOR_MOVES = 256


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


def moves_in(space: Space) -> dict[str, Move]:
    """For a grid of few levels. On a fine one the worker that adapts a Gaussian does better."""
    if not space.stepped.all() or (space.span > _MOST_LEVELS_FOR_MOVES * space.step).any():
        return {}
    return {"steps": partial(_neighbours, space)}


def _neighbours(
    space: Space, genes: FloatArray, count: int, rng: np.random.Generator
) -> FloatArray:
    """One to three variables move, mostly by a few levels. Categories are drawn anew."""
    shape = count, len(space)
    moves = rng.geometric(0.5, shape) * rng.choice((-1, 1), shape) * space.step
    moved = np.where(space.ordered, genes + moves, space.sample(count, rng))
    chosen = rng.random(shape).argsort(axis=1) < rng.integers(1, 4, (count, 1))
    return np.where(chosen, moved, genes)
