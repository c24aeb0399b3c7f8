"""Past a stated limit, the command refuses within seconds and 2 GB. Up to it, it solves."""

import resource
import struct
import zipfile

import pytest

from hbmo_problems.limits import CELLS, ROWS, TABLES_MB
from support.commands import UNTRACKED, hbmo, result_of
from support.large_tables import made_template, written
from support.saved_tables import rewrite_part

HOURS_PART = "xl/worksheets/added2.xml"
CAPS = {resource.RLIMIT_AS: 2 * 10**9, resource.RLIMIT_CPU: 20}


def capped():
    for kind, most in CAPS.items():
        resource.setrlimit(kind, (most, most))


def small(path):
    return written(made_template(4, 24), path)


def with_hours(folder, text):
    (small(folder / "tables") / "hours.csv").write_text(text)
    return folder / "tables"


def with_sheet_data(folder, xml):
    end = b"</sheetData>"
    return rewrite_part(small(folder / "a.xlsx"), HOURS_PART, lambda x: x.replace(end, xml + end))


def bomb(folder):
    path = small(folder / "a.xlsx")
    with (
        zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/media/image1.png", "w") as part,
    ):
        for _ in range(300):
            part.write(bytes(10**6))
    return path


def understated_bomb(folder):
    path = with_sheet_data(folder, b" " * 200_000_000)
    content = bytearray(path.read_bytes())
    # The unpacked size stands 22 bytes before the name, in the archive's directory.
    struct.pack_into("<I", content, content.rindex(HOURS_PART.encode()) - 22, 1000)
    path.write_bytes(content)
    return path


TOO_LARGE = {
    "file": (lambda f: with_hours(f, " " * (TABLES_MB.most + 1) * 10**6), "limit is 20 MB"),
    "rows": (lambda f: with_hours(f, "hour\n" + "1\n" * (ROWS.most + 1)), "limit of 200,000"),
    "cells": (lambda f: with_hours(f, "hour" + ",a" * (CELLS.most + 1)), "limit of 1,000,000"),
    "columns": (lambda f: with_hours(f, "hour" + ",a" * 300_000 + "\n1"), "unknown column"),
    "faults": (lambda f: with_hours(f, "hour,load_mw\n" + "1,x\n" * ROWS.most), "more."),
    "variables": (lambda f: written(made_template(5, 4001), f / "a"), "20,005 variables"),
    "bomb": (bomb, "limit of 100"),
    "understated bomb": (understated_bomb, "damaged"),
    "tags": (lambda f: with_sheet_data(f, b"<c/>" * 20_000_000), "XML tags"),
    "far cell": (
        lambda f: with_sheet_data(f, b'<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>'),
        "outside the table",
    ),
}


def refused(folder, path, *keys):
    arguments = ("run", "problem=hydrothermal/custom", f"problem.path={path}", *keys)
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    message = hbmo(*arguments, cwd=folder, status=2, preexec_fn=capped).stderr
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - sum(before[:2])
    print(f"\n{seconds:.1f} s of CPU: {message.splitlines()[0][:150]}")
    assert "Traceback" not in message
    assert len(message) < 10_000
    return message


@pytest.mark.parametrize("kind", TOO_LARGE)
def test_input_past_a_limit_is_refused(tmp_path, kind):
    make, cause = TOO_LARGE[kind]
    assert cause in refused(tmp_path, make(tmp_path))


@pytest.mark.parametrize(
    "keys",
    ["algorithm.size=1000000000", "algorithm.size=99999", "algorithm=de algorithm.size=99999"],
)
def test_colony_past_a_limit_is_refused(tmp_path, keys):
    path = written(made_template(10, 48), tmp_path / "a")
    assert "algorithm.size" in refused(tmp_path, path, *keys.split())


def test_week_of_branching_rivers_is_solved_and_verified(tmp_path):
    path = written(made_template(12, 168), tmp_path / "a")
    keys = (f"problem.path={path}", "runs=1", "budget.evaluations=3000", "output=out", UNTRACKED)
    hbmo("run", "problem=hydrothermal/custom", *keys, cwd=tmp_path)
    (run,) = result_of(tmp_path / "out")["runs"]
    assert run["feasible"]
    assert run["verified"]
    assert (tmp_path / "out/solved/hours.csv").read_bytes() == (path / "hours.csv").read_bytes()
