"""An optimal power flow as the runner sees it.

Whatever imports pandapower or Matplotlib is imported on first use, which a worker never reaches.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from hbmo.arrays import FloatArray
from hbmo_problems.case import Solution, Table, Verdict
from hbmo_problems.grid.formats import NetworkSource, PandapowerSource
from hbmo_problems.grid.network import Changes
from hbmo_problems.lazy_verifier import WithLazyVerifier
from hbmo_problems.opf.model import OpfModel
from hbmo_problems.opf.problem import OpfProblem
from hbmo_problems.opf.solution import read_solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hbmo_problems.opf.verifier import Verifier

_FEWEST_EVALUATIONS = 20_000
_EVALUATIONS_PER_VARIABLE = 190


class OpfCase(WithLazyVerifier["Verifier"]):
    agreement = 1e-6

    def __init__(self, model: OpfModel, input_hash: str, warnings: Sequence[str] = ()) -> None:
        self.model = model
        self.objective_label = model.objective.label
        self.problem = OpfProblem(model)
        self.input_hash = input_hash
        self.warnings = tuple(warnings)

    @property
    def default_evaluations(self) -> int:
        by_size = round(_EVALUATIONS_PER_VARIABLE * len(self.problem.space), -3)
        return max(_FEWEST_EVALUATIONS, by_size)

    def load_kernels(self) -> None:
        self.problem.load_kernels()

    def decode(self, genes: FloatArray) -> Solution:
        return self.problem.decode(genes)

    def read_solution(self, data: object, source: str) -> Solution:
        return read_solution(self.model, data, source)

    def verify(self, solution: Solution) -> Verdict:
        return self._verifier.verify(solution)

    def tabulate(self, solution: Solution) -> Sequence[Table]:
        from hbmo_problems.opf.tables import tabulate

        return tabulate(self.model, self._verifier.replay(solution))

    def draw(self, solution: Solution, figure: Figure) -> None:
        from hbmo_problems.opf.plot import draw

        draw(self.model, self._verifier.replay(solution), figure)

    def _make_verifier(self) -> Verifier:
        from hbmo_problems.opf.verifier import Verifier

        return Verifier(self.model)


class SourcedCase(OpfCase):
    """A user's network, which is verified on its own net if it has one, and takes the answer."""

    def __init__(
        self, model: OpfModel, source: NetworkSource, input_hash: str, warnings: Sequence[str]
    ) -> None:
        super().__init__(model, input_hash, warnings)
        self.source = source

    def solved_files(self, solution: Solution) -> dict[str, bytes]:
        return self.source.solved_files(self.changes(solution))

    def changes(self, solution: Solution) -> Changes:
        from hbmo_problems.opf.replaying import solved_changes

        replay = self._verifier.replay(solution)
        return solved_changes(self.model, solution, replay.flow, replay.p_mw.get(self.model.slack))

    def _make_verifier(self) -> Verifier:
        from hbmo_problems.opf.replaying import OwnNet
        from hbmo_problems.opf.verifier import Verifier

        source = self.source
        own_net = OwnNet(self.model, source) if isinstance(source, PandapowerSource) else None
        return Verifier(self.model, own_net)
