"""An override takes effect, or is refused with its cure."""

import shutil
from datetime import date
from pathlib import Path

import pytest
import yaml

from hbmo_experiments.cli import execute
from hbmo_experiments.config.catalogue import Catalogue
from hbmo_experiments.config.composition import compose_tree
from hbmo_experiments.config.overrides import overridden, parse_overrides, single_values
from hbmo_experiments.config.schema import JobConfig
from hbmo_experiments.config.sweep import job_values
from hbmo_experiments.config.typed import build, describe, flattened
from hbmo_experiments.tuning.composition import compose_study
from hbmo_experiments.tuning.plan import plan_study
from hbmo_problems.errors import InputError
from hbmo_tracking.folder import yaml_text
from support.commands import TESTS, refusal

CATALOGUE = Catalogue([TESTS / "fixtures/conf"])
SQP = "algorithm.nursing.workers.sqp"
MIXED = "islands.count=2 islands.algorithms=[hbmo,niknam]"


@pytest.fixture(autouse=True)
def environment(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for name, value in {"PLACE": "north", "COUNT": "7", "NAME": "de", "ODD": "${seed}"}.items():
        monkeypatch.setenv(name, value)


def config_of(*arguments):
    return build(JobConfig, compose_tree(CATALOGUE, single_values(arguments)))


def sweep(*arguments):
    jobs = job_values(CATALOGUE, parse_overrides(arguments, sweep=True))
    return [build(JobConfig, compose_tree(CATALOGUE, values)) for values in jobs]


def study(*arguments):
    return plan_study(compose_study(CATALOGUE, ["problem=toy", *arguments]))


def resumed(config, *arguments):
    stored = yaml.safe_load(yaml_text(describe(config)))
    return build(JobConfig, overridden(stored, single_values(arguments)))


def workers(algorithm):
    return {name for name, worker in algorithm.nursing.workers.items() if worker}


@pytest.mark.parametrize("argument", [f"~{SQP}", f"{SQP}=null", f"++{SQP}=null"])
def test_a_dropped_worker_stays_dropped_when_stored_swept_and_tuned(argument):
    rest = workers(config_of().algorithm) - {"sqp"}
    plan = study(argument)
    trial = plan.plans_with(plan.hand_picked | {"algorithm.size": 9})[0].config
    for config in (resumed(config_of(argument)), *sweep(argument, "seed=1,2"), trial):
        assert workers(config.algorithm) == rest
    assert not any(key.startswith(SQP) for key in plan.space)


def test_one_islands_algorithm_takes_its_own_overrides():
    changes = ("~islands.algorithms.0.nursing.workers.sqp", "islands.algorithms.1.size=${runs}")
    ours, theirs = config_of(*MIXED.split(), *changes).islands.algorithms
    assert "sqp" not in workers(ours)
    assert theirs.size == 4


@pytest.mark.parametrize("name", ["hbmo", "tavakoli_improved", "de"])
def test_removing_any_key_changes_the_job_or_leaves_null_or_is_refused(name):
    chosen = (f"algorithm={name}", "budget.stall=5")
    before = config_of(*chosen)
    settings = dict(flattened(describe(before)))
    for key in {*settings, *(key.rpartition(".")[0] for key in settings)} - {""}:
        try:
            after = config_of(*chosen, f"~{key}")
        except InputError as error:
            after = str(error)
            assert key.partition(".")[0] in after
        assert after != before or settings[key] is None, key


@pytest.mark.parametrize(
    ("arguments", "key", "value"),
    [
        ("budget.stall=5 ~budget.evaluations", "budget.evaluations", None),
        ("algorithm=eskandari ~algorithm.size", "algorithm.size", 32),
        ("+runs=2 ++runs=3", "runs", 3),
        ("runs=7 algorithm.size=${runs}", "algorithm.size", 7),
        ("runs=${algorithm.size}", "runs", 32),
        ("runs=${oc.env:COUNT}", "runs", 7),
        ("algorithm=${oc.env:NAME}", "algorithm_name", "de"),
        ("seed=3 output=/${oc.env:PLACE}/${algorithm_name}_${seed}", "output", "/north/hbmo_3"),
        ("output=/${oc.env:ABSENT,south}", "output", "/south"),
        ("output=/${tracking.experiment} tracking.experiment=${seed}", "output", "/0"),
        ("output=/${now:%Y}", "output", f"/{date.today().year}"),
        ("tracking.uri=sqlite:///${oc.env:PLACE}.db", "tracking.uri", "sqlite:///north.db"),
        ("problem=opf/custom problem.path=/${oc.env:PLACE}.m", "problem.path", "/north.m"),
        ("output=/a${x}b${", "output", "/a${x}b${"),
        (r"output=/\${seed}_${runs}", "output", "/${seed}_4"),
        ("output=/${oc.env:ODD}", "output", "/${seed}"),
    ],
)
def test_an_override_takes_effect_and_is_kept_on_resuming(arguments, key, value):
    config = resumed(config_of(*arguments.split()), "ray.cpus=${runs}")
    assert dict(flattened(describe(config)))[key] == value
    assert config.ray.cpus == config.runs


def test_a_file_that_exists_is_meant_as_it_is_written():
    Path("${seed}.m").touch()
    assert config_of("problem=opf/custom", "problem.path=${seed}.m").problem.path.is_file()


def test_a_study_resolves_its_own_keys():
    plan = study(
        "tune.trials=${oc.env:COUNT}",
        "tune.storage=sqlite:///${oc.env:PLACE}_${tune.runs}.db",
        "search_space.algorithm.size.high=${runs}",
    )
    assert (plan.config.tune.trials, plan.config.tune.storage) == (7, "sqlite:///north_6.db")
    assert plan.space["algorithm.size"].high == 20


def test_an_experiment_finds_files_by_the_environment_and_from_its_folder(monkeypatch):
    monkeypatch.setenv("DATA", "/data")
    Path("plan").mkdir()
    Path("plan/small.yaml").write_text("size: ${runs}")
    Path("plan/it.yaml").write_text(
        "problem: opf/custom\nproblem.path: ${oc.env:DATA}/a.m\n"
        "islands: {count: 2, algorithms: [small.yaml]}"
    )
    (config,) = sweep("experiment=plan/it.yaml", "seed=1")
    assert (config.problem.path, config.algorithms[0].size) == (Path("/data/a.m"), 4)


@pytest.mark.parametrize(
    ("make", "arguments", "words"),
    [
        (config_of, f"~{SQP}p", "Did you mean sqp?"),
        (config_of, f"algorithm=eskandari ~{SQP}", f"no key {SQP}"),
        (config_of, "algorithm=hejrati algorithm.nursing.workers.shfit=null", "mean shift?"),
        (config_of, "~algorithm.nursing.workers", "=null"),
        (config_of, "algorithm.nursing.workers={}", "=null"),
        (config_of, "algorithm=hejrati algorithm.nursing.workers={}", "changes nothing"),
        (config_of, "~algorithm.size", "cannot be removed. Give it as algorithm.size="),
        (config_of, "~algorithm", "algorithm=NAME"),
        (config_of, "algorithm.size=???", "algorithm.size is missing"),
        (config_of, "~sed", "Did you mean seed?"),
        (config_of, "~seed=3", "takes no value"),
        (config_of, "algorithm=python algorithm.target=a:b ~algorithm.args.x", "is not set"),
        (config_of, "hydra.run.dir=out", "output=DIR"),
        (config_of, "hydra/launcher=ray", "ray.cpus"),
        (config_of, "islands.topology=star", "Add islands.count"),
        (config_of, f"{MIXED} algorithm.size=9", "islands.algorithms.0.KEY"),
        (config_of, f"{MIXED} algorithm=eskandari", "takes the place"),
        (config_of, f"{MIXED} islands.algorithms.2.size=9", "has 2 entries"),
        (config_of, "output=${oc.env:ABSENT}", "ABSENT"),
        (config_of, "output=run_${sed}", "sed"),
        (config_of, "tracking.experiment=${budget.evals}", "budget.evals"),
        (sweep, "seed=1,2 output=run_${seed}", "output is the same for all jobs"),
        (study, "search_space.islands.interval={low:1,high:9}", "Add islands.count"),
        (study, f"{MIXED} search_space=hbmo", "takes the place"),
        (study, "search_space=space.yaml", "Did you mean algorithm.size?"),
    ],
)
def test_an_override_that_would_do_nothing_is_refused(make, arguments, words):
    Path("space.yaml").write_text("defaults: [hbmo]\nalgorithm: {sise: null}")
    with pytest.raises(InputError) as raised:
        make(*arguments.split())
    assert words in str(raised.value)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("sync north tracking.enabled=false", "nothing to send"),
        ("sync north seed=1", "no key seed"),
        ("sync north ~tracking.enabled", "be removed"),
        ("resume north ~algorithm.nursing.workers.sqp", "cannot change"),
        ("evaluate solution=north/result.json algorithm.size=5", "no part in checking"),
        ("reproduce paper=opf ~seed", "cannot be removed"),
        ("init expansion/park6 ~problem.stagse", "needs a case, and one folder"),
    ],
)
def test_the_other_commands_refuse_what_would_do_nothing(arguments, words, capsys):
    shutil.copytree(TESTS / "fixtures/format_1", "north")
    assert words in refusal(capsys, *arguments.split())


def test_init_resolves_its_folder():
    assert execute(["init", "expansion/park6", "${oc.env:PLACE}"]) == 0
    assert list(Path("north").glob("*.csv"))
