"""What a problem may offer the `sqp` worker, beyond its `constraints`: where it is not smooth."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

from hbmo.arrays import FloatArray
from hbmo.problem import Evaluation, Problem


@dataclass(frozen=True)
class Ripple:
    """A part of the objective that hides its trend, such as the sine terms of valve points."""

    height: FloatArray
    """How much of each candidate's objective it is. Never negative."""
    phases: FloatArray
    """A row of smooth quantities for each candidate. The height is 0 where all are whole."""


@dataclass(frozen=True)
class SmoothEvaluation(Evaluation):
    """An evaluation that sets the objective's kinks and ripple apart from its smooth part."""

    dependents: FloatArray | None = None
    """The computed quantities that `Pieces.dependents` divides, then any at which it `may_jump`."""
    ripple: Ripple | None = None
    hinges: FloatArray | None = None
    """Smooth terms that are in the objective only where above 0. The rest of it is smooth.

    |x| is -x and the hinge 2x. They come with `constraints`, and are as finite as those.
    """
    rough_criterion: int = 0
    """In a search for the front, the column of `criteria` that the ripple or hinges are part of."""


def as_smooth(result: Evaluation) -> SmoothEvaluation:
    if isinstance(result, SmoothEvaluation):
        return result
    return SmoothEvaluation(result.objective, result.violation, result.constraints)


@dataclass(frozen=True)
class Pieces:
    """The permitted intervals on which the objective is smooth, as sorted (low, high) rows.

    Two intervals that touch meet at a kink. A gap between two is a prohibited zone, which counts in
    `Evaluation.violation` but not in `Evaluation.constraints`.
    """

    variables: Mapping[int, FloatArray] = field(default_factory=dict)
    dependents: tuple[FloatArray, ...] = ()
    """One for each of the first `SmoothEvaluation.dependents`, on the scale of the constraints."""


@runtime_checkable
class Piecewise(Protocol):
    """A problem that names its kinks and prohibited zones."""

    @property
    def pieces(self) -> Pieces: ...


def pieces_of(problem: Problem) -> Pieces:
    return problem.pieces if isinstance(problem, Piecewise) else Pieces()
