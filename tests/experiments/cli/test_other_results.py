import json

import pytest

from hbmo_experiments.cli import execute
from hbmo_experiments.cli.other_results import with_other_results
from hbmo_problems.errors import InputError
from hbmo_tracking.report.grouping import read_results
from hbmo_tracking.report.records import ReportInput
from support.made_results import made_job

HEADER = "problem,algorithm,run,evaluations,objective,feasible,violation,budget\n"


def table(folder, rows, name="theirs.csv"):
    (folder / name).write_text(HEADER + rows)
    return folder / name


def test_their_runs_meet_ours_and_are_marked(tmp_path):
    ours = made_job(tmp_path / "ours", range(100, 110), input_name="north.m")
    rows = "".join(f"north.m,ga,{run},900,{50 + run},,,1000\n" for run in range(10))
    theirs = table(tmp_path, rows + "north.m,ga,0,10,70,yes,,\nnorth.m,ga,10,900,1,no,,\n")
    assert execute(["report", str(ours), str(theirs), f"output={tmp_path / 'report'}"]) == 0
    comparison = json.loads((tmp_path / "report/comparison.json").read_text())
    (problem,) = comparison["problems"]
    ga, (pair,) = problem["algorithms"][0], problem["pairs"]
    assert (ga["algorithm"], ga["verified"], ga["median_seconds"]) == ("ga (unverified)", 0, None)
    assert ga["objectives"] == [*range(50, 60), None]
    assert (pair["outcome"], pair["equal_budgets"]) == ("win", True)
    assert problem["baseline"]["objective"] == 100
    assert any("No independent solver" in warning for warning in comparison["warnings"])
    assert "ga (unverified)" in (tmp_path / "report/tables/summary.tex").read_text()


def test_a_table_alone_gets_curves_and_a_built_in_cases_reference(tmp_path):
    rows = "opf/case30,a,3,50,600,,0,\nopf/case30,a,3,5,1,,0.2,\nopf/case30,a,3,20,700,,,\n"
    (problem,) = with_other_results(ReportInput([]), table(tmp_path, rows)).problems
    (run,) = problem.groups[0].runs
    assert (run.number, run.objective, run.progress) == (3, 600, [(20, 700), (50, 600)])
    assert problem.reference.case == "opf/case30"


def test_a_misspelt_problem_stands_alone_with_a_warning(tmp_path):
    ours = read_results([made_job(tmp_path / "ours", [1])])
    results = with_other_results(ours, table(tmp_path, "toyy,a,0,5,1,,,\n"))
    assert len(results.problems) == 2
    assert "Did you mean toy?" in results.warnings[-1]


@pytest.mark.parametrize(
    ("rows", "fault"),
    [
        ("p,a,0,5,1,,,\np,a,0,9,2,,,\n", "row 3.*objective rises from 1"),
        ("p,a,0,5,1,,,\np,a,0,9,0,no,,\n", "row 3.*follows a feasible one"),
        ("p,a,0,5,1,yes,0.1,\n", "row 2.*with a violation"),
        ("p,a,0,5,1,,,4\n", "above the budget of 4"),
        ("p,a,0,5,1,,,5\np,a,1,5,1,,,6\n", "several budgets"),
        ("p,a,0,5,1,,,\np,a,0,5,1,,,\n", "row 3.*the same"),
        ("p,a,0,5,cheap,,,\n", "row 2.*objective is 'cheap'"),
        ("toy,a,0,5,1,,,\n", r"may mean toy \(a.m\) or toy \(b.m\)"),
        ("a.m,a,0,5,1,,,\ntoy (a.m),a,1,5,1,,,\n", "row 3.*has a on toy"),
    ],
)
def test_faults_are_named_with_their_row(tmp_path, rows, fault):
    jobs = [made_job(tmp_path / n, [1], input_name=n, input_hash=n) for n in ("a.m", "b.m")]
    with pytest.raises(InputError, match=fault):
        with_other_results(read_results(jobs), table(tmp_path, rows))
