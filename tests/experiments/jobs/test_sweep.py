"""One sweep, and all that can be done with its folder afterwards."""

import json
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml

from hbmo_experiments.cli import execute
from hbmo_tracking.sweep import locked
from support.commands import TOY, UNTRACKED, files_of, hbmo, refusal, repeatable_part, result_of

SWEEP = ("run", "-m", *TOY, UNTRACKED, "problem.path=in.txt", "output=out")


@pytest.fixture(scope="module")
def original(tmp_path_factory, hbmo_here):
    home = tmp_path_factory.mktemp("sweep")
    (home / "in.txt").write_text("data")
    output = hbmo_here(*SWEEP, "problem.fault=raise,null,holes", "runs=2", cwd=home, status=1)
    return SimpleNamespace(home=home, output=output)


@pytest.fixture
def jobs(original, tmp_path):
    """A copy, with the input beside it as before."""
    shutil.copytree(original.home, tmp_path, dirs_exist_ok=True)
    return {path.name.rpartition("-")[2]: path for path in (tmp_path / "out").glob("toy*")}


def test_job_that_raises_is_named_with_its_traceback_and_the_rest_finish(original, jobs):
    assert "FAILED" in original.output.stdout
    for words in (jobs["raise"].name, "ZeroDivisionError: the toy broke", "toy_case.py"):
        assert words in original.output.stderr
    assert not (jobs["raise"] / "result.json").exists()
    assert [run["verified"] for run in result_of(jobs["None"])["runs"]] == [True, True]


def test_nan_rows_are_infeasible_and_counted(original, jobs):
    runs = result_of(jobs["holes"])["runs"]
    assert all(run["solution"]["x"][0] >= 0 and run["nan_rows"] > 0 for run in runs)
    assert f"NaN for {sum(run['nan_rows'] for run in runs)} candidates" in original.output.stderr


def test_added_algorithm_and_runs_are_the_only_new_work(jobs, tmp_path, hbmo_here):
    before = files_of(jobs["None"], "*/000*")
    hbmo_here(*SWEEP, "algorithm=hbmo,niknam", "runs=3", cwd=tmp_path)
    assert before.items() < files_of(jobs["None"], "*/000*").items()
    assert len(result_of(jobs["None"])["runs"]) == 3
    assert result_of(tmp_path / "out/toy-in__niknam")["algorithm"] == "niknam"
    assert len(json.loads((tmp_path / "out/sweep.json").read_text())["jobs"]) == 4


def test_extension_survives_a_full_disk_repeats_and_is_never_worse(jobs, tmp_path, hbmo_here):
    job, twin = jobs["None"], shutil.copytree(jobs["None"], tmp_path / "twin")
    earlier = (job / "result.json").read_bytes()
    (job / ".result.json.partial").symlink_to("/dev/full")
    message = hbmo_here("resume", job, "budget.evaluations=900", cwd=tmp_path, status=1).stderr
    assert "result.json: No space left on device" in message
    assert "Traceback" not in message
    assert (job / "result.json").read_bytes() == earlier

    hbmo_here("resume", job, cwd=tmp_path)
    hbmo_here("resume", twin, "budget.evaluations=900", cwd=tmp_path)
    assert repeatable_part(job) == repeatable_part(twin)
    for old, new in zip(json.loads(earlier)["runs"], result_of(job)["runs"], strict=True):
        assert (old["evaluations"], new["evaluations"]) == (600, 900)
        assert new["objective"] <= old["objective"]


def test_extended_library_run_equals_a_fresh_one(tmp_path, hbmo_here):
    job = ("run", *TOY, UNTRACKED, "algorithm=de", "algorithm.size=12", "runs=1", "output=out")
    hbmo_here(*job, "-m", "budget.evaluations=300,500", cwd=tmp_path)
    short, long = sorted((tmp_path / "out").glob("toy*"))
    hbmo_here("resume", short, "budget.evaluations=500", cwd=tmp_path)
    assert repeatable_part(short) == repeatable_part(long)


def test_finished_job_moved_with_its_input_has_nothing_left_to_run(jobs, tmp_path, capsys):
    config = jobs["None"] / "config.yaml"
    old_home = str(Path(yaml.safe_load(config.read_text())["problem"]["path"]).parent)
    config.write_text(config.read_text().replace(old_home, str(tmp_path / "gone")))
    before = files_of(jobs["None"])
    assert execute(["resume", str(jobs["None"])]) == 0
    assert "Nothing is left" in capsys.readouterr().err
    assert files_of(jobs["None"]) == before


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((*SWEEP, "seed=1", "algorithm=hbmo", "output=JOB"), "holds a single job"),
        (("run", *TOY, "output=out"), "holds a sweep"),
        (("run", *TOY, "problem.path=in.txt", "seed=1", "output=JOB"), "seed is 0, not 1"),
        (
            ("run", *TOY, "problem.path=in.txt", "runs=1", "output=JOB"),
            "runs can only grow, and is 2",
        ),
        (("run", *TOY, "problem.path=new.txt", "output=JOB"), "new.txt has changed"),
        ((*SWEEP, "runs=2", "budget.evaluations=601"), "budget.evaluations is 600"),
        ((*SWEEP, "algorithm=niknam,nicknam"), "Did you mean niknam?"),
        ((*SWEEP, "ray.cpus=1,2"), "same for all jobs"),
        (("run", *TOY, "output=in.txt/below"), "cannot be made"),
        (("run", *TOY, "output=/proc/self"), "Cannot write"),
        (("resume", "JOB", "problem.path=new.txt"), "new.txt has changed"),
        (("resume", "JOB", "seed=1"), "cannot change"),
        (("resume", "out", "budget.evaluations=5"), "can only grow"),
        (("resume", "absent"), "no folder"),
        (("sync", "."), "holds no job"),
    ],
)
def test_refusal_changes_nothing(arguments, words, jobs, tmp_path, capsys):
    (tmp_path / "new.txt").write_text("other data")
    before = files_of(tmp_path)
    arguments = [str(argument).replace("JOB", str(jobs["None"])) for argument in arguments]
    assert words in refusal(capsys, *arguments)
    assert files_of(tmp_path) == before


def test_users_own_files_are_not_overwritten(capsys):
    Path("config.yaml").write_text("mine")
    assert "config.yaml" in refusal(capsys, "run", *TOY, "output=.")
    assert Path("config.yaml").read_text() == "mine"


def test_second_driver_is_refused(jobs, tmp_path):
    with locked(tmp_path / "out"):
        assert "already running" in hbmo("resume", jobs["holes"], cwd=tmp_path, status=2).stderr


def test_newer_format_is_refused(jobs, capsys):
    record = jobs["holes"] / "job.json"
    record.write_text(record.read_text().replace('"format": 2', '"format": 99'))
    assert "Upgrade hbmo" in refusal(capsys, "resume", jobs["holes"])
