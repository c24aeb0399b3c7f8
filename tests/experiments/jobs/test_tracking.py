"""Tracking never costs a result."""

import json
import socket
import subprocess
import sys
from contextlib import contextmanager, suppress

import psutil

from hbmo_experiments.cli import execute
from hbmo_experiments.cli.ui import listens
from hbmo_tracking.export.address import mlflow_environment
from support.commands import TOY, descendants, finish, result_of, start, wait_until
from support.stores import client_of, history, parents_and_children


@contextmanager
def mlflow_server(folder, port):
    options = f"--backend-store-uri sqlite:///server.db --host 127.0.0.1 --port {port} --workers 1"
    # The store then serves clients of the database too.
    options += f" --no-serve-artifacts --default-artifact-root {folder / 'artifacts'}"
    server = subprocess.Popen(
        [sys.executable, "-m", "mlflow", "server", *options.split()],
        cwd=folder,
        env=mlflow_environment(),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    try:
        wait_until(lambda: listens(port))
        yield client_of(f"http://127.0.0.1:{port}")
    finally:
        for process in [*descendants(server), server]:
            with suppress(psutil.Error):
                process.kill()
        server.wait()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def test_server_shows_live_curves_goes_down_and_is_filled_later(tmp_path):
    port = free_port()
    uri = f"tracking.uri=http://127.0.0.1:{port}"
    (slow := tmp_path / "slow").touch()
    job = (*TOY, "problem.seconds_per_batch=0.2", f"problem.slow_while={slow}", "runs=1")
    job += ("budget.evaluations=40000", "algorithm=niknam", "islands.count=2", "plots=true")
    with mlflow_server(tmp_path, port) as client:
        driver = start("run", *job, uri, "output=out", cwd=tmp_path, without_ray=True)
        (child,) = wait_until(lambda: parents_and_children(client)[1])
        wait_until(lambda: history(client, child, "best_objective"))
        assert client.get_run(child.info.run_id).info.status == "RUNNING"
    slow.unlink()
    assert finish(driver).stderr.count("hbmo sync") == 1
    (run,) = result_of(tmp_path / "out")["runs"]

    store = f"sqlite:///{tmp_path / 'server.db'}"
    assert execute(["sync", "out", f"tracking.uri={store}"]) == 0
    (parent,), (child,) = parents_and_children(client := client_of(store))
    assert parent.info.status == child.info.status == "FINISHED"
    curve = history(client, child, "best_objective")
    assert len(dict(curve)) == len(curve)
    assert curve[-1] == (run["evaluations"], run["objective"])
    migrations = json.loads((tmp_path / "out/runs/0000.json").read_text())["migrations"]
    assert len(migrations) == sum(
        history(client, child, f"island_{place}/accepted_migrations")[-1][1] for place in (0, 1)
    )
    assert history(client, child, "island_1/best_objective")
    assert "islands.png" in [file.path for file in client.list_artifacts(parent.info.run_id)]


def test_jobs_that_start_together_share_a_new_store(tmp_path):
    drivers = [start("run", *TOY, "runs=1", cwd=tmp_path, without_ray=True) for _ in range(2)]
    assert not any("Warning" in finish(driver).stderr for driver in drivers)
    parents, children = parents_and_children(client_of(f"sqlite:///{tmp_path / 'mlflow.db'}"))
    assert len(parents) == len(children) == 2
    assert len(list(tmp_path.glob("outputs/*/result.json"))) == 2
