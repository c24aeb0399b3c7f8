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
# By the number of objectives, among how many for each point the hypervolume can choose quickly.
_CANDIDATES_PER_POINT = {2: 10, 3: 3}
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

    A stand-in is judged by how far it is from dominating the point (Li, Yang and Liu 2014), times
    its distance, without which a front's flat tails would go bare. Each objective's best stays.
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
    objectives = front.criteria.shape[1]
    rows = least_crowded(front.criteria, _CANDIDATES_PER_POINT.get(objectives, 1) * count)
    rows = rows[np.lexsort(front.criteria[rows].T[::-1])]
    if len(rows) > count:
        choose = _of_most_area if objectives == 2 else _of_much_volume
        rows = rows[choose(scaled(front.criteria[rows]), count)]
    return Front(front.genes[rows], front.criteria[rows])


def _of_most_area(points: FloatArray, count: int) -> IntArray:
    """The best choice between the ends of a sorted front, by dynamic programming."""
    first, last = _ends(points)
    if last - first < count:
        return np.arange(first, last + 1)
    x, y = np.ascontiguousarray(points[first : last + 1].T)
    areas, before = np.full((count, len(x)), np.inf), np.zeros((count, len(x)))
    _lay_stairs(x, y, areas, before)
    rows = [len(x) - 1]
    for step in range(count - 1, 0, -1):
        rows.append(int(before[step, rows[-1]]))
    return np.asarray(first + np.array(rows[::-1]))


def _of_much_volume(points: FloatArray, count: int) -> IntArray:
    """What is left when the point that adds least goes, again and again."""
    from moocore import hv_contributions

    rows = np.arange(len(points))
    is_end = np.isin(rows, _ends(points))
    while len(rows) > count:
        shares = hv_contributions(points[rows], ref=_BEYOND_WORST)
        rows = np.delete(rows, np.where(is_end[rows], np.inf, shares).argmin())
    return rows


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
def _lay_stairs(x: Vector, y: Vector, areas: Matrix, before: Matrix) -> None:
    """By steps and end point, the least area under stairs from the first, and the point before.

    That point moves right as either grows, which bounds the search for it (Knuth 1971).
    """
    areas[0, 0] = 0.0
    for step in range(1, len(areas)):
        latest = len(x)
        for end in range(len(x) - 1, step - 1, -1):
            latest = min(latest, end - 1)
            for start in range(min(int(before[step - 1, end]), latest), latest + 1):
                area = areas[step - 1, start] + (x[end] - x[start]) * y[start]
                if area < areas[step, end]:
                    areas[step, end], before[step, end] = area, start
            latest = int(before[step, end])


@kernel
def _drop_crowded(
    points: Matrix, is_end: Mask, drops: Number, kept: Mask, gap: Vector, nearest: Indices
) -> None:
    """A point's gap is the square of that product, for its best stand-in."""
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
                        shortfall, distance = 0.0, 0.0
                        for k in range(objectives):
                            offset = points[other, k] - points[row, k]
                            shortfall += max(offset, 0.0) ** 2
                            distance += offset**2
                        if shortfall * distance < gap[row]:
                            gap[row], nearest[row] = shortfall * distance, other
            if worst < 0 or gap[row] < gap[worst]:
                worst = row
        kept[worst] = False
