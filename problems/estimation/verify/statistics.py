"""How good an estimate is: its fit, the meters that it contradicts, and what they can see.

The chi-square test and the test of the largest normalised residual fit the readings anew along
their slopes, by their sigmas alone, so that neither the weights, a bound nor an unfinished search
is blamed on the data. See Abur and Gómez Expósito, Power System State Estimation (2004), chapter 5.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components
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

_NO_PRIOR_SIGMAS = 1000
_UNDETERMINED_SIGMAS = 10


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
class WholeFit:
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


def whole_fit(
    model: EstimationModel, linear: Linearised, without: Collection[int] = ()
) -> WholeFit:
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
    return WholeFit(chi_square, freedom, chi_square > limit, move, int(abs(left).argmax()))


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


@dataclass(frozen=True)
class EstimateErrors:
    """The largest individual relative and absolute errors. A truth of 0 has no relative one."""

    mire_percent: float | None
    mire_at: str | None
    miae_kw: float
    miae_at: str


@dataclass(frozen=True)
class Observability:
    """A change of one sigma is seen if it moves the readings by more than one sigma of theirs."""

    directions_seen: int
    unseen: list[str]
    indistinguishable: list[list[str]]
    """Groups in which each unknown can be traded against another, unseen."""
    remaining_sigmas: list[float]
    """The deviation that each prior keeps once the meters are read, to first order, in its unit."""
    undetermined: list[str]
    """Those whose mean has no weight, and that the meters do not fix either."""


def errors_by_kind(model: EstimationModel, p_kw: Mapping[str, float]) -> dict[str, EstimateErrors]:
    errors = {}
    for kind in ("load", "dg"):
        names = [x.name for x in model.unknowns if x.kind == kind and x.name in model.true_kw]
        kw = {name: abs(p_kw[name] - model.true_kw[name]) for name in names}
        percent = {n: 100 * kw[n] / abs(model.true_kw[n]) for n in names if model.true_kw[n]}
        if kw:
            mire_at = max(percent, key=percent.__getitem__) if percent else None
            miae_at = max(kw, key=kw.__getitem__)
            errors[kind] = EstimateErrors(
                max(percent.values(), default=None), mire_at, kw[miae_at], miae_at
            )
    return errors


def observability(model: EstimationModel, slopes: FloatArray) -> Observability:
    """`slopes` has a row for each meter and a column for each prior, both in sigmas."""
    priors = model.priors
    names = np.array([x.name for x in priors])
    in_use = slopes[[meter.weight > 0 for meter in model.meters]]
    information = in_use.T @ in_use
    own = np.diag(information)
    seen = own > 1
    # The smaller eigenvalue of each pair's 2 by 2 part: the least visible trade between the two.
    weakest = (own[:, None] + own) / 2 - np.hypot((own[:, None] - own) / 2, information)
    count, group = connected_components((weakest <= 1) & seen & seen[:, None], directed=False)
    groups = [names[group == number].tolist() for number in range(count)]
    known = [1 if x.weight > 0 or x.low == x.high else _NO_PRIOR_SIGMAS**-2 for x in priors]
    shares = np.sqrt(np.diag(np.linalg.inv(np.diag(known) + information)))
    return Observability(
        directions_seen=int((np.linalg.eigvalsh(information) > 1).sum()),
        unseen=names[~seen].tolist(),
        indistinguishable=[members for members in groups if len(members) > 1],
        remaining_sigmas=(shares * [x.sigma for x in priors]).tolist(),
        undetermined=names[shares > _UNDETERMINED_SIGMAS].tolist(),
    )
