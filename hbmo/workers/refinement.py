"""From a smooth descent to a permitted point: pieces are held, kinks crossed and steps rounded."""

from math import ceil
from operator import attrgetter

import numpy as np

from hbmo.arrays import FloatArray, IntArray
from hbmo.evaluator import Evaluator
from hbmo.problem import Detailed, pieces_of
from hbmo.workers.descent import Descent, Outcome
from hbmo.workers.discontinuities import JumpFreeView
from hbmo.workers.frame import Point
from hbmo.workers.region import PieceMap, Region
from hbmo.workers.scan import gene_jumps

# Gains, as shares of the objective, that are too small to go on for.
_COARSE = 3e-4
_SKETCHY = 1e-5
_ROUGH = 1e-7
_FINE = 1e-9
_ROUNDING_LOSS = 5e-6
_MOST_CROSSINGS = 10
_MOST_ROUNDINGS = 8
_RANK = attrgetter("rank")


class Refinement:
    """The stages of a local search from one start."""

    def __init__(self, evaluator: Evaluator, descent: Descent, start: Point) -> None:
        problem, space = evaluator.problem, evaluator.space
        self._evaluator, self._space, self._descent = evaluator, space, descent
        self.pieces = PieceMap(pieces_of(problem), len(space))
        # Only a problem that is Detailed takes genes between their steps.
        relaxable = space.ordered & isinstance(problem, Detailed)
        self._relaxed = np.flatnonzero(space.stepped & relaxable & (space.span > 0))
        fixed = np.flatnonzero(space.stepped & ~relaxable)
        unbounded = np.full(len(start.dependents), np.inf)
        self._whole = Region(
            np.concatenate((space.lower, -unbounded)),
            np.concatenate((space.snap(space.upper), unbounded)),
        ).fixing(fixed, start.genes[fixed])
        if isinstance(evaluator, JumpFreeView):
            self._whole = evaluator.confined(self._whole)

    def preview(self, start: Point) -> Outcome:
        """Relax coarsely. A permitted point near the end gives the run an early answer."""
        descent = self._descent
        outcome = descent.descend(start, self._whole, _COARSE, pausing=True)
        if outcome.finished and not outcome.excess and (len(self.pieces) or len(self._relaxed)):
            end, hessian = outcome.point, descent.hessian
            steps = self._whole.fixing(self._relaxed, self._space.snap(end.genes)[self._relaxed])
            descent.descend(end, self.pieces.hold(steps, end.quantities), _COARSE)
            descent.hessian = hessian
        return outcome

    def relax(self, start: Point) -> Outcome:
        """Descend as if there were no steps, zones or kinks."""
        more_to_come = len(self.pieces) or len(self._relaxed)
        return self._descent.descend(
            start, self._whole, _ROUGH if more_to_come else _FINE, pausing=True
        )

    def sketch(self, start: Point, cutoff: float) -> Outcome:
        """As `relax`, but only far enough to tell where the descent leads."""
        return self._descent.descend(start, self._whole, _SKETCHY, cutoff)

    def leave_zones(self, relaxed: Outcome) -> Outcome:
        """Descend in the nearest pieces, or if those break a limit, beyond the zones."""
        start = relaxed.point
        best = self.hold_pieces(start, start.quantities, np.inf)
        for beyond in self.pieces.across_zones(start.quantities)[:_MOST_CROSSINGS]:
            if relaxed.excess or not best.excess:
                break
            best = min(best, self.hold_pieces(start, beyond, np.inf), key=_RANK)
        return best

    def hold_pieces(self, start: Point, quantities: FloatArray, cutoff: float) -> Outcome:
        """Descend in the pieces nearest to `quantities`, and on across kinks."""
        return self._across_kinks(start, self._whole, quantities, _ROUGH, cutoff)

    def round_steps(self, relaxed: Outcome) -> Outcome:
        """Fix the stepped genes a few at a time, and let the others make up for each."""
        region, outcome, loose = self._whole, relaxed, self._relaxed
        at_once = ceil(len(loose) / _MOST_ROUNDINGS)
        while len(loose) and not relaxed.excess:
            genes, step = outcome.point.genes, self._space.step
            offset = self._space.snap(genes) - genes
            distance = np.abs(offset[loose]) / step[loose]
            nearest_first = loose[np.argsort(distance, kind="stable")]
            count = at_once + np.count_nonzero(distance < 1e-6)
            columns, loose = nearest_first[:count], nearest_first[count:]
            before = outcome
            near, outcome = self._fix(before.point, region, columns, genes)
            loss = outcome.point.objective - before.point.objective
            if outcome.excess > before.excess or loss > _ROUNDING_LOSS * abs(before.rank[1]):
                other_side, last = genes.copy(), columns[-1]
                other_side[last] += offset[last] - np.sign(offset[last]) * step[last]
                far, other = self._fix(before.point, region, columns, other_side)
                if other.rank < outcome.rank:
                    near, outcome = far, other
            region = near
        return self.hold_steps(outcome.point, np.inf)

    def hold_steps(self, start: Point, cutoff: float) -> Outcome:
        """Descend with every stepped gene on its nearest step."""
        region = self._whole.fixing(self._relaxed, self._space.snap(start.genes)[self._relaxed])
        return self._across_kinks(start, region, start.quantities, _FINE, cutoff)

    def piece_jumps(self, end: Point) -> FloatArray:
        """Rows of a quantity's number and a new value for it, the dependents' first."""
        held = self.pieces.hold(self._whole, end.quantities)
        of_genes = gene_jumps(self._evaluator, self.pieces, held, end)
        return np.concatenate((self.pieces.dependent_jumps(end.quantities), of_genes))

    def _fix(
        self, start: Point, region: Region, columns: IntArray, genes: FloatArray
    ) -> tuple[Region, Outcome]:
        region = region.fixing(columns, self._space.snap(genes)[columns])
        held = self.pieces.hold(region, start.quantities)
        return region, self._descent.descend(start, held, _ROUGH)

    def _across_kinks(
        self, start: Point, region: Region, quantities: FloatArray, tolerance: float, cutoff: float
    ) -> Outcome:
        held = self.pieces.hold(region, quantities)
        best = self._descent.descend(start, held, tolerance, cutoff)
        for _ in range(_MOST_CROSSINGS):
            beyond = self.pieces.across_kinks(held, best.point.quantities)
            if beyond is None:
                break
            held = self.pieces.hold(region, beyond)
            outcome = self._descent.descend(best.point, held, tolerance, cutoff)
            before, best = best, min(best, outcome, key=_RANK)
            if not clearly_better(best.rank, before.rank):
                break
        return best


def clearly_better(rank: tuple[float, float], other: tuple[float, float]) -> bool:
    """Whether a pair of violation and objective beats another by more than a polish would."""
    if rank[0] or other[0]:
        return rank[0] < 0.99 * other[0]
    return rank[1] < other[1] - 10 * _ROUGH * abs(rank[1])
