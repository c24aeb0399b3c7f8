"""What an optimiser needs of a problem, and what else a problem may offer it.

What only one worker uses is in a module beside this one, as protocols and a kind of `Evaluation`.

Candidates are the rows of a C-ordered float matrix, which may have no rows. No method changes its
argument, and a row's result depends on that row alone: not on its batch, nor on earlier calls.
"""

from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

import numpy as np

from hbmo.arrays import FloatArray
from hbmo.space import Space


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
    criteria: FloatArray | None = None
    """The several quantities, all minimised, between which the objective is a compromise."""


class Problem(Protocol):
    """A space, and the evaluation of a batch of its candidates."""

    @property
    def space(self) -> Space: ...

    def evaluate(self, genes: FloatArray) -> Evaluation: ...


@runtime_checkable
class Repairing(Protocol):
    """A problem that can repair candidates."""

    def repair(self, genes: FloatArray) -> FloatArray:
        """Move candidates of the space to more promising ones in it, with no simulation."""


@runtime_checkable
class Guessing(Protocol):
    """A problem that offers starting points."""

    def guess(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Varied candidates that are better to start from than uniform ones, with no simulation."""


@runtime_checkable
class Detailed(Protocol):
    """A problem that tells local searchers more than the colony needs."""

    def evaluate_in_detail(self, genes: FloatArray) -> Evaluation:
        """As `evaluate`, with the optional parts too. Genes may lie between their steps."""


@runtime_checkable
class MayJump(Protocol):
    """A problem that may be discontinuous."""

    @property
    def may_jump(self) -> bool:
        """Whether it may have discontinuities that it cannot name, as a user's function may."""


def may_jump(problem: Problem) -> bool:
    return isinstance(problem, MayJump) and problem.may_jump
