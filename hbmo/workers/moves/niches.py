"""Searches around the best bee that is known for each value of each gene.

A bee that is best for no value is dropped. So near copies of the queen cannot crowd out the bees
that lead to another basin. After Whittley and Smith's attribute based hill climber.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hbmo.arrays import FloatArray, IntArray
from hbmo.bees import Bees, order
from hbmo.hive import Hive
from hbmo.problem.moves import Move
from hbmo.space import Space

_KEPT_PER_GENE, _MOST_KEPT = 6, 512
_FOUNDERS = 16
_CROSSES_PER_PARENT = 6
# The bee of this rank gets half as many tries as the best.
_HALF_RANK = 10
_TRIES_OF_FIRST_MOVE = 8
_PATIENCE_PER_GENE = 40
_SEEN_BITS = 15
SEEN_SLOTS = 2**_SEEN_BITS
# The best answer comes first: trade-offs get evaluations once it has stood for so many.
_STALL_BEFORE_TRADEOFFS = 5_000
_NOTES = ("genes", "objective", "violation", "tries", "stall", "seen")


class Niches:
    """One turn of the search, on a space whose variables all have steps.

    It starts afresh once many tries have brought no better bee. Where the objective is a
    compromise, it also moves the non-dominated candidates, which is Pareto local search.
    """

    def __init__(self, hive: Hive, name: str) -> None:
        self._hive, self._keys = hive, [f"{name}.{note}" for note in _NOTES]
        if f"{name}.stall" in hive.memory and (
            hive.memory[f"{name}.stall"][0] < _PATIENCE_PER_GENE * len(hive.space)
        ):
            *bees, self._tries, self._stall, seen = (hive.memory[key] for key in self._keys)
            self._bees, self._seen = Bees(*bees), seen.copy()
        else:
            self._bees = hive.sort(hive.draw(_FOUNDERS, guessed=hive.use_guess))
            self._tries = np.zeros(_FOUNDERS, dtype=np.int64)
            self._stall = np.zeros(1, dtype=np.int64)
            self._seen = np.zeros(SEEN_SLOTS, dtype=np.uint64)

    def search(self, moves: Sequence[Move], rounds: int, parents: int, neighbours: int) -> Bees:
        """Returns the best bee since the last fresh start."""
        evaluator, rng = self._hive.evaluator, self._hive.rng
        for _ in range(rounds):
            genes = self._bees.genes
            wait = (self._tries + 1) * (np.arange(len(genes)) + _HALF_RANK)
            chosen = np.argsort(wait, kind="stable")[:parents]
            candidates = [_crosses(genes, chosen, rng)]
            for row in chosen:
                move = 0 if self._tries[row] < _TRIES_OF_FIRST_MOVE else rng.integers(len(moves))
                candidates.append(moves[int(move)](genes[row], neighbours, rng))
            if evaluator.front and evaluator.stall >= _STALL_BEFORE_TRADEOFFS:
                for row in rng.integers(len(evaluator.front), size=parents):
                    candidates.append(moves[0](evaluator.front.genes[row], neighbours, rng))
            self._tries = self._tries + np.bincount(chosen, minlength=len(genes))
            self._stall = self._stall + len(chosen)
            admitted = evaluator.admit(np.concatenate(candidates))
            if len(rows := unseen(admitted, evaluator.space, self._seen)):
                self.add(evaluator.score(admitted[rows], repaired=False))
        bees = self._bees
        notes = bees.genes, bees.objective, bees.violation, self._tries, self._stall, self._seen
        self._hive.memory.update(zip(self._keys, notes, strict=True))
        return bees[:1]

    def add(self, newcomers: Bees) -> None:
        bees = self._bees + newcomers
        ranked = order(bees)
        if ranked[0] >= len(self._bees):
            self._stall = np.zeros_like(self._stall)
        values = bees.genes[ranked]
        by_value = np.argsort(values, axis=0, kind="stable")
        is_first = np.diff(np.take_along_axis(values, by_value, 0), axis=0, prepend=-np.inf) > 0
        most = min(_KEPT_PER_GENE * len(self._hive.space), _MOST_KEPT)
        kept = ranked[np.unique(by_value[is_first])[:most]]
        self._bees, self._tries = bees[kept], np.pad(self._tries, (0, len(newcomers)))[kept]


def unseen(genes: FloatArray, space: Space, seen: NDArray[np.uint64]) -> IntArray:
    """The rows not met lately, once each. Their hashes take the slots of old ones in `seen`."""
    hashes, rows = np.unique(_hashes(genes, space), return_index=True)
    slots = hashes >> np.uint64(64 - _SEEN_BITS)
    is_new = seen[slots] != hashes
    seen[slots] = hashes
    return np.sort(rows[is_new])


def _crosses(genes: FloatArray, parents: IntArray, rng: np.random.Generator) -> FloatArray:
    """Uniform crosses with mostly good bees, which join gains made in different places."""
    mothers = genes[np.repeat(parents, _CROSSES_PER_PARENT)]
    fathers = genes[(len(genes) * rng.random(len(mothers)) ** 2).astype(np.int64)]
    return np.where(rng.random(mothers.shape) < 0.5, mothers, fathers)


def _hashes(genes: FloatArray, space: Space) -> NDArray[np.uint64]:
    levels = np.rint((genes - space.lower) / space.step).astype(np.uint64) + np.uint64(1)
    # The powers of a large odd number, modulo 2**64.
    return levels @ np.full(len(space), 0x9E3779B97F4A7C15, dtype=np.uint64).cumprod()
