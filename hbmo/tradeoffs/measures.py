"""Thinning a front, its hypervolume, and its best compromise. Rows are points, all finite."""

import numpy as np

from hbmo.arrays import FloatArray, IntArray
from hbmo.compiling import Indices, Mask, Matrix, Number, Vector, kernel
from hbmo.front import Front

POINTS = 100
"""Of a run's answer, so that no search gains hypervolume by the mere number of its points."""

# A range below this share of the values is rounding noise.
_NOISE = 1e-9
# An objective's best point may give up this much of it, for a whole range of the others.
_END_SLOPE = 1e-5
# Exact contributions to the hypervolume are quick up to these sizes.
_MOST_FOR_CONTRIBUTIONS, _CANDIDATES_PER_POINT = 3, 3
_MOST_FOR_EXACT_VOLUME, _SAMPLES_FOR_VOLUME = 5, 2**16
_BEYOND_WORST = 1.1


def ranges_of(criteria: FloatArray) -> FloatArray:
    """Each objective's range. Where it does not vary its size stands in, or else 1."""
    sizes, ranges = np.abs(criteria).max(axis=0), np.ptp(criteria, axis=0)
    return np.where(ranges > _NOISE * sizes, ranges, np.where(sizes > 0, sizes, 1.0))


def scaled(criteria: FloatArray) -> FloatArray:
    """From 0 at each objective's best to 1 at its worst."""
    return (criteria - criteria.min(axis=0)) / ranges_of(criteria)


def least_crowded(criteria: FloatArray, count: int) -> IntArray:
    """The rows that are left when the one that another best stands in for goes, again and again.

    That is the shift-based density of Li, Yang and Liu (2014). Each objective's best stays.
    """
    total = len(criteria)
    if total <= count:
        return np.arange(total)
    points, kept = np.ascontiguousarray(scaled(criteria)), np.ones(total, np.bool_)
    is_end = np.zeros(total, np.bool_)
    is_end[_ends(points)[:count]] = True
    _drop_crowded(points, is_end, total - count, kept, np.empty(total), np.full(total, -1))
    return np.flatnonzero(kept)


def thinned(front: Front, count: int = POINTS) -> Front:
    """Without the points that add least, in the order of the first objective."""
    from moocore import hv_contributions

    is_quick = front.criteria.shape[1] <= _MOST_FOR_CONTRIBUTIONS
    rows = least_crowded(front.criteria, _CANDIDATES_PER_POINT * count if is_quick else count)
    if len(rows) > count:
        points = scaled(front.criteria[rows])
        is_end = np.isin(np.arange(len(rows)), _ends(points))
        while len(rows) > count:
            shares = np.where(is_end, np.inf, hv_contributions(points, ref=_BEYOND_WORST))
            kept = np.arange(len(rows)) != shares.argmin()
            rows, points, is_end = rows[kept], points[kept], is_end[kept]
    rows = rows[np.lexsort(front.criteria[rows].T[::-1])]
    return Front(front.genes[rows], front.criteria[rows])


def hypervolume(criteria: FloatArray, reference_point: FloatArray) -> float:
    """Of what the points dominate, up to the reference point, in the objectives' own units."""
    from moocore import hv_approx
    from moocore import hypervolume as exact_volume

    inside = criteria[(criteria < reference_point).all(axis=1)]
    if not len(inside):
        return 0.0
    if len(reference_point) <= _MOST_FOR_EXACT_VOLUME:
        return float(exact_volume(inside, ref=reference_point))
    # The estimate's directions are evenly spread, which suits only like scales.
    sides = reference_point - inside.min(axis=0)
    points = (inside - reference_point) / sides
    return float(hv_approx(points, ref=0.0, nsamples=_SAMPLES_FOR_VOLUME) * sides.prod())


def memberships(criteria: FloatArray) -> FloatArray:
    """Each point's fuzzy membership in each objective: 1 at the front's best, 0 at its worst."""
    return 1 - scaled(criteria)


def best_compromise(criteria: FloatArray) -> int:
    """The row whose least membership is greatest. Of equals, that whose mean is."""
    levels = memberships(criteria)
    return int(np.lexsort((-levels.mean(axis=1), -levels.min(axis=1)))[0])


def _ends(points: FloatArray) -> IntArray:
    return np.asarray((points + _END_SLOPE * points.sum(axis=1, keepdims=True)).argmin(axis=0))


@kernel
def _drop_crowded(
    points: Matrix, is_end: Mask, drops: Number, kept: Mask, gap: Vector, nearest: Indices
) -> None:
    """A point's gap is how far its best stand-in is from dominating it, squared."""
    count, objectives = points.shape
    for _ in range(int(drops)):
        worst = -1
        for row in range(count):
            if is_end[row] or not kept[row]:
                continue
            if nearest[row] < 0 or not kept[nearest[row]]:
                gap[row] = np.inf
                for other in range(count):
                    if kept[other] and other != row:
                        total = 0.0
                        for k in range(objectives):
                            total += max(points[other, k] - points[row, k], 0.0) ** 2
                        if total < gap[row]:
                            gap[row], nearest[row] = total, other
            if worst < 0 or gap[row] < gap[worst]:
                worst = row
        kept[worst] = False
