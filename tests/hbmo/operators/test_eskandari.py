"""Each operator against its equation in Eskandari et al."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hbmo.hive import Eggs
from hbmo.operators.breeding import AwayFromDrone, ThreeSperms, distinct_rows
from hbmo.operators.flight import SlowingFlight
from hbmo.operators.mutation import GaussianStep
from hbmo.operators.nursing import OneTryEach
from hbmo.operators.replacement import KeepBest
from support.toys import Bowl, bees_of, hive_of


def test_drone_mates_with_probability_exp_of_minus_gap_over_speed():
    flight = SlowingFlight(20_000, speed_min=9.999, speed_max=10)
    mated = flight.fly(bees_of([100]), bees_of([105, 120]), hive_of(Bowl()))
    assert np.bincount(mated) / 10_000 == pytest.approx([np.exp(-0.5), np.exp(-2)], abs=0.02)


def test_even_decay_allows_one_meeting_for_each_place():
    speeds = SlowingFlight(400, 10_000, 20_000).speeds(np.random.default_rng(0))
    assert speeds == pytest.approx(20_000 * 0.5 ** (np.arange(400) / 400))


def test_random_decay_ends_the_flight_after_one_plus_ln_two_meetings():
    flight, rng = SlowingFlight(400, 10_000, 20_000, decay="random"), np.random.default_rng(0)
    meetings = np.mean([len(flight.speeds(rng)) for _ in range(2000)])
    assert meetings == pytest.approx(1 + np.log(2), abs=0.06)


def test_random_start_is_uniform_between_the_speeds():
    flight, rng = SlowingFlight(9, 2, 4, random_start=True, decay=0.9), np.random.default_rng(0)
    starts = [flight.speeds(rng)[0] for _ in range(2000)]
    assert np.percentile(starts, [0, 25, 50, 100]) == pytest.approx([2, 2.5, 3, 4], abs=0.08)


def test_queen_who_mates_with_none_takes_the_nearest_drone():
    drones = bees_of([9e9, 1e9, np.inf])
    assert SlowingFlight(5, 0.5, 1).fly(bees_of([0]), drones, hive_of(Bowl())).tolist() == [1]


def test_brood_lies_beyond_the_queen_on_the_line_from_the_drone():
    queen, sperm = bees_of([0], [[1, 2]]), bees_of([0] * 500, [[3, -4]] * 500)
    beta = (AwayFromDrone().breed(queen, sperm, hive_of(Bowl(2))).genes[0] - [1, 2]) / [-2, 6]
    assert beta[:, 0] == pytest.approx(beta[:, 1])
    assert np.percentile(beta, [0, 50, 100]) == pytest.approx([0, 0.5, 1], abs=0.06)


@pytest.mark.parametrize("printed", [False, True])
def test_improved_broods_step_from_a_sperm_and_from_the_queen(printed):
    points = np.random.default_rng(1).normal(size=(4, 200))
    queen, sperms = points[0], points[1:]
    eggs = ThreeSperms(printed).breed(
        bees_of([0], [queen]), bees_of([0] * 3, sperms), hive_of(Bowl(200))
    )

    def is_step(egg, base, difference):
        moved = egg != base
        r = ((egg - base) / difference)[moved]
        return 0.35 < moved.mean() < 0.65 and np.allclose(r, r[0]) and 0 < r[0] < 1

    for of_sperm, of_queen in eggs.genes.swapaxes(0, 1):
        first = next(k for k in range(3) if (of_sperm == sperms[k]).any())
        one, other = (k for k in range(3) if k != first)
        assert any(
            is_step(of_sperm, sperms[first], difference) and is_step(of_queen, queen, difference)
            for second, third in ((one, other), (other, one))
            for difference in [sperms[second] - sperms[first if printed else third]]
        )


@given(st.integers(3, 9), st.integers(0, 99))
def test_three_sperms_are_different(population, seed):
    rows = distinct_rows(population, 300, 3, np.random.default_rng(seed))
    assert all(len(set(picked)) == 3 for picked in rows.T)
    assert all(set(pick) == set(range(population)) for pick in rows)


def test_better_of_two_tries_hatches_and_both_count():
    hive = hive_of(Bowl(1))
    broods = hive.hatch(Eggs(np.array([[[1.0], [9.0]], [[5.0], [-2.0]]])))
    assert (broods.genes.ravel().tolist(), hive.evaluator.evaluations) == ([1, -2], 4)


def test_worker_moves_one_gene_by_a_tenth_of_its_range():
    mutants = GaussianStep().mutate(np.zeros((4000, 4)), hive_of(Bowl()))
    assert (np.count_nonzero(mutants, axis=1) == 1).all()
    assert mutants.sum(axis=1).std() == pytest.approx(20, rel=0.05)


def test_mutant_replaces_its_original_only_if_better():
    problem = Bowl(1)
    eggs = Eggs(np.full((1, 50, 1), 30.0))
    queen, broods = OneTryEach(GaussianStep()).nurse(bees_of([0]), eggs, hive_of(problem))
    assert queen.objective == [0]
    assert broods.objective.tolist() == [min(row[0] ** 2, 900) for row in problem.seen[51:]]


def test_best_of_bees_and_broods_go_on():
    colony = KeepBest().replace(bees_of([2, 5, 9]), bees_of([7, 1]), hive_of(Bowl()))
    assert colony.objective.tolist() == [1, 2, 5]
