"""Who stays in the design, finite populations, lone clusters, and the warnings about designs."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import column, warned
from surveys import DESIGN, LINEARISED, RESCALED, clustered, direct, mse, variance_of_mean

import saepipe as sp
from saepipe.inputs.source import frame_source
from saepipe.inputs.table import Table


def half_used():
    survey = clustered(20, 4)
    survey["y"] += 1500 * survey["stratum"]
    return survey, survey["psu"] % 4 < 2


@pytest.mark.parametrize("way", ["y", "all", "w", "level", "line", "zero weight", "subpopulation"])
def test_rows_leave_the_estimate_but_not_the_design(way):
    whole, used = half_used()
    survey = whole.assign(level=1, line=5000.0, used=used)
    options = {"na_rm": True, "levels": ["level"], "threshold": "line"}
    if way == "subpopulation":
        survey["y"], options = survey["y"].where(used), {"subpopulation": "used"}
    elif way == "zero weight":
        survey["w"] *= used
    else:
        survey[way] = survey[way].where(used)
    result = direct(survey, **LINEARISED, **options)
    assert mse(result) == pytest.approx(variance_of_mean(whole, used), rel=1e-10)
    assert (result.statistics["clusters"], result.statistics["units_in_sample"]) == (80, 400)
    assert mse(direct(survey, **RESCALED, **options)) == pytest.approx(mse(result), rel=0.15)


def test_rows_without_a_value_still_count_in_calibration():
    survey, used = half_used()
    totals = {"sex": survey.groupby("sex")["w"].sum().to_dict()}
    options = {"x_calib": "sex", "totals": totals, "na_rm": True, "indicators": ["Total"]}
    gaps = survey.assign(y=survey["y"].where(used))
    for method in (LINEARISED, RESCALED):
        result = direct(gaps, **method, **options)
        assert not warned(result, "miss the totals")
        assert mse(result) == pytest.approx(mse(direct(gaps.fillna(0), **LINEARISED, **options)), rel=0.12)


def test_a_row_without_a_cluster_has_no_place_in_the_design():
    survey = clustered(5, 4)
    gaps = survey.assign(psu=survey["psu"].where(survey.index > 2))
    assert mse(direct(gaps, na_rm=True, **LINEARISED)) == pytest.approx(variance_of_mean(survey[3:]))


@pytest.mark.parametrize(("name", "value"), [("y", np.nan), ("w", 0), ("w", np.nan), ("psu", np.nan)])
def test_a_domain_that_loses_all_rows_is_named(name, value):
    survey = clustered(5, 6).astype({"psu": float}).assign(d=lambda t: "region" + t["stratum"].astype(str))
    survey.loc[survey["d"] == "region2", name] = value
    for result in (
        direct(survey, "d", na_rm=True, **DESIGN),
        sp.gini("y", data=survey, breakdown="d", na_rm=True, **DESIGN),
    ):
        assert warned(result, "no estimate for 1 domain", "'region2'")
        assert result.statistics["domains_in_sample"] == 4


def test_a_subpopulation_keeps_the_national_line():
    survey = clustered(6, 8).assign(women=lambda t: t["sex"] == "female")
    by_sex = sp.arpr("y", data=survey, breakdown="sex", **LINEARISED)
    women = sp.arpr("y", data=survey, subpopulation="women", **LINEARISED)
    assert women.statistics["threshold"] == by_sex.statistics["threshold"]
    assert mse(women) == pytest.approx(column(by_sex, "mse")["female"])
    assert warned(direct(survey, "sex", subpopulation="women"), "outside the subpopulation", "'male'")
    with pytest.raises(sp.InputError, match="other than true and false"):
        direct(survey, subpopulation="psu")


def test_a_filtered_clustered_survey_points_to_subpopulation():
    source = frame_source(clustered(4, 5))
    filtered = replace(source, traits=replace(source.traits, statistics={"rows_filtered": 70}))
    assert warned(direct(Table(filtered, "the survey"), **LINEARISED), "70 rows", "subpopulation")
    assert not warned(direct(Table(source, "the survey"), **LINEARISED), "subpopulation")


@pytest.mark.parametrize("fpc", [8, 0.75])
def test_six_of_eight_clusters_leave_a_quarter_of_the_variance(fpc):
    survey = clustered(10, 6).assign(fpc=fpc)
    assert mse(direct(survey, fpc="fpc", **LINEARISED)) == pytest.approx(variance_of_mean(survey) / 4)
    assert mse(direct(survey, fpc="fpc", **RESCALED)) == pytest.approx(variance_of_mean(survey) / 4, rel=0.12)


@pytest.mark.parametrize(
    ("fpc", "fault"), [(5, "below the number"), (np.arange(120) + 9, "varies"), (np.nan, "no value")]
)
def test_an_fpc_that_cannot_be_one(fpc, fault):
    with pytest.raises(sp.InputError, match=fault):
        direct(clustered(2, 6).assign(fpc=fpc), fpc="fpc", **LINEARISED)


def test_a_stratum_taken_in_full_is_exact_only_without_clusters():
    survey = clustered(2, 3).assign(rows=lambda t: np.where(t["stratum"] == 0, 30, 900), clusters=3)
    options = LINEARISED | {"indicators": ["Head_Count"], "ci_type": "t"}
    exact = direct(survey, "stratum", **options | {"cluster": None, "fpc": "rows"}).estimates.iloc[0]
    assert exact["mse"] == 0
    assert exact["ci_lower"] == pytest.approx(exact["ci_upper"])
    sampled_within = direct(survey, "stratum", fpc="clusters", **options)
    assert sampled_within.estimates["mse"].isna().all()
    assert warned(sampled_within, "every cluster", "'units'")


def with_a_city():
    survey = clustered(8, 4)
    survey.loc[survey["stratum"] == 0, ["psu", "y"]] = np.column_stack([np.zeros(40), 3 * survey["y"][:40]])
    return survey


@pytest.mark.parametrize("lonely_psu", [None, "certainty", "adjust", "units"])
def test_a_stratum_with_one_cluster(lonely_psu):
    survey = with_a_city()
    city = survey["stratum"] == 0
    expected = variance_of_mean(survey)
    if lonely_psu == "adjust":
        scores = survey["w"] * (survey["y"] - np.average(survey["y"], weights=survey["w"])) / survey["w"].sum()
        expected += scores[city].sum() ** 2
    elif lonely_psu == "units":
        expected = variance_of_mean(survey.assign(psu=survey["psu"].mask(city, -1 - survey.index)))
    result = direct(survey, lonely_psu=lonely_psu, **LINEARISED)
    assert mse(result) == pytest.approx(expected)
    assert bool(warned(result, "one cluster", "'units'", "'certainty'", "'adjust'")) == (lonely_psu is None)
    assert mse(direct(survey, lonely_psu=lonely_psu, **RESCALED)) == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize("lonely_psu", [None, "certainty", "adjust", "units"])
def test_a_domain_that_is_mostly_a_lone_cluster_is_named(lonely_psu):
    survey = with_a_city()
    survey["area"] = np.where((survey["stratum"] == 0) | (survey["psu"] == 4), "city", "country")
    result = direct(survey, "area", lonely_psu=lonely_psu, **LINEARISED)
    assert warned(result, "Most of the weight of 'city' lies") == (lonely_psu != "units")


@pytest.mark.parametrize(("clusters", "loss"), [(2, "50%"), (10, "10%"), (20, None)])
def test_the_loss_of_the_default_bootstrap_is_told(clusters, loss):
    survey = clustered(4, clusters, size=2)
    for result in (direct(survey, var=True, B=2, **DESIGN), sp.gini("y", data=survey, var=True, B=2, **DESIGN)):
        assert warned(result, f"loses up to {loss}", "rescaled") == warned(result, "rescaled") == bool(loss)
    assert not warned(direct(survey, **RESCALED | {"B": 2}), "loses")


def test_the_loss_is_told_where_only_one_domain_suffers_it():
    survey = pd.concat([clustered(3, 60, size=2), clustered(1, 3, size=2).assign(stratum=9)])
    assert warned(direct(survey, "stratum", var=True, B=2, **DESIGN), "up to 33%", "in 1 domain")


def test_cluster_numbers_that_restart_are_warned_of():
    survey, options = clustered(30, 6), LINEARISED | {"design": None}
    in_order = survey.assign(psu=survey["psu"] % 6)
    with_gaps = survey.assign(psu=survey["psu"] % 6 * 2 + survey["stratum"] % 3)
    uneven = in_order[in_order["psu"] < 2 + in_order["stratum"] % 5]
    for restarting in (in_order, with_gaps, uneven):
        assert warned(direct(restarting, "stratum", **options), "'psu'", "start again")
    assert not warned(direct(in_order, "stratum", **LINEARISED), "start again")


@pytest.mark.parametrize("shape", [(30, 6), (1, 25), (4, 8)])
@pytest.mark.parametrize("domains", ["sex", "group", "stratum"])
def test_domains_that_cut_across_clusters_are_no_restart(shape, domains):
    assert not warned(direct(clustered(*shape), domains, **LINEARISED), "start again")


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"fpc": "all", "var": True}, "rescaled"),
        ({"var_method": "linearised", "custom_indicator": {"own": lambda y, w, z: 1}}, "rescaled"),
        ({"var_method": "linearised", "ci_type": "perc"}, "'t'"),
        ({"replicate_weights": "r*", "fpc": "all"}, "whole design"),
        ({"replicate_weights": "r*", "replicate_type": "fay"}, "fay_rho"),
        ({"replicate_weights": "r*", "fay_rho": 0.5}, "'fay'"),
        ({"replicate_type": "brr"}, "needs replicate_weights"),
        ({"covariances": True}, "at least two"),
        ({"threshold": "x", "indicators": ["arpt"]}, "names a column"),
    ],
)
def test_options_that_do_not_go_together(options, remedy):
    with pytest.raises(sp.InputError, match=remedy):
        direct("no file is opened.csv", **options)


def test_options_without_an_effect_are_told():
    survey = clustered(3, 4).assign(fpc=9)
    assert warned(direct(survey, B=500, **LINEARISED), "B had no effect")
    assert warned(direct(survey, fpc="fpc", **DESIGN), "fpc had no effect", "var=True")
    assert not direct(survey, **LINEARISED).warnings
