import os
import shutil

import pytest
from helpers import column, grid_shapes
from published import NASTY, nasty, over_time, report_of, whole_page

import saepipe as sp
from saepipe.report.analyst import web_data


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")) and not os.environ.get("CI"):
        pytest.skip("needs Chromium on the PATH")
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium)


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a result's page at a phone's width. It may raise no error and ask for no other file."""
    tab, faults, file = browser.new_page(viewport={"width": 375, "height": 700}), [], tmp_path / "report.html"
    for event in ("pageerror", "dialog"):
        tab.on(event, lambda fault: faults.append(fault))
    tab.on("request", lambda request: request.url.startswith(("data:", file.as_uri())) or faults.append(request))

    def open_page(result, shapes, **options):
        report = report_of(result, tmp_path, **options)
        sp.write_geopackage(result, tmp_path / "maps" / "estimates.gpkg", shapes, "name")
        file.write_text(whole_page(report), encoding="utf-8")
        tab.goto(file.as_uri())
        assert tab.evaluate("document.documentElement.scrollWidth") == 375
        return tab

    yield open_page
    tab.close()
    assert not faults


def test_users_text_the_map_and_the_table(gaps, opened):
    result, shapes = nasty(gaps)
    tab = opened(result, shapes, names={NASTY[3]: NASTY[1]})
    tab.locator(".domains path").nth(3).hover()
    shown = [f"{column(result, name).iloc[3]:.2f}" for name in ("estimate", "ci_lower", "ci_upper")]
    assert all(text in tab.locator(".tooltip").inner_text() for text in [f"{NASTY[1]} ({NASTY[3]})", *shown])
    tab.locator("[data-role=layer]").select_option(index=2)
    assert tab.locator('.domains path[fill^="url"]').count() == (~column(result, "in_sample")).sum()

    codes = tab.locator(".estimates tbody tr:visible td:first-child")
    for ascending in (True, False):
        tab.get_by_role("button", name="Estimate").click()
        assert codes.all_text_contents() == list(column(result).sort_values(ascending=ascending).index)
    tab.get_by_role("searchbox").fill("<B>")
    assert sorted(codes.all_text_contents()) == sorted([NASTY[1], NASTY[3]])


def test_years_and_levels_from_numbers_packed_as_for_many_domains(areas, opened, monkeypatch):
    monkeypatch.setattr(web_data, "UNROUNDED_UP_TO", 0)
    result = over_time(areas)
    tab = opened(result, grid_shapes(areas["area"], 8))
    cells = tab.locator(".estimates td")
    without_script = cells.all_text_contents()
    tab.locator(".estimates [data-role=year]").select_option("12")
    assert cells.all_text_contents() == [text.replace("-0.00", "0.00") for text in without_script]

    for section in (".estimates", ".map"):
        tab.locator(f"{section} [data-role=level]").select_option("region")
        tab.locator(f"{section} [data-role=year]").select_option("10")
    regions = column(result.at("region").subset(years=["10"]))
    shown = tab.locator(".estimates td:nth-child(2)").all_text_contents()
    assert list(map(float, shown)) == pytest.approx(list(regions), abs=0.051)
    tab.locator(".domains path:visible").nth(1).hover()
    assert tab.locator(".tooltip").inner_text().split("\n")[:2] == ["B", f"Estimate: {shown[1]}"]

    tab.locator("[data-role=domain]").select_option("A00005")
    assert tab.locator(".years td:first-child").all_text_contents() == ["9", "10", "12"]
    course = list(map(float, tab.locator(".years td:nth-child(2)").all_text_contents()))
    assert course == pytest.approx(list(column(result)["A00005"]), abs=0.051)
    assert tab.locator(".chart circle").count() == 3
