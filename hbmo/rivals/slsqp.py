"""SciPy's SLSQP from many starts: relaxed, then rounded and solved again.

It takes its own differences and pieces, so that no change to the SQP worker moves this rival.
"""

import warnings
from dataclasses import dataclass
from math import inf

import numpy as np

from hbmo.arrays import BoolArray, FloatArray
from hbmo.bees import order
from hbmo.evaluator import Evaluator
from hbmo.problem import Detailed
from hbmo.problem.smooth import SmoothEvaluation, as_smooth, pieces_of
from hbmo.ranges import BeeCount, Count, Fraction, Positive
from hbmo.rivals.adapter import Cube, OwnLoop

# What a candidate with no objective is said to cost, in lengths of the first gradient.
_UNSOLVED = 1e6


@dataclass(frozen=True)
class MultistartSlsqp(OwnLoop):
    draws: BeeCount = 16
    """Each start is the best of so many."""
    iterations: Count = 200
    difference: Fraction = 1e-7
    """As a share of each variable's range."""
    gradient: Positive = 10.0
    """The objective is scaled so that its first gradient has this length."""
    tolerance: Fraction = 1e-8

    def search(self, cube: Cube, restarts: int) -> None:
        evaluator, space = cube.evaluator, cube.evaluator.space
        drawn = evaluator.score(cube.genes_at(cube.draw(self.draws)))
        genes = drawn.genes[order(drawn)[0]]
        low, high = space.lower.copy(), space.snap(space.upper)
        relaxed = self._solve(evaluator, genes, low, high, np.empty((0, 2)))
        genes = evaluator.score(relaxed[None]).genes[0]
        pieces = pieces_of(evaluator.problem)
        if not (space.stepped.any() or pieces.variables or pieces.dependents):
            return
        for at, intervals in pieces.variables.items():
            low[at], high[at] = _nearest(intervals, genes[at])
        low[space.stepped] = high[space.stepped] = genes[space.stepped]
        ranges = np.empty((0, 2))
        if pieces.dependents:
            values = as_smooth(evaluator.probe(genes[None])).dependents
            assert values is not None, "the problem has pieces of dependents that it does not give"
            ranges = np.array(list(map(_nearest, pieces.dependents, values[0])))
        evaluator.score(self._solve(evaluator, genes.clip(low, high), low, high, ranges)[None])

    def _solve(
        self,
        evaluator: Evaluator,
        genes: FloatArray,
        low: FloatArray,
        high: FloatArray,
        dependent_ranges: FloatArray,
    ) -> FloatArray:
        from scipy.optimize import minimize

        if not (low < high).any():
            return genes
        model = _Model(evaluator, genes, low, high, dependent_ranges, self.difference)
        level, slopes = model.values(model.start)[0], model.slopes(model.start)
        length = float(np.linalg.norm(slopes[0]))
        if not (level < inf and 0 < length < inf):
            return genes
        scale = self.gradient / length
        kinds = zip(
            ("eq", "ineq"), _constraint_rows(model.values(model.start), slopes), strict=True
        )
        constraints = [
            {
                "type": kind,
                "fun": lambda point, rows=rows: -model.values(point)[rows],
                "jac": lambda point, rows=rows: -model.slopes(point)[rows],
            }
            for kind, rows in kinds
            if rows.any()
        ]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            result = minimize(
                lambda point: min(scale * (model.values(point)[0] - level), _UNSOLVED),
                model.start,
                method="SLSQP",
                jac=lambda point: scale * model.slopes(point)[0],
                bounds=[(0, 1)] * len(model.start),
                constraints=constraints,
                options={"maxiter": self.iterations, "ftol": self.tolerance},
            )
        return model.genes_at(result.x[None])[0]


class _Model:
    """The objective and then the constraints on a unit box. The last point's are remembered."""

    def __init__(
        self,
        evaluator: Evaluator,
        genes: FloatArray,
        low: FloatArray,
        high: FloatArray,
        dependent_ranges: FloatArray,
        difference: float,
    ) -> None:
        self._evaluator, self._genes, self._ranges = evaluator, genes, dependent_ranges
        self._free = free = low < high
        self._low, self._span = low[free], (high - low)[free]
        self.start = ((genes[free] - self._low) / self._span).clip(0, 1)
        self._relaxes = isinstance(evaluator.problem, Detailed)
        # Where genes must stay on their steps, a difference is taken over a whole step.
        steps = 0.0 if self._relaxes else evaluator.space.step[free] / self._span
        self._difference = np.maximum(np.full(len(self.start), difference), steps)
        self._values: dict[bytes, FloatArray] = {}
        self._slopes: dict[bytes, FloatArray] = {}

    def genes_at(self, points: FloatArray) -> FloatArray:
        genes = np.tile(self._genes, (len(points), 1))
        genes[:, self._free] = self._low + np.nan_to_num(points).clip(0, 1) * self._span
        return genes

    def values(self, point: FloatArray) -> FloatArray:
        if (key := point.tobytes()) not in self._values:
            self._values = {key: self._evaluate(point[None])[0]}
        return self._values[key]

    def slopes(self, point: FloatArray) -> FloatArray:
        """From one batch of forward differences."""
        if (key := point.tobytes()) not in self._slopes:
            moves = np.where(point + self._difference <= 1, self._difference, -self._difference)
            here, there = self.values(point), self._evaluate(point + np.diag(moves))
            with np.errstate(invalid="ignore"):
                slopes = (there - here).T / moves
            self._slopes = {key: np.where(np.isfinite(slopes), slopes, 0.0)}
        return self._slopes[key]

    def _evaluate(self, points: FloatArray) -> FloatArray:
        if self._relaxes:
            result = as_smooth(self._evaluator.probe(self.genes_at(points)))
        else:
            bees = self._evaluator.score(self.genes_at(points))
            result = SmoothEvaluation(bees.objective, bees.violation)
        limits = result.constraints
        columns = [
            result.objective,
            result.violation.clip(max=_UNSOLVED) if limits is None else limits,
        ]
        if len(self._ranges) and result.dependents is not None:
            dependents = result.dependents[:, : len(self._ranges)]
            columns += [self._ranges[:, 0] - dependents, dependents - self._ranges[:, 1]]
        return np.column_stack(columns)


def _nearest(intervals: FloatArray, value: float) -> FloatArray:
    return intervals[np.maximum(intervals[:, 0] - value, value - intervals[:, 1]).argmin()]


def _constraint_rows(values: FloatArray, slopes: FloatArray) -> tuple[BoolArray, BoolArray]:
    """Equalities and inequalities. SLSQP fails on an equality that is given as two limits."""
    equal, unequal = np.zeros(len(values), np.bool_), np.arange(len(values)) > 0
    rows, seen = np.column_stack((values, slopes)), dict[bytes, int]()
    for at in np.flatnonzero(unequal & slopes.any(axis=1)).tolist():
        # Adding to or taking from 0.0 leaves no negative zero.
        opposite = seen.pop((0.0 - rows[at]).tobytes(), None)
        if opposite is None:
            seen[(0.0 + rows[at]).tobytes()] = at
        else:
            equal[opposite], unequal[opposite], unequal[at] = True, False, False
    return equal, unequal
