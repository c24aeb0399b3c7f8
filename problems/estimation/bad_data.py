"""Meters that the others contradict, by the test of the largest normalised residual.

See Abur and Gómez Expósito, Power System State Estimation (2004), chapter 5.
"""

from collections.abc import Mapping

import numpy as np
from scipy.special import ndtri

from hbmo.arrays import FloatArray
from hbmo_problems.estimation.model import EstimationModel

_FALSE_ALARMS = 1e-4
"""The share of honest sets of readings in which a meter is flagged."""
# A poor forecast is no fault of a meter, so the means count for little here.
_PRIOR_WIDENING = 10
_LINEAR_ERROR = 0.05
_LEAST_REDUNDANCY = 1e-9
_MOST_SUSPECTS = 20


def suspect_meters(
    model: EstimationModel, p_kw: Mapping[str, float], residuals: FloatArray, slopes: FloatArray
) -> dict[int, float]:
    """By position, with how many of its own deviations each lies from what the others say.

    `residuals` and `slopes` are in sigmas. The readings are fitted anew along the slopes, so that
    neither the weights, a bound nor an unfinished search is blamed on a meter.
    """
    used = np.flatnonzero([meter.weight > 0 for meter in model.meters])
    threshold = -ndtri(_FALSE_ALARMS / 2 / max(len(used), 1))
    prior = np.eye(len(model.unknowns)) / _PRIOR_WIDENING
    from_means = prior @ [(x.mean_kw - p_kw[x.name]) / x.sigma_kw for x in model.unknowns]
    suspects: dict[int, float] = {}
    while len(used) and len(suspects) < _MOST_SUSPECTS:
        basis = np.linalg.qr(np.vstack((slopes[used], prior)))[0]
        moved = basis[: len(used)] @ (basis.T @ np.concatenate((residuals[used], from_means)))
        left = residuals[used] - moved
        redundancy = np.maximum(1 - np.square(basis[: len(used)]).sum(axis=1), _LEAST_REDUNDANCY)
        normalised = left / np.sqrt(redundancy)
        worst = int(abs(normalised).argmax())
        # The slopes hold only so far, which shows where meters are very exact.
        if abs(normalised[worst]) <= threshold or abs(left[worst]) <= _LINEAR_ERROR * abs(
            moved[worst]
        ):
            break
        suspects[int(used[worst])] = float(normalised[worst])
        used = np.delete(used, worst)
    return suspects
