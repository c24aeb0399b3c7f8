"""Rank tests between algorithms. Objectives are minimised, and None is an infeasible run."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import comb, isclose, isfinite

SIGNIFICANCE = 0.05
# Two searches that both reach the optimum still differ in their last digits.
RELATIVE_NOISE = 1e-6
ABSOLUTE_NOISE = 1e-12


@dataclass(frozen=True)
class Comparison:
    p_value: float
    """Of Mann and Whitney's two-sided test."""
    a12: float
    """The chance that a run of the first beats one of the second, with a tie counted as half."""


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
    from scipy.stats import mannwhitneyu

    places, m, n = levels([*first, *second]), len(first), len(second)
    if not m or not n or max(places) == 0:
        return Comparison(1.0, 0.5)
    test = mannwhitneyu(places[:m], places[m:], alternative="two-sided")
    # With ties SciPy approximates, and for a few runs can undercut what any ordering could give.
    p_value = min(1.0, max(float(test.pvalue), smallest_p_value(m, n)))
    return Comparison(p_value, 1 - float(test.statistic) / (m * n))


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
