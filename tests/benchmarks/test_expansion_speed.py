"""`evaluate` beside the plain verifier, on the same plans and one core. Run with `-s`.

Each timing starts with an empty cache, and no plan comes twice.
"""

import time

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from hbmo_problems.expansion.search import ExpansionProblem
from support.expansion_cases import builtin_case

PLANS = 32
REPEATS = 3


def timed(function, *arguments):
    start = time.process_time()
    result = function(*arguments)
    return time.process_time() - start, result


@pytest.mark.parametrize("name", ["park6", "park14", "park24"])
def test_evaluate_is_fifty_times_as_fast_as_the_verifier(name):
    case = builtin_case(name)
    case.load_kernels()
    genes = np.unique(case.problem.guess(PLANS, np.random.default_rng(0)), axis=0)
    solutions = [case.decode(row) for row in genes]
    fast_s = plain_s = np.inf
    with threadpool_limits(1):
        for _ in range(REPEATS):
            seconds, fast = timed(ExpansionProblem(case.model).evaluate, genes)
            fast_s = min(fast_s, seconds)
            seconds, verdicts = timed(list, map(case.verify, solutions))
            plain_s = min(plain_s, seconds)
    print(
        f"\n{name}: {1e6 * fast_s / len(genes):.1f} µs a plan, the verifier "
        f"{1e6 * plain_s / len(genes):.0f} µs, ratio {plain_s / fast_s:.0f}"
    )
    assert fast.objective == pytest.approx([each.objective for each in verdicts], rel=1e-10)
    assert plain_s / fast_s >= 50
