"""The binomial area-level model, against plain integration on a grid."""

import numpy as np
import pandas as pd
import pytest
from dense_areas import own_rows
from helpers import SYNTHETIC, column, fh, warned
from numpy.testing import assert_allclose
from scipy.special import expit, logsumexp, xlogy

import saepipe as sp

Z = np.linspace(-8, 8, 4001)[:, None]


@pytest.fixture
def shares():
    table = pd.read_csv(SYNTHETIC / "pairs.csv")
    return table.assign(share=table["share"].mask(table.index < 4))


def binomial(table, fixed="share ~ x1", **options):
    return fh(table, fixed, None, family="binomial", eff_smpsize="n", **options)


def on_a_grid(table, theta):
    """The log-likelihood but for a constant, and the mean share."""
    p = expit(theta[0] + theta[1] * table["x1"].to_numpy() + theta[2] * Z)
    y, n = table["share"].fillna(0).to_numpy(), (table["n"] * table["share"].notna()).to_numpy()
    log_terms = xlogy(n * y, p) + xlogy(n * (1 - y), 1 - p) - Z**2 / 2
    totals = logsumexp(log_terms, axis=0)
    return totals.sum(), (np.exp(log_terms - totals) * p).sum(axis=0)


@pytest.mark.parametrize("factor", [1.37, 30])
def test_the_fit_and_the_means_with_sizes_that_are_not_whole(shares, factor):
    table = shares.assign(n=shares["n"] * factor, share=shares["share"] ** 0.8 * (shares.index % 5 > 0))
    result = binomial(table)
    theta = np.append(result.coefficients["estimate"], np.sqrt(result.statistics["sigma2_u"]))
    slopes = [
        (on_a_grid(table, theta + step)[0] - on_a_grid(table, theta - step)[0]) / 2e-4 for step in 1e-4 * np.eye(3)
    ]
    assert_allclose(slopes, 0, atol=0.02)
    assert_allclose(column(result), on_a_grid(table, theta)[1], rtol=2e-3)
    assert not result.warnings


def test_zeros_are_data_and_intervals_lie_inside(shares):
    result = binomial(shares.assign(N=100), mse=True, B=60, pop_size="N")
    rows, zero = own_rows(result).set_index("domain"), (shares["share"] == 0).to_numpy()
    assert zero.any()
    assert rows["in_sample"][zero].all()
    for part in (rows, own_rows(result, "overall")):
        assert ((part["ci_lower"] > 0) & (part["ci_upper"] < 1)).all()
        assert (part["ci_upper"] - part["estimate"] > part["estimate"] - part["ci_lower"]).all()
    assert ((rows["ci_upper"] - rows["ci_lower"]) / np.sqrt(rows["mse"])).mean() == pytest.approx(3.92, rel=0.1)
    assert (column(result, "ci_upper", estimator="direct")[zero] > 0.02).all()
    assert result.settings["method"] == "ml"


def test_the_same_answer_in_any_row_order_and_for_the_complement(shares):
    want = binomial(shares, mse=True, mse_type="boot", B=12)
    got = binomial(shares.assign(x1=shares["x1"] * 1e6).iloc[::-1], mse=True, mse_type="boot", B=12, cpus=2)
    for name in ("estimate", "mse", "ci_upper"):
        assert_allclose(column(got, name)[::-1], column(want, name), rtol=1e-6)
    complement = binomial(shares.assign(share=1 - shares["share"]), mse=True, B=1)
    assert_allclose(1 - column(complement, "ci_lower"), column(want, "ci_upper"), rtol=1e-5)


def test_bounds_are_told_and_leave_intervals_open(shares):
    flat = binomial(shares.assign(share=np.resize([0.1, 0.12], len(shares)), n=30), mse=True, B=5)
    assert flat.statistics["sigma2_u"] == 0
    assert warned(flat, "bound, 0")
    assert (column(flat, "ci_upper") - column(flat, "ci_lower")).min() > 0.03
    separated = binomial(shares.assign(none=shares["share"] == 0), "share ~ none", mse=True, B=3)
    assert warned(separated, "only shares of 0")
    assert own_rows(separated)[["estimate", "mse", "ci_lower", "ci_upper"]].notna().all(axis=None)


def test_step_selects_by_the_binomial_likelihood(shares):
    assert list(sp.step(binomial(shares, "share ~ x1 + x2 + x3"), "BIC").coefficients.index) == ["Intercept", "x1"]


def test_percentages_are_refused(shares):
    with pytest.raises(sp.InputError, match="divide percentages by 100"):
        binomial(shares.assign(share=100 * shares["share"]))
