"""Broods among the queens, which fill in the front and carry one queen's gains to the others."""

from collections.abc import Callable
from functools import partial

import numpy as np

from hbmo.arrays import FloatArray, IntArray
from hbmo.front import Front
from hbmo.problem import Problem, may_jump
from hbmo.problem.moves import Move, Moving
from hbmo.space import Space
from hbmo.tradeoffs.measures import ranges_of, scaled
from hbmo.tradeoffs.swarm import Swarm

_OVERSHOOT = 0.25
_NEIGHBOURS_PER_OBJECTIVE = 2
# A mutation's mean size is one of these shares of the gene's range.
_MUTATION_SIZES = (0.005, 0.05, 0.05, 0.05, 0.3)
_BROODS_PER_MOVE = 8
_LEAST_SHARES, _MUTANTS_IF_RUGGED = 0.4, 0.4

Way = Callable[[int], FloatArray]
"""Gives at most so many candidates."""


class Spreading:
    """The ways to make broods of the queens in `rows`. Their mates come from the whole swarm."""

    def __init__(
        self,
        swarm: Swarm,
        queens: int,
        rows: IntArray,
        polished: Front,
        problem: Problem,
        rng: np.random.Generator,
    ) -> None:
        self._swarm, self._queens, self._rows, self._rng = swarm, queens, rows, rng
        self._polished = polished
        self._space: Space = problem.space
        moves = problem.moves.values() if isinstance(problem, Moving) else ()
        self.ways: list[Way] = [self._blends, self._fine_blends, self._crosses, self._mutants]
        self.ways += [partial(self._moved, move) for move in moves]
        self.least_shares = np.full(len(self.ways), _LEAST_SHARES / len(self.ways))
        if may_jump(problem):
            # On a rugged function a mutant seldom succeeds, but nothing else leaves a basin.
            self.least_shares[self.ways.index(self._mutants)] += _MUTANTS_IF_RUGGED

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
        return self._between(genes[mothers], genes[fathers], _OVERSHOOT)

    def _fine_blends(self, count: int) -> FloatArray:
        """Between two polished bees near a queen. Blends of blends drift off the front."""
        polished, criteria = self._polished, self._swarm.criteria
        if len(polished) < 2:
            return self._blends(count)
        offsets = criteria[self._mothers(count), None] - polished.criteria
        distances = ((offsets / ranges_of(polished.criteria)) ** 2).sum(axis=2)
        nearest = np.argsort(distances, axis=1, kind="stable")
        ranks = self._rng.integers(1, min(criteria.shape[1] + 1, len(polished)), size=count)
        fathers = nearest[np.arange(count), ranks]
        return self._between(polished.genes[nearest[:, 0]], polished.genes[fathers], 0.0)

    def _between(self, mothers: FloatArray, fathers: FloatArray, overshoot: float) -> FloatArray:
        shares = self._rng.uniform(-overshoot, 1 + overshoot, (len(mothers), 1))
        inherited = np.where(self._rng.random(mothers.shape) < shares, fathers, mothers)
        return np.where(self._space.ordered, mothers + shares * (fathers - mothers), inherited)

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
            sizes = space.span[at] * rng.exponential(rng.choice(_MUTATION_SIZES, count))
            moves = np.maximum(sizes, space.step[at])
            moved = genes[rows, at] + moves * rng.choice((-1, 1), count)
            genes[rows, at] = np.where(space.ordered[at], moved, space.sample(count, rng)[rows, at])
        return genes

    def _moved(self, move: Move, count: int) -> FloatArray:
        """By one of the problem's own moves, which is Pareto local search."""
        mothers = self._swarm.genes[self._mothers(-(-count // _BROODS_PER_MOVE))]
        return np.concatenate([move(her, _BROODS_PER_MOVE, self._rng) for her in mothers])

    def _mothers(self, count: int) -> IntArray:
        return self._rng.choice(self._rows, count)
