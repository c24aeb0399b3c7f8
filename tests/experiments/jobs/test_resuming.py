"""No command loses a finished run, and what a folder has lost is rebuilt."""

import json
import shutil

import pytest

from hbmo_experiments.cli import execute
from support.commands import TOY, UNTRACKED, files_of, refusal, result_of

SWEEP = ("run", "-m", *TOY, UNTRACKED, "algorithm=niknam,de", "runs=2", "output=out")


@pytest.fixture(scope="module")
def original(tmp_path_factory, hbmo_here):
    home = tmp_path_factory.mktemp("finished")
    hbmo_here(*SWEEP, "plots=true", cwd=home)
    return home / "out"


@pytest.fixture
def sweep(original, tmp_path):
    return shutil.copytree(original, tmp_path / "out")


@pytest.fixture
def job(sweep):
    return sweep / "toy__niknam"


def edit(path, change):
    record = json.loads(path.read_text())
    change(record)
    path.write_text(json.dumps(record))


def cut(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def objectives(job):
    return [run["objective"] for run in result_of(job)["runs"]]


def give_the_optimum(job):
    """To run 0, as a luckier search would have. The toy's least value is 0, at the origin."""
    best = {"objective": 0.0, "verified_objective": 0.0, "solution": {"x": [0.0] * 6}}
    edit(job / "runs/0000.json", lambda record: record["result"].update(best))
    edit(job / "result.json", lambda result: result["runs"][0].update(best))


def as_if_stored_by_an_earlier_release(job):
    for path in (job / "job.json", job / "result.json"):
        path.write_text(path.read_text().replace('"source": "', '"source": "earlier '))
    edit(job / "job.json", lambda record: record.pop("files"))


@pytest.mark.parametrize("key", ["budget.stall=50", "budget.target=1e9", "budget.seconds=1e-6"])
def test_a_budget_that_is_met_already_changes_no_answer_without_checkpoints(sweep, original, key):
    for folder in sweep.glob("*/checkpoints"):
        shutil.rmtree(folder)
    assert execute(["resume", str(sweep), key]) == 0
    for job in sweep.glob("toy*"):
        assert objectives(job) == objectives(original / job.name)
        assert [run["evaluations"] for run in result_of(job)["runs"]] == [600, 600]


def test_a_search_that_starts_again_and_ends_worse_keeps_the_earlier_answer(sweep, hbmo_here):
    ours, rival = sweep / "toy__niknam", sweep / "toy__de"
    before = {job: objectives(job) for job in (ours, rival)}
    for job in before:
        give_the_optimum(job)
    shutil.rmtree(ours / "checkpoints")
    # Only result.json then holds the rival's answer.
    cut(rival / "runs/0000.json")
    message = hbmo_here("resume", sweep, "budget.evaluations=700", cwd=sweep).stderr
    assert message.count("keeps its earlier answer") == 2
    for job, (_, second) in before.items():
        assert objectives(job)[0] == 0
        assert objectives(job)[1] <= second
        assert json.loads((job / "solution.json").read_text()) == {"x": [0.0] * 6}
    assert "Nothing is left" in hbmo_here("resume", sweep, cwd=sweep).stderr


def test_an_extension_that_fails_half_way_leaves_the_finished_runs(job, hbmo_here, monkeypatch):
    shutil.rmtree(job / "checkpoints")
    before = files_of(job, "runs/*") | files_of(job, "[rs]*.json")
    # Progress is then saved before the first epoch, and the verifier breaks after the last.
    monkeypatch.setattr("hbmo_experiments.jobs.scheduler._CHECKPOINT_SECONDS", 0)
    monkeypatch.setattr("hbmo_experiments.jobs.tasks.verified_result", lambda *_: 1 / 0)
    hbmo_here("resume", job, "budget.evaluations=700", cwd=job, status=1)
    assert list(job.glob("checkpoints/*.npz"))
    assert before.items() <= files_of(job).items()


def test_an_earlier_releases_wrong_verdict_beats_no_new_run(job, original, hbmo_here):
    as_if_stored_by_an_earlier_release(job)
    edit(job / "runs/0000.json", lambda record: record["result"].update(objective=-5.0))
    message = hbmo_here("resume", job, "runs=3", cwd=job).stderr
    assert "does not confirm" in message
    assert objectives(job)[:2] == objectives(original / job.name)
    assert all(run["verified"] for run in result_of(job)["runs"])


@pytest.mark.parametrize("is_old", [False, True])
def test_a_whole_folder_is_untouched_and_lost_files_are_rebuilt_from_the_runs(job, is_old):
    if is_old:
        as_if_stored_by_an_earlier_release(job)
    before, times = files_of(job), {p: p.stat().st_mtime_ns for p in job.rglob("*.*")}
    assert execute(["resume", str(job)]) == 0
    assert {p: p.stat().st_mtime_ns for p in job.rglob("*.*")} == times
    for name in ("result.json", "solution.png", "solution/x.csv"):
        cut(job / name)
    for name in ("solution.json", "convergence.csv"):
        (job / name).unlink()
    assert execute(["resume", str(job)]) == 0
    assert files_of(job) == before


def test_a_table_that_the_user_edited_is_kept_when_it_is_rebuilt(job):
    table = (job / "solution/x.csv").read_bytes()
    (job / "solution/x.csv").write_text("my notes")
    assert execute(["resume", str(job)]) == 0
    assert (job / "solution/x.csv").read_bytes() == table
    assert (job / "changed/solution/x.csv").read_text() == "my notes"


def cut_at_a_line(path):
    path.write_text(path.read_text().partition("\nruns:")[0])


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("job.json", cut),
        ("job.json", lambda path: path.unlink()),
        ("config.yaml", cut_at_a_line),
        ("config.yaml", lambda path: path.unlink()),
    ],
)
def test_a_damaged_job_blocks_no_other_and_is_not_touched(sweep, job, name, damage, capsys):
    damage(job / name)
    cut(sweep / "sweep.json")
    before, other = files_of(job), sweep / "toy__de"
    for command in (["resume", str(sweep)], list(SWEEP)):
        (other / "solution.json").unlink()
        assert execute(command) == 1
        message = capsys.readouterr().err
        assert str(job / name) in message
        assert f"move the folder {job} away" in message
        assert (other / "solution.json").exists()
    assert name in refusal(capsys, "resume", job)
    # Nothing is left that tells this job from another.
    refusal(capsys, "run", *TOY, "seed=1", f"output={job}")
    assert files_of(job) == before


def test_the_cure_for_a_damaged_job_works(sweep, job, original, tmp_path, hbmo_here):
    cut(job / "job.json")
    shutil.move(job, tmp_path / "away")
    hbmo_here(*SWEEP, cwd=tmp_path)
    assert objectives(job) == objectives(original / job.name)


def test_a_moved_file_that_no_job_has_is_refused(job, capsys):
    assert "no job" in refusal(capsys, "resume", job, "problem.path=other.txt")


def test_plots_never_show_an_earlier_answer_and_can_be_drawn_later(job, hbmo_here):
    hbmo_here("resume", job, "budget.evaluations=900", "plots=false", cwd=job.parent)
    assert not list(job.glob("*.png"))
    assert execute(["resume", str(job), "plots=true"]) == 0
    assert {path.name for path in job.glob("*.png")} == {"convergence.png", "solution.png"}
