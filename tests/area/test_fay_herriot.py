"""What the reference cases cannot see, mostly against the dense formulas of docs/methods.md."""

import numpy as np
import pandas as pd
import pytest
from dense_areas import arrays
from helpers import SYNTHETIC, column, fh, warned
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.linalg import inv

import saepipe as sp
from saepipe.area.spatial import covariance
from saepipe.area.standard import likelihood
from saepipe.options.area_variants import VARIANTS

MODELS = [
    {
        "method": method,
        "mse_type": mse_type,
        "correlation": v.correlation,
        "transformation": v.transformation,
        "backtransformation": v.backtransformation,
    }
    for v in VARIANTS
    if v.family == "gaussian" and not v.over_time
    for method in (v.methods if v.transformation == "no" else v.methods[:1])
    for mse_type in v.mse_types
]


def any_model(table, links, options):
    extras = {"cor_matrix": links} if options["correlation"] == "spatial" else {}
    extras |= {"ci": {"x1": "var_x1"}} if options["method"] == "me" else {}
    if options["transformation"] in ("arcsin", "logit"):
        return fh(table, "share ~ x1 + x2", "var_share", eff_smpsize="n", mse=True, B=3, **options)
    return fh(table, mse=True, B=3, **options, **extras)


@pytest.mark.parametrize("options", MODELS, ids=lambda options: "-".join(filter(None, options.values())))
@settings(max_examples=2)
@given(unit=st.sampled_from([1e-7, 1e4, 0.03]), seed=st.integers(0, 99))
def test_the_same_answer_in_any_unit_and_row_order(options, unit, seed):
    table, links = (pd.read_csv(SYNTHETIC / name) for name in ("areas_with_gaps.csv", "neighbours.csv"))
    factors = {"y": unit, "var_y": unit**2, "x1": 1 / unit, "var_x1": unit**-2, "x2": unit}
    changed = table.assign(**{name: table[name] * factor for name, factor in factors.items()}).sample(
        frac=1, random_state=seed
    )
    want, got = any_model(table, links, options), any_model(changed, links.sample(frac=1, random_state=seed), options)
    scale = 1 if options["transformation"] in ("arcsin", "logit") else unit
    assert list(column(got).index) == list(changed["area"])
    assert (column(want, "mse") > 0).all()
    np.testing.assert_allclose(column(got).sort_index() / scale, column(want), rtol=1e-6)
    np.testing.assert_allclose(column(got, "mse").sort_index() / scale**2, column(want, "mse"), rtol=1e-4)


@pytest.mark.parametrize("spatial", [False, True])
def test_robust_models_give_unsampled_domains_the_synthetic_estimate(gaps, links, monkeypatch, spatial):
    gaps.loc[gaps["y"].first_valid_index(), "y"] += 15
    options = {"method": "reblup", "mse": True} | ({"correlation": "spatial", "cor_matrix": links} if spatial else {})
    result = fh(gaps, **options)
    s, x, y, psi, w = arrays(gaps, links)
    filtered = np.eye(64) - result.statistics.get("rho", 0) * w
    g, synthetic = (
        (result.statistics["sigma2_u"] * inv(filtered.T @ filtered))[np.ix_(s, s)],
        x @ result.coefficients["estimate"],
    )
    effects, sds = (column(result).to_numpy() - synthetic)[s], np.sqrt(np.diag(g))
    np.testing.assert_allclose(column(result)[~s], synthetic[~s])
    from_data = np.clip((y - synthetic[s] - effects) / np.sqrt(psi), -1.345, 1.345) / np.sqrt(psi)
    np.testing.assert_allclose(from_data, inv(g) @ (sds * np.clip(effects / sds, -1.345, 1.345)), atol=1e-6)
    assert column(result, "mse")[~s].min() > result.statistics["sigma2_u"]
    monkeypatch.setattr(covariance, "DENSE_UP_TO", 0)
    np.testing.assert_allclose(column(fh(gaps, **options), "mse"), column(result, "mse"), rtol=1e-5)


def test_the_weighted_jackknife_by_refitting(areas):
    table, options = areas.head(20), {"transformation": "arcsin", "backtransformation": "naive", "eff_smpsize": "n"}
    x, y, psi = arrays(table)[1], np.arcsin(np.sqrt(table["share"].to_numpy())), 1 / (4 * table["n"].to_numpy())

    def terms(rows):
        sigma2 = fh(rows, "share ~ x1 + x2", **options).statistics["sigma2_u"]
        q, b = inv(x.T / (sigma2 + psi) @ x), psi / (sigma2 + psi)
        return sigma2 * b + b**2 * np.diag(x @ q @ x.T), y - b * (y - x @ q @ (x.T / (sigma2 + psi)) @ y)

    (g, theta), without = terms(table), np.array([terms(table.drop(j)) for j in range(20)])
    weights = 1 - np.diag(x @ inv(x.T @ x) @ x.T)
    want = (g - weights @ (without[:, 0] - g) + weights @ (without[:, 1] - theta) ** 2) * np.sin(2 * theta) ** 2
    np.testing.assert_allclose(
        column(fh(table, "share ~ x1 + x2", mse=True, mse_type="weighted_jackknife", **options), "mse"), want, rtol=1e-6
    )


def test_bootstraps_refit_every_replicate_whatever_the_cpus(areas, monkeypatch):
    options = {"fixed": "share ~ x1", "vardir": "var_share", "transformation": "logit", "mse": True, "B": 120}
    parallel, variances, search = fh(areas, cpus=2, **options), [], likelihood.Likelihood.variances
    monkeypatch.setattr(likelihood.Likelihood, "variances", lambda *a: variances.extend(search(*a)[0]) or search(*a))
    pd.testing.assert_frame_equal(fh(areas, **options).estimates, parallel.estimates, check_exact=True)
    assert len(set(variances)) == 121


@given(st.integers(0, 10**6), st.sampled_from(["ml", "reml"]))
def test_the_variance_is_the_global_maximum(seed, method):
    rng = np.random.default_rng(seed)
    psi = 10 ** rng.uniform(-3, 2, 7)
    y = rng.normal(size=7) * np.sqrt(psi + rng.choice([0, 30], 7))

    def criterion(sigma2):
        w = 1 / (sigma2 + psi)
        return np.log(w).sum() - w @ (y - w @ y / w.sum()) ** 2 - (method == "reml") * np.log(w.sum())

    found = sp.fh("y ~ 1", "psi", pd.DataFrame({"y": y, "psi": psi}), method=method).statistics["sigma2_u"]
    assert criterion(found) >= max(map(criterion, [0, *np.geomspace(1e-5, 1e4, 400)])) - 1e-9


def test_a_combination_without_a_method_lists_those_with_one(areas):
    with pytest.raises(
        sp.InputError,
        match=r"(?s)no method for method 'reml'.*'bc_sm'.*method ml, correlation no, transformation log \(bc_sm\)",
    ):
        fh(areas, transformation="log", backtransformation="bc_sm")


@pytest.mark.parametrize("method", ["reml", "reblup", "me", "spatial"])
def test_bounds_and_failures_to_converge_are_told(areas, links, method):
    options = {
        "me": {"method": "me", "ci": {"x1": "var_x1"}},
        "spatial": {"correlation": "spatial", "cor_matrix": links},
    }.get(method, {"method": method})
    assert not fh(areas, **options).warnings
    assert warned(fh(areas, maxit=1, **options), "not converged")
    flat = fh(areas.assign(var_y=1000), mse=True, **options)
    assert flat.statistics["sigma2_u"] == 0
    assert warned(flat, "bound")
    assert (column(flat, "mse") > 0).all()


@pytest.mark.parametrize("method", ["ml", "ampl_yl"])
def test_the_bias_of_ml_raises_the_mse_of_unsampled_domains(gaps, method):
    result = fh(gaps, method=method, mse=True)
    s, x, _, psi, _ = arrays(gaps)
    tau = result.statistics["sigma2_u"] + psi
    h = np.diag(x @ inv(x[s].T / tau @ x[s]) @ x.T)
    bias = -(h[s] / tau**2).sum() / (1 / tau**2).sum()
    np.testing.assert_allclose(column(result, "mse")[~s], result.statistics["sigma2_u"] + h[~s] - bias)
    assert not result.warnings


def test_an_interval_bounds_the_variance(areas):
    result = fh(areas, interval=(0, 0.5))
    assert result.statistics["sigma2_u"] == 0.5
    assert warned(result, "bound of its interval")


def test_zero_variances_are_unsampled_or_smoothed(areas):
    zeroed = areas.assign(var_y=areas["var_y"].mask(areas.index == 3, 0))
    result, smoothed = fh(zeroed, mse=True), fh(zeroed, smooth_variances="n")
    assert warned(result, "'A00003'", "unsampled")
    assert not column(result, "in_sample")["A00003"]
    np.testing.assert_allclose(column(result), column(fh(areas.assign(y=areas["y"].mask(areas.index == 3)))))
    assert column(smoothed, "in_sample").all()
    np.testing.assert_allclose(column(smoothed, "mse", estimator="direct"), areas["var_y"], rtol=0.06)


def test_measurement_errors_as_columns_or_as_an_array(areas):
    areas["both"], errors = 0.3 * areas["var_x1"], np.zeros((64, 3, 3))
    errors[:, 1:, 1:] = areas["var_x1"].to_numpy()[:, None, None] * np.array([[1, 0.3], [0.3, 1]])
    by_name = fh(areas, method="me", ci={"x1": "var_x1", "x2": "var_x1", ("x1", "x2"): "both"})
    np.testing.assert_allclose(column(by_name), column(fh(areas, method="me", ci=errors)))
    with pytest.raises(sp.InputError, match="no covariance matrix"):
        fh(areas, method="me", ci={("x1", "x2"): "both"})


def test_an_mse_that_explodes_is_told(areas):
    areas.loc[0, "share"] = 0.002
    assert warned(fh(areas, "share ~ x1", "var_share", method="reblupbc", mse=True), "'A00000'", "approximation")


def test_an_untransformed_poverty_rate_keeps_its_interval_in_range(areas):
    result = fh(areas.assign(Head_Count=areas["share"] - 0.2), "Head_Count ~ x1", "var_share", mse=True)
    assert column(result, "ci_lower").min() == 0
    assert warned(result, "outside its range")
