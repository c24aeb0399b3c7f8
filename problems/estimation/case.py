"""A state estimation as the runner sees it.

Whatever imports OpenDSS or Matplotlib is imported on first use, which a worker never reaches.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from hbmo.arrays import FloatArray
from hbmo_problems.case import Solution, Table, Verdict
from hbmo_problems.estimation.engine import with_engine
from hbmo_problems.estimation.model import Estimate, EstimationModel
from hbmo_problems.estimation.problem import EstimationProblem
from hbmo_problems.estimation.relays import relays_of
from hbmo_problems.estimation.solution import read_solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hbmo_problems.estimation.custom import UsersInput
    from hbmo_problems.estimation.verifier import Replay

_FEWEST_EVALUATIONS = 3000
_EVALUATIONS_PER_UNKNOWN = 200
_BASINS_FACTOR = 4


class EstimationCase:
    objective_label = "weighted squared error"
    agreement = 1e-4

    def __init__(self, model: EstimationModel, input_hash: str) -> None:
        self.model = model
        self.problem = EstimationProblem(model)
        self.input_hash = input_hash
        self.warnings: Sequence[str] = ()

    @property
    def default_evaluations(self) -> int:
        evaluations = max(_FEWEST_EVALUATIONS, _EVALUATIONS_PER_UNKNOWN * len(self.problem.space))
        # Taps trade against the source's voltage, which makes many more basins.
        trades = self.model.source_prior and relays_of(self.model.feeder)
        return evaluations * (_BASINS_FACTOR if trades else 1)

    def load_kernels(self) -> None:
        self.problem.load_kernels()

    def load_verifier(self) -> None:
        with_engine(lambda _: None)

    def decode(self, genes: FloatArray) -> Solution:
        values = genes.tolist()
        source = {"source_pu": values.pop()} if self.model.source_prior else {}
        return {
            "p_kw": {x.name: kw for x, kw in zip(self.model.unknowns, values, strict=True)},
            **source,
        }

    def read_solution(self, data: object, source: str) -> Solution:
        return read_solution([x.name for x in self.model.unknowns], data, source)

    def verify(self, solution: Solution) -> Verdict:
        from hbmo_problems.estimation.findings import findings

        replay = self._replay(solution)
        objective = replay.state.objective if replay.state else None
        resolution = replay.state.resolution if replay.state else 0
        return Verdict(objective, replay.violations, findings(self.model, replay), resolution)

    def tabulate(self, solution: Solution) -> Sequence[Table]:
        from hbmo_problems.estimation.tables import tabulate

        return tabulate(self.model, self._replay(solution))

    def draw(self, solution: Solution, figure: Figure) -> None:
        from hbmo_problems.estimation.plot import draw

        draw(self.model, self._replay(solution), figure)

    def _replay(self, solution: Solution) -> Replay:
        from hbmo_problems.estimation.verifier import replay

        return replay(self.model, Estimate(solution["p_kw"], solution.get("source_pu")))


class UsersCase(EstimationCase):
    def __init__(self, given: UsersInput) -> None:
        super().__init__(given.model, given.input_hash)
        self.warnings, self._write = given.warnings, given.write

    def solved_files(self, solution: Solution) -> Mapping[str, bytes]:
        if (state := self._replay(solution).state) is None:
            return {}
        return self._write(self.model, solution["p_kw"], state, solution.get("source_pu"))
