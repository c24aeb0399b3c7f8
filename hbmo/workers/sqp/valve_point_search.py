"""The search among valve points, the troughs of a ripple, around the best point without it.

That point leaves nothing to spare, so its phases can seldom all be made whole. One stays loose,
and takes up what is left over when the others are pinned.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hbmo.arrays import FloatArray
from hbmo.bees import Bees
from hbmo.evaluator import Evaluator
from hbmo.hive import Hive
from hbmo.problem.smooth import SmoothEvaluation, as_smooth
from hbmo.workers.sqp.descent import Descent
from hbmo.workers.sqp.refinement import Refinement, clearly_better
from hbmo.workers.sqp.subproblem import visit

# A phase's unit among the other constraints, and how far a pinned one may stray.
_PIN_SCALE = 0.1
_PIN_PLAY = 1e-7
_LEAN = 0.1
_OUT_OF_REACH = 0.01
_LEAST_STRAIN = 0.05
_SAME_SIDE_CHANCE = 1e-3


class RippleFreeView(Evaluator):
    """An evaluator that hides the ripple. The one behind it records the true objective."""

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

    def probe(self, genes: FloatArray) -> SmoothEvaluation:
        result = as_smooth(self._evaluator.probe(genes))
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


@dataclass
class ValvePointMemory:
    """What the search among valve points keeps between turns.

    Each is empty until it is known. A bee is its violation, its objective and its genes.
    """

    centre: FloatArray
    """The best bee without the ripple."""
    base: FloatArray
    """The best bee since the last dive."""
    failures: FloatArray
    """How many hops from her have failed. Infinite once a new dive is wanted."""
    due: FloatArray
    """1 if the last turn was for the centre."""
    stalled: FloatArray
    """1 if hops have run out, until the search on the true objective has failed too."""

    def centre_on(self, bee: Bees) -> None:
        if len(self.centre) and clearly_better(_rank(bee), _rank(unpacked(self.centre))):
            self.base = np.empty(0)
        self.centre = _packed(bee)


class ValvePointSearch:
    """One turn of the search among valve points."""

    def __init__(
        self, hive: Hive, view: RippleFreeView, descent: Descent, memory: ValvePointMemory
    ) -> None:
        self._hive, self._view, self._descent, self._memory = hive, view, descent, memory
        self._centre = unpacked(memory.centre).genes[0]
        self._free_phases = view.phases(self._centre)
        self._missed = 0.0
        """By how much the last descent broke its pins and limits."""

    def take(self) -> Bees | None:
        """A dive if the centre is new or hops keep failing, else a hop. None if it is undefined."""
        memory = self._memory
        if not len(memory.base) or memory.failures[0] == np.inf:
            found = self._dive(_LEAN if len(memory.base) else 0.0)
            if found is not None:
                memory.base, memory.failures = _packed(found), np.zeros(1)
            stalled = found is None or self._missed > _OUT_OF_REACH
        else:
            base = unpacked(memory.base)
            pins = np.rint(self._view.phases(base.genes[0]))
            cutoff = np.inf if base.violation[0] else base.objective[0]
            found = self._settle(
                base.genes[0], self._hop(pins) if memory.failures[0] else pins, cutoff
            )
            memory.failures = memory.failures + 1
            if found is not None and clearly_better(_rank(found), _rank(base)):
                memory.base, memory.failures = _packed(found), np.zeros(1)
            stalled = memory.failures[0] > len(pins)
        if stalled:
            memory.failures, memory.stalled = np.array([np.inf]), np.ones(1)
        return found

    def _dive(self, lean: float) -> Bees | None:
        """Pin the half of the loose phases that are nearest to whole, descend, and so on."""
        genes, phases = self._centre, self._free_phases
        pins, leans = np.full(len(phases), np.nan), self._hive.rng.normal(0.0, lean, len(phases))
        loose = np.arange(len(phases))
        while True:
            wanted = phases + leans
            loose = loose[np.argsort(np.abs(wanted - np.rint(wanted))[loose], kind="stable")]
            pinned, loose = np.split(loose, [len(loose) // 2])
            pins[pinned] = np.rint(wanted[pinned])
            if len(loose) <= 1:
                return self._settle(genes, pins, np.inf)
            self._view.pins = pins
            if (start := visit(self._view, genes)) is None:
                return None
            genes = Refinement(self._view, self._descent, start).sketch(start, np.inf).point.genes
            phases = self._view.phases(genes)

    def _hop(self, pins: FloatArray) -> FloatArray:
        """Send one pin across the centre, and free one that was pulled the other way.

        The further a phase is from the centre's, the likelier it is to be chosen.
        """
        rng, pins, strain = self._hive.rng, pins.copy(), pins - self._free_phases
        chances = (np.abs(strain) + _LEAST_STRAIN) ** 4
        moved = rng.choice(len(pins), p=chances / chances.sum())
        pins[moved] -= np.sign(strain[moved])
        chances[strain * strain[moved] > 0] *= _SAME_SIDE_CHANCE
        chances[moved] = 0.0
        if chances.any():
            pins[rng.choice(len(pins), p=chances / chances.sum())] = np.nan
        return pins

    def _settle(self, genes: FloatArray, pins: FloatArray, cutoff: float) -> Bees | None:
        """Descend with these pins. The ripple only adds, so the cutoff holds without it too."""
        self._view.pins = pins
        if (start := visit(self._view, genes)) is None:
            return None
        stages = Refinement(self._view, self._descent, start)
        outcome = stages.sketch(start, cutoff)
        if outcome.point.objective < cutoff:
            outcome = stages.hold_pieces(outcome.point, outcome.point.quantities, cutoff)
        self._missed = outcome.excess
        found = self._hive.evaluator.score(outcome.point.genes[None])
        if outcome.point.objective < cutoff and (
            found.objective[0] < cutoff or self._hive.space.stepped.any()
        ):
            polished = self._hive.evaluator.score(stages.round_steps(outcome).point.genes[None])
            return self._hive.fitter(found, polished)
        return found


def unpacked(bee: FloatArray) -> Bees:
    return Bees(bee[None, 2:].copy(), bee[1:2], bee[:1])


def _packed(bee: Bees) -> FloatArray:
    return np.concatenate((bee.violation, bee.objective, bee.genes[0]))


def _rank(bee: Bees) -> tuple[float, float]:
    return float(bee.violation[0]), float(bee.objective[0])
