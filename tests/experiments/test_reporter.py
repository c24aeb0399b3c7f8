import subprocess
from itertools import count
from types import SimpleNamespace
from unittest.mock import Mock

from hbmo_experiments.jobs import progress
from hbmo_experiments.reporter import Reporter, number_text
from hbmo_experiments.tuning import summary
from support.commands import HBMO


def test_reader_that_leaves_early_does_not_end_the_command():
    with subprocess.Popen([HBMO, "list"], stdout=subprocess.PIPE) as process:
        process.stdout.close()
    assert process.returncode == 0


def test_objectives_of_every_size_keep_their_figures():
    texts = [number_text(number) for number in (0.0826159, 837.63248, 922319.742, 9395187000.4)]
    assert texts == ["0.082616", "837.6325", "922,319.74", "9,395,187,000"]


def test_narrow_terminal_splits_no_number_and_users_text_stays_text(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("COLUMNS", "20")
    Reporter().table("Plants", ["name", "cost_usd"], [["[bold]H1\x1b[2J", 1234567.25]])
    output = capsys.readouterr().out
    assert "1,234,567.25" in output
    assert "[bold]H1?[2J" in output


def test_piped_progress_says_nothing_twice(capsys, monkeypatch):
    for module in (progress, summary):
        monkeypatch.setattr(module, "monotonic", count(step=60).__next__)
    plan = SimpleNamespace(case=SimpleNamespace(has_verifier=True), config=SimpleNamespace(runs=2))
    job = Mock(plan=plan, runs_to_do=[0, 1])
    of_jobs = progress.JobProgress([job], Reporter(), export=lambda *_: None)
    of_trials = summary.WaveProgress([3], Reporter())
    for run in range(2):
        for _ in range(3):
            of_jobs.tick(None)
            of_trials.tick(None)
        of_jobs.run_saved(job, run, finished=True)
        of_trials.run_saved(None, run, finished=True)
    assert capsys.readouterr().err.splitlines() == [
        "0%: 0 of 2 runs done and verified",
        "Trial 3: 0 runs done.",
        "50%: 1 of 2 runs done and verified",
        "Trial 3: 1 run done.",
    ]
