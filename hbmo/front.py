"""The candidates that no other beats on every one of several criteria."""

from dataclasses import dataclass

import numpy as np

from hbmo.arrays import BoolArray, FloatArray

MOST_POINTS = 5_000
# Values this near count as equal, or rounding noise would pass for a trade-off.
_ALIKE = 1e-9
_ROWS_AT_ONCE = 256


@dataclass(frozen=True)
class Front:
    """Non-dominated candidates.

    They are in the order in which they were met. Of candidates with equal criteria it holds the
    first.
    """

    genes: FloatArray
    criteria: FloatArray

    def __len__(self) -> int:
        return len(self.genes)


def joined(front: Front | None, newcomers: Front | None) -> Front | None:
    """What is left of both. The newcomers may dominate one another."""
    if newcomers is None:
        return front
    for start in range(0, len(newcomers), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        front = _admitted(front, newcomers.genes[rows], newcomers.criteria[rows])
    return front


def covers(these: FloatArray, those: FloatArray) -> BoolArray:
    """By row of `these` and row of `those`, whether the first is no worse in any criterion."""
    slack = _ALIKE * np.clip(np.abs(those), 1, np.finfo(np.float64).max)
    covering = np.ones((len(these), len(those)), dtype=np.bool_)
    for own, limit in zip(these.T, (those + slack).T, strict=True):
        covering &= own[:, None] <= limit
    return covering


def _admitted(front: Front | None, genes: FloatArray, criteria: FloatArray) -> Front:
    front = front or Front(genes[:0], criteria[:0])
    fresh = ~covers(front.criteria, criteria).any(axis=0)
    if not fresh.any():
        return front
    genes, criteria = genes[fresh], criteria[fresh]
    among = covers(criteria, criteria)
    new = ~((among & ~among.T) | np.triu(among, 1)).any(axis=0)
    old = ~covers(criteria[new], front.criteria).any(axis=0)
    genes = np.concatenate((front.genes[old], genes[new]))
    criteria = np.concatenate((front.criteria[old], criteria[new]))
    if len(genes) <= MOST_POINTS:
        return Front(genes, criteria)
    kept = np.sort(np.argsort(-_room(criteria), kind="stable")[:MOST_POINTS])
    return Front(genes[kept], criteria[kept])


def _room(criteria: FloatArray) -> FloatArray:
    """Each point's crowding distance (Deb et al. 2002), which is infinite at the extremes."""
    room = np.zeros(len(criteria))
    for values in criteria.T:
        ranked = np.argsort(values, kind="stable")
        if 0 < (span := values[ranked[-1]] - values[ranked[0]]) < np.inf:
            room[ranked[1:-1]] += (values[ranked[2:]] - values[ranked[:-2]]) / span
            room[ranked[[0, -1]]] = np.inf
    return room
