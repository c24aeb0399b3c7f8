"""A new job from a saved config."""

import json
import shutil
from pathlib import Path

import pytest
import yaml

from hbmo_experiments.cli import execute
from support.commands import TESTS, TOY, UNTRACKED, refusal, repeatable_part

STORED = TESTS / "fixtures/format_1_results"
JOB = ("problem=opf/case30", "algorithm=de", "algorithm.size=9", "seed=4", "budget.stall=70")


@pytest.fixture
def printed(capsys):
    def config(*arguments, command="run"):
        assert execute([command, "--cfg", "job", *map(str, arguments)]) == 0
        return yaml.safe_load(capsys.readouterr().out)

    return config


@pytest.fixture
def saved(printed):
    def save(*arguments, **options):
        Path("old").mkdir()
        config = printed(*arguments, **options)
        Path("old/config.yaml").write_text(yaml.safe_dump(config))
        return config

    return save


@pytest.mark.parametrize(
    "way",
    [
        "config=old",
        "config=old/config.yaml",
        "experiment=old/config.yaml",
        "--config-path old --config-name config",
        "-cd old -cn config.yaml",
        "-cn old/config.yaml",
    ],
)
def test_all_but_the_folder_and_the_cluster_is_carried_over(saved, printed, way):
    saved(*JOB, "output=old", "ray.address=head:6379")
    assert printed(*way.split()) == printed(*JOB)


@pytest.mark.parametrize(
    "change", ["seed=5", "algorithm.size=12", "problem=dispatch/day5", "islands.count=2"]
)
def test_keys_and_groups_apply_on_top(saved, printed, change):
    saved(*JOB)
    assert printed("config=old", change) == printed(*JOB, change)


def test_a_front_keeps_its_reference_point_only_for_the_same_problem(saved, printed):
    saved(*JOB[:1], "problem.tradeoffs=[cost,loss]", "problem.reference_point=[900,9]")
    assert printed("config=old", "seed=1")["problem"]["reference_point"] == [900, 9]
    assert printed("config=old", "problem.zones=false")["problem"].get("reference_point") is None


def test_a_solution_is_checked_against_a_saved_problem(saved, capsys):
    saved("problem=dispatch/sinha13", "algorithm=de", "seed=4")
    Path("mine.json").write_text(json.dumps({"p_mw": [[100] * 13]}))
    assert execute(["evaluate", "config=old/config.yaml", "solution=mine.json"]) == 3
    assert json.loads(capsys.readouterr().out)["problem"] == "dispatch/sinha13"


def test_mixed_islands_stay_until_another_algorithm_is_chosen(saved, printed):
    old = saved("islands.count=2", "islands.algorithms=[hbmo,niknam]")
    assert printed("config=old") == old
    assert printed("config=old", "algorithm=de") == printed("islands.count=2", "algorithm=de")


def test_a_study_gives_a_study_or_its_hand_picked_job(saved, printed):
    keys = ("algorithm=de", "runs=7", "tune.sampler=cmaes", "search_space.algorithm.size.high=50")
    old = saved(*keys, command="tune")
    assert printed("config=old", command="tune") == old
    assert printed("config=old")["algorithm"] == old["algorithm"]


def test_config_of_the_first_release_keeps_its_meaning_and_finds_its_moved_input(printed):
    shutil.copytree(STORED, "moved")
    problem = printed("config=moved/feeder")["problem"]
    assert problem["switchable"] == "lines"
    assert Path(problem["path"]).samefile("moved/inputs/planned_line.json")


def test_new_job_gives_the_old_digits(hbmo_here):
    hbmo_here("run", *TOY, "seed=3", "budget.evaluations=300", UNTRACKED, "output=a", cwd=Path())
    hbmo_here("run", "config=a", "output=b", cwd=Path())
    assert repeatable_part(Path("a")) == repeatable_part(Path("b"))


def test_what_cannot_be_carried_over_is_refused(saved, capsys):
    saved(*JOB, "tracking.uri=postgresql://ann:secret@localhost/runs")
    Path("part.yaml").write_text("runs: 3")
    assert "tracking.uri=ADDRESS" in refusal(capsys, "run", "config=old")
    assert "islands.count=N" in refusal(capsys, "run", "config=old", "islands.interval=3")
    assert "experiment=FILE" in refusal(capsys, "run", "config=part.yaml")
    assert "one job's folder" in refusal(capsys, "run", f"config={STORED / 'sweep'}")
    assert "config=FILE" in refusal(capsys, "run", "old/config.yaml")
    assert "lost.yaml" in refusal(capsys, "run", "-cn", "lost")
