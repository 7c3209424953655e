"""Levels, years, several poverty lines, totals and covariances of the design-based estimators."""

import numpy as np
import pandas as pd
import pytest
from helpers import column, warned
from surveys import DESIGN, LINEARISED, RESCALED, clustered, direct, mse, variance_of_scores

import saepipe as sp

METHODS = pytest.mark.parametrize("method", [LINEARISED, RESCALED | {"B": 30}], ids=["linearised", "bootstrap"])


@METHODS
def test_a_level_is_what_its_own_call_gives(method):
    survey = clustered(6, 5).assign(region=lambda t: t["stratum"] // 3)
    options = method | {"indicators": ["Mean", "Gini", "arpr", "Total"], "threshold": None, "ci_type": "t"}
    result = direct(survey, "stratum", levels=["region", "sex", ["region", "sex"]], **options)
    for level in ("region", "sex", ["region", "sex"]):
        pd.testing.assert_frame_equal(result.at(level).estimates, direct(survey, level, **options).estimates)
    pd.testing.assert_frame_equal(result.estimates, direct(survey, "stratum", **options).estimates, check_exact=True)
    assert result.tables["nesting"].to_dict("list") == {"domain": list("012345"), "region": list("000111")}
    assert result.at("region").tables["domains"]["n"].tolist() == [150, 150]


def test_laeken_levels_need_no_breakdown():
    survey = clustered(6, 5)
    result = sp.rmpg("y", data=survey, levels="group", **LINEARISED)
    assert result.estimates.empty
    own = sp.rmpg("y", data=survey, breakdown="group", **LINEARISED)
    pd.testing.assert_frame_equal(result.at("group").estimates, own.estimates)


@pytest.mark.parametrize("threshold", [None, 6000, lambda y, w: np.average(y, weights=w) / 2])
def test_each_year_is_a_survey_of_its_own(threshold):
    years = {"2020": clustered(4, 5), "2022": clustered(3, 6, seed=2).assign(y=lambda t: 1.3 * t["y"])}
    pooled = pd.concat([survey.assign(year=year) for year, survey in years.items()])
    options = LINEARISED | {"indicators": ["Head_Count", "arpr", "Total"], "threshold": threshold, "x_calib": ["x"]}
    result = direct(pooled, "group", years="year", levels=["sex"], covariances=True, **options)
    for year, survey in years.items():
        single = direct(survey, "group", covariances=True, **options)
        own = result.subset(years=[year]).estimates.drop(columns="year")
        pd.testing.assert_frame_equal(own, single.estimates)
        covariances = result.tables["covariances"].query("year == @year")
        np.testing.assert_allclose(covariances["covariance"], single.tables["covariances"]["covariance"])
        line = result.statistics["threshold" if threshold == 6000 else f"threshold_{year}"]
        assert line == single.statistics["threshold"]


def test_a_year_without_values_is_named():
    survey = pd.concat([clustered(3, 4).assign(year=1, y=np.nan), clustered(3, 4).assign(year=2)])
    result = sp.arpr("y", data=survey, years="year", na_rm=True, **LINEARISED)
    assert warned(result, "no estimate for 1 year", "'1'")
    assert mse(result) == pytest.approx(mse(sp.arpr("y", data=clustered(3, 4), **LINEARISED)))


@METHODS
def test_several_lines_are_each_what_it_gives_alone(method):
    survey = clustered(4, 5).assign(own=lambda t: np.where(t["sex"] == "male", 5000, 8000))
    lines = {"low": 4000, "own": "own", "half": lambda y, w: np.average(y, weights=w) / 2}
    options = method | {"indicators": ["Mean", "Poverty_Gap", "Number_Poor"]}
    result = direct(survey, "group", threshold=lines, **options)
    assert {key for key in result.statistics if "threshold" in key} == {"threshold_low", "threshold_half"}
    for name, line in lines.items():
        alone = direct(survey, "group", threshold=line, **options)
        for indicator in ("Poverty_Gap", "Number_Poor"):
            for number in ("estimate", "mse"):
                np.testing.assert_allclose(
                    column(result, number, f"{indicator}_{name}"), column(alone, number, indicator)
                )


def test_a_line_for_each_household():
    survey = clustered(4, 5).assign(own=lambda t: 700 * t["x"] * (1 + t["stratum"] / 4))
    custom = {"gap": lambda y, w, z: np.average(np.maximum(1 - y / z, 0), weights=w)}
    options = RESCALED | {"B": 10, "indicators": ["Poverty_Gap", "Mean"]}
    result = direct(survey, "group", threshold="own", custom_indicator=custom, **options)
    gaps = np.maximum(1 - survey["y"] / survey["own"], 0)
    assert result.overall["estimate"][:2].tolist() == pytest.approx(
        [np.average(values, weights=survey["w"]) for values in (gaps, survey["y"])]
    )
    np.testing.assert_allclose(column(result, "mse", "gap"), column(result, "mse", "Poverty_Gap"))
    assert warned(direct(survey, threshold="x", indicators=["Head_Count"]), "lines in 'x'")
    with pytest.raises(sp.InputError, match="not positive"):
        direct(survey, threshold="stratum")


def test_a_total_is_zero_in_a_replicate_that_misses_its_domain():
    survey = clustered(1, 20).assign(d=lambda t: t["psu"] // 2)
    result = direct(survey, "d", indicators=["Total", "Number_Poor"], **RESCALED)
    amounts, first = survey["w"] * survey["y"], survey["d"] == 0
    np.testing.assert_allclose(column(result), amounts.groupby(survey["d"]).sum())
    np.testing.assert_allclose(
        column(result, indicator="Number_Poor"), (survey["w"] * (survey["y"] < 6000)).groupby(survey["d"]).sum()
    )
    assert column(result, "mse")["0"] == pytest.approx(variance_of_scores(survey, amounts * first), rel=0.15)
    assert warned(direct(survey, indicators=["Total"]), "counts the sample")
    assert not warned(direct(survey, indicators=["Total"], **DESIGN), "counts the sample")


def test_covariances_between_indicators():
    survey = clustered(6, 8)
    options = {"indicators": ["Total", "Number_Poor", "Gini"], "covariances": True}
    table = direct(survey, "group", **options, **LINEARISED).tables["covariances"]
    assert list(table) == ["domain", "first", "second", "covariance"]
    assert table.iloc[0, :3].tolist() == ["a", "Total", "Number_Poor"]
    w = survey["w"] * (survey["group"] == "a")
    income, poor = w * survey["y"] / 1e4, w * (survey["y"] < 6000)
    expected = 1e4 * (variance_of_scores(survey, income + poor) - variance_of_scores(survey, income - poor)) / 4
    assert table["covariance"][0] == pytest.approx(expected)
    bootstrap = direct(survey, "group", **options, **RESCALED)
    errors = np.sqrt(bootstrap.estimates.set_index(["domain", "indicator"])["mse"])
    scale = np.prod(
        [errors[list(zip(table["domain"], table[key], strict=True))].to_numpy() for key in ("first", "second")], axis=0
    )
    np.testing.assert_allclose(
        bootstrap.tables["covariances"]["covariance"] / scale, table["covariance"] / scale, atol=0.15
    )
