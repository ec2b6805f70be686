"""The report, in a real browser."""

import shutil

import numpy as np
import pytest

import pp_reserve as ppr
from tests.nets import pair, random_market

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
HOSTILE = "</script><script>window.ran = 1</script><img src=x onerror='window.ran = 1'>"
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="no chromium on PATH; on Debian, apt-get install chromium")


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def show(browser, tmp_path):
    """Opens a result's report. The page must log no error and request nothing but itself."""
    page, errors, requests = browser.new_page(), [], []
    page.on("console", lambda message: errors.append(message.text) if message.type in ("error", "warning") else None)
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))

    def show(result):
        page.goto(ppr.write_report(result, tmp_path / "report.html").as_uri())
        return page

    yield show
    page.close()
    assert errors == []
    assert requests == [(tmp_path / "report.html").as_uri()]


def column(page, table, number):
    return page.locator(f"#{table} tbody td:nth-child({number})").all_text_contents()


def test_the_cost_and_the_checks_come_first(show):
    page = show(ppr.run_market(ppr.two_bus_case()))
    assert "396.42" in page.inner_text("header .cost")
    assert page.inner_text("header #checks").startswith("All checks passed")
    titles = "Grid by price, Schedule, Reserve, Costliest scenarios, Binding limits, Who pays whom, Ledger"
    assert page.locator("h2").all_text_contents() == titles.split(", ")
    assert page.locator("svg circle").count() == 2


def test_tables_sort_and_filter(show):
    page = show(ppr.run_market(ppr.two_bus_case()))
    assert column(page, "units", 3) == ["17.00", "8.00", "0.00"]
    page.click("#units th:nth-child(3)")
    assert column(page, "units", 3) == ["0.00", "8.00", "17.00"]
    page.click("#units th:nth-child(1)")
    assert column(page, "units", 1) == ["gen 0 (G1)", "gen 1 (G2)", "gen 2 (G3)"]
    page.fill("#units input", "g2")
    assert column(page, "units", 1) == ["gen 1 (G2)"]


def test_a_failed_check_is_shown(show):
    result = ppr.run_market(ppr.two_bus_case())
    result.ledger.loc[2, "shedding"] += 1
    page = show(result)
    assert "checks failed" in page.inner_text("#checks")
    assert "does not balance" in page.inner_text("#breaches")


def test_users_text_stays_text(show):
    net = ppr.two_bus_case()
    net.name = net.bus["name"] = net.gen["name"] = net.line["name"] = net.scenario["name"] = HOSTILE
    page = show(ppr.run_market(net))
    assert page.evaluate("window.ran") is None
    assert page.inner_text("h1") == page.title() == column(page, "scenarios", 2)[0] == HOSTILE


def test_thousands_of_scenarios_make_no_large_page(show):
    page = show(ppr.run_market(ppr.sample_scenarios(pair(), 5000)))
    assert page.locator("tr").count() < 100
    page.click("#scenarios [aria-label='Next page']")
    assert page.inner_text("#scenarios .tools span") == "16–30 of 5,000"
    page.fill("#scenarios input", "sample 4999")
    assert column(page, "scenarios", 1) == ["4999"]


@pytest.mark.parametrize("clear", [ppr.run_market, lambda net: ppr.run_requirement_market(net, {"even": 5}, 5)])
def test_it_needs_no_geodata_and_fits_a_narrow_screen(show, clear):
    net = random_market(1)
    page = show(clear(net))
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    centres = page.eval_on_selector_all("svg circle", "all => all.map(c => [c.cx.baseVal.value, c.cy.baseVal.value])")
    assert len(np.unique(centres, axis=0)) == len(net.bus) - 1  # a closed switch fuses two
