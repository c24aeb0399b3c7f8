"""The search among a ripple's troughs, around the best point without the ripple.

That point leaves nothing to spare, so its phases can seldom all be made whole. One stays loose,
and takes up what is left over when the others are pinned.
"""

from dataclasses import dataclass

import numpy as np

from hbmo.arrays import FloatArray
from hbmo.bees import Bees
from hbmo.hive import Hive
from hbmo.workers.descent import Descent
from hbmo.workers.frame import visit
from hbmo.workers.refinement import Refinement, clearly_better
from hbmo.workers.smoothed import Smoothed

_LEAN = 0.1
_OUT_OF_REACH = 0.01
_LEAST_STRAIN = 0.05
_SAME_SIDE_CHANCE = 1e-3


@dataclass
class TroughNotes:
    """Each is empty until it is known. A bee is its violation, its objective and its genes."""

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


class TroughTurn:
    def __init__(self, hive: Hive, view: Smoothed, descent: Descent, notes: TroughNotes) -> None:
        self._hive, self._view, self._descent, self._notes = hive, view, descent, notes
        self._centre = unpacked(notes.centre).genes[0]
        self._free_phases = view.phases(self._centre)
        self._missed = 0.0
        """By how much the last descent broke its pins and limits."""

    def take(self) -> Bees | None:
        """A dive if the centre is new or hops keep failing, else a hop. None if it is undefined."""
        notes = self._notes
        if not len(notes.base) or notes.failures[0] == np.inf:
            found = self._dive(_LEAN if len(notes.base) else 0.0)
            if found is not None:
                notes.base, notes.failures = _packed(found), np.zeros(1)
            stalled = found is None or self._missed > _OUT_OF_REACH
        else:
            base = unpacked(notes.base)
            pins = np.rint(self._view.phases(base.genes[0]))
            cutoff = np.inf if base.violation[0] else base.objective[0]
            found = self._settle(
                base.genes[0], self._hop(pins) if notes.failures[0] else pins, cutoff
            )
            notes.failures = notes.failures + 1
            if found is not None and clearly_better(_rank(found), _rank(base)):
                notes.base, notes.failures = _packed(found), np.zeros(1)
            stalled = notes.failures[0] > len(pins)
        if stalled:
            notes.failures, notes.stalled = np.array([np.inf]), np.ones(1)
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
