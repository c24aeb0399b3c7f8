"""Rank tests between algorithms. Objectives are minimised, and None is an infeasible run.

Ties are the rule here, and the usual approximations fail on them, so these are permutation tests.
The tests of pairs count the permutations where they can: a p-value that is sampled has a floor,
which Holm's correction would multiply past any significance.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import comb, inf, isclose, isfinite, sqrt

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]

SIGNIFICANCE = 0.05
# Two searches that both reach the optimum still differ in their last digits.
RELATIVE_NOISE = 1e-6
ABSOLUTE_NOISE = 1e-12

_MOST_COUNTED = 100
_MOST_PROBLEMS_PERMUTED = 30
_RESAMPLES = 9_999
_FRIEDMAN_RESAMPLES = 49_999
_BATCH = 1_000


@dataclass(frozen=True)
class Comparison:
    p_value: float
    """Of Mann and Whitney's two-sided test."""
    a12: float
    """The chance that a run of the first beats one of the second, with a tie counted as half."""


@dataclass(frozen=True)
class FriedmanTest:
    statistic: float
    p_value: float
    critical_difference: float
    """Mean ranks that are further apart than this differ significantly."""
    nemenyi: list[list[float]]
    """Each pair's p-value."""


def ties(first: float, second: float) -> bool:
    return isclose(first, second, rel_tol=RELATIVE_NOISE, abs_tol=ABSOLUTE_NOISE)


def levels(values: Sequence[float | None]) -> list[int]:
    """Each value's place from 0 for the best, shared by values that tie. Infeasible comes last."""
    lowest_of_level: list[float] = []
    level_of: dict[float | None, int] = {}
    for value in sorted({v for v in values if v is not None and isfinite(v)}):
        # Measured from the level's lowest, so that many small steps do not chain into one tie.
        if not lowest_of_level or not ties(value, lowest_of_level[-1]):
            lowest_of_level.append(value)
        level_of[value] = len(lowest_of_level) - 1
    return [level_of.get(value, len(lowest_of_level)) for value in values]


def compare_runs(first: Sequence[float | None], second: Sequence[float | None]) -> Comparison:
    """With no runs on one side, or only ties, nothing tells them apart: p is 1 and A12 a half."""
    from scipy.stats import rankdata

    places, m, n = levels([*first, *second]), len(first), len(second)
    if not m or not n or max(places) == 0:
        return Comparison(1.0, 0.5)
    ranks = rankdata(places)
    a12 = 1 - (float(ranks[:m].sum()) - m * (m + 1) / 2) / (m * n)
    # In a fixed order, so that a sampled p-value does not depend on the order of the runs.
    fewer, more = sorted(
        (sorted(_doubled(part)) for part in np.split(ranks, [m])), key=lambda r: (len(r), r)
    )
    if m + n > _MOST_COUNTED:
        return Comparison(_sampled_p_value(fewer, more), a12)
    ways = _ways_to_each_sum(tuple(sorted(fewer + more)), len(fewer))
    return Comparison(_two_sided(ways, sum(fewer)), a12)


def signed_rank_p_value(differences: FloatArray) -> float:
    """Of Wilcoxon's two-sided test. Zeros are dropped."""
    from scipy.stats import rankdata, wilcoxon

    differences = differences[differences != 0]
    if len(differences) > _MOST_COUNTED:
        return float(wilcoxon(differences).pvalue)
    ranks = rankdata(abs(differences))
    ways = np.ones(1)
    for rank in _doubled(ranks):
        ways = np.append(ways, np.zeros(rank)) + np.append(np.zeros(rank), ways)
    return _two_sided(ways, sum(_doubled(ranks[differences > 0])))


def friedman_test(ranks: FloatArray) -> FriedmanTest:
    """Friedman's test and Nemenyi's, on a row of ranks for each problem."""
    from scipy.stats import friedmanchisquare, permutation_test, studentized_range

    n, k = ranks.shape
    # A problem on which all tie is the same in every permutation.
    untied = np.array(sorted(ranks[np.ptp(ranks, axis=1) > 0].tolist())).reshape(-1, k)
    sums = untied.sum(axis=0)
    gaps = abs(sums[:, None] - sums)
    statistic, p_value = friedmanchisquare(*untied.T) if len(untied) else (0.0, 1.0)
    if len(untied) < 2:
        p_value, critical, nemenyi = 1.0, gaps.max(), np.ones((k, k))
    elif len(untied) > _MOST_PROBLEMS_PERMUTED:
        scale = sqrt(untied.var(axis=1, ddof=1).sum())
        critical = scale * studentized_range.ppf(1 - SIGNIFICANCE, k, inf)
        nemenyi = studentized_range.sf(gaps / scale, k, inf)
    else:
        squares, ranges = (
            permutation_test(
                untied.T,
                measure,
                permutation_type="samples",
                alternative="greater",
                n_resamples=_FRIEDMAN_RESAMPLES,
                batch=_BATCH,
                rng=0,
            )
            for measure in (_squares_of_rank_sums, _range_of_rank_sums)
        )
        # Where the permutations are only a sample, the table itself counts as one more.
        is_sampled = len(ranges.null_distribution) == _FRIEDMAN_RESAMPLES
        null = np.sort(np.append(ranges.null_distribution, [gaps.max()] * is_sampled))
        tails = 1 - np.searchsorted(null, null) / len(null)
        p_value, critical = squares.pvalue, null[tails >= SIGNIFICANCE].max()
        nemenyi = 1 - np.searchsorted(null, gaps) / len(null)
    return FriedmanTest(float(statistic), float(p_value), float(critical) / n, nemenyi.tolist())


def smallest_p_value(first_runs: int, second_runs: int) -> float:
    """What the test gives when every run of one beats every run of the other."""
    return min(1.0, 2 / comb(first_runs + second_runs, first_runs))


def holm(p_values: Sequence[float]) -> list[float]:
    """Adjusted for their number by Holm's (1979) method, in the order given."""
    adjusted, highest = [1.0] * len(p_values), 0.0
    for rank, place in enumerate(sorted(range(len(p_values)), key=p_values.__getitem__)):
        highest = max(highest, (len(p_values) - rank) * p_values[place])
        adjusted[place] = min(1.0, highest)
    return adjusted


def _doubled(ranks: FloatArray) -> list[int]:
    """Tied values share their mean rank, which is whole once it is doubled."""
    return (2 * ranks).astype(int).tolist()


@lru_cache(maxsize=256)
def _ways_to_each_sum(ranks: tuple[int, ...], count: int) -> FloatArray:
    """By sum, the ways to choose `count` of these rising ranks (Streitberg and Röhmel 1986)."""
    ways = np.zeros((count + 1, count * ranks[-1] + 1))
    ways[0, 0] = 1
    for place, rank in enumerate(ranks, start=1):
        most = min(place, count)
        ways[1 : most + 1, rank : most * rank + 1] += ways[:most, : (most - 1) * rank + 1]
    return ways[count].copy()


def _two_sided(ways: FloatArray, observed: int) -> float:
    """Twice the smaller tail, as SciPy has it."""
    tail = min(ways[: observed + 1].sum(), ways[observed:].sum())
    return min(1.0, float(2 * tail / ways.sum()))


def _sampled_p_value(fewer: list[int], more: list[int]) -> float:
    from scipy.stats import mannwhitneyu, permutation_test

    usual = max(float(mannwhitneyu(fewer, more).pvalue), smallest_p_value(len(fewer), len(more)))
    if len({*fewer, *more}) == len(fewer) + len(more):
        return usual
    if len(fewer) == 1:
        return _two_sided(np.bincount(fewer + more).astype(float), fewer[0])
    test = permutation_test(
        (fewer, more),
        lambda first, _, axis: first.sum(axis),
        n_resamples=_RESAMPLES,
        batch=_BATCH,
        rng=0,
    )
    # No permutation drawn was as extreme, so only the approximation can say how far out this is.
    is_at_floor = test.pvalue < 3 / (_RESAMPLES + 1)
    return min(float(test.pvalue), usual) if is_at_floor else float(test.pvalue)


def _squares_of_rank_sums(*columns: FloatArray, axis: int) -> FloatArray:
    """It rises with Friedman's statistic, whose other terms no permutation changes."""
    return np.square(np.sum(columns, axis=axis)).sum(axis=0)


def _range_of_rank_sums(*columns: FloatArray, axis: int) -> FloatArray:
    return np.ptp(np.sum(columns, axis=axis), axis=0)
