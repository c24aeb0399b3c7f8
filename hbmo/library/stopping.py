"""Tells when more search is useless."""

import numpy as np

from hbmo.library.answer import Answer
from hbmo.space import Space

_PATIENCE_PER_VARIABLE, _LEAST_PATIENCE = 1500, 5000
_PATIENCE_PER_BEE = 150
_GRID_PATIENCE = 100_000
_VISITS_PER_GRID_POINT = 20
# An objective that falls towards 0 gains a large share of itself for ever, but x stands still.
_LEAST_MOVE = 1e-11
_LEAST_MENDING = 1e-3


class Progress:
    """Counts in candidates, also those that the function was spared."""

    def __init__(self, space: Space, bees: int, tol: float, atol: float) -> None:
        self._span, self._tol, self._atol = space.span, tol, atol
        self._patience = _patience_in(space, bees)
        self._record: Answer | None = None
        self._gained_at = 0
        self.idle_iterations = 0

    def note(self, answer: Answer, candidates: int) -> None:
        self.idle_iterations += 1
        if self._record is None or self._is_gain(self._record, answer):
            self._record, self._gained_at, self.idle_iterations = answer, candidates, 0

    def convergence(self, candidates: int) -> float:
        """From 0 at a gain, to 1 when the wait for the next has been long enough."""
        return (candidates - self._gained_at) / max(self._patience, self._gained_at)

    def _is_gain(self, old: Answer, new: Answer) -> bool:
        if old.flaw:
            mended = new.violation < (1 - _LEAST_MENDING) * old.violation
            return mended or new.objective < old.objective == np.inf
        return new.objective < old.objective - self._atol - self._tol * abs(old.objective) and bool(
            (np.abs(new.x - old.x) > _LEAST_MOVE * self._span).any()
        )


def _patience_in(space: Space, bees: int) -> float:
    patience = _LEAST_PATIENCE + _PATIENCE_PER_VARIABLE * int(np.count_nonzero(space.span))
    patience = max(patience, _PATIENCE_PER_BEE * bees)
    if len(space.continuous):
        return float(patience)
    # On a grid no descent shows the way, and a point that comes again costs nothing.
    stepped = space.stepped
    log_points = np.log1p(space.span[stepped] / space.step[stepped]).sum()
    enough = _VISITS_PER_GRID_POINT * float(np.exp(min(log_points, 50.0)))
    return float(min(max(patience, _GRID_PATIENCE), enough))
