"""Whether the readings contradict the model, by the chi-square test, and which meters the others
contradict, by the test of the largest normalised residual.

Both fit the readings anew along their slopes, by their sigmas alone, so that neither the weights, a
bound nor an unfinished search is blamed on the data. See Abur and Gómez Expósito, Power System
State Estimation (2004), chapter 5.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, chdtri, ndtri

from hbmo.arrays import FloatArray
from hbmo_problems.estimation.model import EstimationModel

FALSE_ALARMS = 1e-4
"""The share of honest sets of readings that each test rejects."""
# A poor forecast is no fault of a meter, so in naming one the means count for little.
_PRIOR_WIDENING = 10
# The slopes hold only so far, which shows where meters are very exact.
_LINEAR_ERROR = 0.05
_LEAST_REDUNDANCY = 1e-9
_MOST_SUSPECTS = 20


@dataclass(frozen=True)
class Linearised:
    """The fit around an estimate, all in sigmas."""

    residuals: FloatArray
    """Of the meters."""
    from_means: FloatArray
    """The residuals of the priors."""
    slopes: FloatArray
    """A row for each meter, and a column for each prior."""


@dataclass(frozen=True)
class Fit:
    """The closest that any estimate comes to the readings and the means together."""

    chi_square: float
    degrees_of_freedom: int
    contradicts: bool
    move: FloatArray
    """From the estimate to that closest one, in sigmas."""
    worst: int
    """The position of its largest residual, among the meters and then the priors."""

    @property
    def p_value(self) -> float:
        freedom = self.degrees_of_freedom
        return float(chdtrc(freedom, self.chi_square)) if freedom else 1.0


def chi_square_limit(degrees_of_freedom: int) -> float:
    return float(chdtri(degrees_of_freedom, FALSE_ALARMS)) if degrees_of_freedom else np.inf


def whole_fit(model: EstimationModel, linear: Linearised, without: Collection[int] = ()) -> Fit:
    """A mean counts as a reading, so it gives back the degree of freedom that its unknown takes."""
    priors = model.priors
    is_free = np.array([x.low < x.high for x in priors])
    counts = np.array(
        [meter.weight > 0 and at not in without for at, meter in enumerate(model.meters)]
        + [x.weight > 0 and x.low < x.high for x in priors]
    )
    slopes = np.vstack((linear.slopes, np.eye(len(priors)))) * is_free * counts[:, None]
    residuals = np.concatenate((linear.residuals, linear.from_means)) * counts
    move, _, rank, _ = np.linalg.lstsq(slopes, residuals)
    moved = slopes @ move
    left, freedom = residuals - moved, int(counts.sum() - rank)
    chi_square = float(left @ left)
    limit = max(chi_square_limit(freedom), _LINEAR_ERROR**2 * float(moved @ moved))
    return Fit(chi_square, freedom, chi_square > limit, move, int(abs(left).argmax()))


def suspect_meters(model: EstimationModel, linear: Linearised) -> dict[int, float]:
    """By position, with how many of its own deviations each lies from what the others say."""
    residuals, slopes = linear.residuals, linear.slopes
    used = np.flatnonzero([meter.weight > 0 for meter in model.meters])
    threshold = -ndtri(FALSE_ALARMS / 2 / max(len(used), 1))
    prior = np.eye(len(linear.from_means)) / _PRIOR_WIDENING
    from_means = prior @ linear.from_means
    suspects: dict[int, float] = {}
    while len(used) and len(suspects) < _MOST_SUSPECTS:
        basis = np.linalg.qr(np.vstack((slopes[used], prior)))[0]
        moved = basis[: len(used)] @ (basis.T @ np.concatenate((residuals[used], from_means)))
        left = residuals[used] - moved
        redundancy = np.maximum(1 - np.square(basis[: len(used)]).sum(axis=1), _LEAST_REDUNDANCY)
        normalised = left / np.sqrt(redundancy)
        worst = int(abs(normalised).argmax())
        if abs(normalised[worst]) <= threshold or abs(left[worst]) <= _LINEAR_ERROR * abs(
            moved[worst]
        ):
            break
        suspects[int(used[worst])] = float(normalised[worst])
        used = np.delete(used, worst)
    return suspects
