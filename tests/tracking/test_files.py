import csv

import pytest

from hbmo_tracking.files import replacing, write_csv


def test_write_that_fails_leaves_the_old_file_whole(tmp_path):
    path = tmp_path / "result.json"
    path.write_text("old")
    with pytest.raises(OSError, match=r"result\.json"), replacing(path) as file:  # noqa: PT012
        file.write(b"half")
        raise OSError(28, "No space left on device")
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("result.json", "old")]


def test_spreadsheet_gets_text_as_text_and_numbers_as_numbers(tmp_path):
    write_csv(tmp_path / "a.csv", ["=a", "b"], [["=1+1", -2.5], ['Süd, "neu"', None]])
    with (tmp_path / "a.csv").open(encoding="utf-8") as file:
        assert list(csv.reader(file)) == [["'=a", "b"], ["'=1+1", "-2.5"], ['Süd, "neu"', ""]]
