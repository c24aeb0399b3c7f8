"""The worker that solves a problem's sparse program, and searches over its discrete part."""

from dataclasses import dataclass

import numpy as np

from hbmo.algorithm import State
from hbmo.bees import Bees
from hbmo.hive import Hive
from hbmo.problem.sparse import USUAL_SCENARIOS, SparseModel, sparse_model_of
from hbmo.ranges import Count, Whole

_LEADS = "barrier.leads"
# Of variables, for the dense workers to be of use.
_MOST_FOR_DENSE = 300
# Of a solve, with its laying out.
_USUAL_ITERATIONS = 40
# On a small problem it only helps out, if this share of the run has found nothing feasible.
_RESCUE_AFTER = 0.25


@dataclass(frozen=True)
class Barrier:
    """An interior-point method, for problems that have a `SparseModel`.

    It relaxes the steps and pieces, brings in the scenarios that bind, rounds by degrees, and then
    tries the neighbouring choices from warm starts. Where nothing is feasible, it ends where the
    violation is least.
    """

    iterations: Count = 150
    """The most that one solve may take."""
    patience: Whole = 30
    """How many discrete moves in a row may fail before it has converged."""
    starts: Count = 4
    """From how many points it solves the relaxation, unless two end alike at the best."""

    def work(self, queen: Bees, hive: Hive, name: str) -> Bees | None:
        evaluator, model = hive.evaluator, sparse_model_of(hive.evaluator.problem)
        if model is None or not len(hive.space):
            return None
        is_needed = evaluator.best[0] > 0 and evaluator.progress >= _RESCUE_AFTER
        if not (model.is_large or is_needed):
            return None
        has_others = len(hive.space) <= _MOST_FOR_DENSE
        # A solve that is cut short gives no answer, and they need fewer evaluations, if more time.
        is_short = evaluator.evaluations < evaluator.horizon < _usual_cost(model)
        if model.is_large and has_others and is_short:
            return None
        # Imported late, so that small jobs wait for neither QDLDL nor SciPy's sparse arrays.
        from hbmo.workers.barrier.memory import BarrierMemory
        from hbmo.workers.barrier.search import BarrierTurn

        memory = BarrierMemory.recalled(hive.memory, name)
        if memory.notes.convergences and not model.is_large:
            return None
        found = BarrierTurn(self, model, hive, memory).take(queen)
        memory.store(hive.memory, name)
        if model.is_large:
            # Infeasibility is shown only locally, so the others get a say before the run may end.
            is_open = evaluator.best[0] > 0 and has_others
            hive.memory[_LEADS] = np.array([not (is_open and memory.notes.convergences)])
            if memory.notes.convergences > is_open:
                evaluator.note_convergence()
        return found


def _usual_cost(model: SparseModel) -> float:
    """Of a first answer, in evaluations."""
    counts = range(1 + min(model.scenario_count, USUAL_SCENARIOS))
    return _USUAL_ITERATIONS * sum(map(model.iteration_cost, counts))


def barrier_leads(memory: State) -> bool:
    """Whether dense and blind searches have nothing to add."""
    return _LEADS in memory and bool(memory[_LEADS][0])
