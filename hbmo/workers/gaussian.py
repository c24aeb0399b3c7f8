"""A Gaussian that learns where to search from the order of its own samples.

It is CMA-ES in the form of Beyer and Sendhoff's MA-ES, which adapts a square root of the covariance
and so needs no decomposition. The worst samples count against their directions (active CMA).
"""

from dataclasses import dataclass
from functools import lru_cache
from math import exp, log, sqrt
from typing import NamedTuple

import numpy as np

from hbmo.arrays import FloatArray


def usual_samples(variables: int) -> int:
    """How many samples a generation suit a function with one minimum."""
    return 4 + int(3 * log(variables))


@dataclass
class Gaussian:
    """Its methods replace its arrays, and never change them."""

    mean: FloatArray
    root: FloatArray
    """Turns standard normal rows into steps. A vector stands for a diagonal matrix."""
    path: FloatArray
    """Two fading sums of the mean's standard steps: one adapts the size, the other the shape."""

    def steps(self, normal: FloatArray) -> FloatArray:
        return normal @ self.root if self.root.ndim == 2 else normal * self.root

    def deviations(self) -> FloatArray:
        """Of each variable."""
        root = np.atleast_2d(self.root)
        return np.sqrt(np.einsum("ij,ij->j", root, root))

    def widen_to(self, deviations: FloatArray) -> None:
        self.root = self.root * np.maximum(deviations / self.deviations(), 1.0)

    def learn(self, normal: FloatArray) -> None:
        """From the standard normal rows of one generation, best first."""
        count, size = normal.shape
        rates = _rates(count, size, diagonal=self.root.ndim == 1)
        parents = len(rates.of_mean)
        shift = rates.of_mean @ normal[:parents]
        self.mean = self.mean + self.steps(shift)
        self.path = rates.fading * self.path + rates.renewal * shift
        length = sqrt(self.path[0] @ self.path[0] / size)

        rows = np.concatenate((self.path[1:], normal))
        weights = rates.of_shape.copy()
        # A long poor sample must not shrink its direction to nothing.
        poor = normal[parents:]
        weights[1 + parents :] *= size / np.einsum("ij,ij->i", poor, poor)
        # While the size is far too small, the path says nothing of the shape.
        weights[0] *= min(1.0, 2 * size / (rows[0] @ rows[0]))
        if self.root.ndim == 2:
            change = (rows.T * weights) @ self.steps(rows)
        else:
            change = weights @ rows**2 * self.root
        growth = exp(min(rates.of_size * (length / rates.usual_length - 1), 1.0))
        self.root = (growth * rates.kept) * self.root + growth * change


class _Rates(NamedTuple):
    of_mean: FloatArray
    of_shape: FloatArray
    """For the path, and then for each sample."""
    kept: float
    fading: FloatArray
    renewal: FloatArray
    of_size: float
    usual_length: float


@lru_cache(maxsize=8)
def _rates(count: int, size: int, *, diagonal: bool) -> _Rates:
    """The defaults of Hansen's "The CMA Evolution Strategy: A Tutorial"."""
    raw = log((count + 1) / 2) - np.log(np.arange(1, count + 1))
    good, poor = raw[: count // 2], raw[count // 2 :]
    good, poor = good / good.sum(), poor / -poor.sum()
    mass, poor_mass = 1 / (good @ good), 1 / (poor @ poor)
    # A diagonal has fewer numbers to learn (Ros and Hansen).
    haste = (size + 2) / 3 if diagonal else 1.0
    of_path = haste * 2 / ((size + 1.3) ** 2 + mass)
    of_good = min(1 - of_path, haste * 2 * (mass - 1.75 + 1 / mass) / ((size + 2) ** 2 + mass))
    of_poor = min(
        of_good + of_path,
        of_good * (1 + 2 * poor_mass / (mass + 2)),
        (1 - of_path - of_good) / size,
    )
    for_size = (mass + 2) / (size + mass + 3)
    for_shape = (4 + mass / size) / (size + 4 + 2 * mass / size)
    forgetting = np.array([[for_size], [for_shape]])
    damping = 1 + 2 * max(0, sqrt((mass - 1) / (size + 1)) - 1) + for_size
    return _Rates(
        of_mean=good,
        of_shape=np.concatenate(([of_path], of_good * good, of_poor * poor)) / 2,
        kept=1 - (of_path + of_good - of_poor) / 2,
        fading=1 - forgetting,
        renewal=np.sqrt(forgetting * (2 - forgetting) * mass),
        of_size=for_size / damping,
        usual_length=1 - 1 / (4 * size) + 1 / (21 * size**2),
    )
