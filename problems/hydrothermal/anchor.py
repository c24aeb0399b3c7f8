"""One schedule that keeps the limits on water, for repair to fall back on."""

from collections.abc import Sequence

import numpy as np

from hbmo.arrays import FloatArray
from hbmo_problems.hydrothermal.cascade import Cascade

# The widest clearance ties all hours together, and finding it takes far more than linear time.
_MOST_DISCHARGES_FOR_WIDEST = 500
_CLEARANCES = (0.2, 0.02, 0.0)
# Even releases; early ones, for plants that lack water below; late ones, for those with too much.
_PACES = {1.0: _CLEARANCES, 2.0: _CLEARANCES[1:], 0.5: _CLEARANCES[1:]}
_ROUNDING = 1e-9


def find_anchor(cascade: Cascade) -> FloatArray | None:
    """Discharges, by plant and hour, that stay clear of the limits. None if none fit.

    It knows nothing of power, cost or the zones between the outermost bands.
    """
    if cascade.inflow.size > _MOST_DISCHARGES_FOR_WIDEST:
        for pace, shares in _PACES.items():
            if (anchor := _plant_by_plant(cascade, pace, shares)) is not None:
                return anchor
    return _all_plants_at_once(cascade)


def _plant_by_plant(cascade: Cascade, pace: float, shares: Sequence[float]) -> FloatArray | None:
    """In linear time. It fails where a plant needs the help of those above it."""
    inflow, anchor = cascade.inflow.copy(), np.empty_like(cascade.inflow)
    for plant in cascade.upstream_first:
        water = inflow[plant].tolist()
        tries = (_paced(cascade, plant, water, pace, share) for share in shares)
        if (discharges := next(filter(None, tries), None)) is None:
            return None
        anchor[plant] = discharges
        if (below := cascade.downstream[plant]) >= 0:
            delay = cascade.travel_time_h[plant]
            inflow[below, delay:] += discharges[: len(discharges) - delay]
    return anchor


def _paced(
    cascade: Cascade, plant: int, inflow: list[float], pace: float, share: float
) -> list[float] | None:
    """One plant's discharges, near `pace` times even ones, with that share of each range clear."""
    least, most = _narrowed(cascade.discharge_range[plant], share)
    lowest, highest = _narrowed(cascade.volume_limits[plant], share)
    volume, end = float(cascade.volume_start[plant]), float(cascade.volume_end[plant])
    # Backwards: the volumes after each hour from which the end can still be reached.
    reach = [(end, end)]
    for water in inflow[:0:-1]:
        low, high = reach[-1]
        reach.append((max(low - water + least, lowest), min(high - water + most, highest)))
    left, discharges = volume + sum(inflow) - end, []
    for hour, (water, (low, high)) in enumerate(zip(inflow, reversed(reach), strict=True)):
        volume += water
        smallest, largest = max(least, volume - high), min(most, volume - low)
        if smallest > largest + _ROUNDING:
            return None
        discharges.append(min(max(pace * left / (len(inflow) - hour), smallest), largest))
        volume -= discharges[-1]
        left -= discharges[-1]
    return discharges


def _narrowed(limits: FloatArray, share: float) -> tuple[float, float]:
    low, high = limits.tolist()
    return low + share * (high - low), high - share * (high - low)


def _all_plants_at_once(cascade: Cascade) -> FloatArray | None:
    """A linear program over the discharges, the volumes and the share of each range left clear.

    A large system takes the first of a few fixed shares that fits, and a small one the widest.
    """
    # Imported here, since workers get the anchor ready-made.
    from scipy import sparse
    from scipy.optimize import linprog

    plants, hours = cascade.inflow.shape
    size = plants * hours
    plant, hour = np.divmod(np.arange(size), hours)
    arrival = hour + cascade.travel_time_h[plant]
    sent = np.flatnonzero((cascade.downstream[plant] >= 0) & (arrival < hours))
    received = cascade.downstream[plant[sent]] * hours + arrival[sent]
    routing = sparse.coo_array((np.ones(len(sent)), (received, sent)), shape=(size, size))
    storing = sparse.kron(sparse.eye(plants), sparse.eye(hours) - sparse.eye(hours, k=-1))
    balance = sparse.hstack([sparse.eye(size) - routing, storing, sparse.coo_array((size, 1))])
    supply = cascade.inflow.copy()
    supply[:, 0] += cascade.volume_start

    limits = np.repeat(np.concatenate((cascade.discharge_range, cascade.volume_limits)), hours, 0)
    limits[size + hours - 1 :: hours] = cascade.volume_end[:, None]
    spans, each = np.diff(limits), sparse.eye(2 * size)
    if size > _MOST_DISCHARGES_FOR_WIDEST:
        for share in _CLEARANCES:
            bounds = np.vstack((limits + share * spans * (1, -1), (0.0, 0.0)))
            result = linprog(
                np.zeros(len(bounds)), A_eq=balance, b_eq=supply.ravel(), bounds=bounds
            )
            if result.success:
                return np.array(result.x[:size]).reshape(plants, hours)
        return None
    result = linprog(
        np.append(np.zeros(2 * size), -1.0),
        A_ub=sparse.bmat([[-each, spans], [each, spans]]),
        b_ub=np.concatenate((-limits[:, 0], limits[:, 1])),
        A_eq=balance,
        b_eq=supply.ravel(),
        bounds=np.vstack((limits, (0.0, 0.5))),
    )
    return np.array(result.x[:size]).reshape(plants, hours) if result.success else None
