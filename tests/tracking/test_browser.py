"""A sweep's comparison as a user sees it: `noa-opf --ui`, in Chromium, in a window of 1440 x 900."""

import re
import shutil
import sys
from types import SimpleNamespace

import pytest
from commands import PATIENCE, ROOT, client, free_port, rows, run, serving

pytestmark = pytest.mark.browser

SWEEP = ("-m", "case5", "method=paper", "mu=1e4,1e5,-1", "case.load_scale=1,9", "max_iterations=1,30")
MANUALS_FILTER = re.search(r"metrics\.`settings/.*", (ROOT / "docs/mlflow.md").read_text())[0]
OFFLINE = (
    *("--disable-gpu", "--disable-quic", "--no-first-run"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
)
# Each row's cells by column, of those that the window shows: whole, or for 150 pixels of a wide one.
TABLE = """() => {
  const table = {};
  for (const cell of document.querySelectorAll(".ag-row .ag-cell")) {
    const box = cell.getBoundingClientRect();
    const end = Math.min(box.right - 4, box.left + 150);
    if (document.elementFromPoint(end, box.top + 8)?.closest(".ag-cell") !== cell) continue;
    const name = cell.getAttribute("col-id").replace(/.*`(.*)`/, "$1");
    (table[cell.closest(".ag-row").getAttribute("row-index")] ??= {})[name] = cell.innerText.trim();
  }
  return Object.values(table);
}"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    directory, port = tmp_path_factory.mktemp("site"), free_port()
    command = (sys.executable, ROOT / "run.py", "--ui", "--port", str(port))
    with (
        (directory / "errors").open("w") as errors,
        serving(directory, port, *command, stderr=errors) as server,
    ):
        everything = server.stdout.readline().split()[1]
        link = run(directory, *SWEEP, "hydra.sweep.dir=sweep").out.split()[-1]
        assert link.startswith(f"http://127.0.0.1:{port}/")
        yield SimpleNamespace(directory=directory, link=link, everything=everything)


@pytest.fixture
def page():
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium")
    assert chromium, "these tests need chromium on PATH"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=OFFLINE)
        page = browser.new_page(viewport={"width": 1440, "height": 900})
        page.set_default_timeout(1000 * PATIENCE / 3)
        page.route(re.compile(r"^https?://(?!127\.0\.0\.1:)"), lambda route: route.abort())
        yield page


def assert_shows_every_job(page, jobs):
    page.wait_for_function(f"({TABLE})().filter(row => row['Run Name'] && row.status).length == {len(jobs)}")
    shown = {row["Run Name"].rpartition("#")[2]: row for row in page.evaluate(TABLE)}
    for job in jobs:
        row = shown[job["job"]]
        assert (row["status"], row["reason"]) == (job["status"], job["reason"] or "-")
        for column, key, factor in (
            ("cost", "cost", 1),
            ("gap_percent", "gap", 100),
            ("iterations",) * 2 + (1,),
        ):
            if job[key]:
                assert float(row[column]) == pytest.approx(factor * float(job[key]), abs=1e-4)
            else:
                assert row[column] == "-"


def test_every_job_stays_in_view_through_a_reload_and_a_visit_to_a_run(site, page):
    jobs = rows(site.directory / "sweep/sweep.csv")
    assert {job["status"] for job in jobs} == {"solved", "infeasible", "refused"}
    assert {job["rank_one"] for job in jobs if job["status"] == "solved"} == {"True", "False"}
    page.goto(site.link)
    assert_shows_every_job(page, jobs)
    page.reload()
    assert_shows_every_job(page, jobs)

    page.get_by_role("link", name="mu=1e4 load_scale=1 max_iterations=1 case5 #0").click()
    page.get_by_text("About this run").wait_for()
    page.locator("aside").get_by_role("link", name="Runs").wait_for()  # the mode for GenAI has none
    page.go_back()
    assert_shows_every_job(page, jobs)


def test_the_charts_of_a_link_hide_no_run_and_keep_no_search(site, page):
    page.goto(f"{site.link}&compareRunsMode=CHART")
    page.locator(".ag-row .is-visibility-toggle-checkbox").first.dispatch_event("click")
    page.get_by_placeholder("Search metric charts").fill("nothing")
    page.wait_for_function("Object.values(localStorage).some(state => /Map.:.[^}].*.nothing/.test(state))")
    with page.expect_event("load"):
        page.goto(f"{site.link}&compareRunsMode=CHART")
    assert page.get_by_placeholder("Search metric charts").input_value() == ""
    for title in ("history/cost", "history/penalty"):
        page.get_by_role("heading", name=title, exact=True).first.wait_for()
    page.locator(".scatterlayer .trace").first.wait_for(state="attached")
    eyes = page.locator(".ag-row .is-visibility-toggle-checkbox").all()
    assert [eye.is_checked() for eye in eyes] == [True] * 12


def test_the_bare_address_has_a_view_and_one_from_the_menu_keeps_a_typed_filter_through_back(site, page):
    page.goto(site.link.partition("#")[0])
    assert_shows_every_job(page, rows(site.directory / "sweep/sweep.csv"))
    page.get_by_role("button", name="Views").click()
    with page.expect_event("load"):
        page.get_by_text("case5 mu=1e4,1e5,-1").click()
    box = page.get_by_placeholder("metrics.rmse")
    box.fill(MANUALS_FILTER)
    box.press("Enter")
    page.get_by_text("4 matching runs").wait_for()
    page.get_by_role("link", name="mu=1e5 load_scale=1 max_iterations=1 case5").click()
    page.get_by_text("About this run").wait_for()
    page.go_back()
    page.get_by_text("4 matching runs").wait_for()
    assert box.input_value() == MANUALS_FILTER


def test_another_experiment_shows_uncovered_outages_whole_names_and_a_proof(site, page):
    common = ("plots=false", "tracking.experiment=other")
    secure = ("case.load_scale=1.01", "secure.outages=all", "secure.redispatch=0.5", "secure.rating=1.25")
    run(site.directory, "case9", "method=local", *secure, *common)
    run(site.directory, "case5", "method=global", "gap_tol=1e-5", "tracking.run_name=proof", *common)
    page.goto(site.link.partition("#")[0] + "#/experiments/2/runs")
    page.wait_for_function(f"({TABLE})().filter(row => row.status).length == 2")
    assert {row["outages_not_covered"] for row in page.evaluate(TABLE)} == {"3", "-"}
    name = page.get_by_role("link", name="rating=1.25").locator("span")
    assert name.evaluate(
        "name => name.scrollWidth <= name.clientWidth && name.scrollHeight <= name.clientHeight + 1"
    )

    page.get_by_role("link", name="proof").click()
    page.get_by_role("tab", name="Model metrics").click()
    page.locator(".scatterlayer .trace").first.wait_for(state="attached")
    page.get_by_placeholder("Search metric charts").fill("best_cost")
    page.get_by_role("heading", name="history/penalty").wait_for(state="detached")
    (title,) = page.get_by_role("heading", name="best_cost").all_inner_texts()
    assert "lower_bound" in title


def test_a_preview_of_a_file_prints_no_error(site, page):
    (tracked, *_) = client(site.directory).search_runs(["1"], "tags.status = 'solved'")
    page.goto(f"{site.link.partition('?')[0]}/{tracked.info.run_id}/artifacts/result.json")
    page.get_by_text("format_version").wait_for()
    assert (site.directory / "errors").read_text() == ""


def test_a_link_pasted_into_an_open_page_loads_over_a_hundred_runs(site, page):
    store = client(site.directory)
    for _ in range(100):
        store.create_run("1")
    page.goto(site.link)
    page.get_by_text("12 matching runs").wait_for()
    page.goto(site.everything)
    page.get_by_text("112 matching runs").wait_for()
    page.get_by_role("button", name="Views").click()
    page.get_by_text("case5 mu=1e4,1e5,-1 load_scale=1,9 max_iterations=1,30").wait_for()
