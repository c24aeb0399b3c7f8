"""What follows for each generator from a solved state."""

import numpy as np

from hbmo.arrays import FloatArray
from hbmo_problems.grid.network import Cost, Network, PolynomialCost


def shared_mvar(network: Network, bus_mvar: FloatArray, set_mvar: FloatArray) -> FloatArray:
    """Each generator's, from each bus's generation and the static generators' set points.

    The last axis is that of the buses or the generators.
    """
    generators = network.generators
    is_static = generators.in_service & ~generators.holds_voltage
    q_mvar = np.where(is_static, set_mvar, np.zeros((*bus_mvar.shape[:-1], 1)))
    held_mvar = bus_mvar.copy()
    for at in np.flatnonzero(is_static):
        held_mvar[..., generators.bus[at]] -= q_mvar[..., at]
    holders = np.flatnonzero(generators.holds_voltage)
    q_mvar[..., holders] = held_mvar[..., generators.bus[holders]]
    for bus in np.flatnonzero(np.bincount(generators.bus[holders]) > 1):
        on_bus = holders[generators.bus[holders] == bus]
        low, high = (network.base_mva * q[on_bus] for q in (generators.qmin_pu, generators.qmax_pu))
        q_mvar[..., on_bus] = _shares(held_mvar[..., bus, np.newaxis], low, high)
    return q_mvar


def _shares(total: FloatArray, low: FloatArray, high: FloatArray) -> FloatArray:
    """All at the same point of their ranges, as MATPOWER has it, so each keeps its own limits."""
    limits = np.concatenate([low, high])
    reach = abs(total) + np.abs(limits[np.isfinite(limits)]).sum()
    low, high = np.maximum(low, -reach), np.minimum(high, reach)
    weights = np.where((high > low).any(axis=-1, keepdims=True), high - low, 1.0)
    spare = total - low.sum(axis=-1, keepdims=True)
    return np.asarray(low + spare * weights / weights.sum(axis=-1, keepdims=True))


def cost_usd_per_h(cost: Cost, p_mw: FloatArray) -> FloatArray:
    if isinstance(cost, PolynomialCost):
        return np.asarray(np.polyval(cost.coefficients, p_mw), dtype=np.float64)
    points, values = np.array(cost.p_mw), np.array(cost.usd_per_h)
    left = np.searchsorted(points[1:-1], p_mw)
    slopes = np.diff(values) / np.diff(points)
    return np.asarray(values[left] + slopes[left] * (p_mw - points[left]))
