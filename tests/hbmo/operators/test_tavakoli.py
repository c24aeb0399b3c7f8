"""Each operator against its description in Tavakoli and Mozafari."""

import numpy as np
import pytest

from hbmo.bees import Penalty
from hbmo.operators.breeding import UniformCrossover
from hbmo.operators.feeding import GeneByGene
from hbmo.operators.flight import PersistentFlight
from hbmo.operators.mutation import ShrinkingStep
from hbmo.operators.replacement import NewDrones
from support.toys import Bowl, bees_of, hive_of


def test_penalty_lets_a_cheap_bee_with_a_small_violation_win():
    bees = bees_of([500, 100, 0, np.inf], violations=[0, 0.3, 0.6, 1e-9])
    ranked = hive_of(Bowl(), penalty=Penalty(1000)).sort(bees)
    assert ranked.objective.tolist() == [100, 500, 0, np.inf]


def test_flight_stores_between_the_fewest_and_the_most_sperms():
    flight, hive = PersistentFlight(30, 25, 0.98), hive_of(Bowl())
    drones = bees_of(np.arange(49))
    counts = {len(flight.fly(bees_of([0]), drones, hive)) for _ in range(400)}
    assert counts == set(range(25, 31))


def test_flight_that_mates_with_none_fills_up_with_the_best_drones():
    stored = PersistentFlight(4, 3, 0.98).fly(bees_of([0]), bees_of([np.inf] * 9), hive_of(Bowl()))
    assert stored.tolist() == [0, 1, 2]


def test_each_gene_comes_from_the_drone_at_the_crossover_rate():
    queen, sperm = bees_of([0], np.zeros((1, 96))), bees_of([0] * 99, np.ones((99, 96)))
    genes = UniformCrossover(0.3).breed(queen, sperm, hive_of(Bowl(96))).genes
    assert set(genes.ravel()) == {0, 1}
    assert genes.mean() == pytest.approx(0.3, abs=0.02)


def test_shrinking_step_follows_its_schedule():
    hive, genes, sizes = hive_of(Bowl(1)), np.zeros((4000, 1)), []
    for _ in range(3):
        sizes.append(np.abs(ShrinkingStep().mutate(genes, hive)).mean())
        hive.evaluator.score(np.zeros((500, 1)))
    # The mean of 1 - r^a is a / (1 + a), with a = (1 - progress)^2.
    assert sizes == pytest.approx([100 / 2, 100 / 5, 0], abs=1.5)


def test_feeding_tries_each_gene_in_turn_and_then_the_opposite_step():
    problem = Bowl(30)
    hive = hive_of(problem)
    fed = GeneByGene().feed(bees_of([30 * 50**2], np.full((1, 30), 50.0)), hive)
    assert ((fed.genes < 50) & (fed.genes >= 30)).all()
    uphill = [row for row in problem.seen if row.max() > 50]
    assert len(problem.seen) == 30 + len(uphill) > 35
    assert all(fed.genes[0, row.argmax()] == pytest.approx(100 - row.max()) for row in uphill)


def test_gene_is_restored_if_both_signs_fail_and_feeding_can_end():
    hive, feeding = hive_of(Bowl(5)), GeneByGene(flights=2)
    for _ in range(4):
        assert not feeding.feed(bees_of([0], np.zeros((1, 5))), hive).genes.any()
    assert hive.evaluator.evaluations == 2 * 2 * 5


def test_losing_broods_become_drones_and_the_rest_are_drawn():
    hive = hive_of(Bowl(1))
    colony = NewDrones(keep_broods=True).replace(bees_of([-2, 1, 2, 3, 4]), bees_of([-1, -3]), hive)
    assert colony.objective[:3].tolist() == [-3, -2, -1]
    assert (len(colony), hive.evaluator.evaluations) == (5, 2)
