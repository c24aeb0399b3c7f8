from itertools import combinations, permutations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import fisher_exact, rankdata
from statsmodels.stats.multitest import multipletests

from hbmo_tracking.statistics import compare_runs, friedman_test, holm, levels, signed_rank_p_value

RUNS = st.lists(st.none() | st.integers(-5, 5).map(float), min_size=1, max_size=12)


@given(RUNS, RUNS)
def test_a12_is_the_share_of_pairs_won_with_infeasible_last(first, second):
    a, b = ([99 if value is None else value for value in runs] for runs in (first, second))
    won = np.mean([(x < y) + (x == y) / 2 for x, y in product(a, b)])
    forth, back = compare_runs(first, second), compare_runs(second, first)
    assert (forth.a12, back.a12) == pytest.approx((won, 1 - won))
    assert 0 < forth.p_value == pytest.approx(back.p_value)


def twice_the_smaller_tail(everyone, observed):
    everyone = np.array(everyone)
    return min(1, 2 * np.mean(everyone <= observed), 2 * np.mean(everyone >= observed))


def test_ten_optimal_runs_against_six_are_no_significant_win():
    assert compare_runs([1] * 10, [1] * 6 + [2, 3, 4, 5]).p_value == pytest.approx(420 / 4845)


@given(RUNS, RUNS)
def test_mann_whitney_agrees_with_trying_every_split_of_the_runs(first, second):
    first, second = first[:7], second[:7]
    ranks = rankdata([99 if value is None else value for value in first + second]).tolist()
    sums = list(map(sum, combinations(ranks, len(first))))
    expected = twice_the_smaller_tail(sums, sum(ranks[: len(first)]))
    assert compare_runs(first, second).p_value == pytest.approx(expected)


@pytest.mark.parametrize("runs", [20, 50, 150])
def test_runs_with_two_outcomes_get_fishers_exact_test_in_any_order(runs):
    first, second = [1] * (runs - 1) + [2], [1] * (runs - 7) + [2] * 7
    p_value = compare_runs(first, second).p_value
    assert p_value == pytest.approx(fisher_exact([[runs - 1, 1], [runs - 7, 7]]).pvalue, abs=0.01)
    assert compare_runs(second[::-1], first).p_value == p_value


@pytest.mark.parametrize("runs", [10, 60])
def test_a_clean_win_with_ties_survives_the_correction_for_a_thousand_pairs(runs):
    assert holm([compare_runs([1] * runs, [2] * runs).p_value] * 1000)[0] < 0.05


@pytest.mark.parametrize("count", [0, 1, 2, 6, 9, 15])
def test_wilcoxon_agrees_with_trying_every_choice_of_signs(count):
    differences = np.random.default_rng(count).choice([-3.0, -1.0, 0.5, 1.0, 3.0, 3.0], count)
    ranks = rankdata(abs(differences))
    sums = np.array(list(product([0, 1], repeat=count))) @ ranks
    expected = twice_the_smaller_tail(sums, ranks[differences > 0].sum())
    assert signed_rank_p_value(np.append(differences, 0)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("table", "error"),
    [
        ([[1, 2, 3], [1, 1, 1]], 1e-9),
        ([[1, 1, 2]] * 3 + [[1, 1, 1]] * 40, 1e-9),
        ([[1, 2, 3], [1, 2, 3], [1, 3, 2], [1, 2, 2], [1, 2, 3]], 1e-9),
        ([[1, 2, 3, 4], [1, 1, 2, 2], [2, 1, 3, 4], [1, 3, 2, 3]], 0.01),
    ],
)
def test_friedman_and_nemenyi_agree_with_trying_every_order_on_every_problem(table, error):
    ranks = rankdata(table, axis=1)
    everyone = np.zeros((1, ranks.shape[1]))
    for row in ranks:
        orders = np.array(list(set(permutations(row))))
        everyone = (everyone[:, None] + orders).reshape(-1, len(row))
    sums, test = ranks.sum(axis=0), friedman_test(ranks)
    assert test.p_value == pytest.approx(np.mean((everyone**2).sum(1) >= sums @ sums), abs=error)
    for a, b in combinations(range(len(sums)), 2):
        gap, p_value = abs(sums[a] - sums[b]), test.nemenyi[a][b]
        assert p_value == pytest.approx(np.mean(np.ptp(everyone, axis=1) >= gap), abs=error)
        assert (p_value < 0.05) == (gap / len(table) > test.critical_difference)
    assert friedman_test(ranks[::-1]) == test


def test_a_large_table_gives_the_textbook_figures():
    test = friedman_test(np.tile([1.0, 2.0, 3.0], (32, 1)))
    assert (test.statistic, test.p_value) == pytest.approx((64, np.exp(-32)), rel=1e-6, abs=0)
    # Demšar (2006) gives q = 2.343 for three algorithms.
    assert test.critical_difference == pytest.approx(2.343 / 4, abs=1e-3)


@pytest.mark.parametrize("second", [[5, 6, 7, 8], [5] * 4, [None] * 4])
def test_a_clean_win_of_four_runs_is_two_orderings_in_seventy(second):
    assert compare_runs([1, 1, 1, 1], second).p_value == pytest.approx(2 / 70)


@pytest.mark.parametrize(("first", "second"), [(837.6, 837.6 + 1e-9), (0, 1e-15), (None, None)])
def test_rounding_noise_is_no_difference(first, second):
    comparison = compare_runs([first] * 30, [second] * 30)
    assert (comparison.p_value, comparison.a12) == (1, 0.5)


def test_many_small_steps_are_not_one_tie():
    assert max(levels((1 + 1e-7 * np.arange(1000)).tolist())) > 50


def test_one_distribution_is_called_different_about_once_in_twenty():
    samples = np.random.default_rng(0).lognormal(size=(300, 2, 20)).tolist()
    assert 0.02 < np.mean([compare_runs(*pair).p_value < 0.05 for pair in samples]) < 0.08


@given(st.lists(st.floats(0, 1), min_size=1, max_size=9))
def test_holm_agrees_with_statsmodels(p_values):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gc.collect", lambda: 0)  # statsmodels calls it, and it takes long
        assert holm(p_values) == pytest.approx(multipletests(p_values, method="holm")[1])
