"""What a release stored opens whole in every later one. These fixtures are never made again."""

import shutil

import pytest
from omegaconf import OmegaConf

import hbmo
from hbmo_tracking.folder import ResultFolder
from support.commands import TESTS, result_of
from support.stored_results import STORED, assert_extended, assert_reported_and_synced


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(STORED, tmp_path / "moved")


def test_job_of_format_1_is_extended_from_its_checkpoint(tmp_path, hbmo_here):
    stored = TESTS / "fixtures/format_1"
    job = shutil.copytree(stored, tmp_path / "job")
    output = hbmo_here("resume", job, "budget.evaluations=3600", "plots=false", cwd=tmp_path)
    assert "damaged" not in output.stderr
    (old,), (new,) = result_of(stored)["runs"], result_of(job)["runs"]
    assert (new["evaluations"], new["verified"]) == (3600, True)
    assert new["objective"] <= old["objective"]
    *improvements, _ = (stored / "convergence.csv").read_text().splitlines()
    assert (job / "convergence.csv").read_text().splitlines()[: len(improvements)] == improvements


@pytest.mark.parametrize(
    ("name", "old_meaning"),
    [
        # It energises a planned line that has no switch, and today's answer is 78.574 kW.
        ("feeder", 31.030),
        # It holds the source 1% too low, and today's fit is near 0.
        ("estimate", 7262.714),
        # It loses both circuits at once, and today's cost is 1,813.94.
        ("outage", 2341.794),
    ],
)
def test_job_keeps_the_meaning_that_it_was_run_with(name, old_meaning, stored, hbmo_here):
    problem = ResultFolder(stored / name).read_config()["problem"]
    hbmo_here("resume", name, "budget.evaluations=600", "plots=false", cwd=stored)
    assert_extended(STORED / name, stored / name, 600)
    assert result_of(stored / name)["runs"][0]["objective"] == pytest.approx(old_meaning, rel=1e-3)
    # Its config is now of today's format, and must say the same. It may have further keys.
    rewritten = ResultFolder(stored / name).read_config()["problem"]
    assert OmegaConf.merge(rewritten, problem | {"path": rewritten["path"]}) == rewritten


def test_sweep_is_extended(stored, hbmo_here):
    hbmo_here("resume", "sweep", "budget.evaluations=400", "plots=false", cwd=stored)
    assert_extended(STORED / "sweep", stored / "sweep", 400)


def test_study_keeps_its_trials_and_gains_more(stored, hbmo_here):
    hbmo_here("resume", "study", "tune.trials=6", "plots=false", cwd=stored)
    trials = sorted((stored / "study/trials").glob("*.json"))
    assert len(trials) == 6
    for trial in trials[:4]:
        assert trial.read_bytes() == (STORED / "study/trials" / trial.name).read_bytes()


def test_study_is_reported_and_synced(stored, tmp_path):
    logged = assert_reported_and_synced([stored / "study"], tmp_path)
    assert sum("hbmo.study" in run.data.tags for run in logged) >= 1 + 4


def test_ask_and_tell_goes_on():
    search = hbmo.AskTell.load(STORED / "ask_tell.npz")
    assert (search.result.nfev, search.result.fun) == (86, 1.0229866967802876)
    while len(points := search.ask()):
        loss = (points[:, 0] - 7) ** 2 + (points[:, 1] - 3) ** 2
        search.tell(loss, constraints=points.sum(axis=1) - 9)
    assert search.result.fun == pytest.approx(1, abs=1e-3)
