"""Joins the best stages of many candidates, by dynamic programming.

A candidate is a path through one state in each stage. States that were evaluated in different
candidates make new paths, whose merit is known before they are evaluated.
"""

from collections.abc import Sequence

import numpy as np

from hbmo.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from hbmo.bees import Bees
from hbmo.hive import Hive
from hbmo.problem.moves import Move, StagedEvaluation
from hbmo.space import Space

_STATES_PER_STAGE = 256
_UNREACHED = complex(np.inf, np.inf)


def splice(
    queen: Bees, hive: Hive, name: str, moves: Sequence[Move], parents: int, neighbours: int
) -> Bees:
    """Try neighbours of some good paths, and return the best path through all known states."""
    evaluator, memory, rng, space = hive.evaluator, hive.memory, hive.rng, hive.space
    candidates = [queen.genes]
    for parent in memory.get(f"{name}.parents", queen.genes):
        candidates.append(moves[int(rng.integers(len(moves)))](parent, neighbours, rng))
    genes = evaluator.admit(np.concatenate(candidates))

    states = memory.get(f"{name}.states", np.empty((0, 1 + space.shape[1])))
    met = _states_of(genes, space)
    firsts = _firsts(np.concatenate((states, met))) - len(states)
    new = firsts[firsts >= 0]
    informative, row = np.unique(new // space.shape[0], return_inverse=True)
    parts = memory.get(f"{name}.parts", np.empty((0, 2)))
    if len(new) and isinstance(found := evaluator.probe(genes[informative]), StagedEvaluation):
        states = np.concatenate((states, met[new]))
        parts = np.concatenate((parts, found.stages[row, new % space.shape[0]]))

    paths = _Paths(states, parts, space)
    kept = np.concatenate(paths.ranked)
    memory[f"{name}.states"], memory[f"{name}.parts"] = states[kept], parts[kept]
    memory[f"{name}.parents"] = space.clip(np.array([paths.draw(rng) for _ in range(parents)]))
    return evaluator.score(paths.through(paths.ranked[0][0])[None])


def _states_of(genes: FloatArray, space: Space) -> FloatArray:
    """For each stage of each candidate, a row of the stage's number and its state."""
    sums = genes.reshape(-1, *space.shape).cumsum(axis=1).reshape(-1, space.shape[1])
    return np.column_stack((np.arange(len(sums)) % space.shape[0], sums))


def _firsts(rows: FloatArray) -> IntArray:
    """Where each different row first occurs."""
    return np.unique(rows.view(f"V{rows[0].nbytes}")[:, 0], return_index=True)[1]


class _Paths:
    """The best path through each state, with every step within the bounds of its genes."""

    def __init__(self, states: FloatArray, parts: FloatArray, space: Space) -> None:
        self._stage, self._sums = states[:, 0].astype(np.int64), states[:, 1:]
        # NumPy orders complex numbers by their real parts first, here the violations.
        own = np.where(np.isfinite(parts), parts, np.inf).view(np.complex128)[:, 0]
        layers = [np.flatnonzero(self._stage == stage) for stage in range(space.shape[0])]
        lower, upper = space.lower.reshape(space.shape), space.upper.reshape(space.shape)
        self._previous, self._next = np.zeros((2, len(own)), dtype=np.int64)
        up_to, after = own.copy(), np.zeros_like(own)
        joined = [
            _joined(self._sums[layers[at - 1]], self._sums[layers[at]], lower[at], upper[at])
            for at in range(1, len(layers))
        ]
        steps = list(zip(layers, layers[1:], joined, strict=False))
        for early, late, allowed in steps:
            best, cost = _cheapest(up_to[early], allowed.T)
            self._previous[late], up_to[late] = early[best], cost + own[late]
        for early, late, allowed in reversed(steps):
            best, after[early] = _cheapest(own[late] + after[late], allowed)
            self._next[early] = late[best]
        total = up_to + after
        self.ranked = [
            layer[np.argsort(total[layer], kind="stable")[:_STATES_PER_STAGE]] for layer in layers
        ]
        """For each stage, the states worth keeping, by the merit of their paths."""

    def through(self, state: int) -> FloatArray:
        path = [state]
        for _ in range(self._stage[state]):
            path.insert(0, self._previous[path[0]])
        while len(path) < len(self.ranked):
            path.append(self._next[path[-1]])
        return np.diff(self._sums[path], axis=0, prepend=0).ravel()

    def draw(self, rng: np.random.Generator) -> FloatArray:
        """The path through a state of any stage, more often one of the better."""
        ranked = self.ranked[rng.integers(len(self.ranked))]
        return self.through(ranked[int(len(ranked) * rng.random() ** 2)])


def _joined(early: FloatArray, late: FloatArray, lower: FloatArray, upper: FloatArray) -> BoolArray:
    """Whether each early state can step to each late one."""
    allowed = np.ones((len(early), len(late)), dtype=np.bool_)
    for column in range(early.shape[1]):
        levels, level_of = np.unique(early[:, column], return_inverse=True)
        step = late[:, column] - levels[:, None]
        allowed &= ((lower[column] <= step) & (step <= upper[column]))[level_of]
    return allowed


def _cheapest(costs: ComplexArray, allowed: BoolArray) -> tuple[IntArray, ComplexArray]:
    """For each row of `allowed`, the cheapest of its columns, and that cost."""
    order = np.argsort(costs, kind="stable")
    best = order[allowed.take(order, axis=1).argmax(axis=1)]
    return best, np.where(allowed[np.arange(len(best)), best], costs[best], _UNREACHED)
