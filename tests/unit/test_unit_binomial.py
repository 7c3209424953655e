"""The EBP of a share."""

import numpy as np
import pytest
from helpers import column, warned
from scipy import integrate, optimize, special, stats

import saepipe as sp
from saepipe.unit.ebp.shares import Logistic


def shares(census, survey, fixed="unemployed ~ x1 + x2", **options):
    return sp.ebp(fixed, census, "district", survey, "district", family="binomial", **options)


@pytest.mark.parametrize("sd", [0, 0.6, 2])
def test_the_fit_maximises_the_integrated_likelihood(sd):
    rng = np.random.default_rng(3)
    domain = np.repeat(np.arange(12), 15)
    x = np.linalg.qr(np.column_stack([np.ones(180), rng.normal(size=180)]))[0]
    y = (rng.random(180) < special.expit(x @ [10, 8] + sd * rng.normal(size=12)[domain])) * 1.0
    grid = np.linspace(-8, 8, 401)

    def deviance(parameters):
        p = special.expit((x @ parameters[:2])[:, None] + parameters[2] * grid)
        chances = np.where(y[:, None] > 0, p, 1 - p).reshape(12, 15, -1).prod(axis=1)
        return -np.log(integrate.trapezoid(chances * stats.norm.pdf(grid), grid)).sum()

    fit = Logistic(x, np.full(12, 15), np.ones(180)).fit(y)
    ours = deviance([*fit.beta, fit.sigma])
    assert fit.converged
    assert fit.posterior.deviance / 2 == pytest.approx(ours, abs=1e-3)
    assert ours <= optimize.minimize(deviance, [0, 0, 1]).fun + 1e-4


def test_totals_levels_and_intervals(villages):
    census, survey = villages
    census = census.assign(persons=1 + np.arange(len(census)) % 3)
    result = shares(census, survey, pop_weights="persons", levels=["region", "rich"], mse=True, B=20)
    persons = census.groupby("district")["persons"].sum().to_numpy()
    np.testing.assert_allclose(column(result, indicator="Total"), column(result) * persons)
    for level in ("region", "rich"):
        assert column(result.at(level), indicator="Total").sum() == pytest.approx(result.overall["estimate"][1])
    below, above = column(result) - column(result, "ci_lower"), column(result, "ci_upper") - column(result)
    assert (column(result, "ci_lower") > 0).all()
    assert (above > below).all()
    assert "threshold" not in result.statistics


def test_a_group_without_cases_is_named(villages):
    census, survey = villages
    result = shares(census, survey.assign(unemployed=survey["unemployed"] * ~survey["rich"]), "unemployed ~ rich + x2")
    assert warned(result, "no finite estimate", "rich")
    assert column(result).between(0, 1).all()


@pytest.mark.parametrize(
    "options", [{"threshold": 1}, {"cluster": "village"}, {"transformation": "log"}, {"indicators": "Gini"}]
)
def test_options_without_a_meaning_are_refused(villages, options):
    with pytest.raises(sp.InputError, match="family 'binomial'"):
        shares(*villages, **options)


def test_the_response_must_be_0_or_1(villages):
    with pytest.raises(sp.InputError, match="response of 0 and 1"):
        shares(*villages, "income ~ x1")
