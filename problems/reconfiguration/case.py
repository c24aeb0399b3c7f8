"""A reconfiguration as the runner sees it.

Whatever imports pandapower or Matplotlib is imported on first use, which a worker never reaches.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from hbmo.arrays import BoolArray, FloatArray
from hbmo.front import Front
from hbmo_problems.case import Solution, Table, Verdict
from hbmo_problems.lazy_verifier import WithLazyVerifier
from hbmo_problems.reconfiguration.model import LABELS, ReconfigurationModel
from hbmo_problems.reconfiguration.problem import ReconfigurationProblem
from hbmo_problems.reconfiguration.solution import read_solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hbmo_problems.reconfiguration.verifier import OwnFlow, Verifier

_FEW_LOOPS, _FEW_CANDIDATES, _EVALUATIONS_FOR_FEW = 5, 1_000_000, 2_000
_FEWEST_EVALUATIONS, _EVALUATIONS_PER_LOOP_SQUARED, _MOST_EVALUATIONS = 50_000, 80, 1_000_000
# The share of a value by which the two solvers may differ, where a branch has almost no impedance.
_ROUNDING = 1e-7


class ReconfigurationCase(WithLazyVerifier["Verifier"]):
    agreement = 1e-6
    _own_flow: OwnFlow | None = None

    def __init__(
        self, model: ReconfigurationModel, input_hash: str, warnings: Sequence[str] = ()
    ) -> None:
        self.model = model
        self.problem = ReconfigurationProblem(model)
        self.input_hash = input_hash
        self.warnings = tuple(warnings)

    @property
    def objective_label(self) -> str:
        return "1 - satisfaction" if self.model.is_fuzzy else LABELS[self.model.objectives[0]]

    @property
    def default_evaluations(self) -> int:
        choices = self.problem.space.span + 1
        if len(choices) <= _FEW_LOOPS and choices.prod() <= _FEW_CANDIDATES:
            return _EVALUATIONS_FOR_FEW
        wanted = _EVALUATIONS_PER_LOOP_SQUARED * len(choices) ** 2
        return min(max(_FEWEST_EVALUATIONS, wanted), _MOST_EVALUATIONS)

    def load_kernels(self) -> None:
        self.problem.load_kernels()

    def decode(self, genes: FloatArray) -> Solution:
        return self.problem.decode(genes)

    def read_solution(self, data: object, source: str) -> Solution:
        return read_solution(self.model, data, source)

    def verify(self, solution: Solution) -> Verdict:
        return self._verifier.verify(solution)

    def tabulate(self, solution: Solution) -> Sequence[Table]:
        from hbmo_problems.reconfiguration.tables import tabulate

        verifier = self._verifier
        after, steps = verifier.replay(solution), verifier.replay_steps(solution)
        return tabulate(self.model, verifier.initial, after, steps)

    def draw(self, solution: Solution, figure: Figure) -> None:
        from hbmo_problems.reconfiguration.plot import draw

        draw(self.model, self._verifier.initial, self._verifier.replay(solution), figure)

    def tabulate_tradeoffs(self, front: Front, answer: Solution) -> Table:
        from hbmo_problems.reconfiguration.tradeoffs import tabulate_tradeoffs

        solutions = [self.decode(genes) for genes in front.genes]
        return tabulate_tradeoffs(self.model, self._verifier, solutions, front.criteria, answer)

    def draw_tradeoffs(self, table: Table, figure: Figure) -> None:
        from hbmo_problems.reconfiguration.tradeoff_plot import draw_tradeoffs

        draw_tradeoffs(self.model, self._verifier.initial, table, figure)

    def _make_verifier(self) -> Verifier:
        from hbmo_problems.reconfiguration.verifier import Verifier

        return Verifier(self.model, self._own_flow)


class UsersCase(ReconfigurationCase):
    """Both callables are given the branches whose state changes."""

    def __init__(
        self,
        model: ReconfigurationModel,
        input_hash: str,
        warnings: Sequence[str],
        write_back: Callable[[BoolArray], Mapping[str, bytes]],
        own_flow: OwnFlow | None,
    ) -> None:
        super().__init__(model, input_hash, warnings)
        self._write_back = write_back
        self._own_flow = own_flow

    def verify(self, solution: Solution) -> Verdict:
        """Narrow bounds magnify the solvers' rounding, and may put the objective near 0."""
        verdict, model = super().verify(solution), self.model
        if not model.is_fuzzy or not (state := self._verifier.replay(solution).state):
            return verdict
        sizes = {
            "loss_kw": state.loss_kw.sum(),
            "voltage_deviation_pu": abs(state.vm_pu[model.is_watched] - 1).max(),
            "switch_operations": 0,
            "load_balance_a": state.current_a.max(initial=0),
        }
        shares = [sizes[name] / np.ptp(model.memberships[name]) for name in model.objectives]
        return replace(verdict, resolution=_ROUNDING * float(max(shares)))

    def solved_files(self, solution: Solution) -> Mapping[str, bytes]:
        closed = self.model.closed_by(solution["open"])
        return self._write_back(closed != self.model.network.branches.in_service)
