import shutil

import pytest
from optuna.trial import TrialState

from hbmo_tracking.study import StudyFolder
from support.commands import TOY, UNTRACKED, files_of, refusal, result_of, start, wait_until
from support.studies import recorded_trials, repeatable_part, stored_trials, tuning_of

STUDY = (
    "tune",
    *TOY,
    "algorithm=eskandari",
    "search_space=[eskandari,islands]",
    "search_space.islands.count.high=2",
    "search_space.algorithm.size.low=4",
    "search_space.algorithm.nursing.worker.sigma.low=0.05",
    "tune.runs=2",
    "runs=6",
    "budget.evaluations=900",
    "tune.holdout=[{problem:toy,problem.fault:holes}]",
    UNTRACKED,
)
TRIALS = "tune.trials=12"


@pytest.fixture(scope="module")
def study(tmp_path_factory, hbmo_here):
    folder = tmp_path_factory.mktemp("study") / "out"
    hbmo_here(*STUDY, TRIALS, "output=out", cwd=folder.parent)
    return folder


def test_the_first_trial_is_hand_picked_and_hopeless_ones_are_pruned(study):
    trials = stored_trials(f"sqlite:///{study}/study.db")
    assert [trial.number for trial in trials] == list(range(12))
    assert (trials[0].params["algorithm.size"], trials[0].params["islands.count"]) == (500, 1)
    pruned = [trial for trial in trials if trial.state == TrialState.PRUNED]
    assert pruned
    assert all(list(trial.intermediate_values) == [1] for trial in pruned)
    runs = [run for trial in StudyFolder(study).read_trials() for run in trial.runs]
    assert {(run.problem, run.evaluations) for run in runs} == {(0, 900)}


def test_the_winner_is_optunas_best_and_beats_a_colony_too_large_for_the_budget(study):
    tuning = tuning_of(study)
    trials = stored_trials(f"sqlite:///{study}/study.db")
    best = min((t for t in trials if t.state == TrialState.COMPLETE), key=lambda t: t.value)
    assert tuning["tuned"]["parameters"] == best.params
    assert tuning["default"]["parameters"] == trials[0].params | {"islands.interval": None}
    assert len(tuning["tuned"]["objectives"]) == len(tuning["default"]["objectives"]) == 6
    assert sum(tuning["tuned"]["objectives"]) < sum(tuning["default"]["objectives"])
    assert [problem["held_out"] for problem in tuning["problems"]] == [False, True]
    assert set(tuning["importances"]) == set(best.params)
    assert sum(tuning["importances"].values()) == pytest.approx(1)


def test_the_tuned_file_repeats_the_verdicts_runs(study, tmp_path, hbmo_here):
    tuning = tuning_of(study)
    job = (f"algorithm={study}/tuned.yaml", f"seed={tuning['fresh_seed']}", "runs=2")
    hbmo_here("run", *TOY, *job, "budget.evaluations=900", "output=out", UNTRACKED, cwd=tmp_path)
    objectives = [run["objective"] for run in result_of(tmp_path / "out")["runs"]]
    assert objectives == tuning["tuned"]["objectives"][:2]


def test_killed_moved_and_extended_it_is_the_same_study(study, tmp_path, hbmo_here):
    url = f"sqlite:///{tmp_path}/elsewhere.db"
    keys = ("tune.trials=10", f"tune.storage={url}", "output=out")
    driver = start(*STUDY, *keys, cwd=tmp_path, without_ray=True)
    try:
        wait_until(lambda: recorded_trials(tmp_path / "out") >= 4 or driver.poll() is not None)
    finally:
        driver.kill()
        driver.communicate()
    moved = shutil.move(tmp_path / "out", tmp_path / "moved")
    assert not (moved / "tuning.json").exists()
    hbmo_here("resume", moved, TRIALS, cwd=tmp_path)
    assert repeatable_part(moved, url) == repeatable_part(study)


def test_a_wave_that_was_half_recorded_ends_the_same(study, tmp_path, hbmo_here):
    copy = shutil.copytree(study, tmp_path / "out")
    for name in ("trials/0010.json", "trials/0011.json", "study.db"):
        (copy / name).unlink()
    hbmo_here("resume", copy, cwd=tmp_path)
    assert repeatable_part(copy) == repeatable_part(study)


def test_a_whole_study_is_untouched_and_a_damaged_one_ends_the_same(study, tmp_path, hbmo_here):
    copy = shutil.copytree(study, tmp_path / "out")
    hbmo_here("resume", copy, cwd=tmp_path)
    assert files_of(copy) == files_of(study)
    for path in (copy / "trials/0009.json", copy / "tuning.json", min(copy.glob("*/*/job.json"))):
        path.write_text("{")
    hbmo_here("resume", copy, cwd=tmp_path)
    assert repeatable_part(copy) == repeatable_part(study)
    assert files_of(copy, "trials/001*") == files_of(study, "trials/001*")


def test_a_study_whose_first_trial_fails_says_why(tmp_path, hbmo_here):
    arguments = ("tune", *TOY, "problem.fault=raise", "tune.trials=1", "tune.runs=1", UNTRACKED)
    assert "the toy broke" in hbmo_here(*arguments, cwd=tmp_path, status=1).stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((*STUDY, TRIALS, "seed=1", "output={}"), "holds a different study: its seed is 0"),
        ((*STUDY, "tune.trials=5", "output={}"), "tune.trials can only grow"),
        (("resume", "{}", "budget.evaluations=5"), "cannot change in a study"),
        (("run", *TOY, "output={}"), "holds a study"),
        (("run", "-m", *TOY, "output={}"), "holds a study"),
    ],
)
def test_a_studys_folder_takes_nothing_else(arguments, words, study, capsys):
    assert words in refusal(capsys, *(a.replace("{}", str(study)) for a in arguments))
