"""The dashboard in a real browser, by the clicks and filters that the manual gives."""

import json
import re
import shutil
from itertools import combinations
from math import dist

import pytest

from support.commands import finish, hbmo, result_of, start, wait_until
from support.stores import client_of

A, B = "dispatch/sinha13", "dispatch/chiang10"
JOBS = 10
QUIET = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
PATIENCE_MS = 180_000
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs Chromium: apt-get install chromium")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The sweep comes first, so that the runs of the later commands would push it off the page."""
    folder = tmp_path_factory.mktemp("dashboard")
    for command in (
        f"run -m problem={B},{A} algorithm=niknam,pso,random runs=3 plots=false output=rivals",
        f"tune problem={B} algorithm=de tune.trials=5 tune.runs=2 runs=3 plots=false output=study",
        f"run problem={A} islands.count=2 runs=101 output=many",
        f"run problem={A} algorithm=pso algorithm.size=30 runs=3 plots=false output=small",
    ):
        hbmo(*command.split(), "budget.evaluations=500", "ray.cpus=1", cwd=folder)
    return folder


@pytest.fixture(scope="module")
def links(folder):
    """To the jobs, and to the curves of A and of B."""
    server = start("ui", cwd=folder)
    try:
        yield [re.search(r"http://\S+", server.stdout.readline())[0] for _ in range(3)]
    finally:
        server.terminate()
        finish(server)


@pytest.fixture(scope="module")
def page(links):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET.split())
        context = browser.new_context(viewport={"width": 1900, "height": 1000})
        context.set_default_timeout(PATIENCE_MS)
        context.route(re.compile(r"^(?!http://127\.0\.0\.1:)"), lambda route: route.abort())
        yield context.new_page()
        browser.close()


def expect_count(locator, count):
    from playwright.sync_api import expect

    expect(locator).to_have_count(count, timeout=PATIENCE_MS)


def visit(page, link, text):
    page.goto("about:blank")
    page.goto(link)
    page.get_by_text(text).first.wait_for()
    if (
        assistant := page.locator('[data-component-id="mlflow.assistant.chat_panel.close"]')
    ).count():
        assistant.click()


def search(page, text):
    page.get_by_test_id("search-box").fill(text)
    page.get_by_test_id("search-box").press("Enter")


def rows_of(page, name):
    """The table's row of this name, whose fixed and scrolling parts are two elements."""
    row = page.get_by_role("row").filter(has=page.get_by_role("link", name=name, exact=True))
    return page.locator(f'[row-id="{row.get_attribute("row-id")}"]')


def cells(page, name):
    return rows_of(page, name).get_by_role("gridcell").all_inner_texts()


def colours_drawn(page, count):
    """Waits until the first chart has so many."""
    lines = page.locator(".js-plotly-plot").first.locator(".scatterlayer .js-line")

    def strokes():
        return set(lines.evaluate_all("lines => lines.map(line => line.style.stroke)"))

    wait_until(lambda: len(strokes()) == count, PATIENCE_MS / 1000)
    return [tuple(map(int, re.findall(r"\d+", stroke))) for stroke in strokes()]


def test_the_first_page_lists_and_describes_every_job_and_study(folder, links, page):
    visit(page, links[0], f"niknam on {B}")
    names = page.get_by_role("link", name=re.compile(" on dispatch"))
    expect_count(names, JOBS + 1)
    assert len(set(names.all_inner_texts())) == JOBS + 1
    page.screenshot(path=folder / "jobs.png")
    assert {"101", "2", "500 evaluations"} <= set(cells(page, f"hbmo on {A}"))
    assert "rivals" in cells(page, f"random on {B}")
    best = min(run["objective"] for run in result_of(folder / "small")["runs"])
    assert any(text.startswith(str(best)[:7]) for text in cells(page, f"pso (size=30) on {A}"))
    verdict = json.loads((folder / "study/tuning.json").read_text())["verdict"]
    assert verdict in cells(page, f"tuning de on {B}")
    search(page, "tags.kind = 'job' and params.algorithm = 'pso'")
    expect_count(names, 3)


def test_a_problems_jobs_share_a_chart_and_two_can_be_picked(folder, links, page):
    visit(page, links[1], f"niknam on {A}")
    colours = colours_drawn(page, 5)
    assert min(dist(*pair) for pair in combinations(colours, 2)) > 60
    assert not page.get_by_text(f" on {B}").count()
    page.screenshot(path=folder / "curves.png")
    for name in (f"niknam on {A}", f"hbmo on {A}", f"pso (size=30) on {A}"):
        rows_of(page, name).locator("label:has(.is-visibility-toggle-checkbox)").click()
    assert set(colours_drawn(page, 2)) < set(colours)


def test_two_ticked_jobs_are_compared_by_their_gaps(folder, links, page):
    visit(page, links[0], f"niknam on {A}")
    for name in (f"niknam on {A}", f"random on {A}"):
        rows_of(page, name).get_by_role("checkbox").first.check()
    page.get_by_role("button", name="Compare", exact=True).click()
    page.get_by_role("link", name="median_gap_percent").click()
    for name in ("niknam", "random"):
        page.get_by_text(f"{name} on {A} (median_gap_percent)").first.wait_for()
    page.screenshot(path=folder / "ticked.png")


def test_trials_show_what_they_tried(folder, links, page):
    visit(page, links[0].replace("hbmo-jobs", "hbmo-trials"), "trial 3")
    tried = json.loads(sorted(folder.glob("study/trials/*.json"))[3].read_text())["parameters"]
    page.screenshot(path=folder / "trials.png")
    assert set(map(str, tried.values())) <= set(cells(page, f"trial 3: tuning de on {B}"))


def test_a_job_leads_to_its_runs_and_a_run_to_the_jobs_plots(links, page):
    visit(page, links[0], f"hbmo on {A}")
    page.get_by_role("link", name=f"hbmo on {A}").click()
    page.get_by_role("link", name=f"run 100: hbmo on {A}").click()
    with page.expect_popup() as opened:
        page.get_by_role("link", name="The job's plots").click()
    opened.value.get_by_text("solution.png").first.click()
    opened.value.wait_for_function("[...document.images].some(image => image.naturalWidth > 500)")
    opened.value.close()


def test_a_job_that_is_deleted_comes_back_with_its_runs(folder, links):
    client = client_of(links[0].partition("/#")[0])
    (old,) = client.search_runs(["1"], "tags.kind = 'job' and params.algorithm.size = '30'")
    client.delete_run(old.info.run_id)
    hbmo("sync", "small", cwd=folder)
    runs = client.search_runs(["1"], f"tags.folder = '{folder / 'small'}'", order_by=["tags.kind"])
    assert runs[0].info.run_name == old.info.run_name
    assert [run.data.tags["mlflow.parentRunId"] for run in runs[1:]] == [runs[0].info.run_id] * 3


def test_an_experiment_made_in_the_page_can_be_logged_to(folder, links, page):
    page.goto(f"{links[0].partition('/#')[0]}/#/experiments")
    page.get_by_test_id("create-experiment-button").click()
    page.get_by_role("dialog").get_by_role("textbox").first.fill("mine")
    page.get_by_role("dialog").get_by_role("button", name="Create").click()
    page.wait_for_url(re.compile("/experiments/2"))
    hbmo("sync", "small", "tracking.experiment=mine", cwd=folder)
    visit(page, links[0].replace("/1/", "/2/"), f"pso on {A}")
    page.get_by_role("link", name=f"pso on {A}").click()
    page.get_by_role("tab", name="Artifacts").click()
    page.get_by_text("result.json").first.wait_for()
