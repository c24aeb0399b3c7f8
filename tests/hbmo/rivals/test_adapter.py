import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hbmo.bees import order
from hbmo.rivals.adapter import Cube, first_price, fitness, next_price
from hbmo.space import Variable
from support.formulas import Bare
from support.toys import bees_of, evaluator_of


def test_every_level_has_a_like_share_of_its_axis():
    problem = Bare([Variable("fixed", 2, 2), Variable("x", 0, 1.1, 0.25)], lambda _, x: x)
    cube = Cube(evaluator_of(problem), np.random.default_rng(0), use_guess=True)
    levels = cube.score((np.arange(100)[:, None] + 0.5) / 100).objective
    assert cube.dimension == 1
    assert np.unique(levels, return_counts=True)[1].tolist() == [20] * 5


@settings(derandomize=True, max_examples=50, deadline=None)
@given(
    st.lists(
        st.tuples(
            st.floats(-1e12, 1e12) | st.just(np.inf),
            st.integers(0, 10**9).map(lambda count: count * 1e-15),
        ).filter(lambda pair: pair != (np.inf, 0)),
        min_size=1,
    )
)
def test_fitness_with_no_price_keeps_the_order_of_merit(pairs):
    objectives, violations = zip(*pairs, strict=True)
    bees = bees_of(objectives, violations=violations)
    assert (np.diff(fitness(bees, np.inf)[order(bees)]) >= 0).all()


def test_price_rises_only_while_the_fittest_is_infeasible():
    bees = bees_of([-10, -20, -30], violations=[0, 0, 1])
    assert first_price(0.1, bees) == pytest.approx(2)
    assert next_price(2.0, 0.1, bees, 0.01) > 2
    assert next_price(11.0, 0.1, bees, 0.01) == 11
