from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hbmo.front import Front, joined
from hbmo.tradeoffs.measures import best_compromise, hypervolume, thinned
from hbmo.tradeoffs.swarm import Swarm, part_of, survivors


def front_of(criteria):
    return Front(np.arange(len(criteria), dtype=float)[:, None], np.array(criteria, dtype=float))


def on_sphere(count, objectives):
    points = np.abs(np.random.default_rng(0).normal(size=(count, objectives)))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


@given(st.lists(st.tuples(*[st.integers(0, 5)] * 3), min_size=1, max_size=12))
def test_hypervolume_counts_the_dominated_cells_below_the_reference_point(points):
    points = np.array(points, dtype=float)
    cells = sum((points <= cell).all(axis=1).any() for cell in product(range(4), repeat=3))
    assert hypervolume(points, np.full(3, 4.0)) == cells


def test_hypervolume_of_many_objectives_is_estimated_whatever_their_units():
    units = np.logspace(-3, 3, 7)
    points = np.array([[0, 0.5, 0, 0, 0, 0, 0], [0.5, 0, 0, 0, 0, 0, 0]]) * units
    assert hypervolume(points, units) == pytest.approx(0.75 * units.prod(), rel=0.01)


@pytest.mark.parametrize("objectives", [2, 3, 4])
def test_thinning_keeps_the_ends_and_more_volume_than_chance_in_any_units(objectives):
    points, reference = on_sphere(400, objectives), np.full(objectives, 1.1)
    kept = thinned(front_of(points), 20)
    assert len(kept) == 20
    assert kept.criteria.min(axis=0) == pytest.approx(points.min(axis=0), abs=1e-4)
    assert (np.diff(kept.criteria[:, 0]) >= 0).all()
    by_chance = max(hypervolume(part, reference) for part in np.split(points, 20))
    assert hypervolume(kept.criteria, reference) > by_chance
    in_other_units = thinned(front_of(points * 4.0 ** np.arange(objectives)), 20)
    assert in_other_units.genes.tolist() == kept.genes.tolist()


@given(st.sets(st.integers(0, 60), min_size=9, max_size=9), st.integers(2, 8), st.floats(0.3, 3))
def test_of_two_objectives_no_other_choice_between_the_ends_has_more_volume(places, count, power):
    x = np.array(sorted(places)) / 60
    points, reference = np.column_stack((x, 1 - x**power)), np.full(2, 2.0)
    choices = ([0, *rows, 8] for rows in combinations(range(1, 8), count - 2))
    most = max(hypervolume(points[rows], reference) for rows in choices)
    assert hypervolume(thinned(front_of(points), count).criteria, reference) == pytest.approx(most)


def test_thinning_prefers_the_points_that_have_converged():
    x = np.linspace(0, 1, 401)
    lag = np.arange(len(x)) % 2 * 0.002
    kept = thinned(joined(None, front_of(np.column_stack((x, 1 - x + lag)))), 40)
    assert kept.criteria.sum(axis=1) == pytest.approx(1)


def test_best_compromise_has_the_greatest_least_membership_and_not_the_greatest_sum():
    # Their memberships are (1, 0), (0.95, 0.5), (0.6, 0.6) and (0, 1).
    assert best_compromise(np.array([[100, 9], [105, 8], [140, 7.8], [200, 7]])) == 2
    assert best_compromise(np.array([[1.0, 5.0]])) == 0


def test_survivors_go_by_dominance_then_as_copies_and_then_by_violation():
    criteria = np.array([[0, 0], [3, 3], [np.inf] * 2, [1, 2], [2, 1], [1, 2], [0, 0]])
    violation = np.array([2, 0, 0.1, 0, 0, 0, 1])
    rows, queens = survivors(Swarm(criteria, criteria, violation), 7)
    assert (rows.tolist(), queens) == ([3, 4, 1, 5, 6, 0, 2], 2)


@given(st.integers(1, 30), st.integers(1, 40))
def test_islands_parts_cover_the_front_and_none_is_empty(queens, islands):
    points = on_sphere(queens, 2)
    parts = [part_of(Swarm(points, points, np.zeros(queens)), at, islands) for at in range(islands)]
    assert all(map(len, parts))
    assert set(np.concatenate(parts)) == set(range(queens))
    assert max(map(len, parts)) <= queens // islands + 2
