"""The share of a 30-bus run that is spent outside the problem's evaluations. Run with `-s`."""

from statistics import median
from time import thread_time

import pytest

from hbmo.budget import Budget
from hbmo.colony import Hbmo
from hbmo.epoch import new_island, run_epoch
from support.searches import config_of

SEEDS = range(1000, 1010)


def timed_run(problem, evaluations, seed):
    """CPU seconds in all, and those inside `evaluate` and `evaluate_in_detail`."""
    calls = []

    def timed(method):
        def call(genes):
            began = thread_time()
            result = method(genes)
            calls.append((thread_time() - began, len(genes)))
            return result

        return call

    with pytest.MonkeyPatch.context() as patch:
        for name in ("evaluate", "evaluate_in_detail"):
            patch.setattr(problem, name, timed(getattr(problem, name)))
        began = thread_time()
        run_epoch(problem, Hbmo(), Budget(evaluations), new_island(seed, 0, 0, evaluations))
        seconds = thread_time() - began
    inside, rows = map(sum, zip(*calls, strict=True))
    assert rows == evaluations
    return seconds, inside


@pytest.mark.parametrize("evaluations", [5_000, 20_000])
def test_the_search_itself_costs_under_six_times_its_evaluations(evaluations):
    problem = config_of("ieee30_valve_zones").problem.load().problem
    timed_run(problem, evaluations, 0)
    runs = [timed_run(problem, evaluations, seed) for seed in SEEDS]
    share = median(1 - inside / seconds for seconds, inside in runs)
    seconds, inside = map(median, zip(*runs, strict=True))
    print(
        f"\nieee30_valve_zones, {evaluations:,} evaluations: {1e3 * seconds:.0f} ms a run, "
        f"{1e3 * inside:.0f} ms in evaluate, {share:.0%} outside"
    )
    assert share < 6 / 7
