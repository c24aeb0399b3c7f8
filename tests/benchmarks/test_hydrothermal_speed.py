"""`evaluate` beside the plain verifier, on the same repaired schedules. Run with `-s`."""

import time
import timeit

import numpy as np
import pytest

from support.hydrothermal_cases import builtin_case

CANDIDATES = 256


def microseconds_each(call, number):
    timings = timeit.repeat(call, timer=time.process_time, number=number, repeat=5)
    return 1e6 * min(timings) / number / CANDIDATES


@pytest.mark.parametrize("name", ["cascade4", "cascade4_zones_valve"])
def test_fast_path_is_50_times_the_verifier(name):
    case = builtin_case(name)
    problem = case.problem
    drawn = problem.space.sample(CANDIDATES, np.random.default_rng(0))
    genes = problem.repair(drawn)
    solutions = [case.decode(row) for row in genes]
    costs = [case.verify(solution).objective for solution in solutions]
    assert problem.evaluate(genes).objective == pytest.approx(costs, rel=1e-11)

    fast = microseconds_each(lambda: problem.evaluate(genes), 100)
    plain = microseconds_each(lambda: [case.verify(solution) for solution in solutions], 1)
    repair = microseconds_each(lambda: problem.repair(drawn), 10)
    print(
        f"\n{name}: evaluate {fast:.2f} µs, verifier {plain:.0f} µs, {plain / fast:.0f} times; "
        f"repair {repair:.1f} µs"
    )
    assert plain / fast >= 50
