"""Broods among the queens, which fill in the front and carry one queen's gains to the others."""

from collections.abc import Callable
from functools import partial

import numpy as np

from hbmo.arrays import FloatArray, IntArray
from hbmo.problem import Problem
from hbmo.problem.moves import Move, Moving
from hbmo.space import Space
from hbmo.tradeoffs.measures import scaled
from hbmo.tradeoffs.swarm import Swarm

_OVERSHOOT = 0.25
_NEIGHBOURS_PER_OBJECTIVE = 2
# A mutation's size is drawn evenly over so many decades below the gene's range.
_DECADES = 3.0
_BROODS_PER_MOVE = 8

Way = Callable[[int], FloatArray]
"""Gives at most so many candidates."""


class Spreading:
    """The ways to make broods of the queens in `rows`. Their mates come from the whole swarm."""

    def __init__(
        self, swarm: Swarm, queens: int, rows: IntArray, problem: Problem, rng: np.random.Generator
    ) -> None:
        self._swarm, self._queens, self._rows, self._rng = swarm, queens, rows, rng
        self._space: Space = problem.space
        moves = problem.moves.values() if isinstance(problem, Moving) else ()
        self.ways: list[Way] = [self._blends, self._crosses, self._mutants]
        self.ways += [partial(self._moved, move) for move in moves]

    def _blends(self, count: int) -> FloatArray:
        """On the line through a queen and one of her neighbours, where the front mostly runs."""
        rng, genes, mothers = self._rng, self._swarm.genes, self._mothers(count)
        if self._queens == 1:
            fathers = rng.integers(len(genes), size=count)
        else:
            points = scaled(self._swarm.criteria[: self._queens])
            distances = ((points[mothers, None] - points) ** 2).sum(axis=2)
            # Mostly the nearest, but now and then one beyond a gap.
            ranks = rng.geometric(1 / (_NEIGHBOURS_PER_OBJECTIVE * points.shape[1]), count)
            nearest = np.argsort(distances, axis=1, kind="stable")
            fathers = nearest[np.arange(count), np.minimum(ranks, self._queens - 1)]
        shares = rng.uniform(-_OVERSHOOT, 1 + _OVERSHOOT, (count, 1))
        blends = genes[mothers] + shares * (genes[fathers] - genes[mothers])
        inherited = np.where(rng.random(blends.shape) < shares, genes[fathers], genes[mothers])
        return np.where(self._space.ordered, blends, inherited)

    def _crosses(self, count: int) -> FloatArray:
        """A queen with some of any other bee's genes."""
        rng, genes = self._rng, self._swarm.genes
        fathers = genes[rng.integers(len(genes), size=count)]
        is_his = rng.random(fathers.shape) < rng.uniform(0, 0.5, (count, 1))
        is_his[np.arange(count), rng.integers(genes.shape[1], size=count)] = True
        return np.where(is_his, fathers, genes[self._mothers(count)])

    def _mutants(self, count: int) -> FloatArray:
        """A queen with one gene changed, by a step at least."""
        rng, space, genes = self._rng, self._space, self._swarm.genes[self._mothers(count)]
        free = np.flatnonzero(space.span > 0)
        if len(free):
            rows, at = np.arange(count), rng.choice(free, count)
            sizes = space.span[at] * 10 ** (-_DECADES * rng.random(count) ** 2)
            moves = np.maximum(sizes * rng.random(count), space.step[at])
            moved = genes[rows, at] + moves * rng.choice((-1, 1), count)
            genes[rows, at] = np.where(space.ordered[at], moved, space.sample(count, rng)[rows, at])
        return genes

    def _moved(self, move: Move, count: int) -> FloatArray:
        """By one of the problem's own moves, which is Pareto local search."""
        mothers = self._swarm.genes[self._mothers(-(-count // _BROODS_PER_MOVE))]
        return np.concatenate([move(her, _BROODS_PER_MOVE, self._rng) for her in mothers])

    def _mothers(self, count: int) -> IntArray:
        return self._rng.choice(self._rows, count)
