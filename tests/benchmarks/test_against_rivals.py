"""Whether any rival or paper's variant beats the default algorithm, at the same budget.

Each is first screened on a few seeds. One that comes out ahead of the default's median by more than
the case's goal in any of those runs then gets all twenty seeds, and the statistical test.
"""

from statistics import median

from scipy.stats import mannwhitneyu

from support.searches import FRESH_SEEDS, GOALS, OTHER_ALGORITHMS, Search, perform_all, screening
from support.tables import percent, print_table, short_name

CASES = [case for case in GOALS if "500" not in case and "1354" not in case]


def gaps(searches):
    runs = perform_all(searches)
    assert all(run.verified for run in runs)
    return [run.gap for run in runs]


def significant_by_holm(p_values, comparisons):
    """Of all the comparisons, those that screening settled count as having a p-value of 1."""
    found = []
    for place, pair in enumerate(sorted(p_values, key=p_values.get)):
        if p_values[pair] > 0.05 / (comparisons - place):
            break
        found.append(pair)
    return found


def test_none_is_better_by_more_than_the_goal_and_significantly():
    perform_all(s for case in CASES for name in OTHER_ALGORITHMS for s in screening(case, name))
    rows, p_values, contenders = [], {}, 0
    for case in CASES:
        ours = gaps(Search(case, seed) for seed in FRESH_SEEDS)
        ahead, row = median(ours) - GOALS[case].gap, [short_name(case), percent(median(ours))]
        for name in OTHER_ALGORITHMS:
            theirs = gaps(screening(case, name))
            if min(theirs) < ahead:
                contenders += 1
                theirs = gaps(Search(case, seed, (f"algorithm={name}",)) for seed in FRESH_SEEDS)
            if median(theirs) < ahead:
                p_values[case, name] = mannwhitneyu(theirs, ours, alternative="less").pvalue
            row.append(percent(median(theirs)).replace("infeasible", "inf."))
        rows.append(row)
    print_table(["case", *(f"`{name}`" for name in ("hbmo", *OTHER_ALGORITHMS))], rows)
    print(f"{contenders} went on to all seeds; p-values of those still ahead: {p_values}")
    assert not significant_by_holm(p_values, len(CASES) * len(OTHER_ALGORITHMS))
