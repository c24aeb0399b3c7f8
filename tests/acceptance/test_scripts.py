"""`run` in whole processes: beside the user's own Ray and MLflow, under signals, and in Jupyter."""

import json
import signal
import subprocess
import sys
import tempfile
from contextlib import contextmanager

import pandapower as pp
import pandapower.networks
import pandas as pd
import psutil
import pytest

from hbmo_experiments import run
from hbmo_experiments.cluster.connection import LOOPBACK_SETTINGS, QUIET_SETTINGS
from support.cluster import TOKEN, running_cluster
from support.commands import (
    TOY,
    UNTRACKED,
    alive,
    descendants,
    environment,
    hbmo,
    repeatable_part,
    wait_until,
)

OPENING = f"""
import os, sys, time
from hbmo_experiments import run
from support.process_state import children, process_state

JOB = {(*TOY, UNTRACKED, "runs=1")}

class Endless:
    def ask(self):
        open({{mark!r}}, "w").close()
        time.sleep(0.05)
        return [[0.0] * 6]

    def tell(self, points, values):
        pass

def start_own_ray():
    os.environ.update({QUIET_SETTINGS | LOOPBACK_SETTINGS | TOKEN | {"RAY_worker_niceness": "0"}})
    del os.environ["RAY_IGNORE_UNHANDLED_ERRORS"]
    import ray
    from ray._private.node import Node
    # It would ask for cloud metadata.
    Node.start_api_server = lambda *_, **__: None
    ray.init(address="local", num_cpus=1, include_dashboard=False, object_store_memory=10**8)
    return ray

def checked_run(*arguments, **settings):
    before = process_state()
    results = run(*arguments, **settings)
    assert process_state() == before, [k for k, v in process_state().items() if v != before[k]]
    return results
"""


@contextmanager
def script(text, folder, **settings):
    opening = OPENING.replace("{mark!r}", repr(str(folder / "asked")))
    (folder / "script.py").write_text(opening + text)
    with tempfile.TemporaryDirectory(prefix="ray-", dir="/tmp") as rays:
        env = environment(RAY_TMPDIR=rays, **settings)
        process = subprocess.Popen([sys.executable, "script.py"], cwd=folder, env=env)
        try:
            yield process
        finally:
            for left in [*descendants(process), process]:
                left.kill()
            process.wait()


def test_private_and_own_rays_take_turns_in_one_process_with_the_same_digits(tmp_path):
    text = """
import signal, threading
import psutil
first = checked_run(*JOB).best.objective
assert not children()

ray = start_own_ray()
assert checked_run(*JOB).best.objective == first
def interrupt():
    while not os.path.exists("asked"):
        time.sleep(0.1)
    os.kill(os.getpid(), signal.SIGINT)
threading.Thread(target=interrupt).start()
try:
    run(*JOB, algorithm=Endless, budget={"evaluations": 10**9})
except KeyboardInterrupt:
    # The only CPU is free again.
    assert ray.get(ray.remote(lambda: 7).remote(), timeout=60) == 7
ray.shutdown(wait_for_processes=True)

def pipes_and_sockets():
    # Matplotlib keeps some fonts open.
    return psutil.Process().num_fds() - len(psutil.Process().open_files())
before, pipes = set(children()), pipes_and_sockets()
assert checked_run(*JOB).best.objective == first
assert set(children()) <= before and not ray.is_initialized()
assert pipes_and_sockets() <= pipes
"""
    with script(text, tmp_path) as process:
        assert process.wait(900) == 0


def test_a_cluster_is_joined_by_address_and_its_loss_is_an_error(tmp_path):
    text = """
import threading
from hbmo_experiments import JobError
assert checked_run(*JOB, os.environ["KEY"]).best.verified
assert not children()
def end_relay():
    while not os.path.exists("asked"):
        time.sleep(0.1)
    children()[0].kill()
threading.Thread(target=end_relay).start()
try:
    run(*JOB, os.environ["KEY"], algorithm=Endless, budget={"evaluations": 10**9})
except JobError as error:
    sys.exit(50 if "talks to Ray has ended" in str(error) else str(error))
"""
    with (
        running_cluster(head_cpus=1) as cluster,
        script(text, tmp_path, KEY=cluster.key, **TOKEN) as process,
    ):
        assert process.wait(900) == 50


def test_the_users_mlflow_run_and_store_stay_theirs(tmp_path):
    text = """
import threading
import mlflow
mlflow.set_tracking_uri("sqlite:///theirs.db")
with mlflow.start_run() as theirs:
    checked_run(*JOB, tracking={"enabled": True})
    assert mlflow.active_run().info.run_id == theirs.info.run_id
    assert mlflow.get_tracking_uri() == "sqlite:///theirs.db"
assert not children()
assert not [thread for thread in threading.enumerate() if "_relay" in thread.name]
assert len(mlflow.search_runs(experiment_names=["hbmo"])) >= 1
"""
    quiet = {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_MODEL_CATALOG_URI": ""}
    with script(text, tmp_path, **quiet) as process:
        assert process.wait(900) == 0


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.parametrize("moment", ["starting", "searching"])
def test_a_signal_leaves_no_process(tmp_path, number, moment):
    text = """
try:
    run(*JOB, algorithm=Endless, budget={"evaluations": 10**9}, output="out")
except KeyboardInterrupt:
    sys.exit(50 + len(children()))
"""
    with script(text, tmp_path) as process:
        if moment == "starting":
            wait_until(lambda: len(descendants(process)) >= 3)
        else:
            wait_until((tmp_path / "asked").exists)
        started = descendants(process)
        process.send_signal(number)
        assert process.wait(60) == (50 if number == signal.SIGINT else -number)
        wait_until(lambda: not alive(started), seconds=0 if number == signal.SIGINT else 30)
    if number == signal.SIGINT:
        assert json.loads((tmp_path / "out/job.json").read_text())["state"] == "stopped"


def test_a_net_in_memory_gives_the_digits_of_its_file_and_the_commands_go_on(tmp_path):
    net = pandapower.networks.case14()
    pp.to_json(net, str(tmp_path / "net.json"))
    job = ("problem=opf/custom", "budget.evaluations=1000", UNTRACKED)
    hbmo("run", *job, "problem.path=net.json", "runs=2", "output=file", cwd=tmp_path)
    best = run(*job, net=net, runs=1, output=tmp_path / "memory").best
    assert not psutil.Process().children()
    assert best.net.converged
    assert best.net.res_bus.vm_pu.le(net.bus.max_vm_pu + 1e-4).all()
    hbmo("resume", "memory", "runs=2", cwd=tmp_path)
    assert repeatable_part(tmp_path / "memory") == repeatable_part(tmp_path / "file")
    hbmo("report", "memory", cwd=tmp_path)


def test_live_functions_are_an_objective_and_a_constraint_on_a_net(tmp_path):
    lowest_pu = 1.0

    def too_low(batch):
        return lowest_pu - batch.vm_pu.min(axis=1)

    own = {"objective": lambda batch: batch.vm_pu.max(axis=1), "constraints": [too_low]}
    job = ("problem=opf/custom", "runs=1", "budget.evaluations=3000", UNTRACKED)
    best = run(*job, problem=own, net=pandapower.networks.case9(), output=tmp_path).best
    assert (best.feasible, best.verified) == (True, True)
    assert best.net.res_bus.vm_pu.max() == pytest.approx(best.objective)
    assert best.net.res_bus.vm_pu.min() == pytest.approx(lowest_pu, abs=1e-3)


def test_a_paper_is_reproduced(tmp_path):
    settings = {"runs": 1, "budget": {"evaluations": 100}, "output": tmp_path / "out"}
    results = run("reproduce", UNTRACKED, paper="reconfiguration", **settings)
    table = pd.read_csv(results.folder / "reproduction.csv")
    assert set(table.folder.dropna()) <= {answer.folder.name for answer in results.answers}
    with pytest.raises(ValueError, match="different problems"):
        _ = results.best


def test_a_notebook_runs_its_own_class_is_interrupted_and_plots_inline(tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    cells = [
        """
import os, signal, threading, time
from hbmo_experiments import run
from support.process_state import children
CENTRE = 1.5
class Bowl:
    bounds = [(-5, 5)] * 2
    def evaluate(self, x):
        return ((x - CENTRE) ** 2).sum(axis=1)
job = dict(problem=Bowl, runs=1, tracking={"enabled": False})
""",
        """
def interrupt():
    while not os.path.exists("long/checkpoints/0000.npz"):
        time.sleep(0.1)
    os.killpg(0, signal.SIGINT)
assert os.getpgid(0) == os.getpid()
threading.Thread(target=interrupt).start()
try:
    run(**job, budget={"evaluations": 10**12}, output="long")
except KeyboardInterrupt:
    print("interrupted", children())
""",
        "CENTRE = 2.5\nresults = run(**job, budget={'evaluations': 800}, verbose=True)",
        "print([round(x, 3) for x in results.curves.objective.tail(1)], results.best.solution)",
        "results.curves.plot(x='evaluations', y='objective');",
    ]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    client = nbclient.NotebookClient(notebook, timeout=900)
    client.execute(cwd=str(tmp_path), env=environment())
    shown = [json.dumps(cell.outputs) for cell in notebook.cells]
    assert "interrupted []" in shown[1]
    assert "Results: " in shown[2]
    assert "[0.0]" in shown[3]
    assert "2.5" in shown[3] or "2.49" in shown[3]
    assert "image/png" in shown[4]
