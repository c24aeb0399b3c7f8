"""The dashboard in a real browser, by the clicks and filters that the manual gives."""

import re
import shutil

import pytest

from support.commands import finish, hbmo, result_of, start

OPF = "opf/ieee30_valve_zones"
RUNS = "params.run != ''"
QUIET = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
PATIENCE_MS = 180_000
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs Chromium: apt-get install chromium")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dashboard")
    sweep = f"problem={OPF},reconfiguration/baran33 algorithm=de,random runs=2 output=sweep"
    hbmo("run", "-m", *sweep.split(), "budget.evaluations=2000", cwd=folder)
    # One blind draw breaks a limit.
    blind = f"problem={OPF} algorithm=niknam runs=1 budget.evaluations=1 output=blind"
    hbmo("run", *blind.split(), cwd=folder, status=3)
    return folder


@pytest.fixture(scope="module")
def links(folder):
    """To the jobs, and to the curves."""
    server = start("ui", cwd=folder)
    try:
        yield [re.search(r"http://\S+", server.stdout.readline())[0] for _ in range(2)]
    finally:
        server.terminate()
        finish(server)


@pytest.fixture(scope="module")
def page(links):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET.split())
        context = browser.new_context(viewport={"width": 1800, "height": 1000})
        context.set_default_timeout(PATIENCE_MS)
        context.route(re.compile(r"^(?!http://127\.0\.0\.1:)"), lambda route: route.abort())
        yield context.new_page()
        browser.close()


def expect_count(locator, count):
    from playwright.sync_api import expect

    expect(locator).to_have_count(count, timeout=PATIENCE_MS)


def visit(page, link):
    page.goto("about:blank")
    page.goto(link)
    page.get_by_text(f"de on {OPF}").first.wait_for()


def search(page, text):
    page.get_by_test_id("search-box").fill(text)
    page.get_by_test_id("search-box").press("Enter")


def test_jobs_show_their_objective_and_filter_by_problem_algorithm_and_feasibility(
    folder, links, page
):
    visit(page, links[0])
    best = min(
        run["objective"]
        for run in result_of(folder / "sweep/opf-ieee30_valve_zones__de")["runs"]
        if run["feasible"]
    )
    page.get_by_text(str(best)[:7]).first.wait_for()
    assert not result_of(folder / "blind")["runs"][0]["feasible"]
    names = page.get_by_role("link", name=re.compile(r"^\w+ on "))
    for text, expected in {
        "params.problem = 'reconfiguration/baran33'": ["(de|random) on reconfiguration"] * 2,
        "tags.feasible = 'false'": [f"niknam on {OPF}"],
        "params.algorithm = 'de'": ["de on "] * 2,
        "params.problem LIKE 'opf/%' and tags.feasible = 'true'": [f"(de|random) on {OPF}"] * 2,
    }.items():
        search(page, text)
        expect_count(names.filter(has_text=re.compile(expected[0])), len(expected))
        expect_count(names, len(expected))


def test_curves_of_two_algorithms_share_a_chart_with_a_colour_each(links, page):
    visit(page, links[1])
    search(page, f"{RUNS} and params.problem = '{OPF}' and tags.feasible = 'true'")
    lines = page.locator(".js-plotly-plot").first.locator(".scatterlayer .js-line")
    # MLflow draws each of the four runs twice: as it is, and smoothed.
    expect_count(lines, 8)
    assert len(set(lines.evaluate_all("lines => lines.map(line => line.style.stroke)"))) == 2


def test_a_run_leads_to_its_plots(links, page):
    visit(page, links[1])
    page.get_by_role("link", name=f"run 0: de on {OPF}").first.click()
    with page.expect_popup() as opened:
        page.get_by_role("link", name="The job's plots").click()
    opened.value.get_by_text("solution.png").first.click()
    opened.value.wait_for_function("[...document.images].some(image => image.naturalWidth > 500)")
