"""The multivariate model, against the dense formulas."""

import numpy as np
import pandas as pd
import pytest
from dense_areas import Dense, group_weights, own_rows
from helpers import SYNTHETIC, column, fh, warned
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import saepipe as sp

FIXED = ["y1 ~ x1", "y2 ~ x2 + x3"]
VARDIR = {"y1": "var_y1", "y2": "var_y2", "y1,y2": "cov_y"}


@pytest.fixture
def pairs():
    table = pd.read_csv(SYNTHETIC / "pairs.csv")
    table["y2"] += np.random.default_rng(0).normal(size=len(table))
    table.loc[[1, 2, 3], "y1"] = table.loc[[3, 4], ["y2", "var_y2", "cov_y"]] = np.nan
    return table.assign(region=table.index // 20, N=100 + 7 * table.index)


def mfh(table, fixed=FIXED, vardir=VARDIR, **options):
    return sp.mfh(fixed, vardir, table, "area", **options)


def test_domains_that_lack_a_response_and_levels_have_the_dense_mses(pairs):
    result, count = mfh(pairs, mse=True, levels="region", pop_size="N"), len(pairs)
    one, two, rho = (result.statistics[name] for name in ("sigma2_u_y1", "sigma2_u_y2", "rho_y1_y2"))
    theta, given = np.array([one, rho * np.sqrt(one * two), two]), pairs.fillna(0).assign(one=1)
    model = Dense(
        x=block_diag(given[["one", "x1"]], given[["one", "x2", "x3"]]),
        y=np.concatenate([pairs["y1"], pairs["y2"]]),
        errors=np.block([[np.diag(given[name]) for name in row] for row in (["var_y1", "cov_y"], ["cov_y", "var_y2"])]),
        effects=lambda at: np.kron([at[:2], at[1:]], np.eye(count)),
    )
    assert_allclose(model.slopes(model.deviance, theta), 0, atol=1e-4)
    regions = np.kron(np.eye(2), group_weights(pairs["region"], pairs["N"]))
    for rows, weights in ((own_rows(result), np.eye(2 * count)), (own_rows(result.at("region")), regions)):
        assert_allclose(rows["estimate"], weights @ model.prediction(theta))
        assert_allclose(rows["mse"], np.diag(weights @ model.mse_matrix(theta) @ weights.T), rtol=1e-6)
    assert list(np.flatnonzero(~column(result, "in_sample", "y2"))) == [3, 4]
    assert column(result, "mse", "y1").iloc[1] < column(fh(pairs, FIXED[0], "var_y1", mse=True), "mse").iloc[1]
    assert list(result.estimators("y2")) == ["domain", "y2_Direct", "y2_FH"]


@pytest.mark.parametrize("mse_type", ["analytical", "boot"])
def test_the_same_answer_in_any_units_and_row_order(pairs, mse_type):
    factors = {"y1": 1e6, "var_y1": 1e12, "y2": 1e-4, "var_y2": 1e-8, "cov_y": 1e2, "x1": 1e-5}
    changed = pairs.assign(**{name: pairs[name] * factor for name, factor in factors.items()}).iloc[::-1]
    options = {"mse": True, "mse_type": mse_type, "B": 3}
    want, got = (
        mfh(pairs, **options),
        mfh(changed, vardir={"y1": "var_y1", "y2": "var_y2", ("y2", "y1"): "cov_y"}, **options),
    )
    for name in ("y1", "y2"):
        assert_allclose(column(got, indicator=name)[::-1] / factors[name], column(want, indicator=name), rtol=1e-6)
        assert_allclose(column(got, "mse", name)[::-1] / factors[name] ** 2, column(want, "mse", name), rtol=1e-5)


def test_six_responses_in_any_order(pairs):
    rng, names = np.random.default_rng(0), [f"z{index}" for index in range(6)]
    common = rng.normal(size=len(pairs))
    table = pairs.assign(**{name: common + rng.normal(0, 0.8, len(pairs)) for name in names})
    forward, backward = (
        mfh(table, [f"{name} ~ x1" for name in order], dict.fromkeys(names, "var_y1"), mse=True)
        for order in (names, names[::-1])
    )
    assert forward.statistics["rho_z1_z4"] == pytest.approx(backward.statistics["rho_z4_z1"], abs=1e-5)
    assert_allclose(column(forward, "mse", "z2"), column(backward, "mse", "z2"), rtol=1e-4)
    assert warned(forward, "correlations", "bound")
    assert not warned(forward, "converged")


def test_a_response_without_effects_is_told(pairs):
    result = mfh(pairs.assign(var_y2=1e4, y2=pairs["x2"] + 1e-6 * pairs["x1"] ** 2, cov_y=0), mse=True)
    assert result.statistics["sigma2_u_y2"] == 0
    assert warned(result, "bound", "'y2'")
    assert (own_rows(result)["mse"] > 0).all()


def test_sampling_correlations_that_are_singular_missing_or_pooled(pairs):
    singular = pairs.assign(cov_y=pairs["cov_y"].mask(pairs.index == 9, np.sqrt(pairs["var_y1"] * pairs["var_y2"])))
    assert warned(mfh(singular), "perfectly correlated", "'A00009'")
    assert not warned(mfh(singular, smooth_variances="n"), "perfectly correlated")
    assert warned(mfh(pairs.assign(cov_y=pairs["cov_y"].mask(pairs.index == 9))), "taken as 0", "'A00009'")
    left_out = mfh(pairs, vardir={"y1": "var_y1", "y2": "var_y2"})
    assert_allclose(column(left_out), column(mfh(pairs.assign(cov_y=0))))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"fixed": FIXED[:1]}, "For one, use fh"),
        ({"fixed": [FIXED[0]] * 2}, "one formula"),
        ({"vardir": {"y1": "var_y1"}}, "no variances for 'y2'"),
        ({"vardir": VARDIR | {"y1,y3": "cov_y"}}, "not a response"),
        ({"vardir": VARDIR | {"y1,y2": "n"}}, "no covariance matrix"),
    ],
)
def test_mistakes_are_named(pairs, arguments, message):
    with pytest.raises(sp.InputError, match=message):
        mfh(pairs, **arguments)
