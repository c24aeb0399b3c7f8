"""Tracking never costs a result."""

import json
import re
import signal
from contextlib import contextmanager

from hbmo_experiments.cli import execute
from support.commands import TOY, alive, descendants, finish, result_of, start, wait_until
from support.stores import client_of, history, new_store, parents_and_children


@contextmanager
def dashboard(folder):
    """Gives its address. It leaves no process, and imports nothing from the folder."""
    (folder / "mlflow.py").write_text("raise SystemExit('the wrong module was imported')")
    server = start("ui", "tracking.experiment=Default", cwd=folder, start_new_session=True)
    try:
        link = server.stdout.readline()
        yield re.search(r"(http://127\.0\.0\.1:\d+)/#/experiments/0/runs", link)[1]
        processes = descendants(server)
    finally:
        server.send_signal(signal.SIGINT)
        finish(server)
    wait_until(lambda: not alive(processes), seconds=30)


def test_server_shows_live_curves_goes_down_and_is_filled_later(tmp_path):
    """The experiment is made through the server, and later filled through its database."""
    store = new_store(tmp_path)
    (slow := tmp_path / "slow").touch()
    job = (*TOY, "problem.seconds_per_batch=0.2", f"problem.slow_while={slow}", "runs=1")
    job += ("budget.evaluations=40000", "algorithm=niknam", "islands.count=2", "plots=true")
    with dashboard(tmp_path) as address:
        client, uri = client_of(address), f"tracking.uri={address}"
        driver = start("run", *job, uri, "output=out", cwd=tmp_path, without_ray=True)
        (child,) = wait_until(lambda: parents_and_children(client)[1])
        wait_until(lambda: history(client, child, "best_objective"))
        assert client.get_run(child.info.run_id).info.status == "RUNNING"
    slow.unlink()
    assert finish(driver).stderr.count("hbmo sync") == 1
    (run,) = result_of(tmp_path / "out")["runs"]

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
