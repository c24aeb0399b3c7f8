"""The bees of a search for the front: the non-dominated queens, and the drones behind them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hbmo.algorithm import State
from hbmo.arrays import BoolArray, FloatArray, IntArray
from hbmo.tradeoffs.measures import POINTS, least_crowded, ranges_of, scaled

_KEYS = ("swarm.genes", "swarm.criteria", "swarm.violation")
_QUEENS = "swarm.queens"
# Bees in one cell of this size, as a share of the queens' ranges, count as copies.
_CELL = 1e-4


@dataclass(frozen=True)
class Swarm:
    """Candidates with their several objectives, which are finite where they are feasible."""

    genes: FloatArray
    criteria: FloatArray
    violation: FloatArray

    def __len__(self) -> int:
        return len(self.violation)

    def __getitem__(self, rows: slice | IntArray | BoolArray) -> Swarm:
        return Swarm(self.genes[rows], self.criteria[rows], self.violation[rows])

    def __add__(self, others: Swarm) -> Swarm:
        return Swarm(*map(np.concatenate, zip(_arrays(self), _arrays(others), strict=True)))

    @property
    def is_solved(self) -> BoolArray:
        return np.asarray(np.isfinite(self.criteria).all(axis=1))


def survivors(bees: Swarm, size: int) -> tuple[IntArray, int]:
    """The rows of at most so many, best first, and how many of those are queens.

    The feasible go by their rank of dominance, and the others by their violation. With none
    feasible, the first is the one queen.
    """
    feasible, others = np.flatnonzero(bees.violation == 0), np.flatnonzero(bees.violation > 0)
    others = others[np.lexsort((bees.violation[others], ~bees.is_solved[others]))]
    if not len(feasible):
        return others[:size], 1
    ranks = _ranks(bees.criteria[feasible])
    kept, queens = np.empty(0, np.int64), 0
    for rank in np.unique(ranks):
        if len(kept) == size:
            break
        rows = feasible[ranks == rank]
        kept = np.concatenate((kept, rows[least_crowded(bees.criteria[rows], size - len(kept))]))
        queens = queens or len(kept)
    return np.concatenate((kept, others))[:size], queens


def _ranks(criteria: FloatArray) -> IntArray:
    """Near copies come last, or the steps of one descent would crowd out all other bees."""
    from moocore import pareto_rank

    ranks = pareto_rank(criteria).astype(np.int64)
    points = (criteria - criteria.min(axis=0)) / ranges_of(criteria[ranks == ranks.min()])
    cells = np.floor(points / _CELL)
    by_cell = np.lexsort((points.sum(axis=1), *cells.T))
    ranks[by_cell[1:][(cells[by_cell[1:]] == cells[by_cell[:-1]]).all(axis=1)]] = len(ranks) + 1
    return ranks


def part_of(queens: Swarm, place: int, count: int) -> IntArray:
    """The rows of one island's part of the front, which is cut along the first objective."""
    if count == 1 or len(queens) == 1:
        return np.arange(len(queens))
    points = scaled(queens.criteria)
    along = np.argsort(points[:, 0] - points[:, 1:].mean(axis=1), kind="stable")
    # Neighbours share the queen on their border, so that no gap lies between them.
    return along[place * len(along) // count : (place + 1) * len(along) // count + 1]


def swarm_of(state: State) -> tuple[Swarm, int]:
    """With how many of its first rows are queens."""
    return Swarm(*(state[key] for key in _KEYS)), int(state[_QUEENS][0])


def with_swarm(state: State, swarm: Swarm, queens: int) -> State:
    return {**state, **dict(zip(_KEYS, _arrays(swarm), strict=True)), _QUEENS: np.array([queens])}


class Delegation(NamedTuple):
    """The queens that an island sends, and how good its front is."""

    queens: Swarm
    objective: float
    violation: float


def welcome_queens(state: State, immigrants: Swarm) -> tuple[State, bool]:
    """The state with those that survive among its own bees, and whether any became a queen."""
    swarm, _ = swarm_of(state)
    everyone = swarm + immigrants
    rows, queens = survivors(everyone, max(len(swarm), POINTS))
    return with_swarm(state, everyone[rows], queens), bool((rows[:queens] >= len(swarm)).any())


def _arrays(swarm: Swarm) -> tuple[FloatArray, FloatArray, FloatArray]:
    return swarm.genes, swarm.criteria, swarm.violation
