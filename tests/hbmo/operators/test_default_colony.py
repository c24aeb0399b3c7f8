"""The ranked flight, differential breeding, the crew and succession."""

from dataclasses import dataclass, field

import numpy as np
import pytest

from hbmo.bees import Bees
from hbmo.budget import Budget
from hbmo.colony import Hbmo
from hbmo.evaluator import Evaluator, Ledger
from hbmo.hive import Eggs, Hive
from hbmo.operators.crew import Crew
from hbmo.operators.ranked_flight import RankedFlight
from hbmo.operators.succession import Succession
from hbmo.space import Variable
from support.formulas import Bare, box, search

pytestmark = pytest.mark.filterwarnings("error")


def valley(x, y, z):
    return 100 * (y - x * x) ** 2 + 100 * (z - y * y) ** 2 + (1 - x) ** 2 + (1 - y) ** 2


def bees(*objectives):
    values = np.array(objectives, dtype=float)
    return Bees(values[:, None], values, np.zeros(len(values)))


def hive_of(*fathers):
    evaluator = Evaluator(Bare(box(1, 100, 200), lambda x: x), Budget(), Ledger(1000))
    return Hive(evaluator, np.random.default_rng(0), {}, fathers=np.array(fathers))


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_objectives_unit_changes_no_brood(unit):
    plain, scaled = Bare(box(3, -2, 2), valley), Bare(box(3, -2, 2), lambda *x: unit * valley(*x))
    search(plain, 1500, algorithm=Hbmo(nursing=Crew({})))
    search(scaled, 1500, algorithm=Hbmo(nursing=Crew({})))
    np.testing.assert_array_equal(np.vstack(plain.batches), np.vstack(scaled.batches))


def test_follows_a_curved_valley_with_nothing_but_an_objective():
    assert search(Bare(box(3, -2, 2), valley), 6000).genes == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_solves_a_mix_of_continuous_stepped_and_categorical_variables(seed):
    prices = np.array([5, 9, 2, 7, 0, 8, 3.0])
    variables = [Variable("x", -5, 5), Variable("tap", 0.9, 1.1, 0.01)]
    variables += [Variable.categorical(name, 7) for name in "abc"]
    problem = Bare(
        variables,
        lambda x, tap, *kinds: (x - 2) ** 2 + abs(tap - 1.032) + prices[np.int64(kinds)].sum(0),
    )
    assert search(problem, 4000, seed).genes == pytest.approx([2, 1.03, 4, 4, 4], abs=1e-3)


@pytest.mark.parametrize("size", [2, 3])
def test_the_smallest_colonies_spend_their_budget(size):
    assert search(Bare(box(3, -2, 2), valley), 300, algorithm=Hbmo(size=size)).evaluations == 300


def test_the_best_drone_always_mates_and_the_worst_least():
    hive, drones = hive_of(), bees(*range(1, 5))
    mated = np.concatenate([RankedFlight(1.0).fly(bees(0), drones, hive) for _ in range(2000)])
    assert np.bincount(mated) / 2000 == pytest.approx(np.exp([0, -0.25, -0.5, -0.75]), abs=0.04)


def test_a_brood_replaces_only_its_father_and_only_if_no_worse():
    colony = Succession().replace(bees(1, 2, 6, 9), bees(3, 5, 0), hive_of(1, 2, 2))
    assert colony.objective.tolist() == [0, 1, 2, 9]


@pytest.mark.parametrize(("largest", "size"), [(512, 8), (6, 6), (2, 4)])
def test_a_collapsed_colony_gives_way_to_a_larger_one(largest, size):
    colony = Succession(largest=largest).replace(bees(1, 1, 1, 1), bees(5), hive_of(1))
    assert len(colony) == size
    assert colony.objective.min() >= 100


def test_a_stalled_colony_gives_way_when_patience_runs_out():
    hive, succession = hive_of(1), Succession(patience=3)
    sizes = [len(succession.replace(bees(1, 2, 3, 4), bees(5), hive)) for _ in range(4)]
    assert sizes == [4, 4, 8, 4]


@dataclass
class Creeper:
    """A worker that spends 20 evaluations to move the queen by a little."""

    by: float
    turns: list = field(default_factory=list)

    def work(self, queen, hive, name):
        self.turns.append(name)
        return hive.evaluator.score(np.repeat(queen.genes + self.by, 20, axis=0))[:1]


def test_a_worker_that_fails_gets_fewer_turns_than_one_that_succeeds():
    good, bad = Creeper(-1e-3), Creeper(1e-3)
    crew = Crew({"good": good, "bad": bad})
    hive = hive_of()
    queen = hive.evaluator.score(np.array([[150.0]]))
    for _ in range(200):
        queen, _ = crew.nurse(queen, Eggs(queen.genes[None]), hive)
    assert len(good.turns) > 1.3 * len(bad.turns) > 0
