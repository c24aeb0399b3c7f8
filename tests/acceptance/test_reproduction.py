"""Each paper, with two short runs a job. The printed solutions are replayed in full."""

import csv

import pytest

from support.commands import UNTRACKED, result_of, start
from support.reference_data import reference_values

PAPERS = ["estimation", "expansion", "hydrothermal", "opf", "reconfiguration"]


@pytest.fixture(scope="module", params=PAPERS)
def reproduction(request, tmp_path_factory):
    home, paper = tmp_path_factory.mktemp(request.param), request.param
    arguments = (f"paper={paper}", "runs=2", "budget.evaluations=20000", UNTRACKED, "output=out")
    process = start("reproduce", *arguments, cwd=home)
    stdout, stderr = process.communicate()
    with (home / "out/reproduction.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    # A rival may end infeasible at this budget, as `pso` does on `opf/case30`.
    assert process.returncode == (3 if any(r["feasible_runs"] == "0" for r in rows) else 0), stderr
    return paper, home / "out", rows, stdout


def test_every_answer_is_verified_and_no_run_beats_the_reference(reproduction):
    _, root, rows, _ = reproduction
    for row in rows:
        assert bool(row["folder"]) == (row["run_as"] != "not run")
        if row["folder"] and row["reference"]:
            assert all(run["verified"] for run in result_of(root / row["folder"])["runs"])
            assert row["evaluations"] == row["hbmo_evaluations"] == "20000"
            least = min(float(row["best"] or "inf"), float(row["hbmo_best"]))
            assert least >= float(row["reference"]) * (1 - 1e-5)


def test_printed_solutions_give_and_break_what_another_implementation_found(reproduction):
    paper, _, rows, _ = reproduction
    known = reference_values(paper)
    headlines = {row["case"].partition("/")[2]: row for row in reversed(rows)}
    for case, row in headlines.items():
        theirs = known[case]["paper"]
        if theirs["replayed"] is None:
            assert row["printed"] == "not printed"
        else:
            assert float(row["printed_gives"]) == pytest.approx(theirs["replayed"], rel=1e-5)
            assert (row["printed"] == "feasible") == (not theirs["violations"])


def test_terminal_table_fits_80_columns(reproduction):
    _, root, _, stdout = reproduction
    assert max(len(line) for line in stdout.splitlines() if str(root) not in line) <= 80
