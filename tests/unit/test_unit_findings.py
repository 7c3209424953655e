"""What the unit-level models say of a survey and a census that do not belong together, before any fit."""

import numpy as np
import pandas as pd
import pytest
from telling import codes

import saepipe as sp
from saepipe.checks.finding import gathered
from saepipe.checks.units import TAIL_VALUES, Tails, census_codes, census_smaller
from saepipe.inputs.table import open_table
from saepipe.options.unit import EblupOptions, EbpOptions, FlexOptions
from saepipe.results.findings import findings_of
from saepipe.unit.eblup.fitting import outline_eblup
from saepipe.unit.ebp.fitting import outline_ebp
from saepipe.unit.flex.fitting import outline_flex

FIXED = "y ~ urban + school + lights + rent"
OUTLINES = {
    "flex": (outline_flex, FlexOptions),
    "ebp": (outline_ebp, EbpOptions),
    "eblup": (outline_eblup, EblupOptions),
}


def country(seed=1, sampled=30):
    rng = np.random.default_rng(seed)
    d = np.repeat(np.arange(30), 200)
    census = pd.DataFrame({"d": d + 1, "urban": 1 * (rng.random(len(d)) < rng.uniform(0.1, 0.9, 30)[d])})
    census["school"] = rng.poisson(rng.uniform(5, 11, 30)[d])
    census["lights"] = rng.uniform(5, 60, 30)[d]
    census["rent"] = rng.lognormal(5, 0.8, len(d)) * (rng.random(len(d)) < 0.4)
    logs = 8.3 + 0.2 * census["urban"] + 0.08 * census["school"] + rng.normal(0, 0.15, 30)[d]
    survey = census.assign(y=np.exp(rng.normal(logs, 0.4)).round()).groupby("d").sample(sampled, random_state=seed)
    return census, survey.reset_index(drop=True)


def found(census, survey, estimator="flex", fixed=FIXED, **options):
    """The findings by their codes."""
    outline, kind = OUTLINES[estimator]
    if estimator == "eblup":
        census = census.groupby("d", as_index=False).mean()
    settings = kind(fixed=fixed, pop_domains="d", smp_domains="d", **options)
    notes = outline(settings, open_table(survey, "smp_data"), open_table(census, "pop_data")).notes
    return {finding.code: finding for finding in gathered(notes)}


def serious(findings):
    return [code for code, finding in findings.items() if finding.level == "serious"]


def with_code(table, column, code, every=33):
    return table.assign(**{column: table[column].where(np.arange(len(table)) % every != 7, code)})


@pytest.mark.parametrize("estimator", OUTLINES)
def test_sound_data_get_no_finding(estimator):
    for seed in range(3):
        assert not found(*country(seed), estimator)


@pytest.mark.parametrize("estimator", OUTLINES)
@pytest.mark.parametrize(("column", "code"), [("y", 9_999_999), ("school", 99), ("rent", -999)])
def test_a_code_for_missing_in_the_survey(estimator, column, code):
    census, survey = country()
    findings = found(census, with_code(survey, column, code), estimator)
    assert serious(findings) == ["missing-code"]
    assert findings["missing-code"].fields["column"] == column


def test_a_code_is_found_behind_an_expression_but_not_as_a_category():
    census, survey = country()
    assert "missing-code" in found(census, with_code(survey, "y", 9_999_999), fixed="log(y) ~ urban")
    census, survey = with_code(census, "urban", 99), with_code(survey, "urban", 99)
    assert not serious(found(census, survey, fixed="y ~ C(urban) + school"))
    assert serious(found(census, survey, fixed="y ~ log(urban + 1)")) == ["missing-code", "census-missing-code"]


@pytest.mark.parametrize(("column", "code"), [("school", 99), ("rent", -999), ("rent", 99_999_999)])
def test_a_code_for_missing_in_the_census(column, code):
    census, survey = country()
    findings = found(with_code(census, column, code, 100), survey, "ebp")
    assert list(findings) == ["census-missing-code"]
    assert findings["census-missing-code"].fields == {
        "table": "pop_data",
        "column": column,
        "codes": [str(code)],
        "rows": 60,
    }


def test_the_census_tells_a_great_age_from_a_code():
    census, survey = country()
    census["age"], survey["age"] = np.arange(len(census)) % 70, np.arange(len(survey)) % 70
    census.loc[:59, "age"] = 70 + np.arange(60) // 2
    assert "missing-code" not in found(census, with_code(survey, "age", 98, 450), fixed="y ~ age")
    assert "missing-code" in found(census, with_code(survey, "age", 98, 450), "eblup", fixed="y ~ age")
    assert "missing-code" in found(census, with_code(survey, "age", 98), fixed="y ~ age")


def test_a_code_for_missing_in_a_table_of_means():
    census, survey = country()
    census.loc[census["d"] == 30, "rent"] = -666_666_666
    assert serious(found(census, survey[survey["d"] != 30], "eblup")) == ["census-missing-code"]


def test_the_tails_of_a_long_column_do_not_depend_on_its_batches():
    values = np.random.default_rng(0).lognormal(8, 0.6, 30_000).round()
    values = np.concatenate([values, np.zeros(400_000), np.full(777, 9_999_999)])
    tails, (distinct, counts) = Tails(), np.unique(values, return_counts=True)
    for batch in np.array_split(values, 40):
        tails.add(batch)
    ends = np.r_[:TAIL_VALUES, -TAIL_VALUES:0]
    np.testing.assert_array_equal([tails.values, tails.counts], [distinct[ends], counts[ends]])
    assert [each.fields["rows"] for each in census_codes(tails, "x", "census")] == [777]


@pytest.mark.parametrize("estimator", OUTLINES)
def test_persons_who_repeat_their_households_income(estimator):
    census, survey = country()
    persons = survey.loc[survey.index.repeat(np.random.default_rng(6).integers(1, 7, len(survey)))]
    for rows in (persons, persons.sample(frac=1, random_state=0)):
        assert serious(found(census, rows, estimator)) == ["repeated-households"]
    assert not serious(found(census, survey.assign(y=survey["y"].round(-3)), estimator))


def test_persons_who_are_drawn_one_by_one_may_share_a_household():
    households = country(sampled=40)[1]
    persons = households.loc[households.index.repeat(6)]
    survey = persons.groupby("d").sample(40, random_state=0)
    assert survey["y"].duplicated().mean() > 0.3
    assert not serious(found(persons.drop(columns="y"), survey))


OTHER_UNITS = {
    "standardised": ("lights", lambda x: (x - 30) / 16),
    "rescaled": ("lights", lambda x: 1.3 * x),
    "yearly": ("rent", lambda x: 12 * x),
    "thousands": ("rent", lambda x: x / 1000),
    "centred": ("school", lambda x: x - 8),
    "one and two": ("urban", lambda x: x + 1),
    "percent": ("urban", lambda x: 100 * x),
    "reversed": ("urban", lambda x: 1 - x),
}


@pytest.mark.parametrize("estimator", ["flex", "eblup"])
@pytest.mark.parametrize("case", OTHER_UNITS)
def test_a_covariate_in_another_unit(estimator, case):
    (census, survey), (column, change) = country(), OTHER_UNITS[case]
    findings = found(census.assign(**{column: change(census[column])}), survey, estimator)
    assert list(findings) == ["covariates-unlike"]
    assert findings["covariates-unlike"].fields["terms"] == [column]


def test_covariates_that_differ_a_little_are_one_caution():
    census, survey = country()
    findings = found(census.assign(school=census["school"] + 1, rent=census["rent"] * 1.6), survey)
    assert [(code, each.level) for code, each in findings.items()] == [("covariates-differ", "caution")]
    assert findings["covariates-differ"].fields["terms"] == ["school", "rent"]


def test_a_design_that_fixes_the_mix_or_a_census_of_one_kind_is_not_serious():
    census, everyone = country(sampled=200)
    assert not serious(found(census, everyone.groupby(["d", "urban"]).head(12), fixed="y ~ urban"))
    assert not serious(found(census[census["urban"] == 0], everyone.groupby("d").head(10)))


@pytest.mark.parametrize("estimator", OUTLINES)
@pytest.mark.parametrize("moved", [range(1, 31), range(12, 31)])
def test_ids_that_mean_other_domains(estimator, moved):
    census, survey = country(11)
    survey["d"] = survey["d"].replace(dict(zip(moved, np.roll(moved, 1), strict=True)))
    survey["lights"] = survey["d"].map(census.groupby("d")["lights"].first())  # joined by the wrong ids
    assert serious(found(census, survey, estimator)) == ["domains-mismatched"]


def test_two_ids_that_are_swapped_are_named():
    census, survey = country()
    lights = census.groupby("d")["lights"].first()
    pair = [lights.idxmin(), lights.idxmax()]
    findings = found(census, survey.replace({"d": dict(zip(pair, pair[::-1], strict=True))}))
    assert sorted(map(int, findings["domains-mismatched"].fields["domains"])) == sorted(pair)


@pytest.mark.parametrize("select", [None, "BIC"])
def test_the_census_is_counted_by_pop_weights(select):
    census, everyone = country(sampled=200)
    census["w"] = np.where(census["d"] <= 10, 6, 1) * (1 + 3 * census["urban"])
    survey = everyone.sample(
        900, weights=np.where(everyone["d"] <= 10, 6, 1) * (1 + 3 * everyone["urban"]), replace=True, random_state=1
    )
    result = sp.ebp(
        "y ~ urban + school", census, "d", survey, "d", pop_weights="w", select=select, indicators="Mean", L=2
    )
    row, share = result.tables["covariates"].iloc[0], np.average(census["urban"], weights=census["w"])
    assert (row["census_mean"], row["census_sd"]) == pytest.approx((share, np.sqrt(share * (1 - share))), rel=1e-5)
    assert not result.tables["covariates"]["far"].any()


def test_a_survey_of_households_is_held_against_households():
    census, survey = country()
    result = sp.ebp("y ~ school", census.assign(w=1 + census["school"]), "d", survey, "d", pop_weights="w", L=2)
    assert result.tables["covariates"]["census_mean"][0] == pytest.approx(census["school"].mean())


def test_unequal_spread_and_heavy_tails_are_one_caution():
    census, survey = country()
    survey["y"] = 50_000 + 10 * survey["d"] ** 1.5 * np.random.default_rng(0).standard_t(4, len(survey))
    result = sp.ebp("y ~ urban", census, "d", survey, "d", transformation="no", indicators="Mean", L=2)
    (finding,) = [each for each in findings_of(result) if each.code == "ebp-residuals"]
    assert finding.fields["p_values"]
    assert finding.fields["kurtosis"] > 6
    assert "ebp-residuals" in codes(result, "caution")


def test_a_withheld_domain_is_not_named_with_its_sizes():
    (finding,) = census_smaller(["a", "b"], np.array([3, 25]), np.array([2, 10]))
    assert "2 domains: 'b' (10 against 25), 1 withheld domain." in str(finding.without(["a"]))


def test_the_mse_and_the_interval_of_a_share_agree_with_each_other_and_the_truth():
    rng, d = np.random.default_rng(1), np.repeat(np.arange(120), 1000)
    census = pd.DataFrame({"d": d, "x": rng.integers(0, 2, len(d))})
    poor = rng.logistic(size=len(d)) < -1.2 + 0.5 * census["x"] + rng.normal(0, 1.2, 120)[d]
    survey = census.assign(poor=poor * 1).groupby("d").head(60)
    rows = sp.ebp("poor ~ x", census, "d", survey, "d", family="binomial", mse=True, B=25, indicators="Mean").estimates
    truth = poor.groupby(d).mean().to_numpy()
    assert ((rows["ci_upper"] - rows["ci_lower"]) / 3.92 / rows["mse"] ** 0.5).between(0.9, 1.5).all()
    assert ((rows["ci_lower"] <= truth) & (truth <= rows["ci_upper"])).mean() > 0.89
    squares = (rows["estimate"] - truth) ** 2
    for half in (rows["estimate"] < 0.2, rows["estimate"] >= 0.2):
        assert 0.6 < rows["mse"][half].mean() / squares[half].mean() < 1.7
