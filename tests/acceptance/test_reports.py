"""Reports on real searches and on 2,000 runs, and their tables in LaTeX."""

import json
import time

import numpy as np
import pytest

from hbmo_tracking.report.latex import latex
from hbmo_tracking.report.tables import Best, ReportColumn, ReportTable, precise, rough
from support.browser import coloured_pixels, opened
from support.commands import UNTRACKED, hbmo
from support.made_results import STORED_JOB, made_job
from support.typesetting import typeset

SCROLL = """async () => {
    const frames = [];
    for (let step = 0; step < 100; step++) {
        const start = performance.now();
        scrollBy(0, 120);
        await new Promise(requestAnimationFrame);
        frames.push(performance.now() - start);
    }
    return frames;
}"""


def test_the_same_search_is_not_called_different_and_a_better_one_is(tmp_path):
    """A stall that is never met keeps two sets of the same search from being pooled."""
    job = ("run", "runs=20", "budget.evaluations=2000", UNTRACKED)
    hbmo(*job, "-m", "algorithm=de,hbmo", "output=a", cwd=tmp_path)
    hbmo(*job, "algorithm=de", "seed=1", "budget.stall=9999", "output=b", cwd=tmp_path)
    hbmo("report", "a", "b", "output=report", cwd=tmp_path)
    (problem,) = json.loads((tmp_path / "report/comparison.json").read_text())["problems"]
    outcomes = [
        (p["first"].split()[0], p["second"].split()[0], p["outcome"]) for p in problem["pairs"]
    ]
    assert outcomes == [("hbmo", "de", "win"), ("hbmo", "de", "win"), ("de", "de", "tie")]


def test_the_tables_of_real_searches_and_of_the_release_fit_the_page(tmp_path):
    job = ("run", "-m", "runs=5", "budget.evaluations=400", "plots=false", "ray.cpus=1", UNTRACKED)
    problems = "problem=opf/ieee30_valve_zones,expansion/park6,hydrothermal/cascade4"
    hbmo(*job, problems, "algorithm=de,pso,ga,lshade", "output=jobs/rivals", cwd=tmp_path)
    keys = ("algorithm.size=10,20,40", "algorithm.strategy=best1bin,currenttobest1bin")
    hbmo(*job, "algorithm=de", *keys, "output=jobs/sweep", cwd=tmp_path)
    front = ("problem=opf/biswas30", "problem.tradeoffs=[cost,emissions,loss]")
    hbmo(*job, *front, "algorithm=hbmo,nsga2,random", "output=jobs/fronts", cwd=tmp_path)
    released = STORED_JOB.with_name("format_1_results")
    hbmo("report", "jobs", str(released), "output=report", cwd=tmp_path)
    tables = sorted(tmp_path.glob("report/tables/*.tex"))
    kinds = ("summary", "variables", "running_time", "whitney", "wilcoxon", "trials", "verdict")
    assert all(any(path.stem.endswith(kind) for path in tables) for kind in kinds)
    assert any("IGD" in path.read_text() for path in tables)
    for size in ("10pt", "12pt"):
        assert typeset(tables, tmp_path, size) == []


def test_so_do_tables_of_any_shape_and_text(tmp_path):
    rng = np.random.default_rng(0)
    letters = [*map(chr, range(32, 127)), *"αΩéß…≤"]

    def text():
        some = rng.choice(letters, rng.choice([1, 3, 40]))
        return "".join(rng.choice(some, rng.choice([2, 8, 25, 90])))

    def cell(column):
        value = rng.normal() * 10.0 ** rng.integers(-12, 17) if column.numeric else text()
        return Best(value) if rng.random() < 0.3 else value

    for number in range(150):
        keys = int(rng.integers(1, 3))
        shows = [str] * (1 + keys) + [*rng.choice([str, precise, rough], rng.integers(1, 14))]
        columns = [ReportColumn(text(), show) for show in shows]
        rows = [["p", *map(cell, columns[1:])] for _ in range(rng.choice([1, 3, 3, 12]))]
        table = ReportTable("any", columns, rows, 1 + keys, {"p": text()})
        (tmp_path / f"table{number}.tex").write_text(latex(table), encoding="utf-8")
    assert typeset(sorted(tmp_path.glob("table[0-9]*.tex")), tmp_path) == []


def test_latex_would_complain_of_a_table_that_is_too_wide(tmp_path):
    (tmp_path / "wide.tex").write_text(r"\noindent\rule{16.1cm}{1pt}")
    assert len(typeset([tmp_path / "wide.tex"], tmp_path)) == 1


@pytest.mark.parametrize(
    ("problems", "algorithms", "seeds", "runs"),
    [(1, 4, 1, 500), (2, 5, 200, 1), (1, 1000, 1, 2), (25, 16, 1, 5), (250, 2, 1, 4)],
)
def test_a_report_over_2000_runs_is_small_and_opens(tmp_path, problems, algorithms, seeds, runs):
    rng = np.random.default_rng(0)
    for p, a, seed in np.ndindex(problems, algorithms, seeds):
        objectives = 100 + rng.lognormal(a % 5 - 4, size=runs)
        path = tmp_path / f"jobs/{p}_{a}_{seed}"
        made_job(path, objectives, f"a{a}", problem=f"p{p}", seed=seed, points=200)
    start = time.monotonic()
    hbmo("report", "jobs", "output=report", cwd=tmp_path)
    seconds, path = time.monotonic() - start, tmp_path / "report/report.html"
    assert path.stat().st_size < 20e6
    with opened(path) as (page, faults):
        loading = page.evaluate("performance.getEntriesByType('navigation')[0].loadEventStart")
        frame = np.median(page.evaluate(SCROLL))
        assert "2,000 runs" in page.inner_text("h1 + p")
        assert min(coloured_pixels(page)) > 20
    assert faults == []
    print(
        f"\n{problems} x {algorithms} x {seeds} x {runs}: {path.stat().st_size / 1e6:.2f} MB, "
        f"made in {seconds:.0f} s, loaded in {loading:.0f} ms, {frame:.0f} ms a frame"
    )
