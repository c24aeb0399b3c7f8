"""What a problem with several objectives offers: their names, and help with weighted sums."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from hbmo.arrays import FloatArray
from hbmo.problem import Problem
from hbmo.problem.pricing import Neighbourhood
from hbmo.problem.sparse import SparseModel


@dataclass(frozen=True)
class Tradeoffs:
    """The objectives whose front is searched for. They are the columns of `Evaluation.criteria`.

    Of `Evaluation.objective`, such a search makes no use.
    """

    names: tuple[str, ...]
    labels: tuple[str, ...]
    """With their units."""
    reference_point: tuple[float, ...] = ()
    """Of the hypervolume. It measures a search, and never steers one."""


def tradeoffs_of(problem: Problem) -> Tradeoffs | None:
    return getattr(problem, "tradeoffs", None)


@runtime_checkable
class PricingSums(Protocol):
    """A problem that may have a `Neighbourhood` for a weighted sum of its objectives."""

    def neighbourhood_along(self, weights: FloatArray) -> Neighbourhood | None:
        """The weights are above 0, and on the objectives in their own units."""


@runtime_checkable
class SparseSums(Protocol):
    """A problem that may have a `SparseModel` for a weighted sum of its objectives."""

    def sparse_model_along(self, weights: FloatArray) -> SparseModel | None: ...
