"""flex on data that are thin, coarse or wrong."""

import numpy as np
import pandas as pd
import pytest
from flex_data import LINE, against, country, flex, sample_of
from helpers import column, warned

import saepipe as sp

POPULATION = country()
Y, CHANCE = POPULATION["y"], np.random.default_rng(1).random(len(POPULATION))
INCOMES = {
    "heaped": np.round(Y, -3),
    "top-coded": np.minimum(Y, 18_000),
    "zeros": Y.where(CHANCE > 0.2, 0),
    "mostly zeros": Y.where(CHANCE > 0.7, 0),
    "losses": Y.where(CHANCE > 0.03, -Y),
    "negative": -Y,
    "narrow": 1e7 + np.log(Y),
    "wide": Y**2.5,
}


def assert_sane(result, population):
    truth = population.groupby("domain")["y"].mean()
    rows = against(result, "Mean", truth)
    assert np.isfinite(result.estimates[["estimate", "mse", "ci_lower", "ci_upper"]]).all(axis=None)
    assert rows["covered"].mean() > 0.8
    assert rows["error"].abs().median() < truth.std()
    assert np.sqrt(rows["mse"]).median() < 1.5 * truth.std()


@pytest.mark.parametrize("name", INCOMES)
def test_odd_incomes(name):
    population = POPULATION.assign(y=INCOMES[name])
    result = flex(population, indicators=["Mean", "Median"])
    assert_sane(result, population)
    assert warned(result, "is 0") == ("zeros" in name)


@pytest.mark.parametrize("fixed", ["y ~ 1", "y ~ x", "y ~ kind", "y ~ region"])
def test_few_covariates_and_ten_domains(fixed):
    assert_sane(flex(POPULATION, sample_of(POPULATION, domains=10), fixed), POPULATION)


def test_domains_of_one_unit_and_one_that_the_census_lacks():
    survey = pd.concat([sample_of(POPULATION, domains=12), POPULATION.groupby("domain").tail(1)])
    population = pd.concat([POPULATION[POPULATION["domain"] != 3], POPULATION.head(1).assign(domain=99)])
    result = flex(population, survey, indicators=["Mean"])
    assert_sane(result, population)
    assert warned(result, "lacks 1 sampled domain")


def test_many_continuous_covariates_leave_the_bent_one_its_bends():
    noise = pd.DataFrame(np.random.default_rng(2).normal(size=(len(Y), 15))).add_prefix("z")
    population = POPULATION.join(noise).assign(y=Y * np.exp(0.8 * np.abs(noise["z0"])))
    fixed = f"y ~ {' + '.join(noise)} + x"
    result = flex(population.assign(outer=noise["z0"].abs() > 1), fixed=fixed, aggregate_to="outer")
    inner, outer = column(result)
    assert outer / inner > 1.7  # 2.5 in the population, and 1 for a straight line


@pytest.mark.parametrize("value", [1e9, -1e9])
def test_one_gross_error_is_named_and_moves_little(value):
    survey = sample_of(POPULATION).reset_index(drop=True)
    survey.loc[5, "y"] = value
    result = flex(POPULATION, survey)
    assert warned(result, "row 6 of the survey")
    assert_sane(result, POPULATION)


def test_a_wrong_code_in_the_census_is_named():
    assert warned(flex(POPULATION.assign(x=POPULATION["x"].mask(POPULATION.index == 3500, 40))), "'23'", "far beyond")


def test_the_currency_does_not_matter():
    euros, cents = flex(POPULATION), flex(POPULATION.assign(y=100 * Y), threshold=100 * LINE)
    factors = np.where(euros.estimates["indicator"] == "Mean", 100, 1)
    assert cents.estimates["estimate"].to_numpy() == pytest.approx(factors * euros.estimates["estimate"], rel=1e-3)


def test_no_income_is_given_away():
    population = POPULATION.assign(y=Y - 4000)
    extremes = {"top": lambda y, w, z: y.max(), "bottom": lambda y, w, z: y.min()}
    result, y = flex(population, custom_indicator=extremes), sample_of(population)["y"]
    frames = [result.estimates, result.coefficients, *result.tables.values(), pd.DataFrame([result.statistics])]
    numbers = np.concatenate([frame.select_dtypes("float").to_numpy().ravel() for frame in frames])
    secrets = np.outer([y.min(), y.max(), 1 - y.min()], [1, -1, 2, 3]).ravel()
    assert not np.isclose(numbers[:, None], secrets, rtol=1e-6).any()


@pytest.mark.parametrize(
    ("population", "options", "message"),
    [
        (POPULATION.assign(y=(Y < LINE) * 1), {}, "ebp with family 'binomial'"),
        (POPULATION, {"fixed": "y ~ 0 + x"}, "needs an intercept"),
        (POPULATION, {"draws": 1}, "at least 2"),
        (POPULATION, {"alpha": 5}, "alpha"),
    ],
)
def test_refusals(population, options, message):
    with pytest.raises(sp.InputError, match=message):
        flex(population, **options)


def test_too_few_draws_or_domains_are_flagged():
    result = flex(POPULATION, sample_of(POPULATION, domains=4), draws=20)
    assert warned(result, "20 draws are too few")
    assert warned(result, "only 4 domains")


def test_a_mean_near_zero_makes_the_gini_meaningless():
    population = POPULATION.assign(y=Y - Y.mean())
    assert warned(flex(population), "The mean can be near 0")
    assert not warned(flex(POPULATION.assign(y=-Y)), "The mean can be near 0")


def test_a_tail_heavier_than_paretos_does_not_inflate_the_mean():
    population = country(8)
    population["y"] = np.exp(np.exp(np.log(population["y"]) - 8.5) / 2)
    assert column(flex(population, threshold=3.0, draws=100)).mean() < 1.3 * population["y"].mean()


def test_an_income_that_the_covariates_fix():
    population = POPULATION.assign(y=10_000 * np.exp(0.3 * POPULATION["x"]))
    rows = against(flex(population, fixed="y ~ x"), "Mean", population.groupby("domain")["y"].mean())
    assert (rows["error"] / rows["truth"])[rows["in_sample"]].abs().max() < 0.05
