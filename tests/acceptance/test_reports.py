"""Reports on real searches, and on 2,000 runs."""

import json
import time

import numpy as np
import pytest

from support.browser import coloured_pixels, opened
from support.commands import UNTRACKED, hbmo
from support.made_results import made_job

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
