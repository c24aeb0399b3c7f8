from pathlib import Path

import pytest
import yaml

from hbmo_experiments.cli import execute
from support.commands import refusal

EXPERIMENT = """
runs: 7
problems:
  - problem: opf/case30
    budget: {evaluations: 500}
  - problem: opf/custom
    problem.path: net.m
algorithms:
  - hbmo
  - algorithm: niknam
    algorithm.size: 17
"""


@pytest.fixture
def configs(capsys):
    Path("study").mkdir()
    Path("study/plan.yaml").write_text(EXPERIMENT)

    def composed(*arguments):
        assert execute(["run", "--cfg", "job", *arguments]) == 0
        return list(yaml.safe_load_all(capsys.readouterr().out))

    return composed


def test_sweep_is_the_product_of_its_values(configs):
    jobs = configs("-m", "algorithm=hbmo,niknam", "seed=range(3)")
    assert [(job["algorithm_name"], job["seed"]) for job in jobs] == [
        (name, seed) for name in ("hbmo", "niknam") for seed in range(3)
    ]


def test_comma_in_a_file_name_does_not_split_it(configs):
    Path("a, b.m").touch()
    jobs = configs("-m", "problem=opf/custom", "problem.path=c.m,a, b.m")
    assert [Path(job["problem"]["path"]).name for job in jobs] == ["c.m", "a, b.m"]


def test_experiment_gives_each_problem_its_budget(configs):
    jobs = configs("experiment=study/plan.yaml")
    assert [job["budget"]["evaluations"] for job in jobs] == [500, 500, "auto", "auto"]
    assert [job["algorithm"]["size"] for job in jobs[1::2]] == [17, 17]
    assert {job["runs"] for job in jobs} == {7}
    assert jobs[2]["problem"]["path"] == str(Path("study/net.m").absolute())


def test_command_line_wins_and_listed_entries_keep_their_own_settings(configs):
    arguments = ("runs=2", "problem=opf/case30", "algorithm=eskandari,niknam")
    jobs = configs("experiment=study/plan.yaml", *arguments)
    assert [(j["algorithm"]["size"], j["budget"]["evaluations"], j["runs"]) for j in jobs] == [
        *((500, 500, 2), (17, 500, 2))
    ]


def test_built_in_experiment_is_chosen_by_name(configs):
    jobs = configs("experiment=main_cases", "algorithm=niknam")
    assert len({job["problem_name"].partition("/")[0] for job in jobs}) == len(jobs) == 5


def test_islands_take_other_configs_by_name(configs):
    (job,) = configs("islands.count=2", "islands.algorithms=[hbmo,niknam]")
    assert job["islands"]["algorithms"][1]["size"] == 21
    assert job["algorithm_name"] == "hbmo+niknam"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("problms: [opf/case30]", "Did you mean problems?"),
        ("problem: [opf/case30]", "Did you mean problems?"),
        ("problems: [expansion/park6, opf/case30]\nproblem.stages: 2", "problem=opf/case30: "),
        ("algorithms: [niknan]", "Did you mean niknam?"),
        ("problems: opf/case30", "must be a list"),
        ("problems: [{runs: 3}]", "entry 1 of problems names no problem"),
        ("problems: [{problem: opf/case30, ray.cpus: 1}]", "Move it to the top"),
    ],
)
def test_bad_experiment_is_refused(text, words, capsys):
    Path("plan.yaml").write_text(text)
    message = refusal(capsys, "run", "experiment=plan.yaml")
    assert "plan.yaml" in message
    assert words in message
