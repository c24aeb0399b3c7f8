import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hbmo.space import Space, Variable

SPACE = Space(
    [
        Variable("p", 20, 80),
        Variable("tap", 0.91, 1.05, 0.01),
        Variable("uneven", 0, 1, 0.4),
        Variable.integer("units", 0, 3),
        Variable.categorical("kind", 3),
        Variable("fixed", 5, 5),
    ]
)


@given(st.lists(st.floats(-1e3, 1e3), min_size=6, max_size=6))
def test_snapping_lands_in_the_space_and_stays(values):
    genes = SPACE.snap(np.array([values]))
    assert ((genes >= SPACE.lower) & (genes <= SPACE.upper)).all()
    assert SPACE.on_steps(genes).all()
    assert (SPACE.snap(genes) == genes).all()


def test_snapping_takes_the_nearest_level_that_exists():
    genes = SPACE.snap(np.array([[33.3, 0.976, 1.0, 1.6, 9.0, 0.0]]))
    assert genes[0] == pytest.approx([33.3, 0.98, 0.8, 2, 2, 5])


def test_end_levels_are_drawn_as_often_as_the_others():
    units = SPACE.sample(8000, np.random.default_rng(0))[:, 3]
    assert np.bincount(units.astype(int)) == pytest.approx([2000] * 4, rel=0.08)


@pytest.mark.parametrize("bounds", [(2, 1), (0, np.inf), (np.nan, 1)])
def test_bounds_must_make_a_box(bounds):
    with pytest.raises(ValueError, match="x: bounds"):
        Variable("x", *bounds)
