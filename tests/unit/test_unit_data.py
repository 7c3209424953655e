"""What is checked of a survey and a census, and what a unit-level result may say of its records."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from helpers import column, warned

import saepipe as sp
from saepipe.unit.nested.spread import spread_by_domain, spread_by_fitted


def country(seed=1, spreads=0.5, n=25):
    rng = np.random.default_rng(seed)
    census = pd.DataFrame(
        {"d": np.repeat(np.arange(20), 400), "urban": rng.random(8000) < 0.5, "age": rng.integers(18, 90, 8000)}
    )
    census["region"] = census["d"] // 5
    errors = np.broadcast_to(spreads, 20)[census["d"]] * rng.normal(size=8000)
    y = np.exp(8.6 + 0.3 * census["urban"] + rng.normal(0, 0.15, 20)[census["d"]] + errors)
    return census, census.assign(y=y.round(2)).groupby("d").sample(n, random_state=seed).reset_index(drop=True)


def ebp(census, survey, fixed="y ~ urban", **options):
    return sp.ebp(fixed, census, "d", survey, "d", **{"L": 4} | options)


@pytest.mark.parametrize("codes", [(0, 1), (1, 2), (False, True)])
def test_a_response_of_two_values(codes):
    census, survey = country()
    assert warned(ebp(census, survey.assign(y=np.where(survey["y"] < 4000, *codes))), "binomial")


@pytest.mark.parametrize("by", [["urban"], ["urban", "age"]])
def test_a_census_of_cells(by):
    census, survey = country()
    cells = pd.concat([census] * 8).groupby(["d", *by]).size().rename("count").reset_index()
    assert warned(ebp(cells, survey, pop_weights="count"), "pop_weights", "Repeat each row")
    assert not warned(ebp(census.assign(size=1 + census["age"] % 9), survey, pop_weights="size"), "pop_weights")


def test_a_census_smaller_than_the_survey():
    census, survey = country()
    assert warned(ebp(census.groupby("d").head(10), survey, "y ~ age"), "fewer units", "20 domains")
    assert warned(ebp(census.iloc[390:], survey), "fewer units", "'0' (10 against 25)")


def test_a_domain_that_loses_its_rows_is_named():
    census, survey = country()
    assert warned(ebp(census, survey.assign(y=survey["y"].where(survey["d"] != 7)), na_rm=True), "No row", "'7'")


def test_a_share_that_differs_is_told_by_its_standard_error():
    census, survey = country(n=60)
    recoded = survey.assign(urban=survey["urban"] & (np.arange(len(survey)) % 5 > 1))
    assert warned(ebp(census, recoded), "urban", "standard errors")
    in_one_region = survey.assign(urban=survey["urban"] & ((survey["region"] != 2) | (np.arange(len(survey)) % 5 > 1)))
    rows = ebp(census, in_one_region, levels="region").tables["covariates_by_level"]
    assert list(rows["domain"][rows["far"]]) == ["2"]


def test_alike_covariates_are_seldom_flagged_whatever_the_allocation():
    flagged = 0
    for seed in range(20):
        census, survey = country(seed, n=60)
        census["age"] += 2 * census["d"]
        survey = survey.assign(age=survey["age"] + 2 * survey["d"])[
            survey.groupby("d").cumcount() < 20 + 2 * survey["d"]
        ]
        flagged += warned(
            ebp(census, survey, "y ~ urban + age", levels="region", transformation="log", indicators="Mean"),
            "The covariate",
        )
    assert flagged <= 1


def test_unequal_spreads_point_to_flex():
    assert warned(ebp(*country(spreads=np.linspace(0.25, 0.8, 20))), "between domains", "too short", "flex")
    assert warned(ebp(*country(n=100), transformation="no"), "with the fitted value")
    assert not warned(ebp(*country()), "spread")


@pytest.mark.parametrize("errors", ["normal", "exponential", "laplace"])
def test_the_spread_tests_keep_their_level(errors):
    rng, sizes = np.random.default_rng(0), np.arange(3, 43)
    draws = getattr(rng, errors)(size=(400, sizes.sum()))
    p_values = np.array(
        [[spread_by_domain(row, sizes), spread_by_fitted(row, rng.normal(size=len(row)))] for row in draws]
    )
    np.testing.assert_allclose((p_values < 0.1).mean(axis=0), 0.1, atol=0.04)


def test_context_is_the_census_means_as_columns():
    census, survey = country()
    means = census.groupby("d")[["urban", "age"]].mean().add_prefix("mean_")
    options = {"indicators": ["Mean", "Gini"], "engine": "quadrature"}
    want = ebp(
        census.join(means, on="d"),
        survey.join(means, on="d"),
        "y ~ urban + age + region + mean_urban + mean_age",
        **options,
    )
    got = ebp(census, survey, "y ~ urban + age + region", context=True, mse=True, B=2, **options)
    np.testing.assert_allclose(
        got.estimates["estimate"], want.estimates["estimate"], rtol=5e-4
    )  # their lattices differ
    np.testing.assert_allclose(got.coefficients["t_value"], want.coefficients["t_value"], rtol=1e-3)


def test_a_fixed_shift_is_that_of_the_data():
    census, survey = country()
    options = {"transformation": "box.cox", "indicators": "Mean", "mse": True, "B": 2}
    want, got = ebp(census, survey.assign(y=survey["y"] + 500), **options), ebp(census, survey, shift=500, **options)
    np.testing.assert_allclose(column(got) + 500, column(want), rtol=1e-5)
    np.testing.assert_allclose(column(got, "mse"), column(want, "mse"), rtol=1e-3)
    with pytest.raises(sp.InputError, match="must be positive"):
        ebp(census, survey, shift=-1e4)


def test_a_domains_influence_is_that_of_leaving_it_out():
    census, survey = country()
    survey.loc[survey["d"] == 3, "y"] *= np.exp(0.04 * survey["age"])
    result = ebp(census, survey, "y ~ age", transformation="log")
    x, y, domain = np.column_stack([np.ones(len(survey)), survey["age"]]), np.log(survey["y"]), survey["d"].to_numpy()
    v = result.statistics["sigma2_e"] * np.eye(len(y)) + result.statistics["sigma2_u"] * (domain[:, None] == domain)
    weighted, rest = np.linalg.solve(v, x), domain != 3
    moved = np.linalg.solve(x[rest].T @ weighted[rest], y[rest] @ weighted[rest]) - result.coefficients["estimate"]
    assert result.tables["influence"]["distance"][3] == pytest.approx(moved @ x.T @ weighted @ moved / 2)
    assert warned(result, "without the sample of '3'")


@pytest.mark.parametrize("transformation", ["box.cox", "log", "dual", "log.shift", "no"])
@pytest.mark.parametrize("lowest", [-1234.56, 77.77])
def test_a_stored_model_gives_away_no_extreme_income(tmp_path, transformation, lowest):
    census, survey = country()
    survey.loc[0, "y"], highest = lowest, survey["y"].max()
    result = ebp(census, survey, transformation=transformation, threshold=1e6, indicators=["Mean", "Head_Count"])
    result.save(tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    told = [float(text.replace(",", "")) for text in re.findall(r"-?\d[\d,]*\.?\d*", " ".join(summary["warnings"]))]
    told += [value for value in summary["statistics"].values() if value is not None]
    told += list(result.tables.get("profile", {}).get("lambda", []))
    secrets = np.array([lowest, 1 - lowest, highest, (highest - lowest) / 2])
    assert np.abs(np.subtract.outer(told, secrets)).min() > 0.5
    points = result.tables["shapes"].query("curve == 'residual_qq'")["y"]
    assert points.iloc[0] == points.iloc[1] and points.iloc[-1] == points.iloc[-2]


def test_selection_leaves_out_what_cannot_serve_and_keeps_what_it_must():
    census, survey = country(n=60)
    rng = np.random.default_rng(0)
    census, survey = (
        t.assign(noise=rng.normal(size=len(t)), constant="a", kind=rng.choice(["a", "b"], len(t)), gaps=t["age"] % 7)
        for t in (census, survey)
    )
    census, survey = census.assign(telling=rng.normal(size=len(census))), survey.assign(telling=np.log(survey["y"]))
    census.loc[0, ["kind", "gaps"]] = "c", np.nan
    result = ebp(census, survey, "y ~ .", select="lasso", keep="age")
    assert result.settings["selected"] == "y ~ urban + age"
    assert warned(result, "differ between", "telling")
    for name in ("constant", "kind", "gaps"):
        assert warned(result, f"The candidate {name} was left out")
    trace = result.tables["selection"]
    assert set(trace["term"][trace["change"] == "left out"]) == {"constant", "kind", "gaps", "telling"}
    pd.testing.assert_frame_equal(result.estimates, ebp(census, survey, "y ~ urban + age").estimates)
    with pytest.raises(sp.InputError, match="Did you mean 'age'"):
        ebp(census, survey, "y ~ .", select="AIC", keep="ages")


@pytest.mark.parametrize("seed", range(4))
def test_a_share_that_differs_is_told_with_few_domains(seed):
    census, survey = (table[table["d"] < 4] for table in country(seed, n=100))
    recoded = survey.assign(urban=np.random.default_rng(seed).random(len(survey)) < 0.29)
    assert warned(ebp(census, recoded, transformation="log"), "The covariate urban")
    assert not warned(ebp(census, survey, transformation="log"), "The covariate")


@pytest.mark.parametrize("transformation", ["log", "box.cox"])
def test_terms_are_selected_under_the_shift_that_is_given(transformation):
    census, survey = country()
    survey["y"] -= 4000
    options = {"fixed": "y ~ urban + age", "select": "AIC", "transformation": transformation}
    got, want = ebp(census, survey, shift=4000, **options), ebp(census, survey.assign(y=survey["y"] + 4000), **options)
    pd.testing.assert_frame_equal(got.tables["selection"], want.tables["selection"])


def test_terms_are_selected_within_the_interval_that_is_given():
    options = {"fixed": "y ~ urban + age", "select": "AIC"}
    got, want = ebp(*country(), interval=(0.9999, 1.0001), **options), ebp(*country(), transformation="no", **options)
    pd.testing.assert_frame_equal(got.tables["selection"], want.tables["selection"], rtol=1e-4)


@pytest.mark.parametrize("select", [None, "BIC"])
@pytest.mark.parametrize("options", [{"shift": 100}, {"transformation": "log.shift", "interval": (100, 5000)}])
def test_an_error_gives_away_no_extreme_income(options, select):
    census, survey = country()
    survey.loc[0, "y"] = -1234.56
    with pytest.raises(sp.InputError, match=r"must be positive\D* 1,300\.$"):
        ebp(census, survey, select=select, **options)


@pytest.mark.parametrize(("factor", "side"), [(1, None), (100, "above"), (0.01, "below")])
def test_a_column_of_lines_in_another_unit(factor, side):
    census, survey = country()
    result = ebp(census.assign(line=factor * (3000 + 500 * census["urban"])), survey, threshold="line")
    assert warned(result, "lines in 'line'", side or "") == bool(side)


def test_groups_that_the_survey_codes_otherwise_are_not_unsampled():
    census, survey = country()
    census, survey = census.assign(old=np.where(census["age"] > 60, "yes", "no")), survey.assign(old=survey["age"] > 60)
    result = ebp(census, survey, levels="old", indicators="Mean")
    groups = result.at("old").estimates
    assert groups["in_sample"].all() and groups["n_sample"].isna().all()
    assert warned(result, "Column 'old'", "Code it alike")
    assert ebp(census, survey, aggregate_to="old", indicators="Mean").estimates["in_sample"].all()
