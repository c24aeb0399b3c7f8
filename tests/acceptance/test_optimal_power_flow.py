"""`hbmo run` on optimal power flow: with no arguments, on users' files, and on any CPUs."""

import json
import shutil

import pytest

from support.commands import UNTRACKED, hbmo, repeatable_part, result_of
from support.matpower_files import FIXTURES
from support.reference_data import reference_path, reference_values

REFERENCE = reference_values("opf")
EXPECTED = json.loads((FIXTURES / "expected.json").read_text())


def worst_gap(folder, reference):
    runs = result_of(folder)["runs"]
    assert all(run["feasible"] and run["verified"] for run in runs)
    gap = max(abs(run["objective"] / reference - 1) for run in runs)
    print(f"worst gap of {len(runs)} runs: {gap:.6%}")
    return gap


def solve(path, folder):
    hbmo("run", "problem=opf/custom", f"problem.path={path}", UNTRACKED, "output=out", cwd=folder)
    return folder / "out"


def test_no_arguments(tmp_path):
    hbmo("run", cwd=tmp_path)
    (folder,) = (tmp_path / "outputs").iterdir()
    assert worst_gap(folder, REFERENCE["ieee30_valve_zones"]["objective"]) < 0.001


@pytest.mark.parametrize("case", ["5_pjm", "14_ieee", "30_ieee", "30_as", "57_ieee"])
def test_pglib(case, tmp_path):
    name = f"pglib_opf_case{case}.m"
    folder = solve(reference_path(f"public/pglib/{name}"), tmp_path)
    assert worst_gap(folder, REFERENCE[name]["published"]) < 0.01


@pytest.mark.parametrize("name", [name for name in EXPECTED if "objective" in EXPECTED[name]])
def test_odd_file_under_an_odd_name(name, tmp_path):
    shutil.copy(FIXTURES / name, tmp_path / "Übersicht (1), neu.m")
    assert worst_gap(solve("Übersicht (1), neu.m", tmp_path), EXPECTED[name]["objective"]) < 0.001


@pytest.mark.parametrize("algorithm", ["hbmo", "eskandari", "eskandari_improved"])
def test_same_seed_on_one_and_two_cpus(algorithm, tmp_path):
    for cpus in (1, 2):
        job = (f"algorithm={algorithm}", "budget.evaluations=19999", f"ray.cpus={cpus}")
        hbmo("run", *job, UNTRACKED, f"output={cpus}", cwd=tmp_path)
    assert repeatable_part(tmp_path / "1") == repeatable_part(tmp_path / "2")
    assert {run["evaluations"] for run in result_of(tmp_path / "1")["runs"]} == {19999}
