"""What Ray, checkpoints and MLflow cost. Needs two idle cores."""

import time
from contextlib import suppress

import psutil
import pytest
from threadpoolctl import threadpool_limits

from hbmo.archipelago import Archipelago, new_run
from hbmo.budget import Budget
from hbmo.colony import Hbmo
from hbmo.migration import Islands
from hbmo_problems.opf.settings import BuiltinCase
from support.cluster import running_cluster
from support.commands import UNTRACKED, finish, result_of, start

CASE = BuiltinCase("ieee30", valve_points=True, zones=True, ratings=True)
RUNS, EVALUATIONS = 14, 280_000


def measured(*arguments, **place):
    """The seconds that the command takes, and its driver's peak memory in MB."""
    began, peak = time.perf_counter(), 0
    driver = start("run", *arguments, **place)
    while driver.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, psutil.Process(driver.pid).memory_info().rss)
        time.sleep(0.1)
    finish(driver)
    return time.perf_counter() - began, peak / 1e6


def bare_loop(islands):
    problem, budget, objectives = CASE.load().problem, Budget(EVALUATIONS), []
    problem.load_kernels()
    began = time.perf_counter()
    with threadpool_limits(1):
        for number in range(RUNS):
            state = new_run(0, number, islands, EVALUATIONS)
            run = Archipelago(state, Islands(islands), budget, 0, number)
            while run.stop_reason is None:
                for epoch in list(run.epochs()):
                    run.take_back(epoch.place, epoch.run(problem, Hbmo()))
            objectives.append(run.ledger.objective)
    return time.perf_counter() - began, objectives


@pytest.mark.parametrize("islands", [1, 4])
def test_second_worker_pays_and_the_machinery_is_cheap(islands, tmp_path):
    bare, objectives = bare_loop(islands)
    seconds = {}
    for cpus in (1, 2):
        with running_cluster(head_cpus=cpus) as cluster:
            job, place = (
                (f"islands.count={islands}", cluster.key),
                {"cwd": tmp_path, "env": cluster.env},
            )
            # Without MLflow, which a long job starts beside its search and so must pay for.
            start_up, _ = measured(*job, "runs=2", "budget.evaluations=1200", UNTRACKED, **place)
            job += (f"runs={RUNS}", f"budget.evaluations={EVALUATIONS}", f"output={cpus}")
            seconds[cpus] = measured(*job, **place)[0] - start_up
        assert [run["objective"] for run in result_of(tmp_path / str(cpus))["runs"]] == objectives
    print(
        f"\n{islands} islands: bare {bare:.1f} s, 1 worker {seconds[1]:.1f} s "
        f"({seconds[1] / bare - 1:+.1%}), 2 workers {seconds[2]:.1f} s "
        f"({seconds[1] / seconds[2]:.2f}x); start-up {start_up:.1f} s"
    )
    assert seconds[1] / seconds[2] >= 1.5
    assert seconds[1] / bare <= 1.25


def test_ten_times_the_runs_take_ten_times_as_long_in_the_same_memory(tmp_path):
    sweep = ("-m", "algorithm=hbmo,niknam", "budget.evaluations=500")
    (few, little), (many, more) = (
        measured(*sweep, f"runs={runs // 2}", cwd=tmp_path) for runs in (200, 2000)
    )
    print(f"\n200 runs: {few:.0f} s, {little:.0f} MB; 2,000 runs: {many:.0f} s, {more:.0f} MB")
    assert many / few <= 11
    assert more / little <= 1.5
