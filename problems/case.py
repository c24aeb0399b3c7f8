"""`Case`, which is any problem with its data, and the parts that each problem's folder gives it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Protocol, Self

from hbmo.arrays import FloatArray
from hbmo.front import Front
from hbmo.problem import Problem
from hbmo.problem.tradeoffs import tradeoffs_of
from hbmo_problems.tradeoffs import default_reference_point

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Solution = dict[str, Any]
"""A candidate by name and in engineering units, as plain JSON values."""
_SMALL_LIMIT = 0.1
"""As a share of the range between the two limits."""
_TOLERANCES_IN_A_USUAL_SIZE = 1e6


class Violation(str):
    """The sentence for a broken limit, with the size by which such sentences are ordered."""

    percent: float

    def __new__(cls, sentence: str, percent: float = inf) -> Self:
        violation = super().__new__(cls, sentence)
        violation.percent = float(percent)
        return violation

    def __add__(self, ending: str) -> Violation:
        return Violation(f"{self}{ending}", self.percent)


@dataclass(frozen=True)
class Verdict:
    """What the independent solver makes of a solution."""

    objective: float | None
    violations: tuple[str, ...]
    """One sentence for each broken limit, worst first. Never empty where there is no objective."""
    details: Mapping[str, Any] = field(default_factory=dict)
    """A few further findings as plain JSON values, kept with every run's result.

    Under `cautions` are sentences that nobody should miss, although no limit is broken. The
    commands print them with the verdict.
    """
    resolution: float = 0.0
    """How far the solver's rounding can move the objective. It matters where that is near 0."""
    criteria: tuple[float, ...] = ()
    """In a search for the front, the value of each trade-off. Empty with no `objective`."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "violations", tuple(map(str, worst_first(self.violations))))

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

    def with_column(self, name: str, cells: Sequence[str | float | None]) -> Table:
        rows = [[*row, cell] for row, cell in zip(self.rows, cells, strict=True)]
        return replace(self, columns=(*self.columns, name), rows=rows)


class Model(Protocol):
    """A problem's data, and the form of its solutions: its `model.py`."""

    @property
    def objective_label(self) -> str:
        """With its unit, such as `cost ($/h)`."""

    def read_solution(self, data: object, source: str) -> Solution:
        """Check the form of anyone's parsed JSON. Raises `InputError`, naming `source`."""


class FastProblem(Problem, Protocol):
    """All that the optimiser sees: a problem's `search`. It may have `warnings` too."""

    @property
    def default_evaluations(self) -> int: ...

    def load_kernels(self) -> None:
        """Compile or load every kernel that a search calls, evaluating no candidate."""

    def decode(self, genes: FloatArray) -> Solution: ...


class Verifier(Protocol):
    """The independent solver: a problem's `verify`.

    It may have a quicker `verify_point` too, for the points of a front, whose details are not kept.
    """

    @property
    def agreement(self) -> float:
        """The relative difference in objective up to which the two solvers agree."""

    def verify(self, solution: Solution) -> Verdict: ...


class Presentation(Protocol):
    """The functions of a problem's `present` module, which show what its verifier finds.

    It may have `with_analysis` too, which adds to the tables what only the fast problem can tell.
    """

    def tabulate(self, verifier: Any, solution: Solution) -> Sequence[Table]:
        """Like `draw`, this copes with an infeasible solution and one with no objective."""

    def draw(self, verifier: Any, solution: Solution, figure: Figure) -> None:
        """Fill an empty figure of constrained layout, setting its size. Never uses pyplot."""

    def solved_files(self, verifier: Any, solution: Solution) -> Mapping[str, bytes]:
        """By name: `solved` with the input's suffix, or files in the folder `solved/`."""

    def tabulate_tradeoffs(
        self, verifier: Any, points: Sequence[Solution], criteria: FloatArray, answer: Solution
    ) -> Table:
        """A row for each point. Only a problem that gives `criteria` needs this and the next.

        The column `verified` is `yes`, `no`, or blank if not replayed. In `max_min`, the answer
        has `yes`, or else a point that dominates it has `better`.
        """

    def draw_tradeoffs(self, verifier: Any, table: Table, figure: Figure) -> None: ...


@dataclass(frozen=True)
class Parts:
    """Where a problem's parts are. They go by name, as each imports a library that takes seconds.

    So a mistake in the input is reported before Numba loads, and a search needs neither the
    independent solver nor Matplotlib.
    """

    package: str
    problem: str
    """The class in its `search`, which is made from the model."""
    verifier: str
    """The class in its `verify`, which is made from the model and the source."""


class Case:
    """One problem with its data. It is pickled to the workers, which have none of the files."""

    def __init__(
        self,
        parts: Parts,
        model: Model,
        input_hash: str,
        warnings: Sequence[str] = (),
        source: object = None,
        *,
        has_verifier: bool = True,
    ) -> None:
        self._parts = parts
        self.model = model
        self.input_hash = input_hash
        """SHA-256 of the input files' content, whatever their place."""
        self.source = source
        """The user's input as it came, to verify on and to write back. None if built in."""
        self.has_verifier = has_verifier
        """Only a user's own problem may have no independent solver."""
        self.problem: FastProblem = resolve_name(f"{parts.package}.search:{parts.problem}")(model)
        self.warnings = (*warnings, *getattr(self.problem, "warnings", ()))
        """What the user should know about how the input was read."""
        self.tradeoffs = tradeoffs = tradeoffs_of(self.problem)
        """The objectives, in a search for the front."""
        if tradeoffs and not tradeoffs.reference_point:
            point = default_reference_point(self.problem)
            self.tradeoffs = vars(self.problem)["tradeoffs"] = replace(
                tradeoffs, reference_point=point
            )

    def __getstate__(self) -> dict[str, Any]:
        # A copy, since another thread may be making the verifier.
        return {name: value for name, value in vars(self).copy().items() if name != "verifier"}

    @cached_property
    def verifier(self) -> Verifier:
        kind = resolve_name(f"{self._parts.package}.verify:{self._parts.verifier}")
        return kind(self.model, self.source)

    def load_verifier(self) -> None:
        """Import the independent solver. Loading a case and searching never do."""
        _ = self.verifier

    def load_kernels(self) -> None:
        self.problem.load_kernels()

    @property
    def objective_label(self) -> str:
        if self.tradeoffs:
            return f"-hypervolume of {', '.join(self.tradeoffs.names)}"
        return self.model.objective_label

    @property
    def default_evaluations(self) -> int:
        return self.problem.default_evaluations

    @property
    def agreement(self) -> float:
        return self.verifier.agreement

    def decode(self, genes: FloatArray) -> Solution:
        return self.problem.decode(genes)

    def read_solution(self, data: object, source: str) -> Solution:
        return self.model.read_solution(data, source)

    def verify(self, solution: Solution) -> Verdict:
        return self.verifier.verify(solution)

    def verify_point(self, solution: Solution) -> Verdict:
        return getattr(self.verifier, "verify_point", self.verifier.verify)(solution)

    def tabulate(self, solution: Solution) -> Sequence[Table]:
        tables = self._present.tabulate(self.verifier, solution)
        if analysed := getattr(self._present, "with_analysis", None):
            return analysed(tables, self.verifier, solution, self.problem)
        return tables

    def draw(self, solution: Solution, figure: Figure) -> None:
        self._present.draw(self.verifier, solution, figure)

    def solved_files(self, solution: Solution) -> Mapping[str, bytes]:
        return {} if self.source is None else self._present.solved_files(self.verifier, solution)

    def tabulate_tradeoffs(self, front: Front, answer: Solution) -> Table:
        points = [self.decode(genes) for genes in front.genes]
        return self._present.tabulate_tradeoffs(self.verifier, points, front.criteria, answer)

    def draw_tradeoffs(self, table: Table, figure: Figure) -> None:
        self._present.draw_tradeoffs(self.verifier, table, figure)

    @property
    def _present(self) -> Presentation:
        return resolve_name(f"{self._parts.package}.present")


class CaseSettings(Protocol):
    """A frozen dataclass that a file in `conf/problem` names. Its fields are `problem.*` keys."""

    def load(self) -> Case:
        """Read and check the input, compiling nothing. Raises `InputError`."""


def broken_limit(
    what: str, value: float, low: float, high: float, tolerance: float, least_size: float = 0.0
) -> list[Violation]:
    """The sentence for `value` if it is outside its limits, in a list that is otherwise empty.

    The percentage is of nothing smaller than `least_size`.
    """
    if value < low - tolerance:
        side, limit = "below", low
    elif value > high + tolerance:
        side, limit = "above", high
    else:
        return []
    sentence, excess = f"{what} {value:.6g} is {side} {limit:.6g}", abs(value - limit)
    # Beside a limit at or near 0, the least excess would be the worst of all.
    size, of = abs(limit), "the limit"
    if inf > _SMALL_LIMIT * (high - low) > size:
        size, of = high - low, "the range"
    if size < least_size:
        size, of = least_size, f"{least_size:g}"
    if size:
        return [broken_by(sentence, excess, size, of)]
    usual_size = _TOLERANCES_IN_A_USUAL_SIZE * tolerance or 1
    return [Violation(f"{sentence} by {excess:.3g}", 100 * excess / usual_size)]


def inside_zone(
    what: str, value: float, start: float, end: float, tolerance: float
) -> list[Violation]:
    """As `broken_limit`, for a prohibited zone."""
    if not start + tolerance < value < end - tolerance:
        return []
    edge = start if value - start <= end - value else end
    sentence = f"{what} {value:.6g} is inside the prohibited zone {start:.6g} to {end:.6g}"
    return [broken_by(sentence, abs(value - edge), edge)]


def broken_by(sentence: str, excess: float, size: float, of: str = "the limit") -> Violation:
    """The sentence with its excess, also in percent of `size` unless that is 0."""
    if not size:
        return Violation(f"{sentence} by {excess:.3g}", excess)
    percent = 100 * excess / abs(size)
    figure = f"{percent:,.0f}" if 100 <= percent < 1e9 else f"{percent:.3g}"
    return Violation(f"{sentence} by {excess:.3g} ({figure}% of {of})", percent)


def worst_first(sentences: Iterable[str]) -> list[str]:
    return sorted(sentences, key=lambda sentence: -percent_of(sentence))


def percent_of(sentence: str) -> float:
    """What has no size, as that nothing converges, is worse than all that has one."""
    return sentence.percent if isinstance(sentence, Violation) else inf
