"""What a problem may offer the `moves` worker: neighbourhoods, and a sum over stages."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from hbmo.arrays import FloatArray
from hbmo.problem import Evaluation

Move = Callable[[FloatArray, int, np.random.Generator], FloatArray]
"""Given one candidate and a count, at most that many of its neighbours, with no simulation."""


@runtime_checkable
class Moving(Protocol):
    """A problem with neighbourhoods of its own."""

    @property
    def moves(self) -> Mapping[str, Move]:
        """The one with the smallest steps first."""


@dataclass(frozen=True, kw_only=True)
class StagedEvaluation(Evaluation):
    """An evaluation that is a sum over stages, so that candidates' best stages can be spliced."""

    stages: FloatArray
    """By candidate and stage, a pair: that stage's parts of the violation and of the objective.

    A stage is a row of the space's table, whose genes are whole numbers. Its parts depend only on
    the sum of the rows up to it.
    """
