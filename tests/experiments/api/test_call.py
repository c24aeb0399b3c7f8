"""`run` in a process that has joined a Ray by itself."""

import json
import os
import pickle
import shutil
import signal
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from threading import Thread
from unittest.mock import patch

import hydra
import matplotlib
import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
import ray
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra

from hbmo import Hbmo
from hbmo.operators.crew import Crew
from hbmo_experiments import InputError, JobError, run
from hbmo_experiments.cli import execute
from support.cluster import TOKEN
from support.commands import TESTS, TOY, UNTRACKED, repeatable_part, result_of, wait_until
from support.process_state import process_state

SMALL = (UNTRACKED, "plots=false", "runs=1", "budget.evaluations=200")


@pytest.fixture(scope="module")
def by_command(tmp_path_factory, hbmo_here):
    folder = tmp_path_factory.mktemp("command")
    words = ("runs=2", "seed=3", "budget.evaluations=300", "algorithm.size=10", "output=out")
    hbmo_here("run", *TOY, UNTRACKED, *words, cwd=folder)
    return folder / "out"


@pytest.fixture(scope="module", autouse=True)
def _joined(shared_cluster, by_command):
    handler = signal.getsignal(signal.SIGTERM)
    with patch.dict(os.environ, TOKEN):
        ray.init(address=shared_cluster.key.partition("=")[2], logging_level="ERROR")
        yield
        ray.shutdown()
    signal.signal(signal.SIGTERM, handler)


def test_python_values_give_the_commands_digits_and_leave_the_process_as_it_was(by_command, capsys):
    held = ray.put("the user's own")
    with (
        hydra.initialize(version_base="1.2"),
        patch.dict(ConfigStore.instance().repo),
        matplotlib.rc_context({"text.usetex": True}),
    ):
        ConfigStore.instance().store("config", {"theirs": 1})
        before, their_hydra = process_state(), GlobalHydra.instance().hydra
        results = run(
            {"algorithm.size": np.int32(10), "tracking.enabled": np.False_},
            "runs=7",
            problem="toy",
            runs=np.int64(2),
            seed=3,
            budget={"evaluations": 300},
            output=Path("it's ${here}, 1"),
            config_dir=TESTS / "fixtures/conf",
        )
        assert process_state() == before
        assert GlobalHydra.instance().hydra is their_hydra
        assert hydra.compose("config") == {"theirs": 1}
    assert ray.get(held) == "the user's own"
    assert capsys.readouterr() == ("", "")

    assert results.folder == Path.cwd() / "it's ${here}, 1"
    assert repeatable_part(results.folder) == repeatable_part(by_command)
    stored = result_of(by_command)
    assert results.runs.objective.tolist() == [each["objective"] for each in stored["runs"]]
    assert results.runs[results.runs.feasible & results.runs.verified].seed.tolist() == [3, 3]
    assert results.best.solution == stored["runs"][stored["best_run"]]["solution"]
    last = results.curves.groupby("run").last()
    assert last.evaluations.tolist() == [300, 300]
    assert last.objective.tolist() == results.runs.objective.tolist()
    assert pickle.loads(pickle.dumps(results)).best == results.best


def test_a_sweep_from_another_thread_has_a_column_for_the_swept_key_and_outlives_a_failed_job():
    with ThreadPoolExecutor() as thread:
        call = thread.submit(run, *TOY, *SMALL, sweep={"problem.fault": [None, "raise", "holes"]})
        with pytest.raises(JobError, match="the toy broke") as raised:
            call.result()
    results = raised.value.results
    assert results.runs["problem.fault"].fillna("none").tolist() == ["none", "holes"]
    assert results.best.objective == results.runs.objective.min()
    assert [answer.folder.parent for answer in results.answers] == [results.folder] * 2


def test_a_net_in_memory_is_unchanged_and_its_folder_serves_the_commands_after_a_move(capsys):
    net = pandapower.networks.case33bw()
    before = pp.to_json(net)
    job = {"problem": "reconfiguration/custom", "output": "out"}
    best = run(*SMALL, net=net, **job).best
    assert pp.to_json(net) == before
    assert best.verified
    assert best.net.res_line.pl_mw.sum() * 1000 == pytest.approx(best.objective)

    pp.runpp(net, numba=False)
    assert best.objective < net.res_line.pl_mw.sum() * 1000
    assert run(*SMALL, {"problem.network": net}, **job).best == best
    net.load.p_mw *= 1.1
    with pytest.raises(InputError, match=r"^the net case33bw has changed"):
        run(*SMALL, net=net, **job)
    assert len(list(Path("out/inputs").iterdir())) == 1

    shutil.move("out", "moved")
    assert execute(["evaluate", "solution=moved/solution.json"]) == 0
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(best.objective)
    assert run("resume", Path("moved")).best.objective == best.objective


def test_live_problems_algorithms_and_operators_run_and_infeasible_is_a_result():
    centre = 2.0

    class Unreachable:
        bounds = ((-5, 5),) * 2

        def evaluate(self, x):
            return x[:, 0], 1 + np.abs(x[:, 1] - centre)

    class Always:
        def ask(self):
            return [[0.5, centre]] * 50

        def tell(self, points, values):
            pass

    @dataclass(frozen=True)
    class Jump:
        to: float = 0.0

        def work(self, queen, hive, name):
            return hive.evaluator.score(np.array([[self.to, centre]]))

    colony = Hbmo(size=8, nursing=Crew({"jump": Jump(-5.0)}))
    results = run(*SMALL, problem=Unreachable(), sweep={"algorithm": [Always, colony]})
    assert results.runs.objective.tolist() == [0.5, -5.0]
    assert results.runs.violation.tolist() == [1, 1]
    assert not results.best.feasible
    assert "sqp: null" in (results.answers[1].folder / "config.yaml").read_text()


def test_the_users_exception_is_the_cause():
    class Broken:
        bounds = ((0, 1),)

        def evaluate(self, x):
            raise KeyError("mine")

    with pytest.raises(JobError, match=r"test_call\.py, line") as raised:
        run(*SMALL, problem=Broken)
    assert isinstance(raised.value.__cause__, KeyError)
    assert raised.value.results is None


def test_ctrl_c_saves_and_is_raised_again_and_the_same_call_goes_on():
    def interrupt():
        wait_until(Path("out/checkpoints/0000.npz").exists)
        os.kill(os.getpid(), signal.SIGINT)

    job = (*TOY, UNTRACKED, "runs=1", "plots=false", "problem.seconds_per_batch=0.01")
    before = process_state()
    Thread(target=interrupt).start()
    with pytest.raises(KeyboardInterrupt):
        run(*job, budget={"evaluations": None, "seconds": 1000}, output="out")
    assert process_state() == before
    assert json.loads(Path("out/job.json").read_text())["state"] == "stopped"
    spent = json.loads(Path("out/runs/0000.json").read_text())["evaluations"]
    assert run("resume", "out", {"budget.seconds": 0.001}).runs.evaluations[0] >= spent > 0


def test_a_study_takes_python_values_and_returns_its_verdicts_runs():
    results = run(
        "tune",
        *TOY,
        *SMALL,
        tune={"trials": 2, "runs": 1, "holdout": [{"problem": "toy", "problem.fault": "holes"}]},
        search_space={"algorithm.size": {"choices": (8, 12)}},
    )
    assert (results.folder / "tuned.yaml").is_file()
    assert set(results.runs["problem.fault"].fillna("none")) == {"none", "holes"}
    assert {answer.folder.parent.name for answer in results.answers} == {"verdict"}
