"""All that the first release stored. The default suite extends the smaller of these."""

import csv
import shutil

from support.commands import TESTS, hbmo
from support.stored_results import STORED, assert_extended, assert_reported_and_synced


def test_reproduction_is_extended(tmp_path):
    folder = shutil.copytree(STORED / "reproduction", tmp_path / "moved")
    hbmo("resume", folder, "budget.evaluations=400", "plots=false", cwd=tmp_path)
    assert_extended(STORED / "reproduction", folder, 400)
    with (folder / "reproduction.csv").open(encoding="utf-8") as file:
        assert {row["hbmo_evaluations"] for row in csv.DictReader(file)} - {""} == {"400"}


def test_all_is_reported_and_synced(tmp_path):
    stored = shutil.copytree(STORED, tmp_path / "moved")
    shutil.copytree(TESTS / "fixtures/format_1", stored / "islands")
    names = ("islands", "feeder", "estimate", "outage", "sweep", "reproduction", "study")
    assert assert_reported_and_synced([stored / name for name in names], tmp_path)
