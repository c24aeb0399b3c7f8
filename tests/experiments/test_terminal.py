import subprocess

from hbmo_experiments.terminal.tables import number_text, show_table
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
    show_table("Plants", ["name", "cost_usd"], [["[bold]H1\x1b[2J", 1234567.25]])
    output = capsys.readouterr().out
    assert "1,234,567.25" in output
    assert "[bold]H1?[2J" in output
