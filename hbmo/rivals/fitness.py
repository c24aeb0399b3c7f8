"""One number for a candidate's objective and violation, which is all that most rivals take."""

from math import exp, inf

import numpy as np

from hbmo.arrays import FloatArray
from hbmo.bees import Bees

# Bands above any objective, and low enough to be squared.
_INFEASIBLE = 1e60
_UNSOLVED = 1e120
_MOST_VIOLATION = 1e20
_MOST_PRICE = 1e90
# Over the whole budget, a price can move by e to this power.
_PRICE_RATE = 20.0
_CONVERGED = 1e-11


def fitness(bees: Bees, price: float) -> FloatArray:
    """The objective plus the violation at this price. An infinite one ranks the feasible first."""
    violation = np.minimum(bees.violation, _MOST_VIOLATION)
    if price == inf:
        solved = np.where(violation > 0, _INFEASIBLE * violation, bees.objective)
    else:
        solved = bees.objective + price * violation
    return np.where(bees.objective < inf, solved, _UNSOLVED * violation)


def first_price(penalty: float | None, bees: Bees) -> float:
    """`penalty` times the size of these bees' objectives. Infinite while either is unknown."""
    sizes = np.abs(bees.objective[np.isfinite(bees.objective) & (bees.objective != 0)])
    return penalty * float(np.median(sizes)) if penalty and len(sizes) else inf


def next_price(price: float, penalty: float | None, bees: Bees, share_of_budget: float) -> float:
    """Rises while the fittest is infeasible, so that it suits any problem's units in the end."""
    if price == inf:
        return first_price(penalty, bees)
    if bees.violation[fitness(bees, price).argmin()] == 0:
        return price
    return min(price * exp(_PRICE_RATE * min(share_of_budget, 0.1)), _MOST_PRICE)


def are_level(values: FloatArray) -> bool:
    """Whether they agree so closely that a search should start afresh."""
    return bool(np.ptp(values) <= _CONVERGED * abs(values.min()))
