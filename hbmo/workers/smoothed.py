"""A problem with a ripple, as a descent should see it."""

from dataclasses import replace
from typing import Any

import numpy as np

from hbmo.arrays import FloatArray
from hbmo.bees import Bees
from hbmo.evaluator import Evaluator
from hbmo.problem import Evaluation

# A phase's unit among the other constraints, and how far a pinned one may stray.
_PIN_SCALE = 0.1
_PIN_PLAY = 1e-7


class Smoothed(Evaluator):
    """Hides the ripple. It spends through another evaluator, which records the true objective."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator
        self.pins: FloatArray = np.empty(0)
        """For each phase, a whole number that two more constraints hold it to, or NaN."""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._evaluator, name)

    def score(self, genes: FloatArray, *, repaired: bool = True) -> Bees:
        genes = self.admit(genes) if repaired else self.space.snap(genes)
        result = self.probe(genes)
        return Bees(genes, result.objective, result.violation)

    def probe(self, genes: FloatArray) -> Evaluation:
        result = self._evaluator.probe(genes)
        ripple, constraints = result.ripple, result.constraints
        assert ripple is not None, "the problem offered a ripple for some candidates only"
        if constraints is not None and len(pinned := np.flatnonzero(np.isfinite(self.pins))):
            off = ripple.phases[:, pinned] - self.pins[pinned]
            sides = _PIN_SCALE * (np.hstack((off, -off)) - _PIN_PLAY)
            constraints = np.hstack((constraints, sides))
        trend = result.objective - np.where(np.isfinite(ripple.height), ripple.height, 0.0)
        return replace(result, objective=trend, constraints=constraints)

    def phases(self, genes: FloatArray) -> FloatArray:
        """Those of one candidate, for one evaluation."""
        ripple = self.probe(genes[None]).ripple
        assert ripple is not None
        return np.nan_to_num(ripple.phases[0], posinf=0.0, neginf=0.0)
