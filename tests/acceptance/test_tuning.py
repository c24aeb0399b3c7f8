"""The optimal power flow paper's parameters, tuned at full size."""

from statistics import median

import pytest
from scipy.stats import mannwhitneyu

from support.commands import UNTRACKED, hbmo, start, wait_until
from support.studies import recorded_trials, repeatable_part, tuning_of

STUDY = ("tune", "problem=opf/ieee30_valve_zones", "algorithm=eskandari", "tune.trials=40")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    root = tmp_path_factory.mktemp("study")
    print(hbmo(*STUDY, "ray.cpus=2", "output=out", cwd=root).stdout)
    return root / "out"


def test_tuned_parameters_beat_the_papers_on_fresh_seeds(study):
    tuning = tuning_of(study)
    default, tuned = (tuning[side]["objectives"] for side in ("default", "tuned"))
    assert len(default) == len(tuned) == 20
    assert median(tuned) < median(default)
    assert tuning["p_value"] < 0.05
    assert mannwhitneyu(tuned, default).pvalue < 0.05


def test_one_cpu_and_a_kill_midway_give_the_same_study(study, tmp_path):
    driver = start(*STUDY, "ray.cpus=1", "output=out", UNTRACKED, cwd=tmp_path)
    wait_until(lambda: recorded_trials(tmp_path / "out") >= 20, seconds=900)
    wait_until(lambda: list(tmp_path.glob("out/checkpoints/0021-0/checkpoints/*.npz")))
    driver.kill()
    driver.communicate()
    hbmo("resume", "out", "ray.cpus=1", cwd=tmp_path)
    assert repeatable_part(tmp_path / "out") == repeatable_part(study)
