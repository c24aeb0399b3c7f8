"""What an optimiser needs of a problem, and what else a problem may offer it.

Candidates are the rows of a C-ordered float matrix, which may have no rows. No method changes its
argument, and a row's result depends on that row alone: not on its batch, nor on earlier calls.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

import numpy as np

from hbmo.arrays import FloatArray
from hbmo.space import Space


@dataclass(frozen=True)
class Ripple:
    """A part of the objective that hides its trend, such as the sine terms of valve points."""

    height: FloatArray
    """How much of each candidate's objective it is. Never negative."""
    phases: FloatArray
    """A row of smooth quantities for each candidate. The height is 0 where all are whole."""


@dataclass(frozen=True)
class Evaluation:
    """The results of a batch, one entry or row for each candidate.

    `objective` is minimised and holds no penalty. `violation` is 0 exactly where the candidate is
    feasible. A candidate with no objective, such as one whose power flow diverges, has an infinite
    one, and a positive violation that orders it among its like.
    """

    objective: FloatArray
    violation: FloatArray = field(default_factory=lambda: np.empty(0))
    """A user's problem may leave it out. It is then the sum of the constraints' excesses."""
    constraints: FloatArray | None = None
    """The smooth limits one by one: finite, on like scales, and met where 0 or less."""
    residuals: FloatArray | None = None
    """Terms whose squares sum to the objective."""
    dependents: FloatArray | None = None
    """The computed quantities that `Pieces.dependents` divides, then any at which it `may_jump`."""
    ripple: Ripple | None = None
    stages: FloatArray | None = None
    """By candidate and stage, a pair: that stage's parts of the violation and of the objective.

    A stage is a row of the space's table, whose genes are whole numbers. Its parts depend only on
    the sum of the rows up to it.
    """
    criteria: FloatArray | None = None
    """The several quantities, all minimised, between which the objective is a compromise."""
    hinges: FloatArray | None = None
    """Smooth terms that are in the objective only where above 0. The rest of it is smooth.

    |x| is -x and the hinge 2x. They come with `constraints`, and are as finite as those.
    """


class Problem(Protocol):
    @property
    def space(self) -> Space: ...

    def evaluate(self, genes: FloatArray) -> Evaluation: ...


@runtime_checkable
class Repairing(Protocol):
    def repair(self, genes: FloatArray) -> FloatArray:
        """Move candidates of the space to more promising ones in it, with no simulation."""


@runtime_checkable
class Guessing(Protocol):
    def guess(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Varied candidates that are better to start from than uniform ones, with no simulation."""


@runtime_checkable
class Detailed(Protocol):
    def evaluate_in_detail(self, genes: FloatArray) -> Evaluation:
        """As `evaluate`, with the optional parts too. Genes may lie between their steps."""


@runtime_checkable
class MayJump(Protocol):
    @property
    def may_jump(self) -> bool:
        """Whether it may have discontinuities that it cannot name, as a user's function may."""


def may_jump(problem: Problem) -> bool:
    return isinstance(problem, MayJump) and problem.may_jump


@dataclass(frozen=True)
class Pieces:
    """The permitted intervals on which the objective is smooth, as sorted (low, high) rows.

    Two intervals that touch meet at a kink. A gap between two is a prohibited zone, which counts in
    `Evaluation.violation` but not in `Evaluation.constraints`.
    """

    variables: Mapping[int, FloatArray] = field(default_factory=dict)
    dependents: tuple[FloatArray, ...] = ()
    """One entry for each column of `Evaluation.dependents`, on the scale of the constraints."""


@runtime_checkable
class Piecewise(Protocol):
    @property
    def pieces(self) -> Pieces: ...


def pieces_of(problem: Problem) -> Pieces:
    return problem.pieces if isinstance(problem, Piecewise) else Pieces()


Move = Callable[[FloatArray, int, np.random.Generator], FloatArray]
"""Given one candidate and a count, at most that many of its neighbours, with no simulation."""


@runtime_checkable
class Moving(Protocol):
    @property
    def moves(self) -> Mapping[str, Move]:
        """The one with the smallest steps first."""
