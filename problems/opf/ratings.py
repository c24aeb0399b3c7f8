"""What a solved state puts on each branch, against its rating of apparent power or of current."""

from math import sqrt
from typing import NamedTuple

import numpy as np

from hbmo.arrays import FloatArray
from hbmo_problems.grid.network import Flow, Network
from hbmo_problems.opf.model import CURRENT_TOLERANCE_SHARE, POWER_TOLERANCE

_LEAST_PERCENT = 1e-3


class Loading(NamedTuple):
    """For each branch, at the end that is nearer to its rating, in `unit_of` the network."""

    value: FloatArray
    rating: FloatArray
    tolerance: FloatArray

    @property
    def percent(self) -> FloatArray:
        """0 where there is no rating."""
        return 100 * self.value / self.rating

    @property
    def excess(self) -> FloatArray:
        """Over the rating, in tolerances."""
        return (self.value - self.rating) / self.tolerance


def unit_of(network: Network) -> str:
    return "kA" if network.branches.limits_current else "MVA"


def branch_loading(network: Network, flow: Flow) -> Loading:
    branches = network.branches
    value = np.abs([flow.from_mva, flow.to_mva])
    rating = np.array(branches.end_ratings_pu) * network.base_mva
    if not branches.limits_current:
        return Loading(value.max(axis=0), rating[0], np.full(len(branches.ids), POWER_TOLERANCE))
    ends = np.array([branches.from_bus, branches.to_bus])
    mva_per_ka, vm_pu = sqrt(3) * network.buses.base_kv[ends], np.abs(flow.voltage_pu[ends])
    value = value / np.where(vm_pu > 0, vm_pu, 1) / mva_per_ka
    rating = rating / mva_per_ka
    is_rated = np.isfinite(rating).any(axis=0)
    worst = np.where(is_rated, value / rating, value).argmax(axis=0), np.arange(len(is_rated))
    value, rating = value[worst], rating[worst]
    if flow.loading_percent is not None and flow.max_loading_percent is not None:
        # The current at which pandapower's own loading is at the net's own limit.
        is_known = (flow.loading_percent > _LEAST_PERCENT) & (flow.max_loading_percent > 0)
        allowed = branches.rating_factor * flow.max_loading_percent[is_known]
        rating[is_known] = _rounded(value[is_known] * allowed / flow.loading_percent[is_known])
    scale = np.where(np.isfinite(rating), rating, 1)
    return Loading(value, rating, CURRENT_TOLERANCE_SHARE * scale)


def _rounded(values: FloatArray) -> list[float]:
    """Without the noise of a division, so that a rating is the same in every state."""
    return [float(f"{value:.12g}") for value in values]
