"""Nursing by a crew of local searchers, whose share of the evaluations follows their success."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

import numpy as np

from hbmo.bees import Bees
from hbmo.hive import Eggs, Hive
from hbmo.user_code.calling import wrong
from hbmo.workers.annealing import Annealer, annealing_leads
from hbmo.workers.barrier import Barrier, barrier_leads
from hbmo.workers.covariance import Covariance
from hbmo.workers.cusps import Cusps
from hbmo.workers.least_squares import LeastSquares
from hbmo.workers.moves import OwnMoves
from hbmo.workers.quasi_newton import QuasiNewton
from hbmo.workers.sqp import Sqp

# After a turn a worker rests for its cost, times this for each failure in a row, up to a most.
_REST_PER_FAILURE = 1 / 32
_LONGEST_REST = 3.0
# While annealing leads, others start after this share of the run, and rest far longer.
_START_BESIDE_ANNEALING = 0.25
_REST_BESIDE_ANNEALING = 50.0


@runtime_checkable
class Worker(Protocol):
    """A local searcher, which tries to better the queen."""

    def work(self, queen: Bees, hive: Hive, name: str) -> Bees | None:
        """Take one turn, and return the one bee that it found, from `evaluator.score`.

        None, which is no failure, if the problem does not suit or the search is to be continued.
        The worker's keys in `hive.memory` start with `name` and a dot.
        """


@dataclass(frozen=True)
class Crew:
    """Nursing by local search.

    The eggs hatch, and then each worker that is not resting tries to better the queen.
    """

    workers: Mapping[str, Worker | None] = field(
        default_factory=lambda: {
            "annealing": Annealer(),
            "barrier": Barrier(),
            "bfgs": QuasiNewton(),
            "covariance": Covariance(),
            "cusps": Cusps(),
            "least_squares": LeastSquares(),
            "moves": OwnMoves(),
            "sqp": Sqp(),
        }
    )
    """They take turns in the order of their names. None drops one."""

    def nurse(self, queen: Bees, eggs: Eggs, hive: Hive) -> tuple[Bees, Bees]:
        broods, evaluator = hive.hatch(eggs), hive.evaluator
        queen, lesser_queens = queen[:1], queen[1:]
        for name, worker in sorted(self.workers.items()):
            failures, rests_until = hive.memory.get(f"crew.{name}", (0, 0))
            before = evaluator.evaluations
            if worker is None or before < rests_until:
                continue
            if barrier_leads(hive.memory) and isinstance(worker, Annealer | Covariance | Sqp):
                continue
            is_led = annealing_leads(hive) and not isinstance(worker, Annealer)
            if is_led and evaluator.progress < _START_BESIDE_ANNEALING:
                continue
            found = worker.work(queen, hive, f"worker.{name}")
            cost, rest = evaluator.evaluations - before, 0.0
            if found is not None:
                found = _checked_bee(found, hive, worker.work)
                gained = found.merit_of(0) < queen.merit_of(0)
                queen, failures = (found, 0) if gained else (queen, failures + 1)
                rest = cost * min(failures * _REST_PER_FAILURE, _LONGEST_REST)
            if is_led:
                rest = 0.0 if found is queen else cost * _REST_BESIDE_ANNEALING
            if found is not None or rest:
                hive.memory[f"crew.{name}"] = np.array([failures, before + cost + int(rest)])
        return queen + lesser_queens, broods


def _checked_bee(found: object, hive: Hive, work: Any) -> Bees:
    """The best of the bees that a worker returned, which may be the user's."""
    if not (isinstance(found, Bees) and found.objective.ndim == 1 and len(found)):
        raise wrong(
            work,
            f"work returned {'no bee' if isinstance(found, Bees) else type(found).__name__}, but "
            "must return bees from hive.evaluator.score, such as bees[:1], or None",
        )
    return found if len(found) == 1 else hive.sort(found)[:1]
