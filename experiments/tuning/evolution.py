"""CMA-ES over a search space, made anew from the records of a study's trials.

Optuna's own sampler keeps this strategy as a pickle in its database, which a study's folder lacks.
"""

from collections.abc import Sequence
from math import ceil, log
from typing import Any

import numpy as np
from cmaes import CMA

from hbmo_experiments.tuning.space import Categories, Interval, SearchSpace
from hbmo_tracking.study import Parameters, TrialRecord

# As a share of each range.
_FIRST_STEP = 0.25


class Strategy:
    """The distribution after the whole generations among these trials, in the unit cube."""

    def __init__(self, space: SearchSpace, earlier: Sequence[TrialRecord], batch: int) -> None:
        self._space, count = space, len(space)
        # No wave spans two generations, since its trials are drawn together.
        size = batch * ceil((4 + int(3 * log(count))) / batch)
        cube = np.tile([0.0, 1.0], (count, 1))
        self._cma = CMA(np.full(count, 0.5), _FIRST_STEP, cube, population_size=size)
        for start in range(0, len(earlier) - size + 1, size):
            generation = earlier[start : start + size]
            points = [
                np.array([_share(span, trial.parameters[key]) for key, span in space.items()])
                for trial in generation
            ]
            self._cma.tell(list(zip(points, ranks(generation), strict=True)))

    def draw(self, seed: int) -> Parameters:
        self._cma.reseed_rng(seed)
        shares = zip(self._space.items(), self._cma.ask().tolist(), strict=True)
        return {key: _value(span, share) for (key, span), share in shares}


def ranks(trials: Sequence[TrialRecord]) -> list[int]:
    """From 0 for the best. The sooner a trial was pruned, the worse it is."""
    standings = [(-max(trial.scores), trial.score) for trial in trials]
    return [sorted(set(standings)).index(standing) for standing in standings]


def _share(span: Interval | Categories, value: Any) -> float:
    """The middle, for a hand-picked value that the range lacks."""
    if not span.holds(value):
        return 0.5
    if isinstance(span, Categories):
        return (span.choices.index(value) + 0.5) / len(span.choices)
    return float(np.interp(log(value) if span.log else value, _ends(span), (0, 1)))


def _value(span: Interval | Categories, share: float) -> Any:
    if isinstance(span, Categories):
        return span.choices[min(int(share * len(span.choices)), len(span.choices) - 1)]
    place = np.interp(share, (0, 1), _ends(span))
    value = float(np.clip(np.exp(place) if span.log else place, span.low, span.high))
    return round(value) if isinstance(span.low, int) else value


def _ends(span: Interval) -> tuple[float, float]:
    """Each whole number has a cell of its own, the first and the last too."""
    margin = 0.5 * isinstance(span.low, int)
    low, high = span.low - margin, span.high + margin
    return (log(low), log(high)) if span.log else (low, high)
