"""The barrier worker's solves: their programs, their starts, and what they are charged."""

import numpy as np

from hbmo.arrays import FloatArray, IntArray
from hbmo.evaluator import Evaluator
from hbmo.interior_point import COLD_BARRIER, InteriorPoint, Task, objective_weight, springs_to
from hbmo.interior_point.choices import Choices, Holding
from hbmo.interior_point.newton import NewtonSystem
from hbmo.problem.sparse import HARD, SparseModel
from hbmo.workers.barrier.memory import BarrierMemory, Solved

# In iterations: laying a program out and ordering it, starting a solve, and factorising again.
_SETUP, _START, _REFACTORISATION = 5.0, 0.5, 0.6
# Likewise, a column of the inverse Hessian with its part of the rounding.
_COLUMN = 0.08
_WARM_BARRIER = 1e-4
_FIRST_PULL, _PULL_GROWTH, _MOST_PULL = 0.01, 2.0, 100.0
_MET, _TRACE = 1e-7, 1e-4


class Solves:
    """Runs the solve that is in `memory`, and begins others in its place."""

    def __init__(self, model: SparseModel, evaluator: Evaluator, memory: BarrierMemory) -> None:
        self._model, self._evaluator, self._memory = model, evaluator, memory
        self._scenarios: list[int] | None = None
        self._near: FloatArray | None = None
        self._whole = 0
        self.entries = 0
        """Of all the derivatives so far, as a measure of time that does not depend on the clock."""

    @property
    def is_affordable(self) -> bool:
        """Whether the budget allows whatever may come next. Raises `BudgetMet` at its end."""
        cost = (2 + _SETUP * (self._scenarios is None)) * self._memory.notes.iteration_cost
        return self._evaluator.allowance(cost) >= cost

    def lay_out(self, scenarios: IntArray, whole: int) -> None:
        """With so many of them whole, and the rest sketched."""
        near = self._memory.near if len(scenarios) > whole else None
        if scenarios.tolist() == self._scenarios and whole == self._whole and near is self._near:
            return
        if near is not None:
            self._evaluator.charge(1, max(self._evaluator.allowance(1.0), 0.0))
        self._near, self._whole = near, whole
        self._scenarios, notes = scenarios.tolist(), self._memory.notes
        held, sketched = self._scenarios[:whole], self._scenarios[whole:]
        self._program = program = self._model.program(held, sketched, near)
        self._system = NewtonSystem(program.structure)
        self.choices = choices = Choices(program, self._evaluator.space)
        notes.weight = notes.weight or objective_weight(program, choices.pieces(choices.relaxed))
        notes.iteration_cost = program.iteration_cost
        self._charge(_SETUP)

    def resume(self) -> None:
        holding, iterate = self._memory.holding, self._memory.iterate
        assert holding is not None and iterate is not None  # noqa: PT018
        self._prepare(holding)
        self.solver.resume(iterate)

    def begin_cold(self, holding: Holding, genes: FloatArray | None = None) -> None:
        self._prepare(holding)
        self.solver.cold(self._program.start(genes), COLD_BARRIER * self._memory.notes.spread)

    def begin_warm(self, holding: Holding, near: Solved) -> None:
        if len(near.multipliers) != len(self._program.structure.lower):
            # Its scenarios have been sketched anew since.
            self.begin_cold(holding)
            return
        self._prepare(holding)
        self.solver.warm(near.point, near.multipliers, _WARM_BARRIER * self._memory.notes.spread)

    def strains(self) -> FloatArray:
        """Each scenario's excess where the solve has ended, and a little for its multipliers.

        Those decide where it is the base's limits that have given way.
        """
        end, owner = self.solver.optimum, self._program.structure.owner
        strain = np.abs(end.multipliers) * (end.excess + _TRACE)
        return np.array([strain[owner == own].sum() for own in self._scenarios or ()])

    def step(self) -> None:
        self._charge(1 + _REFACTORISATION * (self.solver.step() - 1))

    def covariance(self, chosen: IntArray) -> FloatArray:
        """Of these discrete variables, where the solve has ended."""
        self._charge(1 + _COLUMN * len(chosen))
        return self.solver.covariance(self.choices.variables[chosen])

    def solved(self) -> Solved:
        """If it has not converged, its violation is infinite."""
        end, notes, holding = self.solver.optimum, self._memory.notes, self._memory.holding
        assert holding is not None
        # A limit that is met is left a trace of excess, but at far less than the full price.
        gives = (np.abs(end.multipliers) > notes.price / 2) & (end.excess > _MET)
        is_soft = self._program.structure.owner != HARD
        violation = end.excess[is_soft & gives].sum() if end.converged else np.inf
        # The optimum of a rough solve is known only to within its gap, and deserves the doubt.
        objective = end.objective - end.gap * (not self.choices.is_final(holding))
        dearest = np.abs(end.multipliers[is_soft]).max(initial=0.0)
        return Solved(
            end.point, end.multipliers, *holding, np.array([violation, objective, dearest])
        )

    def _prepare(self, holding: Holding) -> None:
        self._memory.holding, notes, choices = holding, self._memory.notes, self.choices
        is_rough = not choices.is_final(holding)
        task = Task(
            *choices.bounds(holding), notes.price, notes.weight, choices.pieces(holding), is_rough
        )
        # Free steps, such as taps, are where the slightly concave directions come from.
        has_free_steps = (holding.is_free & choices.is_stepped).any()
        task = task._replace(is_cautious=bool(has_free_steps or notes.attempt > 1))
        if self._near is not None and notes.fits:
            task = self._drawn_to(self._near, task)
        self.solver = InteriorPoint(self._program, self._system, task)
        self._charge(_START)

    def _drawn_to(self, near: FloatArray, task: Task) -> Task:
        """Sketches err by the distance from their point, so each fit draws the genes closer."""
        program = self._program
        genes = near[program.gene_variables] * program.gene_scale
        anchor, pull = springs_to(program, genes, self._evaluator.space.span)
        strength = min(_FIRST_PULL * _PULL_GROWTH**self._memory.notes.fits, _MOST_PULL)
        return task._replace(anchor=anchor, pull=strength * pull)

    def _charge(self, iterations: float) -> None:
        structure, evaluator = self._program.structure, self._evaluator
        self.entries += int(iterations * (len(structure.jacobian[0]) + len(structure.hessian[0])))
        cost = evaluator.allowance(iterations * self._memory.notes.iteration_cost)
        evaluator.charge(1, max(cost, 0.0))
