"""Each operator against its description in Hejrati et al."""

import numpy as np
import pytest

from hbmo.colony import pair
from hbmo.hive import Eggs
from hbmo.operators.breeding import WindowCrossover
from hbmo.operators.flight import TiringFlight
from hbmo.operators.mutation import RedrawGenes, RemoveViolations, RotateColumn
from hbmo.operators.nursing import BySuccess
from hbmo.operators.replacement import NewDrones
from hbmo.space import Space, Variable
from support.toys import Bowl, bees_of, hive_of


def plan_hive():
    problem = Bowl()
    problem.space = Space((Variable.integer(f"u{i}", 0, 99) for i in range(15)), shape=(3, 5))
    return hive_of(problem)


class Shift:
    def __init__(self, amount):
        self.amount = amount

    def mutate(self, genes, hive):
        return genes + self.amount


def test_energy_from_a_half_to_one_lasts_9_to_17_meetings_from_the_best_down():
    flight, hive = TiringFlight(20, 0.96, 0.06), hive_of(Bowl())
    flights = [flight.fly(bees_of([1]), bees_of([1] * 69), hive).tolist() for _ in range(400)]
    assert {len(stored) for stored in flights} == set(range(9, 18))
    assert all(stored == list(range(len(stored))) for stored in flights)


def test_mating_chance_falls_with_the_decaying_speed():
    flight, hive = TiringFlight(20, 0.5, 0.06), hive_of(Bowl())
    drones = bees_of([100, 110, 110, 200])
    stored = np.concatenate([flight.fly(bees_of([100]), drones, hive) for _ in range(3000)])
    speeds = np.linspace(0.5, 1, 100)
    expected = [np.exp(-0.1 / (speeds * 0.5**meeting)).mean() for meeting in (1, 2)]
    assert np.bincount(stored)[1:3] / 3000 == pytest.approx(expected, abs=0.025)


def test_drone_gives_a_rectangle_or_the_rest_whichever_is_smaller():
    queen, sperm = bees_of([0], np.zeros((1, 15))), bees_of([0] * 300, np.ones((300, 15)))
    broods = WindowCrossover().breed(queen, sperm, plan_hive()).genes.reshape(300, 3, 5) == 1

    def is_rectangle(mask):
        rows, columns = np.nonzero(mask)
        return len(rows) > 0 and (np.ptp(rows) + 1) * (np.ptp(columns) + 1) == len(rows)

    assert all(is_rectangle(brood) or is_rectangle(~brood) for brood in broods)
    assert broods.sum(axis=(1, 2)).max() == 7
    assert not all(map(is_rectangle, broods))
    assert not WindowCrossover(rate=0).breed(queen, sperm, plan_hive()).genes.any()


def test_first_worker_redraws_one_entry_at_least():
    changed = (RedrawGenes(0.1).mutate(np.full((3000, 15), 0.5), plan_hive()) != 0.5).sum(axis=1)
    assert changed.min() == 1
    assert changed.mean() == pytest.approx(1.5 + 0.9**15, abs=0.07)


def test_second_worker_rotates_one_types_stages_and_redraws_one():
    plan = np.arange(15.0).reshape(3, 5) + 0.5
    for mutant in RotateColumn().mutate(np.tile(plan.ravel(), (50, 1)), plan_hive()):
        (kind,) = np.flatnonzero((mutant.reshape(3, 5) != plan).any(axis=0))
        stages = mutant.reshape(3, 5)[:, kind]
        assert 2 in [np.isclose(stages, np.roll(plan[:, kind], by)).sum() for by in (1, 2)]


def test_only_the_third_worker_repairs():
    problem = Bowl(1, floor=5)
    problem.repair = lambda genes: np.maximum(genes, 5)
    nursing = BySuccess({"repair": RemoveViolations()}, tries=4, repair_all=False)
    _, broods = nursing.nurse(bees_of([25], [[5]]), Eggs(np.zeros((1, 20, 1))), hive_of(problem))
    assert sorted(broods.genes.ravel()) == [0] * 17 + [5] * 3


def test_worker_that_gains_is_picked_more_but_none_drops_out():
    problem = Bowl(1)
    nursing, hive = BySuccess({"bad": Shift(1), "good": Shift(-1)}), hive_of(problem)
    shares = []
    for _ in range(2):
        _, broods = nursing.nurse(bees_of([0]), Eggs(np.full((1, 2000, 1), 9.0)), hive)
        assert set(broods.genes.ravel()) == {8, 9}
        shares.append((broods.genes == 8).mean())
    assert shares == pytest.approx([0.5, 0.85], abs=0.03)


def test_fitter_queen_mothers_more_broods_with_her_own_sperms():
    stored = [np.array([0, 1]), np.array([7])]
    mothers, fathers = pair(bees_of([10, 30]), stored, 6000, hive_of(Bowl(1)))
    assert (mothers.objective == 10).mean() == pytest.approx(2 / 3, abs=0.02)
    assert set(zip(mothers.objective, fathers, strict=True)) == {(10, 0), (10, 1), (30, 7)}


def test_best_broods_replace_the_worst_queens_and_the_drones_are_new():
    hive = hive_of(Bowl(1), queens=3)
    colony = bees_of([1e5, 3e5, 5e5, 6e5, 7e5])
    colony = NewDrones(crown_drones=False).replace(colony, bees_of([4e5, 2e5, 9e5]), hive)
    assert colony.objective[:3].tolist() == [1e5, 2e5, 3e5]
    assert (len(colony), hive.evaluator.evaluations) == (5, 2)
    assert (colony.objective[3:] <= 1e4).all()
