import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hbmo.bees import beats, merit, order
from support.toys import bees_of

OUTCOMES = st.tuples(st.sampled_from([-1.0, 2.0, np.inf]), st.sampled_from([0.0, 0.5, 3.0]))


def test_feasible_come_first_then_least_violating_then_unsolved():
    bees = bees_of([np.inf, 1, 9, 0, 5], violations=[1e-9, 7, 0, 8, 0])
    assert order(bees).tolist() == [4, 2, 1, 3, 0]


@given(st.lists(OUTCOMES, min_size=2, max_size=8))
def test_the_three_comparisons_are_one_order(outcomes):
    bees = bees_of([o for o, _ in outcomes], violations=[v for _, v in outcomes])
    merits = [merit(*outcome) for outcome in outcomes]
    assert order(bees).tolist() == sorted(range(len(merits)), key=merits.__getitem__)
    assert beats(bees, bees[:1]).tolist() == [m < merits[0] for m in merits]
