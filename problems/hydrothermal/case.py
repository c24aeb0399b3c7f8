"""A hydrothermal system as the runner sees it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from hbmo.arrays import FloatArray
from hbmo_problems.case import Solution, Table, Verdict
from hbmo_problems.hydrothermal.model import HydrothermalModel
from hbmo_problems.hydrothermal.problem import HydrothermalProblem
from hbmo_problems.hydrothermal.solution import read_solution
from hbmo_problems.hydrothermal.tables import tabulate
from hbmo_problems.hydrothermal.verifier import replay
from hbmo_problems.tables import Tables, with_answer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_EVALUATIONS_PER_DISCHARGE = 2_100
_EVALUATIONS_PER_RUGGED_DISCHARGE = 5_200
_BUDGET_STEP = 50_000
_MOST_EVALUATIONS = 2_000_000
_NO_SCHEDULE = (
    "No schedule keeps every volume and discharge limit and meets the end volumes. "
    "Check the inflows and the end volumes; the answer will name the limits that it breaks."
)


class HydrothermalCase:
    objective_label = "cost ($)"
    agreement = 1e-9

    def __init__(
        self, model: HydrothermalModel, input_hash: str, warnings: Sequence[str] = ()
    ) -> None:
        self.model = model
        self.problem = HydrothermalProblem(model)
        self.input_hash = input_hash
        self.warnings = (*warnings, *(() if self.problem.water_limits_fit else (_NO_SCHEDULE,)))

    @property
    def default_evaluations(self) -> int:
        model = self.model
        rugged = model.thermal.valve_e_usd_per_h or any(plant.zones for plant in model.plants)
        each = _EVALUATIONS_PER_RUGGED_DISCHARGE if rugged else _EVALUATIONS_PER_DISCHARGE
        steps = max(round(each * len(self.problem.space) / _BUDGET_STEP), 1)
        return min(steps * _BUDGET_STEP, _MOST_EVALUATIONS)

    def load_kernels(self) -> None:
        self.problem.load_kernels()

    def load_verifier(self) -> None:
        """The verifier is plain Python, and needs no library."""

    def decode(self, genes: FloatArray) -> Solution:
        return {"discharge": genes.reshape(self.problem.space.shape).tolist()}

    def read_solution(self, data: object, source: str) -> Solution:
        return read_solution(self.model, data, source)

    def verify(self, solution: Solution) -> Verdict:
        return replay(self.model, solution).verdict

    def tabulate(self, solution: Solution) -> Sequence[Table]:
        return tabulate(self.model, replay(self.model, solution))

    def draw(self, solution: Solution, figure: Figure) -> None:
        from hbmo_problems.hydrothermal.plot import draw

        draw(self.model, replay(self.model, solution), figure)


class UsersCase(HydrothermalCase):
    def __init__(self, model: HydrothermalModel, source: Tables, warnings: Sequence[str]) -> None:
        super().__init__(model, source.content_hash(), warnings)
        self._source = source

    def solved_files(self, solution: Solution) -> dict[str, bytes]:
        return with_answer(self._source, self.tabulate(solution))
