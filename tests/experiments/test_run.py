"""The main job, with a real pandapower and MLflow store."""

import csv
import hashlib
import shutil
import time
from types import SimpleNamespace

import pytest
import yaml

from hbmo_experiments.cli import execute
from support.commands import (
    UNTRACKED,
    alive,
    descendants,
    finish,
    repeatable_part,
    result_of,
    start,
    wait_until,
)
from support.matpower_files import FIXTURES
from support.stores import client_of, history, parents_and_children

BUDGET = "budget.evaluations=2000"


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    """One job, watched while it runs, in a folder whose files have the names of modules."""
    home = tmp_path_factory.mktemp("home")
    (home / "conf").mkdir()
    for name in ("problems.py", "conf/__init__.py", "ray.py", "mlflow.py", "numba.py"):
        (home / name).write_text("raise SystemExit('the wrong module was imported')")
    driver, processes = start("run", BUDGET, "runs=3", "ray.cpus=1", cwd=home), set()
    while driver.poll() is None:
        processes |= set(descendants(driver))
        time.sleep(0.3)
    output = finish(driver)
    (folder,) = (home / "outputs").iterdir()
    return SimpleNamespace(home=home, folder=folder, output=output, processes=processes)


def test_result_has_the_documented_form(job):
    result = result_of(job.folder)
    assert [result[key] for key in ("format", "problem", "algorithm", "seed")] == [
        *(2, "opf/ieee30_valve_zones", "hbmo", 0)
    ]
    runs = result["runs"]
    assert [run["run"] for run in runs] == [0, 1, 2]
    assert runs[result["best_run"]]["objective"] == min(run["objective"] for run in runs)
    for run in runs:
        assert (run["feasible"], run["verified"], run["violations"]) == (True, True, [])
        assert run["evaluations"] == 2000
        assert set(run["solution"]) == {"p_mw", "vm_pu", "tap", "shunt_mvar"}
    config = yaml.safe_load((job.folder / "config.yaml").read_text())
    assert (config["runs"], config["budget"]["evaluations"]) == (3, 2000)


def test_evaluate_takes_the_problem_from_a_result_folder(job, capsys):
    assert execute(["evaluate", f"solution={job.folder / 'result.json'}"]) == 0
    assert not capsys.readouterr().err
    execute(["evaluate", "problem=opf/ieee30_smooth", f"solution={job.folder / 'result.json'}"])
    assert "is a result of opf/ieee30_valve_zones" in capsys.readouterr().err


def test_convergence_ends_at_each_runs_answer(job):
    with (job.folder / "convergence.csv").open() as file:
        last = {row["run"]: row for row in csv.DictReader(file)}
    for run in result_of(job.folder)["runs"]:
        row = last[str(run["run"])]
        assert (int(row["evaluations"]), float(row["objective"])) == (2000, run["objective"])


def test_user_sees_the_summary_and_gets_the_plots(job):
    for words in ("median", "3 of 3", "p_mw", "Limits that bind", str(job.folder), "hbmo ui"):
        assert words in job.output.stdout
    assert "3 of 3 runs done" in job.output.stderr
    assert "\x1b" not in job.output.stdout + job.output.stderr
    for name in ("convergence.png", "solution.png"):
        assert (job.folder / name).read_bytes().startswith(b"\x89PNG")


def test_no_process_is_left(job):
    assert job.processes
    wait_until(lambda: not alive(job.processes), seconds=10)


def test_mlflow_has_a_parent_and_a_child_for_each_run(job):
    client = client_of(f"sqlite:///{job.home / 'mlflow.db'}")
    (parent,), children = parents_and_children(client)
    result = result_of(job.folder)
    assert parent.info.status == "FINISHED"
    assert parent.data.metrics["objective"] == result["runs"][result["best_run"]]["objective"]
    assert "convergence.png" in [file.path for file in client.list_artifacts(parent.info.run_id)]
    best_known = float(parent.data.tags["reference"])
    gap = 100 * (parent.data.metrics["median_objective"] / best_known - 1)
    assert history(client, parent, "median_gap_percent")[-1] == (
        2000,
        pytest.approx(max(gap, 1e-4)),
    )
    for child, run in zip(children, result["runs"], strict=True):
        assert (child.info.status, child.data.tags["feasible"]) == ("FINISHED", "true")
        assert child.data.tags["mlflow.parentRunId"] == parent.info.run_id
        assert child.data.params["input_hash"] == result["input_hash"]
        assert {"seed", "algorithm.size", "version.numpy"} <= child.data.params.keys()
        curve = history(client, child, "best_objective")
        assert len(curve) > 2
        assert curve[-1] == (2000, run["objective"])
        assert [file.path for file in client.list_artifacts(child.info.run_id)] == ["solution.json"]


def test_runs_depend_on_neither_ray_nor_the_number_of_runs(job, tmp_path, hbmo_on_ray):
    hbmo_on_ray("run", BUDGET, "runs=2", UNTRACKED, "output=one", cwd=tmp_path)
    (runs, curves), (more_runs, more_curves) = map(repeatable_part, (tmp_path / "one", job.folder))
    assert runs == more_runs[:2]
    assert more_curves.startswith(curves)
    assert [path.name for path in tmp_path.iterdir()] == ["one"]


def test_load_that_cannot_be_served_is_saved_as_infeasible(tmp_path, hbmo_here):
    network = tmp_path / "Übersicht (1), neu ${x} $y$.m"
    shutil.copy(FIXTURES / "clean.m", network)
    with network.open("a") as file:
        file.write("mpc.gen(:, 9) = [60; 40; 30];\n")
    arguments = ("problem=opf/custom", f"problem.path={network.name}", "budget.evaluations=400")
    output = hbmo_here(
        "run", *arguments, "runs=1", UNTRACKED, "output=a (b), 1e3", cwd=tmp_path, status=3
    )
    result = result_of(tmp_path / "a (b), 1e3")
    (run,) = result["runs"]
    assert (run["feasible"], run["verified"]) == (False, True)
    assert any("MW" in violation and "is above" in violation for violation in run["violations"])
    assert "INFEASIBLE" in output.stdout
    # The warning is all that a sweep says of it.
    assert run["violations"][0] in output.stderr
    assert result["input_hash"] == hashlib.sha256(network.read_bytes()).hexdigest()
