import json
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from hbmo_experiments.cli import execute
from hbmo_experiments.cli.usage import COMMANDS
from support.commands import refusal
from support.matpower_files import FIXTURES
from support.violations import without_percent

REFERENCE = json.loads((FIXTURES.parent / "opf_reference.json").read_text())["ieee30_smooth"]
EVALUATE = ["evaluate", "problem=opf/ieee30_smooth", "solution=answer.json"]


@pytest.mark.parametrize("command", [[], *([name] for name in COMMANDS)])
def test_help_imports_nothing_heavy(command):
    script = (
        "import sys; from hbmo_experiments.cli import execute\n"
        f"assert execute({[*command, '--help']}) == 0\n"
        "assert not {'ray', 'mlflow', 'numpy', 'hydra'} & set(sys.modules)"
    )
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert output.stdout.startswith(b"usage: hbmo")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("rnu", "Did you mean run?"),
        ("run budget.evalutions=5", "Did you mean budget.evaluations?"),
        ("run +budgte.evaluations=5", "Did you mean budget.evaluations?"),
        ("run evaluations=5", "Did you mean budget.evaluations?"),
        ("run algoritm=eskandari", "Did you mean algorithm?"),
        ("run algorithm.sise=5", "Did you mean algorithm.size?"),
        ("run algorithm=eskandri", "Did you mean eskandari?"),
        ("run problem=opf/ieee30_smoth", "Did you mean opf/ieee30_smooth?"),
        ("run problem=ieee30_smooth", "Did you mean opf/ieee30_smooth?"),
        ("run problem=expansion/costum", "Did you mean expansion/"),
        ("run problem=reconfiguration/das70_fuzzy problem.system=zhang118", "baran33 or das70"),
        ("run algorithm=de islands.count=2", "Only HBMO"),
        ("run islands.count=4 budget.evaluations=3", "at least 4"),
        ("run islands.topology=rign", "Did you mean ring?"),
        ("run problem=opf", "opf/case30"),
        ("run budget.evaluations=-5", "is -5, but must be a whole number (at least 1"),
        ("run budget.evaluations=2.5", "must be a whole number"),
        ("run budget.evaluations=20,000", "without commas"),
        ("run budget.evaluations=null", "might never stop"),
        ("run budget.seconds=0", "above 0"),
        ("run budget.target=nan", "must be a number"),
        ("run budget=5", "Set its keys: evaluations"),
        ("run runs=true", "must be a whole number"),
        ("run seed=-1", "at least 0"),
        ("run seed=(", "cannot be read"),
        ("run seed=${nothing}", "nothing"),
        ("run ray.cpus=0", "at least 1"),
        ("run ray.address=nowhere", "HOST:PORT"),
        ("run output=", "output is empty"),
        ("run tracking.uri=file:mlruns", "sqlite:///mlflow.db"),
        ("run problem=opf/custom", "problem.path is missing"),
        ("run problem=opf/custom problem.path=absent.m", "absent.m"),
        ("run problem.path=mine.m", "Add problem=opf/custom"),
        ("run algorithm=absent.yaml", "absent.yaml"),
        ("run algorithm=eskandari algorithm.flight.speed_min=3e4", "below speed_max"),
        ("run algorithm.flight._target_=os.system", "must be a dataclass with fly"),
        ("run --runs 3", "key=value"),
        ("run mine.m", "key=value"),
        ("run --config-dir absent", "no folder"),
        ("evaluate", "solution is missing"),
        ("ui", "no MLflow store"),
    ],
)
def test_bad_argument_is_refused_with_its_cure(arguments, words, capsys, tmp_path):
    assert words in refusal(capsys, *arguments.split())
    assert not list(tmp_path.iterdir())


def test_all_faults_come_together(capsys):
    message = refusal(capsys, "run", "runs=0", "sed=1", "budget.stall=0")
    assert all(key in message for key in ("runs", "seed", "budget.stall"))


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("unknown_statement.m", ["line 37", "scale_for_winter"]),
        ("swapped_limits.m", ["generator 2", "110", "10"]),
        ("stranded_load.m", ["bus 6"]),
        ("missing_bus.m", ["branch 5", "bus 44"]),
        ("cut_short.m", ["branch"]),
    ],
)
def test_bad_network_is_refused_before_anything_starts(name, words, capsys, tmp_path):
    message = refusal(capsys, "run", "problem=opf/custom", f"problem.path={FIXTURES / name}")
    assert all(word in message for word in [name, *words])
    assert not list(tmp_path.iterdir())


def test_printed_config_is_whole_and_overridden(capsys):
    arguments = ["algorithm=eskandari_improved", "algorithm.size=7", "budget.evaluations=1e4"]
    assert execute(["run", "--cfg", "job", *arguments, "output=007"]) == 0
    config = yaml.safe_load(capsys.readouterr().out)
    assert (config["algorithm"]["size"], config["algorithm"]["drones"]) == (7, 400)
    assert config["algorithm"]["breeding"]["printed_difference"] is False
    assert (config["seed"], config["runs"], config["budget"]["evaluations"]) == (0, 4, 10_000)
    assert Path(config["output"]).name == "007"


def test_users_configs_are_listed_and_build_on_ours(capsys):
    Path("my conf/algorithm").mkdir(parents=True)
    text = "# A small one\ndefaults: [eskandari, _self_]\nsize: 9\n"
    Path("my conf/algorithm/small.yaml").write_text(text)
    assert execute(["list", "--config-dir", "my conf"]) == 0
    assert "A small one" in capsys.readouterr().out
    for choice in (
        ["--config-dir", "my conf", "algorithm=small"],
        ["algorithm=my conf/algorithm/small.yaml"],
    ):
        assert execute(["run", "--cfg", "job", *choice]) == 0
        config = yaml.safe_load(capsys.readouterr().out)
        assert config["algorithm_name"] == "small"
        assert (config["algorithm"]["size"], config["algorithm"]["drones"]) == (9, 400)


def test_users_config_is_never_hidden_by_one_of_ours(capsys):
    Path("conf/algorithm").mkdir(parents=True)
    Path("conf/algorithm/eskandari.yaml").write_text("size: 9")
    arguments = ("--cfg", "job", "--config-dir", "conf", "algorithm=eskandari")
    assert "Rename it" in refusal(capsys, "run", *arguments)


def test_broken_yaml_is_refused_by_line(capsys):
    Path("mine.yaml").write_text("size: 9\n  drones: [3\n")
    assert "mine.yaml, line 2" in refusal(capsys, "run", "algorithm=mine.yaml")


@pytest.mark.parametrize(
    "content",
    [REFERENCE["solution"], REFERENCE, {"best_run": 1, "runs": [{}, {"run": 1, **REFERENCE}]}],
)
def test_evaluate_accepts_the_reference(content, capsys):
    Path("answer.json").write_text(json.dumps(content), encoding="utf-16")
    assert execute(EVALUATE) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["objective"] == pytest.approx(REFERENCE["objective"], rel=1e-8)
    assert (report["feasible"], report["violations"]) == (True, [])


def test_evaluate_rejects_the_papers_solution(capsys):
    Path("answer.json").write_text(json.dumps(REFERENCE["paper"]["solution"]))
    assert execute(EVALUATE) == 3
    broken = json.loads(capsys.readouterr().out)["violations"]
    assert without_percent(broken) == set(REFERENCE["paper"]["violations"])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "line 1"),
        ('{"p_mw": [1,],}', "column"),
        ('{"tap": 1, "tap": 2}', '"tap" twice'),
        ("[" * 100_000, "nested"),
        ("[]", "p_mw"),
    ],
    ids=lambda value: value[:12],
)
def test_evaluate_refuses_what_is_no_solution(text, words, capsys):
    Path("answer.json").write_text(text)
    message = refusal(capsys, *EVALUATE)
    assert "answer.json" in message
    assert words in message
