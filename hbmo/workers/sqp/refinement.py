"""The stages of one SQP search, from a relaxed descent to a permitted point.

Pieces are held, kinks crossed and steps rounded. A scan along each gene finds where to start next.
"""

from math import ceil
from operator import attrgetter

import numpy as np
from scipy.optimize import nnls

from hbmo.arrays import FloatArray, IntArray
from hbmo.evaluator import Evaluator
from hbmo.problem import Detailed
from hbmo.problem.smooth import pieces_of
from hbmo.workers.sqp.descent import Descent, DescentResult
from hbmo.workers.sqp.discontinuities import JumpFreeView
from hbmo.workers.sqp.region import PieceMap, Region
from hbmo.workers.sqp.subproblem import Point, Subproblem, whole_gradient

# Gains, as shares of the objective, that are too small to go on for.
_COARSE = 3e-4
_SKETCHY = 1e-5
_ROUGH = 1e-7
_FINE = 1e-9
_ROUNDING_LOSS = 5e-6
_MOST_CROSSINGS = 10
_MOST_ROUNDINGS = 8
_RANK = attrgetter("rank")
_POINTS_IN_A_PIECE = 5
_BINDING = 1e-5
_BATCH = 256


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

    def preview(self, start: Point) -> DescentResult:
        """Relax coarsely. A permitted point near the end gives the run an early answer."""
        descent = self._descent
        outcome = descent.descend(start, self._whole, _COARSE, pausing=True)
        if outcome.finished and not outcome.excess and (len(self.pieces) or len(self._relaxed)):
            end, hessian = outcome.point, descent.hessian
            steps = self._whole.fixing(self._relaxed, self._space.snap(end.genes)[self._relaxed])
            descent.descend(end, self.pieces.hold(steps, end.quantities), _COARSE)
            descent.hessian = hessian
        return outcome

    def relax(self, start: Point) -> DescentResult:
        """Descend as if there were no steps, zones or kinks."""
        more_to_come = len(self.pieces) or len(self._relaxed)
        return self._descent.descend(
            start, self._whole, _ROUGH if more_to_come else _FINE, pausing=True
        )

    def sketch(self, start: Point, cutoff: float) -> DescentResult:
        """As `relax`, but only far enough to tell where the descent leads."""
        return self._descent.descend(start, self._whole, _SKETCHY, cutoff)

    def leave_zones(self, relaxed: DescentResult) -> DescentResult:
        """Descend in the nearest pieces, or if those break a limit, beyond the zones."""
        start = relaxed.point
        best = self.hold_pieces(start, start.quantities, np.inf)
        for beyond in self.pieces.across_zones(start.quantities)[:_MOST_CROSSINGS]:
            if relaxed.excess or not best.excess:
                break
            best = min(best, self.hold_pieces(start, beyond, np.inf), key=_RANK)
        return best

    def hold_pieces(self, start: Point, quantities: FloatArray, cutoff: float) -> DescentResult:
        """Descend in the pieces nearest to `quantities`, and on across kinks."""
        return self._across_kinks(start, self._whole, quantities, _ROUGH, cutoff)

    def round_steps(self, relaxed: DescentResult) -> DescentResult:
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

    def hold_steps(self, start: Point, cutoff: float) -> DescentResult:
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
    ) -> tuple[Region, DescentResult]:
        region = region.fixing(columns, self._space.snap(genes)[columns])
        held = self.pieces.hold(region, start.quantities)
        return region, self._descent.descend(start, held, _ROUGH)

    def _across_kinks(
        self, start: Point, region: Region, quantities: FloatArray, tolerance: float, cutoff: float
    ) -> DescentResult:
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


def gene_jumps(evaluator: Evaluator, pieces: PieceMap, held: Region, point: Point) -> FloatArray:
    """Rows of a gene's number and a new value, the most promising first.

    They are the Lagrangian's other hollows along each gene. The objective alone would favour
    whatever breaks the limits most.
    """
    lines = [
        (column, np.linspace(low, high, _POINTS_IN_A_PIECE))
        for column, intervals in pieces.of_genes.items()
        for low, high in intervals
    ]
    if not lines:
        return np.empty((0, 2))
    prices = _prices(Subproblem(evaluator, held, point), point)
    columns, values = (np.array(part) for part in zip(*lines, strict=True))
    places = np.column_stack((np.repeat(columns, _POINTS_IN_A_PIECE), values.ravel()))
    batches = np.split(places, range(_BATCH, len(places), _BATCH))
    rise = np.concatenate([_rise(evaluator, point, prices, batch) for batch in batches])
    rise = rise.reshape(values.shape)

    beside = np.pad(rise, ((0, 0), (1, 1)), constant_values=np.inf)
    hollow = (rise <= beside[:, :-2]) & (rise <= beside[:, 2:])
    own = point.genes[columns, None]
    in_own_piece = (values[:, :1] <= own) & (own <= values[:, -1:])
    hollow &= ~(in_own_piece & (np.abs(values - own) <= values[:, 1:2] - values[:, :1]))
    jumps = places[hollow.ravel()][np.argsort(rise[hollow], kind="stable")]
    # A kink ends two pieces.
    return jumps[np.sort(np.unique(jumps, axis=0, return_index=True)[1])]


def _rise(evaluator: Evaluator, point: Point, prices: FloatArray, places: FloatArray) -> FloatArray:
    """Of the Lagrangian, with one gene at a time given a new value."""
    genes = np.repeat(point.genes[None], len(places), axis=0)
    genes[np.arange(len(genes)), places[:, 0].astype(int)] = places[:, 1]
    result = evaluator.probe(genes)
    assert result.constraints is not None
    prices, values = prices[point.hinge_count :], point.values[point.hinge_count :]
    priced = np.flatnonzero(prices[: result.constraints.shape[1]])
    rise = (result.constraints[:, priced] - values[priced]) @ prices[priced]
    rise += result.objective - point.objective
    return np.where(np.isfinite(rise), rise, np.inf)


def _prices(subproblem: Subproblem, point: Point) -> FloatArray:
    """The multipliers of the limits, fitted to the gradient."""
    prices = np.zeros(len(point.values))
    binding = np.flatnonzero(subproblem.limits(point) > -_BINDING)
    if len(binding) and len(subproblem.free):
        gradient, jacobian = subproblem.slopes(point)
        gradient = whole_gradient(point, gradient, jacobian)
        below, above = subproblem.room(point, 1.0)
        axes = np.eye(len(gradient))
        normals = (jacobian[:, binding], -axes[:, below > -_BINDING], axes[:, above < _BINDING])
        try:
            prices[binding] = nnls(np.hstack(normals), -gradient)[0][: len(binding)]
        except RuntimeError:
            return prices
    return prices
