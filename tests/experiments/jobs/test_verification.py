from dataclasses import replace

import pytest

from hbmo.budget import StopReason
from hbmo.evaluator import Ledger
from hbmo_experiments.jobs.verification import disagreement, verified_result
from hbmo_problems.opf.settings import BuiltinCase

CASE = BuiltinCase("ieee30", valve_points=False, zones=False, ratings=True).load()


@pytest.fixture(scope="module")
def honest():
    """The search's own account of a candidate that breaks limits."""
    genes = CASE.problem.space.lower
    result = CASE.problem.evaluate(genes[None].copy())
    return Ledger(1, genes=genes, objective=result.objective[0], violation=result.violation[0])


def result_of(ledger):
    return verified_result(CASE, 0, ledger, StopReason.EVALUATIONS)


def test_solvers_that_agree_verify_even_an_infeasible_answer(honest):
    assert (result_of(honest).verified, result_of(honest).feasible) == (True, False)


def test_wrong_objective_is_shown_and_not_corrected(honest):
    result = result_of(replace(honest, objective=honest.objective * 1.0001))
    assert (result.verified, result.objective) == (False, honest.objective * 1.0001)
    assert str(result.verified_objective) in disagreement(result)


def test_broken_limit_that_the_search_missed_is_a_disagreement(honest):
    result = result_of(replace(honest, violation=0.0))
    assert (result.verified, result.feasible) == (False, False)
