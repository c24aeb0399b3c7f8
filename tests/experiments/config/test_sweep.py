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


@pytest.mark.parametrize(
    ("argument", "key", "names"),
    [
        ("algorithm=choice(de,pso)", "algorithm_name", ["de", "pso"]),
        ("algorithm=glob(tava*)", "algorithm_name", ["tavakoli", "tavakoli_improved"]),
        ("algorithm=glob([p*,d*],exclude=de)", "algorithm_name", ["pso"]),
        (
            "problem=choice(opf/case30, 'dispatch/day5')",
            "problem_name",
            ["opf/case30", "dispatch/day5"],
        ),
        ("problem=glob(estimation/*)", "problem_name", ["estimation/ieee34", "estimation/rural85"]),
    ],
)
def test_hydras_functions_sweep_over_a_group(configs, argument, key, names):
    assert [job[key] for job in configs("-m", argument)] == names


def test_glob_finds_the_users_configs_and_files(configs):
    Path("study/algorithm").mkdir()
    Path("study/algorithm/mine.yaml").write_text("defaults: [de]")
    for name in ("b (1).m", "a.m", "a.txt"):
        Path("study", name).touch()
    arguments = ("algorithm=glob(m*)", "problem=opf/custom", "problem.path=glob(study/*.m)")
    jobs = configs("-m", "-cd", "study", *arguments)
    assert [(job["algorithm_name"], Path(job["problem"]["path"]).name) for job in jobs] == [
        ("mine", "a.m"),
        ("mine", "b (1).m"),
    ]


@pytest.mark.parametrize(
    ("arguments", "cure"),
    [
        ("run algorithm=choice(de,pso)", "Add -m"),
        ("run -m problem=glob(grid/*)", "matches nothing"),
        ("run -m seed=glob(*)", "List values"),
        (
            "run -m algorithm.size=tag(log,interval(8,64))",
            "algorithm.size={low:8,high:64,log:true}",
        ),
        ("tune algorithm.size=choice(8,64)", "algorithm.size={choices:[8,64]}"),
        ("run -m hydra/sweeper=optuna", "hbmo tune"),
        ("tune hydra.sweeper.n_trials=9", "tune.trials=N"),
        ("tune hydra/sweeper/sampler=tpe", "tune.sampler="),
        ("run --info", "hbmo list"),
    ],
)
def test_other_habits_of_hydra_are_refused_with_our_equivalent(capsys, arguments, cure):
    assert cure in refusal(capsys, *arguments.split())
