"""A search that hands out points and waits for their values.

It runs the one loop. A generation is replayed from its plain state over the values told so far,
until it needs a point that has none.
"""

import os
from reprlib import repr as short
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, OptimizeResult

from hbmo.arrays import FloatArray
from hbmo.bees import Bees
from hbmo.budget import Budget
from hbmo.epoch import Island, run_epoch
from hbmo.evaluator import Ledger
from hbmo.library import arguments
from hbmo.library.answer import Answer, best_row, defined
from hbmo.library.calls import as_numbers
from hbmo.library.known import KnownPoints
from hbmo.library.limits import Limits
from hbmo.library.notebook import Notebook, read_notebook, write_notebook
from hbmo.library.search import default_for
from hbmo.problem import Evaluation
from hbmo.space import Space
from hbmo.user_code.calling import LIMITS_ARE_NUMBERS

_HORIZON_PER_VARIABLE = 1000
_MOST_REPEATS = 50_000


class AskTell:
    """Minimises an objective that is measured elsewhere: `ask`, measure, `tell`, and again.

    The arguments mean what they do in `minimize`. No point is asked for twice.
    """

    def __init__(
        self,
        bounds: ArrayLike | Bounds | Space,
        *,
        integrality: ArrayLike | None = None,
        x0: ArrayLike | None = None,
        rng: arguments.Seed = None,
        maxfev: int | None = None,
    ) -> None:
        space = arguments.space_of(bounds, integrality)
        maxfev = arguments.count_of("maxfev", maxfev, 1)
        starts, generator = arguments.starts_of(x0, space), arguments.generator_of(rng)
        drawn = space.sample(
            max(default_for(space, descents=False).size - len(starts), 0), generator
        )
        ledger = Ledger(maxfev or _HORIZON_PER_VARIABLE * len(space))
        island = Island(dict(generator.bit_generator.state), ledger)
        self._open(Notebook(space, maxfev, np.concatenate((starts, drawn)), island))

    def ask(self) -> FloatArray:
        """The points to measure next, as rows: the same ones, until their values are told.

        There are none once `maxfev` is spent, or the search finds no point that is new.
        """
        notes = self._notes
        if notes.asked is None:
            left = None if notes.maxfev is None else notes.maxfev - len(self._known)
            notes.asked = notes.founders[:0] if left == 0 else self._next_points()[:left]
        return notes.asked.copy()

    def tell(self, values: ArrayLike, *, constraints: ArrayLike | None = None) -> None:
        """Give the objective at each asked point, in their order, and NaN where it failed.

        `constraints` has a row for each point, whose values are met where they are 0 or less.
        """
        notes = self._notes
        if (points := notes.asked) is None:
            raise RuntimeError("No points are waiting for values. Call ask() before each tell().")
        objective = _column(values, len(points))
        if len(points):
            width = notes.batches[0].shape[1] - points.shape[1] - 1 if notes.batches else None
            batch = np.hstack((points, objective, _table(constraints, len(points), width)))
            notes.batches.append(batch)
            self._learn(batch)
        notes.asked = None

    @property
    def result(self) -> OptimizeResult:
        """The best so far: `x`, `fun`, `maxcv`, `nfev`, `nit`, and `success` if it is feasible."""
        if (answer := self._answer) is None:
            raise RuntimeError("There is no result before the first tell().")
        return OptimizeResult(
            message=answer.flaw or "This is the best point so far.",
            success=answer.flaw is None,
            nfev=len(self._known),
            nit=self._notes.island.generation,
            **answer.fields(),
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole search to one file, at any time. A save that fails keeps the old one."""
        write_notebook(self._notes, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """The search that `save` wrote, which goes on as if it had never stopped."""
        search = cls.__new__(cls)
        search._open(read_notebook(path))
        return search

    def _open(self, notes: Notebook) -> None:
        self._notes = notes
        self._known = KnownPoints()
        self._limits: Limits | None = None
        self._answer: Answer | None = None
        for batch in notes.batches:
            self._learn(batch)

    def _learn(self, batch: FloatArray) -> None:
        size = len(self._notes.space)
        points, objective, values = batch[:, :size], defined(batch[:, size]), batch[:, size + 1 :]
        if self._limits is None:
            zeros = np.zeros(values.shape[1])
            self._limits = Limits(zeros - np.inf, zeros, 0.0, values)
        violation = self._limits.breaches(values).sum(axis=1)
        self._known.add(points, Evaluation(objective, violation))
        if (row := best_row(Bees(points, objective, violation), self._answer)) is not None:
            excess = self._limits.excess(values[row])
            self._answer = Answer(points[row], objective.item(row), violation.item(row), excess)

    def _next_points(self) -> FloatArray:
        notes = self._notes
        algorithm = default_for(notes.space, descents=False)
        replay = _Replay(notes.space, self._known)
        last = notes.island.ledger.evaluations + _MOST_REPEATS
        try:
            while (island := notes.island).ledger.evaluations < last:
                is_founded = island.state is not None
                notes.island, _ = run_epoch(
                    replay if is_founded else _Founding(notes.space, self._known, notes.founders),
                    *(algorithm, Budget(), island),
                    last_generation=island.generation + is_founded,
                )
        except _Unmeasured as unmeasured:
            return unmeasured.points
        return notes.founders[:0]


class _Unmeasured(Exception):  # noqa: N818
    """The end of a replay, at points that have no value yet."""

    def __init__(self, points: FloatArray) -> None:
        self.points = points


class _Replay:
    """The problem whose values are those told."""

    def __init__(self, space: Space, known: KnownPoints) -> None:
        self.space, self._known = space, known

    def evaluate(self, genes: FloatArray) -> Evaluation:
        if len(new := self._known.missing(genes)):
            raise _Unmeasured(new)
        return self._known.recall(genes)


class _Founding(_Replay):
    def __init__(self, space: Space, known: KnownPoints, founders: FloatArray) -> None:
        super().__init__(space, known)
        self._founders = founders

    def guess(self, count: int, rng: np.random.Generator) -> FloatArray:
        return self._founders


def _column(values: ArrayLike, count: int) -> FloatArray:
    numbers = as_numbers(values)
    if numbers is None:
        raise TypeError(
            f"values must be real numbers, with NaN for a failure, not {short(values)}."
        )
    if numbers.size != count or numbers.shape not in ((), (count,), (count, 1)):
        raise ValueError(
            f"values must have a number for each of the {count} asked points, "
            f"not shape {numbers.shape}."
        )
    return numbers.reshape(count, 1)


def _table(constraints: ArrayLike | None, count: int, width: int | None) -> FloatArray:
    numbers = np.empty((count, 0)) if constraints is None else as_numbers(constraints)
    if numbers is None:
        raise TypeError(f"constraints must be rows of real numbers, not {short(constraints)}.")
    if numbers.size and np.asarray(constraints).dtype == np.bool_:
        raise TypeError(f"constraints are true and false. {LIMITS_ARE_NUMBERS}.")
    if numbers.ndim > 2 or numbers.shape[:1] != (count,):
        raise ValueError(
            f"constraints must have a row for each of the {count} asked points, "
            f"not shape {numbers.shape}."
        )
    table = numbers[:, None] if numbers.ndim == 1 else numbers
    if width not in (None, table.shape[1]):
        raise ValueError(
            f"The first tell() gave {width} constraint values for each point, and this one "
            f"{table.shape[1]}. Give the same ones each time."
        )
    return table
