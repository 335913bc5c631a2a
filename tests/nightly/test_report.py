"""The report in a real browser."""

import shutil
from dataclasses import replace

import pandas as pd
import pytest

import vmem_bayes as vb
from tests.helpers.downloads import made_up_prices
from vmem_bayes.nightly.briefings import Request, brief
from vmem_bayes.nightly.report.page import Contents, render

HOSTILE = '<img src=x onerror="document.title=1"></script>{{ 7 * 7 }}'
COUNT = 500


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    if not (browser := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("needs Chromium or Chrome on the PATH")
    from playwright.sync_api import sync_playwright

    prices = made_up_prices()
    series = vb.from_ohlcv(prices)
    events = pd.DataFrame({"date": [*prices.index[[30, 90]], pd.Timestamp("2021-08-20")], "event": HOSTILE})
    fit = vb.VMEM(series[["volatility", "volume"]], "C-T", returns=series["return"], events=events).fit("map")
    one = brief((fit, 2, Request(seed=0), 0))
    briefings = {
        f"S{i:03}": replace(one, mean=one.mean * (1 - (7 * i % COUNT) / 1000)) for i in range(COUNT - 1)
    }
    briefings[HOSTILE] = replace(one, mean=5 * one.mean)
    live = vb.track_record(vb.update(fit, prices))
    file = tmp_path_factory.mktemp("report") / "report.html"
    file.write_text(
        render(Contents([HOSTILE], briefings, [(HOSTILE, HOSTILE)], live, is_panel=True)), "utf-8"
    )
    with sync_playwright() as playwright:
        context = playwright.chromium.launch(executable_path=browser).new_context(offline=True)
        page = context.new_page()
        page.problems = []
        page.on(
            "request", lambda request: request.url.startswith(file.as_uri()) or page.problems.append(request)
        )
        page.on("pageerror", lambda error: page.problems.append(error))
        page.goto(file.as_uri())
        yield page


def column(page, number):
    return page.locator(f"#assets tbody tr:visible td:nth-child({number})").all_inner_texts()


def test_the_unusual_come_first_and_the_table_sorts_and_filters(page):
    page.reload()
    assert len(column(page, 1)) == COUNT
    assert column(page, 1)[0] == HOSTILE
    assert "volatility" in column(page, 2)[0]
    for descending in (True, False):
        page.get_by_role("button", name="next volatility").click()
        values = list(map(float, column(page, 4)))
        assert values == sorted(values, reverse=descending)
    page.fill("#find", "s12")
    assert sorted(column(page, 1)) == [f"S12{i}" for i in range(10)]
    page.fill("#find", "")


@pytest.mark.parametrize("name", ["S498", HOSTILE])
def test_each_asset_has_its_charts_and_names_stay_text(page, name):
    page.locator("#assets").get_by_text(name, exact=True).click()
    assert page.locator("h1:visible").inner_text() == f"{name} at 2021-08-13"
    assert page.locator("svg:visible").count() == 3
    assert page.locator("svg:visible .name").first.text_content() == HOSTILE
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    page.locator("a:visible", has_text="All assets").click()
    assert page.locator("#assets").is_visible()
    assert page.locator("img").count() == 0
    assert not page.problems
