from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.stats.multitest import multipletests

from hbmo_tracking.statistics import compare_runs, holm, levels

RUNS = st.lists(st.none() | st.integers(-5, 5).map(float), min_size=1, max_size=12)


@given(RUNS, RUNS)
def test_a12_is_the_share_of_pairs_won_with_infeasible_last(first, second):
    a, b = ([99 if value is None else value for value in runs] for runs in (first, second))
    won = np.mean([(x < y) + (x == y) / 2 for x, y in product(a, b)])
    forth, back = compare_runs(first, second), compare_runs(second, first)
    assert (forth.a12, back.a12) == pytest.approx((won, 1 - won))
    assert 0 < forth.p_value == pytest.approx(back.p_value)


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
