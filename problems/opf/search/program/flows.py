"""The power that enters each end of each branch, with its first and second derivatives."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from hbmo.arrays import FloatArray, IntArray
from hbmo.compiling import Indices, Matrix, Vector, kernel

# Below this share of its rating a loading is a parabola, since |S| has a corner at 0.
KNEE = 0.7
PAIRS = np.triu_indices(4)
"""The two of an end's four variables that each of its second derivatives is by."""


class Ends(NamedTuple):
    """A column for each end of a branch. The rated ones come first."""

    variables: IntArray
    """The angle here and at the far end, and then the two magnitudes."""
    rows: IntArray
    """The balances of P and Q, and the row that limits the loading."""
    terms: FloatArray
    """G and B of the own and then the mutual admittance, the knee, and the loss's weight."""
    rated: int
    limits_current: bool


class EndFlows(NamedTuple):
    values: FloatArray
    """P, Q and the loading, which is |S| or the current."""
    slopes: FloatArray
    """Four rows for each of those."""
    curvatures: FloatArray
    """Of the Lagrangian, a row for each of `PAIRS`."""


def end_flows(
    ends: Ends, point: FloatArray, weight: float, multipliers: FloatArray, *, compiled: bool
) -> EndFlows:
    """Uncompiled, the loop takes all the ends in one pass, so small networks wait for no Numba."""
    count = ends.rows.shape[1]
    found = EndFlows(np.empty((3, count)), np.empty((12, count)), np.empty((10, count)))
    prices = multipliers.take(ends.rows)
    prices[0] += weight * ends.terms[5]
    prices[2, ends.rated :] = 0.0
    order: Any = np.arange(count) if compiled else [slice(None)]
    by_current = np.array([float(ends.limits_current)])
    fill = _compiled_fill() if compiled else _fill
    fill(order, point.take(ends.variables), ends.terms, prices, by_current, *found)
    return found


def load_kernel(*, compiled: bool) -> None:
    none = Ends(np.empty((4, 0), np.int64), np.empty((3, 0), np.int64), np.empty((6, 0)), 0, False)
    end_flows(none, np.empty(0), 1.0, np.empty(0), compiled=compiled)


@cache
def _compiled_fill() -> Callable[..., None]:
    return kernel(_fill)


def _fill(
    order: Indices,
    polar: Matrix,
    terms: Matrix,
    prices: Matrix,
    by_current: Vector,
    values: Matrix,
    slopes: Matrix,
    curvatures: Matrix,
) -> None:
    """A suffix names a derivative: by the angle across (a), the near (n) or far (f) magnitude."""
    for k in order:
        across, near, far = polar[0, k] - polar[1, k], polar[2, k], polar[3, k]
        g, b, cosine, sine = terms[0, k], terms[1, k], np.cos(across), np.sin(across)
        real = terms[2, k] * cosine + terms[3, k] * sine
        imaginary = terms[2, k] * sine - terms[3, k] * cosine
        both = near * far
        p, q = g * near * near + both * real, both * imaginary - b * near * near
        p_a, p_n, p_f = -both * imaginary, 2 * g * near + far * real, near * real
        q_a, q_n, q_f = both * real, far * imaginary - 2 * b * near, near * imaginary

        # The loading is the root of 2 u, where u is w |S|^2 / 2, and w is 1 or else 1 / V^2.
        half = (p * p + q * q) / 2
        w = 1 + by_current[0] * (1 / (near * near) - 1)
        w_n = -2 * by_current[0] * w / near
        half_a, half_n, half_f = p * p_a + q * q_a, p * p_n + q * q_n, p * p_f + q * q_f
        u_a, u_n, u_f = w * half_a, w * half_n + half * w_n, w * half_f
        root = np.sqrt(2 * w * half)
        by_u = 1 / np.maximum(root, terms[4, k])
        values[0, k], values[1, k], values[2, k] = p, q, w * half * by_u + 0.5 / by_u
        slopes[0, k], slopes[1, k], slopes[2, k], slopes[3, k] = p_a, -p_a, p_n, p_f
        slopes[4, k], slopes[5, k], slopes[6, k], slopes[7, k] = q_a, -q_a, q_n, q_f
        slopes[8, k], slopes[9, k] = by_u * u_a, -by_u * u_a
        slopes[10, k], slopes[11, k] = by_u * u_n, by_u * u_f

        of_u = prices[2, k] * by_u
        of_half, bend = of_u * w, of_u * by_u * by_u * (root > terms[4, k])
        of_p, of_q = prices[0, k] + of_half * p, prices[1, k] + of_half * q
        even, odd = of_p * real + of_q * imaginary, of_q * real - of_p * imaginary
        aa = of_half * (p_a * p_a + q_a * q_a) - bend * u_a * u_a - both * even
        an = of_half * (p_a * p_n + q_a * q_n) - bend * u_a * u_n + far * odd + of_u * half_a * w_n
        af = of_half * (p_a * p_f + q_a * q_f) - bend * u_a * u_f + near * odd
        nn = of_half * (p_n * p_n + q_n * q_n) - bend * u_n * u_n + 2 * (g * of_p - b * of_q)
        nn = nn + of_u * w_n * (2 * half_n - 3 * half / near)
        nf = of_half * (p_n * p_f + q_n * q_f) - bend * u_n * u_f + even + of_u * half_f * w_n
        ff = of_half * (p_f * p_f + q_f * q_f) - bend * u_f * u_f
        curvatures[0, k], curvatures[1, k], curvatures[2, k], curvatures[3, k] = aa, -aa, an, af
        curvatures[4, k], curvatures[5, k], curvatures[6, k] = aa, -an, -af
        curvatures[7, k], curvatures[8, k], curvatures[9, k] = nn, nf, ff
