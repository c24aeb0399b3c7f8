"""Finds where a user's function jumps, and keeps a descent on the better side as if by a limit.

It finds the jumps that lie at a threshold of one quantity: a gene, a dependent or a constraint.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from hbmo.algorithm import colony_of
from hbmo.arrays import BoolArray, FloatArray
from hbmo.bees import Bees
from hbmo.evaluator import Evaluator
from hbmo.hive import Hive
from hbmo.problem import Detailed, Evaluation
from hbmo.problem.smooth import SmoothEvaluation, as_smooth, pieces_of
from hbmo.workers.sqp.region import MARGIN, Region

# Slopes across the unit cube that suggest a jump: as a share of the objective, and of a constraint.
_STEEP_OBJECTIVE, _STEEP_CONSTRAINT = 10.0, 1e3
# Lengths in the unit cube.
_BRACKET, _SCATTER, _GENE_MARGIN = 1e-13, 1e-8, 1e-6
_MOST_BISECTIONS = 50
_SAMPLES = 64
_MOST_KNOWN = 16
_BACK_OFFS = np.geomspace(1e-5, 1e-10, 11)


class JumpFreeView(Evaluator):
    """An evaluator for one search, whose first probe is its start.

    A known jump that has the start on its better side becomes a limit. Its height is taken off
    beyond that, since a descent's iterates break their limits slightly.
    """

    def __init__(self, evaluator: Evaluator, known: FloatArray) -> None:
        self._evaluator = evaluator
        self.known = known if len(known) else np.empty((0, 3))
        """A row for each jump: its quantity's number, the sign of the way to the worse side, the
        threshold, and the heights in the objective and in each constraint."""
        self._columns = self.known[:, 0].astype(np.int64)
        self._signs, self._thresholds = self.known[:, 1], self.known[:, 2]
        self._is_gene = self._columns < len(evaluator.space)
        self._piecewise_dependents = len(pieces_of(evaluator.problem).dependents)
        self._held: BoolArray | None = None
        self._last: tuple[FloatArray, FloatArray, BoolArray] | None = None
        self._steepest: tuple[float, int, FloatArray, FloatArray] | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._evaluator, name)

    def score(self, genes: FloatArray, *, repaired: bool = True) -> Bees:
        return self._evaluator.score(genes, repaired=repaired)

    def probe(self, genes: FloatArray) -> SmoothEvaluation:
        result = as_smooth(self._evaluator.probe(genes))
        watched = _quantities(genes, result)[:, self._columns]
        excess = self._signs * (watched - self._thresholds)
        beyond = excess > 0
        if self._held is None:
            self._held = excess[0] <= MARGIN
        outputs = _outputs(result)
        self._note_steepest(genes, outputs, beyond)
        dependents = watched[:, ~self._is_gene]
        if result.dependents is not None:
            dependents = np.hstack((result.dependents[:, : self._piecewise_dependents], dependents))
        if not (crossed := beyond & self._held).any():
            return replace(result, dependents=dependents)
        outputs = outputs - crossed @ self.known[:, 3:]
        return replace(
            result,
            objective=outputs[:, 0],
            violation=result.violation + crossed.any(axis=1),
            constraints=outputs[:, 1:],
            dependents=dependents,
        )

    def confined(self, region: Region) -> Region:
        """The region, up to the jumps that are held."""
        assert self._held is not None
        lower, upper, span = region.lower.copy(), region.upper.copy(), self.space.span
        first = len(span) + self._piecewise_dependents
        places = np.where(self._is_gene, self._columns, first + np.cumsum(~self._is_gene) - 1)
        for row in np.flatnonzero(self._held):
            place, sign = places[row], self._signs[row]
            margin = _GENE_MARGIN * span[place] if self._is_gene[row] else MARGIN
            edge = np.clip(self._thresholds[row] - sign * margin, lower[place], upper[place])
            (upper if sign > 0 else lower)[place] = edge
        return Region(lower, upper)

    def learn(self, rng: np.random.Generator) -> bool:
        """Examines the steepest rise that the search met. True if it adds a jump to `known`."""
        if self._steepest is None:
            return False
        jump = _locate(self._evaluator, *self._steepest[1:], rng)
        if jump is not None:
            self.known = np.vstack((*self.known[1 - _MOST_KNOWN :], jump))
        return jump is not None

    def _note_steepest(self, genes: FloatArray, outputs: FloatArray, beyond: BoolArray) -> None:
        """Between successive probes that have no known jump between them."""
        last = self._last
        self._last = genes[-1:].copy(), outputs[-1:], beyond[-1:]
        if last is not None:
            genes, outputs = np.concatenate((last[0], genes)), np.concatenate((last[1], outputs))
            beyond = np.concatenate((last[2], beyond))
        space, moves = self.space, np.abs(genes[1:] - genes[:-1])
        lengths = (moves / np.where(space.span > 0, space.span, 1.0)).max(axis=1)
        relaxable = space.ordered & isinstance(self.problem, Detailed)
        usable = (lengths > 0) & (beyond[1:] == beyond[:-1]).all(axis=1)
        usable &= ~moves[:, space.stepped & ~relaxable].any(axis=1)
        with np.errstate(all="ignore"):
            slopes = np.abs(outputs[1:] - outputs[:-1]) / lengths[:, None]
            slopes[:, 0] /= _STEEP_OBJECTIVE * np.abs(outputs[:, 0]).max()
            is_broken = np.maximum(outputs[1:, 1:], outputs[:-1, 1:]) > 0
            slopes[:, 1:] *= is_broken / _STEEP_CONSTRAINT
        slopes[~(np.isfinite(slopes) & usable[:, None])] = 0.0
        if slopes.max(initial=0.0) > (self._steepest[0] if self._steepest else 1.0):
            row, output = divmod(int(slopes.argmax()), slopes.shape[1])
            ends = np.argsort(outputs[row : row + 2, output]) + row
            self._steepest = slopes[row, output], output, genes[ends], outputs[ends, output]


def back_off(bee: Bees, hive: Hive) -> None:
    """Evaluates a few points a hair from the bee, towards feasible ones of the colony.

    A descent can land on a limit to the last digit, which leaves the run no runners-up inside it.
    """
    colony = colony_of(hive.memory)
    if len(inside := colony.genes[colony.violation == 0]):
        ways = inside[hive.rng.integers(len(inside), size=len(_BACK_OFFS))] - bee.genes
        hive.evaluator.score(bee.genes + _BACK_OFFS[:, None] * ways * ~hive.space.stepped)


def _locate(
    evaluator: Evaluator,
    output: int,
    ends: FloatArray,
    values: FloatArray,
    rng: np.random.Generator,
) -> FloatArray | None:
    """The jump between a low end and a high one, if there is one and one quantity explains it."""
    space, first_rise = evaluator.space, values[1] - values[0]
    for _ in range(_MOST_BISECTIONS):
        if (np.abs(ends[1] - ends[0]) <= _BRACKET * space.span).all():
            break
        middle = ends.mean(axis=0)
        value = _outputs(evaluator.probe(middle[None]))[0, output]
        side = int(value > values.mean())
        ends[side], values[side] = middle, value
        if not first_rise / 4 < values[1] - values[0] < np.inf:
            return None
    scatter = rng.uniform(-_SCATTER, _SCATTER, (_SAMPLES, len(space))) * ~space.stepped
    genes = space.clip(np.concatenate((ends, ends[0] + scatter * space.span)))
    result = as_smooth(evaluator.probe(genes))
    outputs, quantities = _outputs(result), _quantities(genes, result)
    with np.errstate(all="ignore"):
        heights = outputs[1] - outputs[0]
        level = (outputs[:, output] - outputs[0, output]) / heights[output]
    is_low, is_high = np.abs(level) < 0.1, np.abs(level - 1) < 0.1
    if not (is_low.any() and is_high.any() and np.isfinite(heights).all()):
        return None
    is_continuous = np.abs(quantities[1] - quantities[0]) < MARGIN * np.fmax(abs(quantities[0]), 1)
    low, high = quantities[is_low], quantities[is_high]
    rises, falls = low.max(axis=0) < high.min(axis=0), low.min(axis=0) > high.max(axis=0)
    for column in np.flatnonzero((rises | falls) & is_continuous)[:1]:
        sign = 1.0 if rises[column] else -1.0
        return np.concatenate(([column, sign, sign * (sign * low[:, column]).max()], heights))
    return None


def _outputs(result: Evaluation) -> FloatArray:
    assert result.constraints is not None
    return np.column_stack((result.objective, result.constraints))


def _quantities(genes: FloatArray, result: SmoothEvaluation) -> FloatArray:
    parts = genes, result.dependents, result.constraints
    return np.hstack([part for part in parts if part is not None])
