"""One schedule that keeps the limits on water, for repair to fall back on."""

import numpy as np

from hbmo.arrays import FloatArray
from hbmo_problems.hydrothermal.cascade import Cascade

# The widest clearance ties all hours together, and finding it takes far more than linear time.
_MOST_DISCHARGES_FOR_WIDEST = 500
_CLEARANCES = (0.2, 0.02, 0.0)


def find_anchor(cascade: Cascade) -> FloatArray | None:
    """The discharges, by plant and hour, that stay furthest from the limits. None if none fit.

    A linear program over the discharges, the volumes and the share of each range that is left
    clear. It knows nothing of power, cost or the zones between the outermost bands. A large
    system takes the first of a few fixed shares that fits.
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
