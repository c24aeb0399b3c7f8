import numpy as np

from hbmo.budget import Budget
from hbmo.evaluator import Evaluator, Ledger
from hbmo.hive import Hive
from hbmo.space import Variable
from hbmo.workers.moves.niches import Niches
from support.formulas import Bare


def turn_a_dial(genes, count, rng):
    neighbours = np.tile(genes, (count, 1))
    neighbours[np.arange(count), rng.integers(len(genes), size=count)] = rng.integers(6, size=count)
    return neighbours


def hive_of(dials, objective):
    problem = Bare([Variable.categorical(f"dial{at}", 6) for at in range(dials)], objective)
    evaluator = Evaluator(problem, Budget(10**6), Ledger(10**6))
    return Hive(evaluator, np.random.default_rng(0), {})


def take_turn(hive):
    return Niches(hive, "niches").search([turn_a_dial], 4, 4, 16)


def test_the_best_bee_for_each_value_of_each_gene_is_kept_and_no_other():
    hive = hive_of(5, lambda *shown: np.sin(np.dot([1.3, 7.1, 0.37, 2.9, 11.7], shown)))
    for _ in range(2):
        take_turn(hive)
    problem = hive.evaluator.problem
    met = sorted(map(tuple, np.vstack(problem.batches)), key=lambda row: problem.objective(*row))
    best = {}
    for row in met:
        for dial_and_value in enumerate(row):
            best.setdefault(dial_and_value, row)
    assert set(map(tuple, hive.memory["niches.genes"])) == set(best.values())


def test_few_evaluations_go_to_candidates_already_seen():
    hive = hive_of(12, lambda *shown: np.sum(shown, axis=0))
    for _ in range(8):
        take_turn(hive)
    met = np.vstack(hive.evaluator.problem.batches)
    assert len(np.unique(met, axis=0)) > 0.99 * len(met) > 1000


def test_a_search_that_has_seen_everything_starts_afresh():
    hive = hive_of(2, lambda first, second: first + second)
    spent = []
    for _ in range(12):
        take_turn(hive)
        spent.append(hive.evaluator.evaluations)
    assert spent[-1] > 2 * spent[1] > 6 * 6


def test_a_turn_leaves_the_arrays_of_the_last_as_they_were():
    hive = hive_of(12, lambda *shown: np.sum(shown, axis=0))
    take_turn(hive)
    earlier = [(array, array.copy()) for array in hive.memory.values()]
    take_turn(hive)
    assert all(np.array_equal(array, copy) for array, copy in earlier)
