"""One short reproduction, and all that can be done with its folder afterwards."""

import csv
import json
import shutil
from pathlib import Path
from statistics import fmean
from types import SimpleNamespace

import pytest

from hbmo_experiments.reporter import Reporter
from hbmo_experiments.reproduction.summary import conclude_reproduction
from support.commands import UNTRACKED, refusal, result_of

COMMAND = ("reproduce", "paper=expansion", "runs=3", "budget.evaluations=300", UNTRACKED)
HEJRATI = "expansion-park6_paper__hejrati"


def table_of(root):
    with (root / "reproduction.csv").open(encoding="utf-8", newline="") as file:
        return {(row["case"].partition("/")[2], row["method"]): row for row in csv.DictReader(file)}


def make_infeasible(folder, run):
    path = folder / f"runs/{run:04d}.json"
    record = json.loads(path.read_text())
    record["result"] |= {"feasible": False, "objective": 1.0}
    path.write_text(json.dumps(record))


@pytest.fixture(scope="module")
def original(tmp_path_factory, hbmo_here):
    home = tmp_path_factory.mktemp("reproduction")
    stdout = hbmo_here(*COMMAND, "output=out", cwd=home).stdout
    return SimpleNamespace(root=home / "out", stdout=stdout, table=table_of(home / "out"))


@pytest.fixture
def root(original, tmp_path):
    return Path(shutil.copytree(original.root, tmp_path / "out"))


def test_claim_stands_beside_what_the_printed_plan_gives_and_the_optimum(original):
    row = original.table["park6_paper", "HBMO"]
    assert (float(row["claim"]), row["claim_is"], row["origin"]) == (3.9686e9, "best", "paper")
    # Each stage's investment, discounted by 8.5% a year from years 2, 4 and 6.
    invested = (2125e6, 1531.25e6, 675e6)
    by_hand = sum(cost / 1.085**year for cost, year in zip(invested, (2, 4, 6), strict=True))
    assert float(row["printed_gives"]) == pytest.approx(by_hand)
    assert row["printed"] == "infeasible"
    assert "stage 2: reserve" in row["printed_breaks"]
    assert float(row["reference"]) == pytest.approx(3_144_542_003)
    rival = original.table["park6_paper", "GA"]
    assert (rival["printed"], rival["run_as"]) == ("feasible", "substitute")
    assert original.table["park6", "HBMO"]["claim"] == ""


@pytest.mark.parametrize("prefix", ["", "hbmo_"])
def test_figures_are_those_of_the_jobs_folders(original, prefix):
    for (case, _), row in original.table.items():
        result = result_of(original.root / row[f"{prefix}folder"])
        assert result["problem"] == f"expansion/{case}"
        assert result["algorithm"] == ("hbmo" if prefix else row["algorithm"])
        costs = [run["objective"] for run in result["runs"] if run["feasible"] and run["verified"]]
        assert (row[f"{prefix}evaluations"], row[f"{prefix}runs"]) == ("300", "3")
        assert int(row[f"{prefix}feasible_runs"]) == len(costs)
        assert float(row[f"{prefix}best"]) == min(costs)
        assert float(row[f"{prefix}mean"]) == pytest.approx(fmean(costs))


def test_terminal_table_fits_80_columns(original):
    lines = [line for line in original.stdout.splitlines() if str(original.root) not in line]
    assert max(map(len, lines)) <= 80
    assert "claimed 3,968,600,000 4,165,400,000" in " ".join(original.stdout.split())


def test_infeasible_runs_enter_no_average(root):
    costs = [run["objective"] for run in result_of(root / HEJRATI)["runs"]]
    make_infeasible(root / HEJRATI, 0)
    conclude_reproduction(Reporter(), root)
    row = table_of(root)["park6_paper", "HBMO"]
    assert (row["feasible_runs"], row["runs"]) == ("2", "3")
    assert float(row["mean"]) == pytest.approx(fmean(costs[1:]))


def test_job_with_no_feasible_run_has_no_figures_and_gives_status_3(root, hbmo_here):
    for run in range(3):
        make_infeasible(root / HEJRATI, run)
    hbmo_here(*COMMAND, "output=out", cwd=root.parent, status=3)
    row = table_of(root)["park6_paper", "HBMO"]
    assert (row["feasible_runs"], row["best"], row["mean"]) == ("0", "", "")


@pytest.mark.parametrize("command", [(*COMMAND, "output=out"), ("resume", "out")])
def test_stopped_reproduction_ends_with_the_same_table(original, root, hbmo_here, command):
    for name in ("reproduction.csv", f"{HEJRATI}/result.json", f"{HEJRATI}/runs/0001.json"):
        (root / name).unlink()
    shutil.rmtree(root / HEJRATI / "checkpoints")
    hbmo_here(*command, cwd=root.parent)
    assert table_of(root) == original.table


def test_job_that_never_began_is_shown_as_such(root, capsys):
    shutil.rmtree(root / HEJRATI)
    conclude_reproduction(Reporter(), root)
    assert table_of(root)["park6_paper", "HBMO"]["runs"] == "0"
    assert "no runs" in capsys.readouterr().out


def test_other_folders_are_left_alone(root, capsys):
    conclude_reproduction(Reporter(), root / HEJRATI)
    assert not (root / HEJRATI / "reproduction.csv").exists()
    assert not capsys.readouterr().out


@pytest.mark.parametrize(
    ("change", "words"),
    [("paper=reconfiguration", "holds paper=expansion"), ("seed=1", "its seed is 0, not 1")],
)
def test_different_reproduction_is_refused(original, root, capsys, change, words):
    assert words in refusal(capsys, *COMMAND, change, "output=out")
    assert table_of(root) == original.table


def test_users_own_file_of_the_tables_name_is_not_overwritten(tmp_path, capsys):
    (tmp_path / "reproduction.csv").write_text("mine")
    assert "would be overwritten" in refusal(capsys, *COMMAND, "output=.")
    assert (tmp_path / "reproduction.csv").read_text() == "mine"
