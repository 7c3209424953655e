import os
import shutil
import zipfile

import geopandas
import numpy as np
import openpyxl
import pandas as pd
import pytest
import shapely
from helpers import column, ebp, fh, grid_shapes
from python_calamine import CalamineWorkbook

import saepipe as sp
from saepipe.report.html import page

NASTY = ["=1+1", "<b>x</b>", "$x^$", "</script><img src=x onerror=alert(1)>", "@SUM(1)", "a  b\x07"]


@pytest.fixture
def nasty(gaps):
    gaps.loc[: len(NASTY) - 1, "area"] = NASTY
    table = gaps.head(25).rename(columns={"y": "=$y^$/.."})
    return fh(table, "`=$y^$/..` ~ x1", mse=True), grid_shapes(table["area"], 5)


def test_users_text_stays_text_in_spreadsheets(nasty, tmp_path):
    for name, write in (("a.xlsx", sp.write_excel), ("a.ods", sp.write_ods), ("a.csv", sp.write_csv)):
        write(nasty[0], tmp_path / name)
    assert all(
        cell.data_type != "f" for sheet in openpyxl.load_workbook(tmp_path / "a.xlsx") for row in sheet for cell in row
    )
    assert b"table:formula" not in zipfile.ZipFile(tmp_path / "a.ods").read("content.xml")
    xlsx, ods = (
        CalamineWorkbook.from_path(tmp_path / name).get_sheet_by_index(1).to_python() for name in ("a.xlsx", "a.ods")
    )
    assert [row[0] for row in xlsx[1:6]] == NASTY[:5]
    pd.testing.assert_frame_equal(pd.DataFrame(xlsx[1:]), pd.DataFrame(ods[1:]), check_dtype=False)
    assert list(pd.read_csv(tmp_path / "a.csv")["domain"][:5]) == ["'=1+1", *NASTY[1:4], "'@SUM(1)"]


def test_users_text_is_no_mathtext_and_no_path(nasty, tmp_path):
    result, shapes = nasty
    for figures in (sp.rank_plot(result), sp.compare_plot(result), sp.map_plot(result, shapes, "name")):
        assert {path.parent for path in figures.save(tmp_path, ["png", "svg"])} == {tmp_path}


def test_a_workbook_has_the_summary_first_and_flags_by_the_limits(survey, tmp_path):
    result = sp.direct("income", survey, "district", var=True)
    sp.write_excel(result, tmp_path / "a.xlsx", indicator=["Head_Count", "Mean"], cv_limits=[0.3, 0.5])
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert book.sheetnames == ["Summary", "Head_Count", "Mean"]
    assert (book["Head_Count"].freeze_panes, book["Head_Count"]["B2"].number_format) == ("B2", "0.0%")
    rows = pd.read_excel(tmp_path / "a.xlsx", "Head_Count", index_col=0, engine="openpyxl")
    np.testing.assert_allclose(rows.iloc[:, 0], column(result, indicator="Head_Count"))
    flags = pd.cut(
        column(result, "cv", "Head_Count"), [0, 0.3, 0.5, np.inf], labels=["reliable", "use with caution", "unreliable"]
    )
    assert list(rows["Reliability"]) == list(flags.astype(object).fillna("not assessed"))


def test_diagnostics_and_their_options(survey, census):
    survey.loc[[10, 200, 400], "income"] *= 30
    result = ebp(census, survey)
    figures = result.plot(label="no_title", color=["red", "black"])
    shapes = ["qq_residual", "qq_effect", "density_residual", "density_effect"]
    assert list(figures) == [*shapes, "cooks", "profile", "fitted"]
    assert [text.get_text() for text in figures["cooks"].axes[0].texts] == ["11", "201", "401"]
    assert not figures["cooks"].axes[0].get_title("left")
    assert result.plot(label={"profile": {"x_lab": "Power"}})["profile"].axes[0].get_xlabel() == "Power"


def test_comparison_plots_warn_of_different_lines(survey, census):
    model, direct = ebp(census, survey, mse=True, B=2), sp.direct("income", survey, "district", var=True)
    with pytest.warns(sp.SaepipeWarning, match="same threshold"):
        figures = sp.compare_plot(model, direct, indicator="Gini", mse=True, cv=True)
    assert len(figures) == 6
    points = figures["scatter_Gini_ebp"].axes[0].collections[0].get_offsets()
    np.testing.assert_allclose(
        points, pd.concat([column(r, indicator="Gini") for r in (direct, model)], axis=1).dropna()
    )


def test_maps_share_scales_and_explain_gaps(gaps):
    result, shapes = fh(gaps, mse=True), grid_shapes(gaps["area"], 8)
    figures = sp.map_plot(result, shapes.iloc[::-1], "name", cv=True, scale_points={"cv": (0, 0.5)})
    model, direct = figures["y_fh_estimate"], figures["y_direct_estimate"]
    assert model.axes[1].get_xlim() == direct.axes[1].get_xlim()
    assert figures["y_fh_cv"].axes[1].get_xlim() == (0, 0.5)
    assert (direct.legends[0].texts[0].get_text(), model.legends) == ("No estimate", [])
    darkest = model.axes[0].collections[0].get_facecolors().sum(axis=1).argmin()
    assert shapes["name"].iloc[::-1].iloc[darkest] == column(result).idxmax()


def test_unmatched_polygons_are_listed_and_map_tab_pairs_them(gaps, tmp_path):
    result, shapes = fh(gaps), grid_shapes(gaps["area"].replace("A00007", "A0007x"), 8)
    with pytest.warns(sp.SaepipeWarning, match=r"'A00007' \(perhaps 'A0007x'\)"):
        sp.map_plot(result, shapes, "name")
    pairs = pd.DataFrame({"area": gaps["area"], "code": range(64)})
    sp.write_geopackage(
        result, tmp_path / "a.gpkg", grid_shapes([f"{code:03}" for code in range(64)], 8), "name", map_tab=pairs
    )
    assert geopandas.read_file(tmp_path / "a.gpkg").set_index("domain")["y_fh"].to_dict() == column(result).to_dict()


@pytest.mark.parametrize(("crs", "west"), [("EPSG:4326", 10.1), (None, 10.1), ("EPSG:4326", 179.7)])
def test_a_square_at_sixty_north_is_drawn_square(gaps, crs, west):
    edges = (west + np.arange(9) / 10 + 180) % 360 - 180
    boxes = [
        shapely.box(edges[at % 8] + 1e-6, 59.8 + at // 8 / 20, edges[at % 8] + 0.099, 59.85 + at // 8 / 20)
        for at in range(64)
    ]
    axes = sp.map_plot(fh(gaps), geopandas.GeoDataFrame({"name": gaps["area"]}, geometry=boxes, crs=crs), "name")[
        "y_fh_estimate"
    ].axes[0]
    assert np.ptp(axes.get_xlim()) / np.ptp(axes.get_ylim()) == pytest.approx(1, abs=0.02)


def test_the_page_in_a_browser(nasty, tmp_path):
    from playwright.sync_api import sync_playwright

    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")) and not os.environ.get("CI"):
        pytest.skip("needs Chromium on the PATH")
    result, shapes = nasty
    result.save(tmp_path)
    sp.write_geopackage(result, tmp_path / "maps" / "estimates.gpkg", shapes, "name")
    report = sp.Report(tmp_path)
    (tmp_path / "report.html").write_text(
        page("test", report.overview() + report.maps() + report.table() + report.summary()), encoding="utf-8"
    )
    with sync_playwright() as driver:
        tab, faults = (
            driver.chromium.launch(executable_path=chromium).new_page(viewport={"width": 375, "height": 700}),
            [],
        )
        for event in ("pageerror", "dialog"):
            tab.on(event, lambda fault: faults.append(fault))
        tab.on(
            "request",
            lambda request: (
                request.url.startswith(("data:", (tmp_path / "report.html").as_uri())) or faults.append(request)
            ),
        )
        tab.goto((tmp_path / "report.html").as_uri())
        assert tab.evaluate("document.documentElement.scrollWidth") == 375

        tab.locator(".domains path").nth(3).hover()
        shown = [f"{column(result, name).iloc[3]:.2f}" for name in ("estimate", "ci_lower", "ci_upper")]
        assert all(text in tab.locator(".tooltip").inner_text() for text in [NASTY[3], *shown])
        tab.locator("[data-role=layer]").select_option(index=2)
        assert tab.locator('.domains path[fill^="url"]').count() == (~column(result, "in_sample")).sum()

        names = tab.locator(".estimates tbody tr:visible td:first-child")
        for ascending in (True, False):
            tab.get_by_role("button", name="Estimate").click()
            assert names.all_text_contents() == list(column(result).sort_values(ascending=ascending).index)
        tab.get_by_role("searchbox").fill("<B>")
        assert names.all_text_contents() == ["<b>x</b>"]
        assert not faults


def test_one_far_value_flattens_neither_a_map_nor_a_plot(areas):
    result = fh(areas.assign(var_y=areas["var_y"].mask(areas.index == 0, 1e4)), mse=True)
    legend = sp.map_plot(result, grid_shapes(areas["area"], 8), "name", mse=True)["y_direct_mse"].axes[1]
    assert legend.get_xlim()[1] < 10
    assert sp.compare_plot(result, mse=True)["box_mse_y_fh"].axes[0].get_yscale() == "log"
