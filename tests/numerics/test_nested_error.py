"""The nested-error fit, against dense formulas."""

import numpy as np
import pytest
from helpers import ebp
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from saepipe.numerics.nested_error import NestedError


def dense_reml(x, y, domain, ratio):
    v = np.eye(len(y)) + ratio * (domain[:, None] == domain)
    weighted = np.linalg.solve(v, x)
    beta = np.linalg.solve(x.T @ weighted, weighted.T @ y)
    squares = (y - x @ beta) @ np.linalg.solve(v, y - x @ beta)
    return (len(y) - x.shape[1]) * np.log(squares) + np.linalg.slogdet(v)[1] + np.linalg.slogdet(x.T @ weighted)[
        1
    ], beta


@given(st.integers(0, 10**6), st.sampled_from([0, 0.3, 5]))
def test_reml_from_sufficient_statistics_is_dense_reml(seed, sd):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, 9, 10) + np.eye(10, dtype=int)[0] * 4
    domain = np.repeat(np.arange(10), sizes)
    x = np.linalg.qr(
        np.column_stack([np.ones(len(domain)), rng.normal(size=len(domain)), rng.normal(size=10)[domain]])
    )[0]
    y = x @ [3, 2, 1] + sd * rng.normal(size=10)[domain] + rng.normal(size=len(domain))
    design = NestedError(x, sizes)
    fit = design.fit(y)
    deviance, beta = dense_reml(x, y, domain, fit.sigma2_u / fit.sigma2_e)
    search = optimize.minimize_scalar(lambda at: dense_reml(x, y, domain, at**2)[0], bounds=(0, 30), method="bounded")
    assert deviance <= search.fun + 1e-8
    assert design.deviance(y) == pytest.approx(deviance, abs=1e-5)
    np.testing.assert_allclose(fit.beta, beta, atol=1e-8)


def test_standard_errors_and_cooks_distances_are_those_of_gls(survey, census):
    result = ebp(census, survey, "income ~ x1", transformation="no")
    x, y, domain = (
        np.column_stack([np.ones(len(survey)), survey["x1"]]),
        survey["income"].to_numpy(),
        survey["district"].to_numpy(),
    )
    v = result.statistics["sigma2_e"] * np.eye(len(y)) + result.statistics["sigma2_u"] * (domain[:, None] == domain)
    information = x.T @ np.linalg.solve(v, x)
    np.testing.assert_allclose(result.coefficients["std_error"], np.sqrt(np.diag(np.linalg.inv(information))))
    row, distance = result.tables["cooks"].nlargest(1, "distance").iloc[0]
    rest = np.arange(len(y)) != row - 1
    weighted = np.linalg.solve(v[np.ix_(rest, rest)], x[rest])
    moved = np.linalg.solve(x[rest].T @ weighted, weighted.T @ y[rest]) - result.coefficients["estimate"]
    assert distance == pytest.approx(moved @ information @ moved / 2)
