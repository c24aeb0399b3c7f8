"""What a problem may offer the `barrier` worker: itself as a sparse program with exact derivatives.

The program minimises a smooth objective. Its *quantities* are its variables and then its rows,
which are smooth functions of those. Each quantity has a range, which for an equation is one point.
The genes are among the variables. The others stand for what an evaluation would solve for.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple, Protocol, runtime_checkable

from hbmo.arrays import BoolArray, FloatArray, IntArray
from hbmo.problem import Problem

HARD, BASE = -2, -1
"""The owners of the ranges that are no scenario's: equations and genes' bounds, and limits."""
USUAL_SCENARIOS = 6
"""The most that a program is taken to hold together, where its cost is reckoned in advance."""
RELAXED = -1
"""In place of a piece's number: all the pieces at once, under a smooth stand-in for their cost."""


@dataclass(frozen=True)
class Structure:
    """All of a program that does not depend on the point."""

    variables: int
    lower: FloatArray
    upper: FloatArray
    owner: IntArray
    """With `lower` and `upper`, for each quantity: `HARD`, `BASE` or a scenario's number. Unless a
    range is hard, what lies beyond it is the quantity's part of the violation."""
    jacobian: tuple[IntArray, IntArray]
    """The row and the variable of each entry. Entries in one place add up."""
    hessian: tuple[IntArray, IntArray]
    """Likewise, two variables. An entry off the diagonal stands for its mirror image too."""


class Derivatives(NamedTuple):
    """A program at one point."""

    objective: float
    rows: FloatArray
    gradient: FloatArray
    jacobian: FloatArray
    hessian: FloatArray
    """Of the Lagrangian. Both are the entries that `Structure` lists."""


class SparseProgram(Protocol):
    """A nonlinear program. The variables of its genes and pieces do not depend on its scenarios."""

    @property
    def structure(self) -> Structure: ...

    @property
    def iteration_cost(self) -> float:
        """In evaluations: its derivatives, with the factorisation and the step that follow."""

    @property
    def gene_variables(self) -> IntArray: ...

    @property
    def gene_scale(self) -> FloatArray:
        """Each gene is its variable times this."""

    @property
    def pieces(self) -> Mapping[int, FloatArray]:
        """By variable, as in `Pieces`: the permitted intervals on which the objective is smooth."""

    @property
    def rippled(self) -> BoolArray:
        """For each of `pieces`, whether its intervals are concave, so that their ends are best."""

    def start(self, genes: FloatArray | None) -> FloatArray:
        """A point to start from, which takes after these genes if any are given."""

    def derivatives(
        self, point: FloatArray, pieces: IntArray, weight: float, multipliers: FloatArray
    ) -> Derivatives:
        """The Lagrangian is `weight` times the objective, plus the rows times their multipliers.

        `pieces` has, for each divided variable, the number of the interval whose cost holds.
        """


class SparseModel(Protocol):
    """A problem's programs. A scenario is a part that is left out until a candidate breaks it."""

    @property
    def is_large(self) -> bool:
        """Whether its programs are solved sooner than by differences and dense algebra."""

    @property
    def scenario_count(self) -> int: ...

    @property
    def most_exact(self) -> int:
        """How many scenarios a program can afford to hold whole, as a rule."""

    def iteration_cost(self, whole: int) -> float:
        """That of a program with so many scenarios, and no sketch."""

    def program(
        self, whole: Sequence[int], sketched: Sequence[int] = (), near: FloatArray | None = None
    ) -> SparseProgram:
        """Sketches are right at `near`, an earlier program's point. They cost an evaluation."""

    def scenario_violations(self, genes: FloatArray) -> FloatArray:
        """Of one candidate, which may lie between its steps. It costs an evaluation."""


class Cause(Enum):
    """Why an answer leaves a scenario broken."""

    UNKNOWN = auto()
    BASE = auto()
    """The limits cannot be kept even with no scenario."""
    ALONE = auto()
    NOT_ALONE = auto()
    """It can be met alone, and no more is known."""
    CONFLICT = auto()
    NONE = auto()
    """It can be met beside all that the answer meets."""


class Diagnosis(NamedTuple):
    cause: Cause
    others: Sequence[int] = ()
    """Of a conflict: these are met, and rule it out."""


@runtime_checkable
class Sparse(Protocol):
    """A problem that may have a `SparseModel`."""

    @property
    def sparse_model(self) -> SparseModel | None: ...


def sparse_model_of(problem: Problem) -> SparseModel | None:
    return problem.sparse_model if isinstance(problem, Sparse) else None
