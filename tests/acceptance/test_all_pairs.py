"""Every algorithm on every built-in case."""

import pytest

from support.contract import ALGORITHMS, PROBLEMS, algorithm_of, case_of, check_contract


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("problem", PROBLEMS)
def test_search_keeps_to_the_space_and_the_budget_and_repeats(problem, algorithm):
    check_contract(case_of(problem).problem, algorithm_of(algorithm))
