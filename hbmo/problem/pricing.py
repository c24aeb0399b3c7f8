"""What a problem may offer that prices candidates for a fraction of an evaluation.

Each method is told how many evaluations it may cost, and says what it did cost. Its result is only
a candidate: the evaluator still has to score it.
"""

from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from hbmo.arrays import FloatArray
from hbmo.problem import Problem

LEAST_ALLOWANCE = 12
"""No method is called with fewer evaluations."""


class Priced(NamedTuple):
    """A candidate, and the work that found it."""

    genes: FloatArray
    objective: float
    """As it was priced. Where the evaluation differs, the pricing has left something out."""
    candidates: int
    """How many were priced on the way."""
    cost: float
    """In evaluations."""


class Neighbourhood(Protocol):
    """A problem's own moves and crossover, each priced by what it changes."""

    @property
    def walk_cost(self) -> float:
        """The fewest evaluations in which `anneal` finds a good local optimum."""

    def anneal(
        self, genes: FloatArray, heat: float, allowance: float, rng: np.random.Generator
    ) -> Priced:
        """A local optimum, reached by cooling. A `heat` of 1 forgets where it started."""

    def cross(
        self, mother: FloatArray, father: FloatArray, allowance: float, rng: np.random.Generator
    ) -> Priced:
        """The mother, with each part of the father's that is better than her own."""


@runtime_checkable
class Pricing(Protocol):
    """A problem that may have a `Neighbourhood`."""

    @property
    def neighbourhood(self) -> Neighbourhood | None: ...


def neighbourhood_of(problem: Problem) -> Neighbourhood | None:
    return problem.neighbourhood if isinstance(problem, Pricing) else None


def load_neighbourhood(neighbourhood: Neighbourhood | None, genes: FloatArray) -> None:
    """Compiles or loads its kernels, by calls whose results are dropped."""
    if neighbourhood is not None:
        rng = np.random.default_rng(0)
        neighbourhood.anneal(genes, 1.0, LEAST_ALLOWANCE, rng)
        neighbourhood.cross(genes, genes, LEAST_ALLOWANCE, rng)
