"""The user's problem, algorithm and operators on a second node, which cannot see their files."""

import json
import os
from pathlib import Path

import pytest

from support.cluster import running_cluster
from support.commands import UNTRACKED, environment, hbmo
from support.own_code import BOWL, STUDY, write

PROBLEM = ("problem=python", "problem.target=study:Bowl", "budget.evaluations=600")
ALGORITHM = ("algorithm=python", "algorithm.target=study:Walk")
OPERATORS = (
    "algorithm.nursing.workers.a._target_=study.Cheat",
    "algorithm.breeding._target_=study.Blend",
)
# The nodes share one disk, so Python on the second is told to find nothing in the user's folder.
BLINDFOLD = """
import sys

def refuse(event, arguments):
    if event in ("open", "os.listdir", "os.scandir") and str(arguments[0]).startswith({home!r}):
        raise FileNotFoundError(arguments[0])

sys.addaudithook(refuse)
"""


@pytest.fixture(scope="module")
def far(tmp_path_factory):
    """A function that runs a command on the cluster, the user's folder, and the second node."""
    home, site = tmp_path_factory.mktemp("home"), tmp_path_factory.mktemp("site")
    write(STUDY, home)
    write({"sitecustomize.py": BLINDFOLD.format(home=str(home))}, site)
    with running_cluster(head_cpus=0) as cluster:
        node = cluster.add_node(
            PYTHONPATH=os.pathsep.join([str(site), environment()["PYTHONPATH"]])
        )

        def command(*arguments, **options):
            return hbmo(*arguments, cluster.key, cwd=home, env=cluster.env, **options)

        yield command, home, node


def runs_in(folder):
    return json.loads(Path(folder, "result.json").read_text())["runs"]


def test_second_node_is_blind_to_the_users_files(far):
    command, home, _ = far
    write({"peek.py": BOWL.replace("return", "open(__file__)\n        return")}, home)
    done = command("run", "problem=python", "problem.target=peek:Bowl", UNTRACKED, status=1)
    assert "evaluate raised FileNotFoundError" in done.stderr
    assert 'peek.py", line 10, in evaluate\n    open(__file__)' in done.stderr


def test_problem_and_operators_run_there_with_islands_and_tracking(far):
    from mlflow import MlflowClient

    command, home, node = far
    command("run", *PROBLEM, *OPERATORS, "islands.count=2", "runs=2", "output=islands")
    assert [(run["objective"], run["verified"]) for run in runs_in(home / "islands")] == [
        (7, None)
    ] * 2
    assert any(node in path.read_text() for path in (home / "islands").rglob("*.json"))
    client = MlflowClient(f"sqlite:///{home}/mlflow.db")
    logged = client.search_runs([client.get_experiment_by_name("hbmo").experiment_id])
    assert {run.info.status for run in logged} == {"FINISHED"}
    assert [run.data.tags.get("verified") for run in logged].count("null") == 2


def test_algorithm_gives_the_same_digits_there_and_enters_the_report(far):
    command, home, _ = far
    command("run", *PROBLEM, *ALGORITHM, UNTRACKED, "output=there")
    hbmo("run", *PROBLEM, *ALGORITHM, UNTRACKED, "output=here", cwd=home)
    here, there = ([run["solution"] for run in runs_in(home / n)] for n in ("here", "there"))
    assert here == there
    assert here[0] != here[1]
    hbmo("report", "there", "output=report", cwd=home)
    assert "No independent solver checked" in (home / "report/report.html").read_text()


def test_study_tunes_the_algorithms_args_on_the_users_problems(far):
    command, home, _ = far
    write({"bowl.py": BOWL}, home)
    space = "search_space.algorithm.args.sigma={low:0.01,high:2,log:true}"
    sizes = ("tune.trials=3", "tune.runs=2", "runs=3", "tune.problems=[python:bowl:Bowl]")
    command("tune", *PROBLEM, *ALGORITHM, space, *sizes, "output=tuning")
    command("resume", "tuning", "tune.trials=4")
    assert "target: study:Walk\n" in (home / "tuning/tuned.yaml").read_text()
    command("run", *PROBLEM, "algorithm=tuning/tuned.yaml", UNTRACKED, "runs=1")


def test_objective_and_constraint_of_a_power_flow_run_there(far):
    command, home, _ = far
    goal = (
        "def loss(s):\n    return s.loss_mw\n\ndef cap(s):\n    return s.gen_p_mw[:, 1] / 70 - 1\n"
    )
    write({"goal.py": goal}, home)
    keys = ("problem.objective=goal:loss", "problem.constraints=goal:cap", "budget.evaluations=900")
    command("run", "problem=opf/ieee30_smooth", *keys, "runs=1", UNTRACKED, "output=goal")
    (run,) = runs_in(home / "goal")
    assert run["verified"]
    assert run["objective"] == pytest.approx(run["details"]["loss_mw"])
    assert run["solution"]["p_mw"][1] == pytest.approx(70, abs=1e-3)
