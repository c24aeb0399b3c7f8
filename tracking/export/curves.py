"""Thinning a growing curve, so that no point is ever sent twice or taken back."""

from collections.abc import Iterator
from math import floor, log

from hbmo_tracking.records import Point, RunRecord, carried_on

# One point for each 5% more evaluations: about 150 for a million.
_LOG_WIDTH = log(1.05)


def curve_points(record: RunRecord) -> Iterator[tuple[int, dict[str, float | None]]]:
    """Steps, with the metrics at each. An island's steps are its own evaluations."""
    finished = record.result is not None
    for point in thinned(record.curve, record.evaluations, finished=finished):
        yield point[0], _best_so_far(point)
    for place, island in enumerate(record.islands):
        for point in thinned(island.curve, island.evaluations, finished=finished):
            yield point[0], _best_so_far(point, f"island_{place}/")
        arrivals = (migration for migration in record.migrations if migration.island == place)
        totals = [Point(m.evaluations, count, None) for count, m in enumerate(arrivals, start=1)]
        for step, total, _ in thinned(
            [Point(0, 0, None), *totals], island.evaluations, finished=finished
        ):
            yield step, {f"island_{place}/accepted_migrations": total}


def _best_so_far(point: Point, prefix: str = "") -> dict[str, float | None]:
    return {
        f"{prefix}best_objective": point.objective if point.violation == 0 else None,
        f"{prefix}best_violation": point.violation,
    }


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
