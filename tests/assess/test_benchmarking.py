"""Benchmarking to figures and to the survey."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, column, ebp, fh, warned
from scipy.optimize import brentq

import saepipe as sp

INDICATORS = ["Mean", "Head_Count", "Gini"]


def direct(survey, domains="region", **options):
    options = {"threshold": 11000, "var": True, "indicators": INDICATORS, "weights": "weight"} | options
    return sp.direct("income", survey, domains, **options)


def adjusted(result, name="estimate", indicator=None):
    return column(result, name, indicator, f"{result.kind}_benchmarked")


@pytest.fixture
def model(census, survey):
    return ebp(census, survey, transformation="log", mse=True, B=5, indicators=INDICATORS)


@pytest.fixture
def regions(census):
    return census.groupby("district")["region"].first()


@pytest.mark.parametrize("kind", ["raking", "ratio", "MSE_adj"])
def test_the_surveys_regions_are_met(model, survey, census, regions, kind):
    targets, sizes = direct(survey), census.groupby("district").size()
    result = sp.benchmark(model, targets, type=kind, region=regions)
    for name in ("Mean", "Head_Count"):
        means = (adjusted(result, indicator=name) * sizes).groupby(regions).sum() / sizes.groupby(regions).sum()
        np.testing.assert_allclose(means, column(targets, indicator=name))
    assert adjusted(result, indicator="Gini").empty


def test_the_mse_has_the_targets_error(model, survey, census):
    targets, shares = direct(survey), census.groupby("district").size() / len(census)
    noisy = replace(targets, overall=targets.overall.assign(mse=4e6))
    result = sp.benchmark(model, noisy, indicator="Mean")
    mse = column(model, "mse")
    np.testing.assert_allclose(adjusted(result, "mse"), mse + 4e6 - shares**2 @ mse)
    assert warned(sp.benchmark(model, direct(survey, var=False)), "var=True")


@pytest.mark.parametrize("target", [0.02, 0.97])
def test_shares_stop_at_their_bounds(model, census, target):
    result, sizes = sp.benchmark(model, {"Head_Count": target}), census.groupby("district").size()
    before = column(model, indicator="Head_Count")
    shift = brentq(lambda shift: np.average((before + shift).clip(0, 1), weights=sizes) - target, -1, 1)
    np.testing.assert_allclose(adjusted(result, indicator="Head_Count"), (before + shift).clip(0, 1), atol=1e-9)
    assert warned(result, "stops at the bound")


def test_a_share_of_any_name_stays_in_range(areas):
    result = sp.benchmark(fh(areas, "share ~ x1", "var_share"), 0.03, "pop_share")
    assert adjusted(result).min() == 0
    assert adjusted(result) @ areas["pop_share"].to_numpy() == pytest.approx(0.03)


def test_a_region_without_a_sample_is_left_as_it_is(model, survey, regions):
    result = sp.benchmark(model, direct(survey[survey["region"] != "R0"]), region=regions)
    assert ((adjusted(result) == column(model)) == (regions == "R0")).all()
    assert warned(result, "'R0'", "not benchmarked")


def test_stored_results_are_benchmarked_to_each_other():
    model, targets = (sp.load(ROOT / "tests/data/stored/1" / name) for name in ("ebp", "direct"))
    shares = model.tables["domains"].set_index("domain")["ratio_n"]
    mean = adjusted(sp.benchmark(model, targets, indicator="Mean"), indicator="Mean") @ shares
    assert mean == pytest.approx(targets.overall.set_index("indicator")["estimate"]["Mean"])


def test_targets_that_do_not_fit_are_refused(model, survey, regions):
    for targets, options, message in (
        (model, {}, "design-based"),
        (direct(survey, threshold=8000), {}, "same threshold"),
        (direct(survey), {"indicator": "Gini"}, "does not add up"),
        (direct(survey, indicators="Gini"), {}, "have no 'Mean'"),
        (direct(survey, "district"), {"region": regions}, "none for the regions"),
        (direct(survey), {"region": "region"}, "levels="),
    ):
        with pytest.raises(sp.InputError, match=message):
            sp.benchmark(model, targets, **options)


def test_levels_agree_with_the_domains_and_the_survey(census, survey, regions):
    census["half"] = census["district"].str[1:].astype(int) % 2
    options = {"threshold": [9000, 11000], "indicators": ["Mean", "Head_Count", "Number_Poor"]}
    levels = ["region", "half", "tenure"]
    model = ebp(census, survey, transformation="log", mse=True, B=5, levels=levels, pop_weights="persons", **options)
    targets = direct(survey, "district", levels="region", **options)
    result = sp.benchmark(sp.benchmark(model, 20000), targets, type="ratio", region="region")
    sizes, halves = census.groupby("district")["persons"].sum(), census.groupby("district")["half"].first()
    assert warned(result, "Number_Poor_9000 follows the benchmarked Head_Count_9000")
    for name in ("Mean", "Head_Count_9000", "Head_Count_11000"):
        for number in ("estimate", "mse"):
            want = column(targets.at("region"), number, name)
            np.testing.assert_allclose(adjusted(result.at("region"), number, name), want)
    rates = adjusted(result, indicator="Head_Count_9000")
    by_half = (rates * sizes).groupby(halves).sum() / sizes.groupby(halves).sum()
    np.testing.assert_allclose(adjusted(result.at("half"), indicator="Head_Count_9000"), by_half)
    whole = result.overall.set_index(["estimator", "indicator"])["estimate"]["ebp_benchmarked", "Number_Poor_9000"]
    assert whole == pytest.approx(adjusted(result, indicator="Number_Poor_9000").sum())
    assert adjusted(result.at("tenure"), indicator="Number_Poor_9000").sum() == pytest.approx(whole)
    with pytest.raises(sp.InputError, match="more than one 'tenure'"):
        sp.benchmark(model, targets, region="tenure")


def test_a_model_over_years_meets_each_years_regions(census, survey):
    survey["year"] = 2020 + survey.index % 2
    targets = direct(survey, "district", years="year", levels="region", var_method="linearised")
    areas = sp.combine_data(sp.aggregate(census, "district"), "domain", targets, "domain")
    model = sp.fh("Mean ~ x1", "Var_Mean", areas, "domain", years="year", levels="region", pop_size="N", mse=True)

    def by_region(result, estimator):
        rows = result.at("region").estimates.query("indicator == 'Mean' and estimator == @estimator")
        return rows.set_index(["year", "domain"])["estimate"].to_dict()

    want = by_region(targets, "direct")
    assert by_region(sp.benchmark(model, targets, region="region"), "fh_benchmarked") == pytest.approx(want)
    figures = {year: {region: want[year, region] for _, region in want} for year, _ in want}
    assert by_region(sp.benchmark(model, figures, region="region"), "fh_benchmarked") == pytest.approx(want)
    whole = sp.benchmark(model, {2021: 21000, 2020: 19000}).overall.query("estimator == 'fh_benchmarked'")
    assert list(whole["estimate"]) == pytest.approx([19000, 21000])
    with pytest.raises(sp.InputError, match="has years"):
        sp.benchmark(model, 20000)
    rows = sp.compare(model, targets).table.query("level == 'region'")
    assert rows.set_index(["year", "domain"])["direct"].to_dict() == want


def test_each_response_of_a_joint_model_and_an_eblup(census, survey):
    targets, means = direct(survey, "district", levels="region", covariances=True), sp.aggregate(census, "district")
    areas = sp.combine_data(means, "domain", targets, "domain")
    variances = {"Mean": "Var_Mean", "Head_Count": "Var_Head_Count"}
    joint = sp.mfh(["Mean ~ x1", "Head_Count ~ x1"], variances, areas, "domain", mse=True)
    eblup = sp.eblup("income ~ x1", means, "domain", survey, "district", pop_size="N", levels="region", mse=True, B=5)
    for model, label in ((joint, "fh"), (eblup, "eblup")):
        result = sp.benchmark(model, targets, region="region")
        for name in model.indicators:
            totals = column(result, "estimate", name, f"{label}_benchmarked").to_numpy() * means["N"]
            found = totals.groupby(means["region"]).sum() / means.groupby("region")["N"].sum()
            np.testing.assert_allclose(found, column(targets.at("region"), indicator=name))
        assert list(sp.compare(model, targets).tests["indicator"].unique()) == model.indicators


def test_flex_is_benchmarked_compared_and_cross_validated(census, survey):
    arguments = {"pop_data": census, "smp_data": survey, "pop_domains": "district", "smp_domains": "district"}
    arguments |= {
        "fixed": "income ~ x1 + x2",
        "draws": 40,
        "threshold": 11000,
        "indicators": INDICATORS,
        "levels": "region",
    }
    model, targets = sp.flex(**arguments), direct(survey)
    result = sp.benchmark(model, targets, type="ratio", region="region")
    np.testing.assert_allclose(adjusted(result.at("region")), column(targets))
    assert set(sp.compare(result, targets).table["level"]) == {"region", "overall"}
    assert sp.cross_validate(sp.flex, 2, **arguments)["coverage"].min() > 0.8
