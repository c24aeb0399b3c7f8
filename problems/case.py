"""What the runner needs of a problem, beyond what the optimiser does."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

from hbmo.arrays import FloatArray
from hbmo.front import Front
from hbmo.problem import Problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Solution = dict[str, Any]
"""A candidate by name and in engineering units, as plain JSON values."""


@dataclass(frozen=True)
class Verdict:
    """What the independent solver makes of a solution."""

    objective: float | None
    violations: tuple[str, ...]
    """One sentence for each broken limit. Never empty where there is no objective."""
    details: Mapping[str, Any] = field(default_factory=dict)
    """A few further findings as plain JSON values, kept with every run's result.

    Under `cautions` are sentences that nobody should miss, although no limit is broken. The
    commands print them with the verdict.
    """
    resolution: float = 0.0
    """How far the solver's rounding can move the objective. It matters where that is near 0."""

    @property
    def feasible(self) -> bool:
        return not self.violations


@dataclass(frozen=True)
class Table:
    """Part of a solution, saved as `<name>.csv`. Column names carry their units."""

    name: str
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str | float | None]]
    in_summary: bool = True
    """Whether the terminal shows it too."""


class Case(Protocol):
    """One problem with its data. It is pickled to the workers, which have none of the files."""

    @property
    def problem(self) -> Problem:
        """The fast path, and all that the search sees."""

    @property
    def objective_label(self) -> str:
        """With its unit, such as `cost ($/h)`."""

    @property
    def agreement(self) -> float:
        """The relative difference in objective up to which the two solvers agree."""

    @property
    def default_evaluations(self) -> int: ...

    @property
    def input_hash(self) -> str:
        """SHA-256 of the input files' content, whatever their place."""

    @property
    def warnings(self) -> Sequence[str]:
        """What the user should know about how the input was read."""

    def load_kernels(self) -> None:
        """Compile or load every kernel that a search calls, evaluating no candidate."""

    def load_verifier(self) -> None:
        """Import the independent solver. Loading the case and searching never do."""

    def decode(self, genes: FloatArray) -> Solution: ...

    def read_solution(self, data: object, source: str) -> Solution:
        """Check the form of anyone's parsed JSON. Raises `InputError`, naming `source`."""

    def verify(self, solution: Solution) -> Verdict: ...

    def tabulate(self, solution: Solution) -> Sequence[Table]:
        """Like `draw`, this copes with an infeasible solution and one with no objective."""

    def draw(self, solution: Solution, figure: Figure) -> None:
        """Fill an empty figure of constrained layout, setting its size. Never uses pyplot."""


@runtime_checkable
class WritesBack(Protocol):
    """A case that can give its input back, with an answer in it."""

    def solved_files(self, solution: Solution) -> Mapping[str, bytes]:
        """By name: `solved` with the input's suffix, or files in the folder `solved/`."""


@runtime_checkable
class TradesOff(Protocol):
    """A case whose evaluations may give `criteria`."""

    def tabulate_tradeoffs(self, front: Front, answer: Solution) -> Table:
        """A row for each point. Its column `verified` is `yes`, `no`, or blank if not replayed.

        In `max_min`, the answer has `yes`, or else a point that dominates it has `better`.
        """

    def draw_tradeoffs(self, table: Table, figure: Figure) -> None: ...


class CaseSettings(Protocol):
    """A frozen dataclass that a file in `conf/problem` names. Its fields are `problem.*` keys."""

    def load(self) -> Case:
        """Read and check the input, compiling nothing. Raises `InputError`."""


def has_verifier(case: Case) -> bool:
    """Only a user's own problem may lack one."""
    return getattr(case, "has_verifier", True)


def broken_limit(what: str, value: float, low: float, high: float, tolerance: float) -> list[str]:
    """The sentence for `value` if it is outside its limits, in a list that is otherwise empty."""
    if value < low - tolerance:
        return [f"{what} {value:.6g} is below {low:.6g} by {low - value:.3g}"]
    if value > high + tolerance:
        return [f"{what} {value:.6g} is above {high:.6g} by {value - high:.3g}"]
    return []
