"""Every algorithm on every problem, and on some of its cases. Acceptance has all the pairs."""

from itertools import groupby

import numpy as np
import pytest

from hbmo_experiments.jobs.verification import verified_result
from support.contract import ALGORITHMS, PROBLEMS, algorithm_of, case_of, check_contract, search

SEVERAL_QUEENS = ["hbmo", "eskandari_improved", "hejrati", "tavakoli_improved", "niknam"]


def pairs():
    """The default meets every case, and the others are dealt out over each problem's cases."""
    others = [name for name in ALGORITHMS if name != "hbmo"]
    for _, group in groupby(PROBLEMS, lambda name: name.partition("/")[0]):
        cases = list(group)
        yield from ((case, "hbmo") for case in cases)
        yield from ((cases[turn % len(cases)], name) for turn, name in enumerate(others))


@pytest.mark.parametrize(("problem", "algorithm"), list(pairs()))
def test_search_keeps_to_the_space_and_the_budget_and_repeats(problem, algorithm):
    check_contract(case_of(problem).problem, algorithm_of(algorithm))


@pytest.mark.parametrize("algorithm", SEVERAL_QUEENS)
def test_so_does_one_with_several_queens(algorithm):
    check_contract(case_of("opf/case30").problem, algorithm_of(algorithm, queens=3))


@pytest.mark.parametrize("name", PROBLEMS)
def test_rows_do_not_depend_on_their_batch(name):
    problem = case_of(name).problem
    genes = problem.space.sample(37, np.random.default_rng(0))
    whole = problem.evaluate(genes)
    for rows in (slice(5, 6), slice(None, None, -1), slice(0, 0)):
        part = problem.evaluate(genes[rows].copy())
        assert np.array_equal(part.objective, whole.objective[rows])
        assert np.array_equal(part.violation, whole.violation[rows])


@pytest.mark.parametrize("name", PROBLEMS)
def test_answer_is_verified_and_its_solution_reads_back(name):
    case = case_of(name)
    result = verified_result(case, 0, search(case.problem, algorithm_of("hbmo"), 0)[0].ledger, "x")
    assert result.verified
    assert case.read_solution(result.solution, "the search") == result.solution
