"""What a program says of an answer: its multipliers, and what would make it feasible."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hbmo.arrays import BoolArray, FloatArray, IntArray
from hbmo.interior_point import (
    COLD_BARRIER,
    PRICES,
    InteriorPoint,
    Optimum,
    Task,
    may_have_paid,
    objective_weight,
    springs_to,
)
from hbmo.interior_point.newton import NewtonSystem
from hbmo.problem.sparse import HARD, SparseProgram

_COLD_BARRIERS, _WARM_BARRIER = (COLD_BARRIER, 10.0), 1e-3
_MOST_ITERATIONS = 150
_MET = 1e-6
# An excess of this size halves its price, and the objective only breaks ties.
_SMALL_EXCESS, _TIE_BREAK = 1e-3, 1e-3
_REWEIGHTINGS = 5
_PULL = 0.3


class Nearest(NamedTuple):
    """It is neither met nor refuted if the solve came to no end, or missed by a mere trace."""

    is_met: bool = False
    is_refuted: bool = False
    """Whether the least violation, locally, is above 0."""
    genes: FloatArray | None = None
    resistance: Sequence[float] = ()
    """With the genes: by scenario's number, the sum of its limits' multipliers."""


class Analysis:
    """Solves one program with its discrete choices held, within a number of iterations in all."""

    def __init__(
        self,
        program: SparseProgram,
        bounds: tuple[FloatArray, FloatArray],
        pieces: IntArray,
        iterations: float,
    ) -> None:
        self._program, self._system = program, NewtonSystem(program.structure)
        self._task = Task(*bounds, PRICES[0], objective_weight(program, pieces), pieces)
        self._is_soft, self.iterations = program.structure.owner != HARD, iterations

    def optimum(self, genes: FloatArray | None = None) -> Optimum | None:
        """With the multipliers in the objective's unit. None if no feasible one was found."""
        end = self._from_cold(self._task, genes)
        for price in PRICES[1:]:
            if end and self._gives(end).any():
                end = self._solve(self._task._replace(price=price), end)
        if not end or self._gives(end).any():
            return None
        return end._replace(multipliers=end.multipliers / self._task.weight)

    def fewest_excesses(self) -> FloatArray | None:
        """A point that breaks few limits, by Candes, Wakin and Boyd's reweighted l1 norm.

        The least sum of excesses still spreads them. So each round makes a limit the cheaper the
        more it has given, until the small excesses have moved into the large ones.
        """
        task = self._task._replace(weight=_TIE_BREAK * self._task.weight)
        if (first := self._from_cold(self._task)) is None:
            return None
        best = end = self._solve(task, first) or first
        for rounds in range(_REWEIGHTINGS):
            share = _SMALL_EXCESS / (_SMALL_EXCESS + end.excess)
            if self._gives(best).sum() <= 1 or (rounds > 1 and end is not best):
                break
            end = self._solve(task._replace(price=PRICES[1] * share), end) or end
            best = end if self._gives(end).sum() < self._gives(best).sum() else best
        return best.point

    def nearest(self, genes: FloatArray, span: FloatArray) -> Nearest:
        """The feasible candidate that is closest to these genes, in shares of their spans."""
        program, task = self._program, self._task
        anchor, pull = springs_to(program, genes, span)
        task = task._replace(weight=_TIE_BREAK * task.weight, anchor=anchor, pull=_PULL * pull)
        end, before = self._from_cold(task), np.inf
        if end and may_have_paid(excess := self._excess(end), before):
            end, before = self._solve(task._replace(price=PRICES[1]), end), excess
        if end is None:
            return Nearest()
        if (excess := self._excess(end)) and not may_have_paid(excess, before):
            return Nearest(is_refuted=True)
        owner = program.structure.owner
        resistance = np.bincount(owner[owner >= 0], np.abs(end.multipliers[owner >= 0])).tolist()
        genes = end.point[program.gene_variables] * program.gene_scale
        return Nearest(is_met=not excess, genes=genes, resistance=resistance)

    def _excess(self, end: Optimum) -> float:
        return float(end.excess[self._gives(end)].sum())

    def _gives(self, end: Optimum) -> BoolArray:
        return np.asarray(self._is_soft & (end.excess > _MET))

    def _from_cold(self, task: Task, genes: FloatArray | None = None) -> Optimum | None:
        for barrier in _COLD_BARRIERS:
            solver = InteriorPoint(self._program, self._system, task)
            solver.cold(self._program.start(genes), barrier)
            if end := self._finish(solver):
                return end
        return None

    def _solve(self, task: Task, near: Optimum) -> Optimum | None:
        solver = InteriorPoint(self._program, self._system, task)
        solver.warm(near.point, near.multipliers, _WARM_BARRIER * float(np.max(task.price)))
        return self._finish(solver)

    def _finish(self, solver: InteriorPoint) -> Optimum | None:
        while not solver.has_ended and solver.iterations < _MOST_ITERATIONS and self.iterations > 0:
            self.iterations -= solver.step()
        end = solver.optimum
        return end if end.converged else None
