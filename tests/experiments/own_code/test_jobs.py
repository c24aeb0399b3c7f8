import json
from pathlib import Path

from hbmo_experiments.cli import execute
from support.commands import UNTRACKED
from support.own_code import BOWL, STUDY, write

PROBLEM = ("problem=python", "problem.target=study:Bowl", "budget.evaluations=400", UNTRACKED)


def runs_in(folder):
    return json.loads(Path(folder, "result.json").read_text())["runs"]


def test_islands_with_the_users_operators_resume_from_elsewhere(hbmo_on_ray, tmp_path, capsys):
    write(STUDY, "home")
    operators = (
        "algorithm.nursing.workers.a._target_=study.Cheat",
        "algorithm.breeding._target_=study.Blend",
    )
    keys = (*PROBLEM, *operators, "islands.count=2", "runs=1", f"output={tmp_path}/out")
    assert "no verifier" in hbmo_on_ray("run", *keys, cwd="home").stdout
    hbmo_on_ray("resume", "out", "budget.evaluations=600", cwd=tmp_path)
    (run,) = runs_in("out")
    assert (run["objective"], run["verified"], run["evaluations"]) == (7, None, 600)
    assert execute(["evaluate", "solution=out/solution.json"]) == 0
    write({"home/centre.txt": "0,0,0"})
    assert execute(["resume", "out", "runs=2"]) == 2
    assert "has changed" in capsys.readouterr().err


def test_sweep_sets_the_users_algorithm_beside_ours_and_shows_a_fault(hbmo_on_ray, tmp_path):
    write(STUDY | {"bad.py": BOWL + "    ask = lambda self: {}['lost']\n    tell = print"})
    algorithms = ("algorithm=random,python", "algorithm.target=study:Walk,bad:Bowl")
    done = hbmo_on_ray(
        "run", "-m", *PROBLEM, *algorithms, "runs=2", "output=out", cwd=tmp_path, status=1
    )
    assert "bad.py, line 11: ask raised KeyError: 'lost'" in done.stderr
    assert "Traceback" not in done.stderr
    finished = [runs_in(path.parent) for path in Path("out").glob("*/result.json")]
    assert [[run["evaluations"] for run in runs] for runs in finished] == [[400, 400]] * 2
