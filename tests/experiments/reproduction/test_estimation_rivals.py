"""The two rivals that only the estimation paper has."""

from copy import copy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hbmo.budget import Budget
from hbmo.epoch import new_island, run_epoch
from hbmo_experiments.jobs.verification import verified_result
from hbmo_experiments.reproduction.neural_network import NeuralNetwork
from hbmo_experiments.reproduction.string_ga import StringGenetic
from hbmo_problems.estimation.search import Patterns
from hbmo_problems.estimation.settings import BuiltinCase


@pytest.fixture(scope="module")
def case():
    return BuiltinCase("rural85").load()


def search(case, algorithm, evaluations, seed=0, horizon=None):
    """The ledger, and every row that the problem was asked about."""
    problem, batches = copy(case.problem), []

    def watched(genes):
        batches.append(genes.copy())
        return case.problem.evaluate(genes)

    problem.evaluate = problem.evaluate_in_detail = watched
    island = new_island(seed, 0, 0, horizon or evaluations)
    island, _ = run_epoch(problem, algorithm, Budget(evaluations), island)
    return island.ledger, np.concatenate(batches)


def test_readings_are_those_of_the_independent_solver(case):
    patterns = Patterns(case.problem)
    p_kw = patterns.draw(1, np.random.default_rng(3))
    details = case.verify(case.decode(p_kw[0])).details
    expected = [
        meter.value - residual * meter.sigma
        for meter, residual in zip(case.model.meters, details["residuals_sigmas"], strict=True)
        if meter.quantity == "p_kw"
    ]
    readings = patterns.readings_kw(case.problem.evaluate(p_kw).residuals)
    assert readings[0] == pytest.approx(expected, abs=1e-2)


def test_network_fits_the_meters_far_better_than_the_means_and_is_verified(case):
    ledger, _ = search(case, NeuralNetwork(iterations=150), 401)
    at_means = case.problem.evaluate(Patterns(case.problem).means[None]).objective[0]
    assert ledger.objective < at_means / 10
    assert verified_result(case, 0, ledger, "evaluations").verified


def test_answer_is_the_networks_own_even_where_a_pattern_fits_better(case):
    ledger, rows = search(case, NeuralNetwork(iterations=1), 401)
    assert np.array_equal(ledger.genes, rows[-1])
    assert case.problem.evaluate(rows[:-1]).objective.min() < ledger.objective


@settings(max_examples=8)
@given(evaluations=st.integers(1, 30), seed=st.integers(0, 99))
def test_network_counts_every_pattern_and_repeats(case, evaluations, seed):
    ledger, rows = search(case, NeuralNetwork(iterations=5), evaluations, seed)
    assert len(rows) == ledger.evaluations == evaluations
    assert np.array_equal(rows, search(case, NeuralNetwork(iterations=5), evaluations, seed)[1])


def test_extended_network_keeps_its_answer(case):
    short, _ = search(case, NeuralNetwork(iterations=5), 40)
    extended, rows = search(case, NeuralNetwork(iterations=5), 60, horizon=40)
    assert np.array_equal(short.genes, extended.genes)
    assert len(rows) == extended.evaluations == 60


def test_genetic_algorithm_keeps_to_tenths_of_a_kilowatt_and_beats_as_many_draws(case):
    ledger, rows = search(case, StringGenetic(founders=200, size=30), 2000)
    assert len(rows) == ledger.evaluations == 2000
    assert rows * 10 == pytest.approx(np.rint(rows * 10))
    assert ledger.objective < search(case, StringGenetic(founders=2000), 2000)[0].objective
