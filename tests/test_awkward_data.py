"""Each works, or is refused by name."""

import unicodedata

import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, column, ebp, fh, warned

import saepipe as sp


def refused(*parts):
    return pytest.raises(sp.InputError, match="(?s)" + "".join(f"(?=.*{part})" for part in parts))


@pytest.mark.parametrize(
    ("in_survey", "in_census"),
    [
        (int, "{:05}".format),
        (float, "{:05}".format),
        ("{}.0".format, int),
        (" süd {} ".format, "SÜD {}".format),
        (lambda code: unicodedata.normalize("NFD", f"Süd {code}"), "Süd {}".format),
    ],
)
def test_ids_match_across_spellings_and_say_so_once(survey, census, in_survey, in_census):
    want = ebp(census, survey)
    for table, spelling in ((survey, in_survey), (census, in_census)):
        table["district"] = (table["district"].str[1:].astype(int) + 1000).map(spelling)
    got = ebp(census, survey)
    np.testing.assert_array_equal(got.estimates["estimate"], want.estimates["estimate"])
    assert got.estimates["domain"][0] == str(in_census(1000))
    assert len(got.warnings) - len(want.warnings) == warned(got, "matched") == 1


def test_ids_that_do_not_match_one_to_one(survey, census):
    survey.loc[0, "district"] = "d0001"
    with refused("'d0001'", "one to one"):
        ebp(census, survey)
    assert warned(sp.direct("income", survey, "district"), "'d0001'", "separate domains")


def test_a_sampled_domain_that_the_census_lacks(survey, census):
    result = ebp(census[census["district"] != "D0001"], survey, mse=True, B=2)
    assert warned(result, "census lacks", "'D0001'")
    assert result.statistics["sigma2_u"] == ebp(census, survey).statistics["sigma2_u"]
    with refused("No domain of the survey"):
        ebp(census, survey.assign(district="x" + survey["district"]))


@pytest.mark.parametrize("weights", [None, "weight"])
def test_one_sampled_unit_in_a_domain(survey, census, weights):
    survey = survey.drop(survey.index[survey["district"] == "D0001"][1:])
    assert column(ebp(census, survey, weights=weights, mse=True, B=3), "mse")["D0001"] > 0
    assert np.isnan(column(sp.direct("income", survey, "district", weights=weights, var=True), "mse")["D0001"])


def test_a_category_that_the_survey_lacks(survey, census):
    with refused("'tenure'", "'social'"):
        ebp(census, survey[survey["tenure"] != "social"])
    with refused("'persons'", "category", "'8'|'7'|'6'"):
        ebp(census, survey[survey["persons"] < 6], "income ~ C(persons)")


def test_categories_missing_from_the_census_or_in_another_order(survey, census):
    census = census[census["tenure"] != "owner"]
    dummies = [table.join(pd.get_dummies(table["tenure"], dtype=float)) for table in (census, survey)]
    want = ebp(*dummies, "income ~ x1 + renter + social")
    census["tenure"] = pd.Categorical(census["tenure"], ["unused", "social", "renter"])
    survey["tenure"] = pd.Categorical(survey["tenure"], ["renter", "social", "other", "owner"])
    np.testing.assert_allclose(column(ebp(census, survey, "income ~ x1 + tenure")), column(want), rtol=1e-5)


def test_terms_that_cannot_be_estimated(survey, census, areas):
    for table in (survey, census):
        table["sum"], table["same"], table["word"] = table["x1"] + table["x2"], 7, "a"
    for terms, *parts in [
        ("sum", "'sum'", "collinear", "'x1', 'x2'"),
        ("same", "'same' is constant"),
        ("word", "'word' is constant"),
    ]:
        with refused(*parts):
            ebp(census, survey, f"{FORMULA} + {terms}")
    with refused("told apart"):
        ebp(census[census["district"].isin(survey["district"])], survey, "income ~ x1 + district")
    with refused("4 terms", "'x3'", "only 3"):
        fh(areas.head(3), "y ~ x1 + x2 + x3")


def test_a_term_that_depends_on_other_rows(survey, census):
    with refused("depends on other rows"):
        ebp(census, survey, "income ~ I(x1 - x1.mean())")
    np.testing.assert_allclose(
        column(ebp(census, survey, "income ~ scale(x1)")), column(ebp(census, survey, "income ~ x1")), rtol=1e-5
    )


def test_covariates_of_wildly_different_size(survey, census):
    scaled = [table.assign(x1=table["x1"] * 1e-6, x2=(table["x2"] + 1e4) * 1e9) for table in (census, survey)]
    np.testing.assert_allclose(ebp(*scaled).estimates["estimate"], ebp(census, survey).estimates["estimate"], rtol=1e-4)


@pytest.mark.parametrize("transformation", ["no", "log", "box.cox", "dual", "log.shift"])
def test_zero_negative_and_tied_incomes(survey, census, transformation):
    survey["income"] = survey["net_income"].round(-4).mask(survey.index < 3, -500)
    result = ebp(
        census, survey, transformation=transformation, mse=True, B=5, indicators=["Mean", "Head_Count", "Median"]
    )
    assert np.isfinite(result.estimates[["estimate", "mse"]]).all(axis=None)
    assert bool(warned(result, "zero or negative")) == (transformation in ("log", "box.cox", "dual"))


def test_no_variance_between_domains(survey, census):
    survey["income"] += 20000 - survey.groupby("district")["income"].transform("mean")
    result = ebp(census, survey, "income ~ x3", transformation="no", mse=True, B=3)
    assert result.statistics["sigma2_u"] == 0
    assert warned(result, "estimated as 0")
    assert "qq_residual" in result.plot()


def test_missing_values_are_counted_by_column(survey, census):
    survey.loc[:2, "x1"], survey.loc[2:3, "tenure"], census.loc[:6, "x2"] = np.nan, None, np.nan
    with refused("3 in 'x1'", "2 in 'tenure'", "na_rm"):
        ebp(census, survey)
    with refused("7 in 'x2'"):
        ebp(census, survey.dropna())
    result = ebp(census, survey, na_rm=True)
    pd.testing.assert_frame_equal(result.estimates, ebp(census.dropna(), survey.dropna()).estimates)
    assert all(count in result.summary() for count in ("3 in 'x1'", "7 in 'x2'"))


@pytest.mark.parametrize("value", [-1, np.inf])
def test_bad_weights_and_variances_give_their_rows(survey, census, areas, value):
    survey.loc[[4, 9], "weight"], areas.loc[6, "var_y"] = value, value
    for call in (
        lambda: sp.direct("income", survey, "district", weights="weight"),
        lambda: ebp(census, survey, weights="weight"),
    ):
        with refused("'weight'", "row 5", "row 10"):
            call()
    with refused("'var_y'", "row 7"):
        fh(areas)


def test_shares_out_of_range_and_repeated_areas(areas):
    with refused("'share'", "row 3: '1.2'"):
        fh(
            areas.assign(share=areas["share"].mask(areas.index == 2, 1.2)),
            "share ~ x1",
            "var_share",
            transformation="logit",
        )
    with refused("repeated", "row 2: 'A00001'", "row 65"):
        fh(pd.concat([areas, areas.iloc[[1]]]))


def test_misspellings_get_the_nearest_match(survey, census):
    for options, near in [
        ({"weights": "wieght"}, "weight"),
        ({"fixed": "income ~ tenur"}, "tenure"),
        ({"transformation": "boxcox"}, "box.cox"),
        ({"indicators": ["Headcount"]}, "Head_Count"),
    ]:
        with refused(f"Did you mean '{near}'"):
            ebp(census, survey, **options)
    assert ebp(census, survey, transformation="Log_Shift").settings["transformation"] == "log.shift"


@pytest.mark.parametrize("recode", [lambda x: x * 1000, lambda x: x + 1])
def test_a_covariate_in_another_unit_or_coding(survey, census, tmp_path, recode):
    alike = ebp(census, survey)
    assert not warned(alike, "x3")
    alike.save(tmp_path / "alike")
    far_before = sp.Report(tmp_path / "alike").diagnostics().count("far apart")
    result = ebp(census.assign(x3=recode(census["x3"])), survey)
    assert warned(result, "x3", "unit and coding")
    result.save(tmp_path)
    assert sp.Report(tmp_path).diagnostics().count("far apart") > far_before


def test_a_dot_stands_for_the_shared_columns(survey, census):
    assert list(ebp(census.drop(columns="region"), survey, "income ~ . - x3 - tenure").coefficients.index) == [
        "Intercept",
        "x1",
        "x2",
        "x4",
        "persons",
    ]


def test_a_response_in_logs_and_a_line_out_of_reach(survey, census):
    result = ebp(census, survey, "log(income) ~ x1", transformation="no")
    assert warned(result, "set transformation to 'log'")
    assert warned(result, "poverty line", "same unit")
    assert warned(sp.direct("income", survey, "district", threshold=30), "poverty line")


def test_codes_in_one_table_and_labels_or_zeros_in_the_other(survey, census):
    codes = {"owner": 1, "renter": 2, "social": 3}
    padded, plain = census.assign(tenure=census["tenure"].map(codes).map("{:02}".format)), survey["tenure"].map(codes)
    with refused("option labels"):
        ebp(padded, survey)
    assert warned(ebp(padded, survey.assign(tenure=plain)), "C(tenure)")
    np.testing.assert_array_equal(
        column(ebp(padded, survey.assign(tenure=plain.astype(str)))), column(ebp(census, survey))
    )


@pytest.mark.parametrize("intercept", ["", " - 1"])
def test_plain_terms_give_what_formulaic_gives(survey, census, intercept):
    plain, evaluated = (ebp(census, survey, f"income ~ x2 + {term}{intercept}") for term in ("x1", "I(x1)"))
    np.testing.assert_allclose(plain.coefficients, evaluated.coefficients)
    np.testing.assert_allclose(plain.estimates["estimate"], evaluated.estimates["estimate"])
