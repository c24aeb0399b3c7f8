"""What Ray, checkpoints and MLflow cost. Needs two idle cores."""

import pickle
import time
from contextlib import closing, suppress

import numpy as np
import psutil
import pytest
from threadpoolctl import threadpool_limits

from hbmo.archipelago import Archipelago, new_run
from hbmo.budget import Budget
from hbmo.colony import Hbmo
from hbmo.migration import Islands
from hbmo_experiments.cluster.connection import DirectConnection
from hbmo_problems.opf.settings import BuiltinCase
from support.commands import UNTRACKED, finish, result_of, start

CASE = BuiltinCase("ieee30", valve_points=True, zones=True, ratings=True)
RUNS, EVALUATIONS = 14, 280_000


def measured(*arguments, cwd):
    """The seconds that the command takes, and its driver's peak memory in MB."""
    began, peak = time.perf_counter(), 0
    driver = start("run", *arguments, cwd=cwd)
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
        job = (f"islands.count={islands}", f"ray.cpus={cpus}")
        # Without MLflow, which a long job starts beside its search and so must pay for.
        start_up, _ = measured(*job, "runs=2", "budget.evaluations=1200", UNTRACKED, cwd=tmp_path)
        job += (f"runs={RUNS}", f"budget.evaluations={EVALUATIONS}", f"output={cpus}")
        seconds[cpus] = measured(*job, cwd=tmp_path)[0] - start_up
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


def test_drivers_cost_for_each_epoch_and_each_run():
    case, rounds = CASE.load(), 300
    run = Archipelago(new_run(0, 0, 8, 10**9), Islands(8, interval=1), Budget(10**9), 0, 0)
    with closing(DirectConnection(None, 2)) as connection:
        connection.ready.result()
        from hbmo.user_code.shipping import pack_by_name
        from hbmo_experiments.cluster.worker import JobData, unpack_answer

        tasks, out, epochs = connection.transport(), {}, 0
        data = tasks.put(pack_by_name(JobData(case, (Hbmo(),))))
        began = time.process_time()
        while run.state.rounds < rounds:
            for epoch in run.epochs():
                out[tasks.start("job", data, pickle.dumps([epoch]))] = epoch
            for task in tasks.finished(list(out), 1):
                epoch, epochs = out.pop(task), epochs + 1
                run.take_back(epoch.place, unpack_answer(tasks.answer(task))[0][0])
        per_epoch, size = (time.process_time() - began) / epochs, len(pickle.dumps(epoch))

    solutions = [case.decode(genes) for genes in case.problem.guess(21, np.random.default_rng(0))]
    case.verify(solutions.pop())
    began = time.process_time()
    assert all(case.verify(solution).objective for solution in solutions)
    per_run = (time.process_time() - began) / len(solutions)
    print(f"\ndriver CPU: {per_epoch * 1e3:.2f} ms an epoch of {size / 1e3:.0f} kB")
    print(f"verification: {per_run * 1e3:.0f} ms a run")
    # One driver can then feed a hundred workers, whose epochs last a second.
    assert per_epoch < 0.01
