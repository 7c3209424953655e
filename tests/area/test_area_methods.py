"""Hierarchical Bayes, the pretest and the bootstrap under measurement error; and which options go together."""

import numpy as np
import pytest
from helpers import column, fh, warned
from numpy.linalg import inv, slogdet
from numpy.testing import assert_allclose
from scipy import stats

import saepipe as sp


@pytest.mark.parametrize(("count", "noise"), [(64, 1), (14, 1), (64, 30), (64, 1e-4)])
def test_hierarchical_bayes_on_a_fine_grid(gaps, count, noise):
    table = gaps.head(count).assign(var_y=gaps["var_y"] * noise)
    result, s = fh(table, method="hb", mse=True), table["y"].notna().to_numpy()
    x, y, psi = np.column_stack([np.ones(count), table[["x1", "x2"]]]), table["y"].fillna(0), table["var_y"]
    log_weights, means, variances = [], [], []
    for sigma2 in np.geomspace(1e-7, 1e7, 500):
        w = np.where(s, 1 / (sigma2 + psi.to_numpy()), 0)
        q = inv(x.T * w @ x)
        synthetic, b = x @ q @ (x.T * w) @ y.to_numpy(), 1 - sigma2 * w
        residuals = y.to_numpy() - synthetic
        log_weights.append(np.log(sigma2) + (np.log(w[s]).sum() + slogdet(q)[1] - w @ residuals**2) / 2)
        means.append(synthetic + (1 - b) * residuals)
        variances.append(sigma2 * b + b**2 * np.diag(x @ q @ x.T))
    weights = np.exp(log_weights - np.max(log_weights))
    weights /= weights.sum()
    assert_allclose(column(result), weights @ means, rtol=1e-5)
    assert_allclose(column(result, "mse"), weights @ (variances + (means - weights @ means) ** 2), rtol=1e-4)
    for end, probability in (("ci_lower", 0.025), ("ci_upper", 0.975)):
        below = weights @ stats.norm.cdf(column(result, end).to_numpy(), means, np.sqrt(variances))
        assert_allclose(below, probability, atol=1e-5)


def test_the_pretest_takes_the_regression_unless_it_finds_effects(areas):
    table = areas.assign(var_y=areas["var_y"] * 2.2)
    x, y, w = np.column_stack([np.ones(64), table[["x1", "x2"]]]), table["y"].to_numpy(), 1 / table["var_y"].to_numpy()
    q = inv(x.T * w @ x)
    synthetic = x @ q @ (x.T * w) @ y
    p = stats.chi2.sf(w @ (y - synthetic) ** 2, 61)
    kept, found = (fh(table, mse=True, pretest=level) for level in (p * 0.99, p * 1.01))
    assert kept.statistics["pretest_p"] == pytest.approx(p)
    assert_allclose(column(kept), synthetic)
    assert_allclose(column(kept, "mse"), np.diag(x @ q @ x.T))
    assert warned(kept, "pretest found no domain effects")
    assert found.statistics["sigma2_u"] > 0
    assert_allclose(column(found, "mse"), column(fh(table, mse=True), "mse"))


@pytest.mark.parametrize("options", [{"method": "hb"}, {"method": "moments"}, {"pretest": 0.2}])
def test_step_selects_by_ml_and_ends_with_the_method(areas, options):
    result = sp.step(fh(areas, "y ~ x1 + x2 + x3", **options), "BIC")
    assert_allclose(column(result), column(fh(areas, **options)))


def test_moments_end_on_their_bounds(areas):
    assert warned(fh(areas.assign(var_y=1000), method="moments", mse=True), "bound, 0")
    assert fh(areas, method="moments", interval=(0, 0.5)).statistics["sigma2_u"] == 0.5
    assert warned(fh(areas, method="hb", interval=(0, 0.5)), "bound of its interval")


def test_the_bootstrap_under_measurement_error_draws_the_covariates_too(gaps):
    options = {"fixed": "y ~ x1_noisy + x2", "method": "me", "ci": {"x1_noisy": "var_x1"}, "mse": True}
    drawn, jackknifed = column(fh(gaps, mse_type="boot", B=200, **options), "mse"), column(fh(gaps, **options), "mse")
    for rows in (gaps["y"].isna().to_numpy(), gaps["y"].notna().to_numpy()):
        assert drawn[rows].mean() == pytest.approx(jackknifed[rows].mean(), rel=0.1)


BINOMIAL = {"family": "binomial", "eff_smpsize": "n"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vardir": None}, "vardir: this key is required"),
        ({"family": "binomial"}, "needs eff_smpsize"),
        (BINOMIAL | {"smooth_variances": "n"}, "Drop smooth_variances"),
        (BINOMIAL | {"vardir_df": "n"}, "Drop vardir_df"),
        (BINOMIAL | {"transformation": "logit"}, "no method for"),
        (BINOMIAL | {"years": "n"}, "no method for"),
        (BINOMIAL | {"pretest": 0.1}, "pretest needs"),
        (BINOMIAL | {"B_criteria": 5}, "B_criteria needs"),
        ({"temporal": "independent"}, "needs years"),
        ({"years": "n", "transformation": "log", "mse_type": "analytical"}, "with years.*log.*mse_type boot"),
        ({"years": "n", "interval": (0, 1)}, "interval needs"),
        ({"method": "hb", "pretest": 0.1}, "no pretest"),
        ({"pretest": 0.1, "transformation": "log"}, "without a transformation"),
    ],
)
def test_options_that_do_not_go_together(areas, options, message):
    with pytest.raises(sp.InputError, match=message):
        fh(areas, **options)
