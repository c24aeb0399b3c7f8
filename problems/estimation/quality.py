"""How good an estimate is: its errors where the truth is known, and what the meters can see."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from hbmo.arrays import FloatArray
from hbmo_problems.estimation.model import EstimationModel

_NO_PRIOR_SIGMAS = 1000
_UNDETERMINED_SIGMAS = 10


@dataclass(frozen=True)
class Errors:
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


def errors_by_kind(model: EstimationModel, p_kw: Mapping[str, float]) -> dict[str, Errors]:
    errors = {}
    for kind in ("load", "dg"):
        names = [x.name for x in model.unknowns if x.kind == kind and x.name in model.true_kw]
        kw = {name: abs(p_kw[name] - model.true_kw[name]) for name in names}
        percent = {n: 100 * kw[n] / abs(model.true_kw[n]) for n in names if model.true_kw[n]}
        if kw:
            mire_at = max(percent, key=percent.__getitem__) if percent else None
            miae_at = max(kw, key=kw.__getitem__)
            errors[kind] = Errors(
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
