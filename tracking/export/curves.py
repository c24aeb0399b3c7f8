"""Thinning a growing curve, so that no point is ever sent twice or taken back."""

from math import floor, log

from hbmo_tracking.records import Point, carried_on

# One point for each 5% more evaluations: about 150 for a million.
_LOG_WIDTH = log(1.05)


def _band(evaluations: int) -> int:
    return floor(log(max(evaluations, 1)) / _LOG_WIDTH)


def thinned(curve: list[Point], evaluations: int, *, finished: bool) -> list[Point]:
    """The last point of each band of evaluations that the search has left behind."""
    if finished:
        curve = carried_on(curve, evaluations)
    last_of_band = {_band(point.evaluations): point for point in curve}
    if not finished:
        last_of_band.pop(_band(evaluations), None)
    return list(last_of_band.values())
