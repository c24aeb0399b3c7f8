"""The valve-point annealer and its crossover, against the verifier and against enumeration."""

import json
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hbmo.budget import Budget
from hbmo.colony import Hbmo
from hbmo.epoch import new_island, run_epoch
from hbmo_problems.opf.settings import CustomCase
from support.commands import TESTS
from support.dispatch_cases import builtin_case, made_case
from support.hard_cases import forty_units_on_two_buses


@given(st.integers(0, 200), st.sampled_from([12, 40.5, 900]), st.sampled_from([0.01, 1.0]))
def test_walks_and_their_child_are_feasible_at_their_price_and_within_their_allowance(
    seed, allowance, heat
):
    (case, start), rng = made_case(seed), np.random.default_rng(seed)
    if (moves := case.problem.neighbourhood) is None:
        assert len(case.model.units) == 1
        return
    mother, father = (moves.anneal(start, heat, allowance, rng) for _ in range(2))
    child = moves.cross(mother.genes, father.genes, allowance, rng)
    for found in (mother, father, child):
        verdict = case.verify(case.decode(found.genes))
        assert verdict.violations == ()
        assert verdict.objective == pytest.approx(found.objective, rel=1e-9)
        assert 0 < found.cost <= allowance
    assert child.objective <= min(mother.objective, father.objective) * (1 + 1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_child_is_no_dearer_than_any_splice_at_one_or_two_hours(seed):
    problem, rng = builtin_case("day5").problem, np.random.default_rng(seed)
    moves = problem.neighbourhood
    parents = [moves.anneal(genes, 1.0, 2_000, rng).genes for genes in problem.guess(2, rng)]
    hour = np.repeat(np.arange(24), 5)
    splices = [
        np.where((first <= hour) & (hour < last), *order)
        for first, last, order in product(range(24), range(25), (parents, parents[::-1]))
    ]
    result = problem.evaluate(np.array(splices))
    best = result.objective[result.violation == 0].min()
    assert moves.cross(*parents, 12, rng).objective <= best * (1 + 1e-12)


def test_forty_units_behind_a_power_flow_are_annealed_too(tmp_path):
    forty_units_on_two_buses(tmp_path)
    case = CustomCase(tmp_path).load()
    ledger = run_epoch(case.problem, Hbmo(), Budget(10_000), new_island(0, 0, 0, 10_000))[0].ledger
    assert (ledger.evaluations, ledger.priced, ledger.violation) == (10_000, 0, 0)
    # Descents alone end 0.1% above the optimum, with twenty times the budget.
    assert ledger.objective < 121_412.54 * 1.0005
    assert case.verify(case.decode(ledger.genes)).objective == pytest.approx(ledger.objective)


@pytest.mark.parametrize(("name", "published"), [("day5", 43_098), ("day10", 1_016_276)])
def test_best_schedule_found_is_feasible_and_below_the_published_one(name, published):
    best = json.loads((TESTS / "fixtures/best_found.json").read_text())[name]
    verdict = builtin_case(name).verify(best["solution"])
    assert verdict.violations == ()
    assert verdict.objective == pytest.approx(best["objective"], rel=1e-12)
    assert verdict.objective < published
