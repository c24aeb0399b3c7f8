"""An expansion study as the runner sees it. Matplotlib is imported only to draw."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from hbmo.arrays import FloatArray
from hbmo_problems.case import Solution, Table, Verdict
from hbmo_problems.expansion.model import ExpansionModel
from hbmo_problems.expansion.problem import ExpansionProblem
from hbmo_problems.expansion.solution import read_solution
from hbmo_problems.expansion.tables import tabulate
from hbmo_problems.expansion.verifier import replay, verdict_of
from hbmo_problems.tables import Tables, with_answer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SMALL_VARIABLES, _SMALL_EVALUATIONS = 35, 21_000
_LEAST_LARGE_EVALUATIONS = 100_000
_EVALUATIONS_PER_VARIABLE = 1_500


class ExpansionCase:
    agreement = 1e-6

    def __init__(
        self, model: ExpansionModel, input_hash: str, warnings: Sequence[str] = ()
    ) -> None:
        self.model = model
        self.problem = ExpansionProblem(model)
        self.input_hash = input_hash
        self.warnings = tuple(warnings)

    @property
    def objective_label(self) -> str:
        return f"present {self.model.switches.objective} cost ($)"

    @property
    def default_evaluations(self) -> int:
        variables = len(self.problem.space)
        if variables <= _SMALL_VARIABLES:
            return _SMALL_EVALUATIONS
        return max(_LEAST_LARGE_EVALUATIONS, round(_EVALUATIONS_PER_VARIABLE * variables, -3))

    def load_kernels(self) -> None:
        self.problem.load_kernels()

    def load_verifier(self) -> None:
        """The verifier needs only NumPy."""

    def decode(self, genes: FloatArray) -> Solution:
        return self.problem.decode(genes)

    def read_solution(self, data: object, source: str) -> Solution:
        return read_solution(self.model, data, source)

    def verify(self, solution: Solution) -> Verdict:
        return verdict_of(self.model, replay(self.model, solution))

    def tabulate(self, solution: Solution) -> Sequence[Table]:
        return tabulate(self.model, replay(self.model, solution))

    def draw(self, solution: Solution, figure: Figure) -> None:
        from hbmo_problems.expansion.plot import draw

        draw(self.model, replay(self.model, solution), figure)


class UsersCase(ExpansionCase):
    def __init__(self, model: ExpansionModel, source: Tables, warnings: Sequence[str]) -> None:
        super().__init__(model, source.content_hash(), warnings)
        self._source = source

    def solved_files(self, solution: Solution) -> dict[str, bytes]:
        return with_answer(self._source, self.tabulate(solution))
