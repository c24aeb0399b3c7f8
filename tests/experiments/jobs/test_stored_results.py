"""What a release stored opens whole in every later one. These fixtures are never made again."""

import shutil

from support.commands import TESTS, result_of


def test_job_of_format_1_is_extended_from_its_checkpoint(tmp_path, hbmo_here):
    stored = TESTS / "fixtures/format_1"
    job = shutil.copytree(stored, tmp_path / "job")
    output = hbmo_here("resume", job, "budget.evaluations=3600", cwd=tmp_path)
    assert "damaged" not in output.stderr
    (old,), (new,) = result_of(stored)["runs"], result_of(job)["runs"]
    assert (new["evaluations"], new["verified"]) == (3600, True)
    assert new["objective"] <= old["objective"]
    *improvements, _ = (stored / "convergence.csv").read_text().splitlines()
    assert (job / "convergence.csv").read_text().splitlines()[: len(improvements)] == improvements
