"""The manual's files for mealpy, SciPy and pymoo, as jobs and as studies."""

import json
from importlib.util import find_spec

import pytest

from support.commands import UNTRACKED, hbmo, result_of
from support.manual import blocks_of
from support.reference_data import PROJECT

FILES = {b.file_name: b.text for b in blocks_of(PROJECT / "docs/guide/own-algorithm.md")}
SPACES = {
    "wolf": ("wolves", "{low:5,high:50}"),
    "annealing": ("temperature", "{low:10,high:10000,log:true}"),
}


def keys_for(name, folder):
    if name == "wolf" and not find_spec("mealpy"):
        pytest.skip("mealpy is not installed: pip install -e '.[test]'")
    (folder / f"{name}.py").write_text(FILES[f"{name}.py"])
    return "algorithm=python", f"algorithm.target={name}:solve", "plots=false", UNTRACKED


@pytest.mark.parametrize("name", SPACES)
def test_the_file_has_five_lines_at_most(name):
    assert len([line for line in FILES[f"{name}.py"].splitlines() if line]) <= 5


@pytest.mark.parametrize("name", [*SPACES, "strategy"])
def test_it_stops_exactly_at_the_cap_and_repeats_on_any_number_of_workers(name, tmp_path):
    job = ("run", *keys_for(name, tmp_path), "runs=3", "budget.evaluations=2017")
    for cpus in (1, 2):
        hbmo(*job, f"ray.cpus={cpus}", f"output={cpus}", cwd=tmp_path)
    first, again = (result_of(tmp_path / cpus)["runs"] for cpus in "12")
    assert all(run["evaluations"] == 2017 and run["verified"] for run in first)
    assert [run["solution"] for run in first] == [run["solution"] for run in again]
    assert len({run["objective"] for run in first}) == 3
    print(f"\n{name}: {[run['objective'] for run in first]}")


@pytest.mark.parametrize("name", SPACES)
def test_it_can_be_tuned(name, tmp_path):
    key, span = SPACES[name]
    sizes = ("tune.trials=4", "tune.runs=2", "runs=3", "budget.evaluations=1000", "ray.cpus=1")
    space = f"search_space.algorithm.args.{key}={span}"
    done = hbmo("tune", *keys_for(name, tmp_path), space, *sizes, "output=study", cwd=tmp_path)
    trials = [json.loads(path.read_text()) for path in tmp_path.glob("study/trials/*.json")]
    assert len({trial["parameters"][f"algorithm.args.{key}"] for trial in trials}) == 4
    assert len({json.dumps(trial["scores"]) for trial in trials}) > 1
    assert {run["evaluations"] for trial in trials for run in trial["runs"]} == {1000}
    assert f"The only parameter tuned is algorithm.args.{key}." in done.stdout
