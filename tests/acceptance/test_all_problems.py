"""`hbmo run` and `hbmo evaluate` on every built-in case, and `evaluate` on PGLib's too."""

import json

import pytest

from hbmo_experiments.cli import execute
from support.commands import UNTRACKED, hbmo, result_of
from support.reference_data import reference_path, reference_values
from support.violations import without_percent

PROBLEMS = ["opf", "dispatch", "hydrothermal", "expansion", "reconfiguration", "estimation"]
REFERENCES = {
    f"{problem}/{case}": entry
    for problem in PROBLEMS
    for case, entry in reference_values(problem).items()
}
BUILT_IN = [name for name in REFERENCES if not name.endswith(".m")]
PGLIB = [name for name in REFERENCES if name.startswith("opf/pglib")]


def problem_keys(name):
    if name in BUILT_IN:
        return [f"problem={name}"]
    path = reference_path(f"public/pglib/{name.removeprefix('opf/')}")
    return ["problem=opf/custom", f"problem.path={path}"]


def tolerance(name):
    return {"rel": 1e-4 if name.startswith("estimation") else 1e-6, "abs": 5e-7}


@pytest.mark.parametrize("problem", PROBLEMS)
def test_default_budget_gives_verified_answers_near_the_reference(problem, tmp_path):
    names = [name for name in BUILT_IN if name.startswith(problem)]
    hbmo("run", "-m", f"problem={','.join(names)}", UNTRACKED, "output=out", cwd=tmp_path)
    results = [result_of(path.parent) for path in tmp_path.glob("out/*/result.json")]
    assert sorted(result["problem"] for result in results) == sorted(names)
    for result in results:
        assert all(run["feasible"] and run["verified"] for run in result["runs"])
        best = result["runs"][result["best_run"]]["objective"]
        gap = best / REFERENCES[result["problem"]]["objective"] - 1
        print(f"{result['problem']}: {gap:.5%}")
        assert gap < 0.01


@pytest.mark.parametrize("name", [n for n in BUILT_IN + PGLIB if "solution" in REFERENCES[n]])
def test_evaluate_reproduces_the_reference_and_the_paper(name, tmp_path, capsys):
    def evaluate(solution):
        (tmp_path / "a.json").write_text(json.dumps(solution))
        status = execute(["evaluate", *problem_keys(name), f"solution={tmp_path / 'a.json'}"])
        return status, json.loads(capsys.readouterr().out or "null")

    entry = REFERENCES[name]
    status, report = evaluate(entry["solution"])
    assert (status, report["objective"]) == (
        0,
        pytest.approx(entry["objective"], **tolerance(name)),
    )
    printed = entry.get("paper") or {}
    for paper in (printed, printed.get("ga", {}), printed.get("as_printed", {})):
        if not paper.get("solution"):
            continue
        status, report = evaluate(paper["solution"])
        assert report["objective"] == pytest.approx(paper["replayed"], **tolerance(name))
        assert len(report["violations"]) == len(paper["violations"])
        # Other problems' references may word them differently.
        if name.startswith("opf/"):
            assert without_percent(report["violations"]) == set(paper["violations"])
        assert status == (3 if paper["violations"] else 0)
    assert evaluate(dict.fromkeys(entry["solution"], "text")) == (2, None)
