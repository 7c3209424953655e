import matplotlib
import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, column, ebp, fh, grid_shapes
from published import nasty

import saepipe as sp
from saepipe.report.figures import fonts
from saepipe.report.figures.diagnostics import model_checks, pareto_plot
from saepipe.report.figures.style import Style, png_of


def test_users_text_is_no_mathtext_and_no_path(gaps, tmp_path):
    result, shapes = nasty(gaps)
    for figures in (sp.rank_plot(result), sp.compare_plot(result), sp.map_plot(result, shapes, "name")):
        assert {path.parent for path in figures.save(tmp_path, ["png", "svg"])} == {tmp_path}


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


def test_one_far_value_flattens_neither_a_map_nor_a_plot(areas):
    result = fh(areas.assign(var_y=areas["var_y"].mask(areas.index == 0, 1e4)), mse=True)
    legend = sp.map_plot(result, grid_shapes(areas["area"], 8), "name", mse=True)["y_direct_mse"].axes[1]
    assert legend.get_xlim()[1] < 10
    assert sp.compare_plot(result, mse=True)["box_mse_y_fh"].axes[0].get_yscale() == "log"


def test_regions_are_drawn_on_the_surveys_intervals(survey, census):
    options = {"levels": ["region"], "indicators": ["Mean"]}
    model = ebp(census, survey, **options)
    direct = sp.direct("income", survey, "district", var_method="linearised", **options)
    axes = sp.compare_plot(model, direct)["survey_region_Mean_ebp"].axes[0]
    bars, _, _, points = axes.collections
    names = dict(zip(axes.get_yticks(), (label.get_text() for label in axes.get_yticklabels()), strict=True))
    lower = column(direct.at("region"), "ci_lower").to_dict() | {"Whole population": direct.overall["ci_lower"][0]}
    assert {names[start[1]]: start[0] for start, _ in bars.get_segments()} == lower
    estimates = column(model.at("region")).to_dict() | {"Whole population": model.overall["estimate"][0]}
    assert {names[y]: x for x, y in points.get_offsets()} == estimates


@pytest.mark.parametrize("ties", [1, 12])
def test_a_published_pareto_plot_does_not_depend_on_the_extreme_incomes(ties):
    quantiles = -np.log1p(-np.arange(1, 401) / 401)
    fit = {"k": 40, "x0": 2000.0, "theta": 3.0, "cutoff": 9000.0}

    def drawn(lowest, highest, pooled):
        values = 1000 * np.exp(quantiles / 3)
        values[:ties], values[-ties:] = lowest, highest
        return png_of(pareto_plot(quantiles, values, fit, pooled))

    assert drawn(3, 2e4, pooled=True) == drawn(700, 5e6, pooled=True)
    assert drawn(3, 2e4, pooled=False) != drawn(700, 5e6, pooled=False)


def test_a_published_qq_plot_leaves_out_the_extremes_of_an_old_result():
    result = sp.load(ROOT / "tests" / "data" / "stored" / "1" / "ebp")
    stored = result.tables["shapes"].query("curve == 'residual_qq'")["y"]
    drawn = model_checks(Style(), result, published=True)["qq_residual"].axes[0].collections[0].get_offsets()[:, 1]
    assert stored.nsmallest(5).max() < drawn.min() < drawn.max() < stored.nlargest(5).min()


def test_long_names_and_large_numbers_stay_inside_the_figure(areas):
    table = areas.head(12).assign(y=areas["y"] * 1e9, var_y=areas["var_y"] * 1e18)
    names = dict.fromkeys(table["area"], "Saint Mary of the Woods and Meadows")
    figure = sp.rank_plot(fh(table, mse=True), names=names)["ranked_y_fh"]
    assert figure.axes[0].get_xticklabels()[0].get_text().startswith("Saint Mary")
    used = figure.get_tightbbox()
    assert figure.bbox_inches.contains(used.x0, used.y0) and figure.bbox_inches.contains(used.x1, used.y1)


@pytest.fixture
def only_bundled_fonts(monkeypatch):
    bundled = [font for font in fonts._installed() if font.fname.startswith(matplotlib.get_data_path())]
    monkeypatch.setattr(fonts, "_installed", lambda: bundled)
    fonts._families_with.cache_clear()
    yield
    fonts._families_with.cache_clear()


@pytest.mark.filterwarnings("error")
def test_another_installed_font_draws_what_the_first_lacks(areas, only_bundled_fonts, tmp_path):
    circled = "Ⓐ"  # in matplotlib's STIX fonts, and not in DejaVu Sans
    figures = sp.rank_plot(fh(areas.head(12)), names={"A00001": circled})
    assert len(figures["ranked_y_fh"].axes[0].get_xticklabels()[0].get_fontfamily()) == 2
    figures.save(tmp_path)


@pytest.mark.parametrize(("name", "font"), [("北京", "Noto Sans CJK"), ("दिल्ली", "Noto Sans Devanagari")])
def test_a_missing_font_is_named_once(name, font, areas, only_bundled_fonts, tmp_path):
    with pytest.warns(UserWarning) as caught:
        sp.rank_plot(fh(areas.head(12)), names={"A00001": name}).save(tmp_path)
    assert [font in str(warning.message) for warning in caught if "font" in str(warning.message)] == [True]
