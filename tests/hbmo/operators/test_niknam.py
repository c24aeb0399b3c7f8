"""Each operator against its equation in Niknam."""

import numpy as np
import pytest

from hbmo.bees import Penalty
from hbmo.hive import Eggs
from hbmo.operators.flight import SlowingFlight
from hbmo.operators.mutation import RedrawSpan
from hbmo.operators.nursing import BeforeHatching
from support.toys import Bowl, bees_of, hive_of


def test_fitness_adds_the_squared_violation():
    judged = Penalty(1e5, power=2).folded_into(bees_of([3], violations=[0.02]))
    assert judged.objective == pytest.approx([43])


def test_flight_from_the_highest_speed_meets_23_drones():
    speeds = SlowingFlight(15, 0.2, 1, decay=0.93).speeds(np.random.default_rng(0))
    assert speeds == pytest.approx(0.93 ** np.arange(23))


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_relative_gaps_have_no_units_and_leave_the_unsolved_out(unit):
    flight = SlowingFlight(30_000, 0.9999, 1, relative_gaps=True)
    mated = flight.fly(bees_of([unit]), bees_of([2 * unit, 5 * unit, np.inf]), hive_of(Bowl()))
    assert np.bincount(mated) / 10_000 == pytest.approx(np.exp([-0.25, -1]), abs=0.02)


def test_worker_redraws_one_unbroken_span_within_the_bounds():
    mutants = RedrawSpan().mutate(np.zeros((2000, 5)), hive_of(Bowl(5)))
    spans = {tuple(np.flatnonzero(mutant)) for mutant in mutants}
    assert spans == {
        tuple(range(first, last + 1)) for last in range(5) for first in range(last + 1)
    }
    assert mutants[mutants != 0].std() == pytest.approx(200 / 12**0.5, rel=0.03)


def test_broods_are_changed_even_for_the_worse_and_evaluated_once():
    hive, queen = hive_of(Bowl(3)), bees_of([7], np.ones((1, 3)))
    same, broods = BeforeHatching(RedrawSpan(), 1500).nurse(
        queen, Eggs(np.zeros((1, 1500, 3))), hive
    )
    assert same is queen
    assert hive.evaluator.evaluations == 1500
    assert (broods.objective > 0).mean() == pytest.approx(1 - np.exp(-1), abs=0.03)
