"""Direct variances that are zero, tiny or noisy, and the bias that they can bring."""

import numpy as np
import pandas as pd
import pytest
from helpers import column, fh, warned
from scipy import optimize, stats

from saepipe.checks.areas import lean


def rare_shares(seed, level=-2.6, sizes=(10, 40)):
    rng = np.random.default_rng(seed)
    areas = pd.DataFrame({"area": range(60), "x": rng.normal(size=60), "n": rng.integers(*sizes, 60)})
    areas["truth"] = 1 / (1 + np.exp(-level - 0.5 * areas["x"] - rng.normal(0, 0.3, 60)))
    areas["p"] = rng.binomial(areas["n"], areas["truth"]) / areas["n"]
    return areas.assign(v=areas["p"] * (1 - areas["p"]) / (areas["n"] - 1))


def modelled(areas, **options):
    return fh(areas, "p ~ x", "v", **options)


@pytest.mark.parametrize("level", [-2.6, 2.6])
def test_logit_with_smoothed_variances_is_unbiased_with_zeros_or_ones(level):
    worlds = [rare_shares(seed, level) for seed in range(20)]
    found = np.mean([column(modelled(areas, transformation="logit", smooth_variances="n")) for areas in worlds])
    assert found == pytest.approx(np.mean([areas["truth"] for areas in worlds]), abs=0.005)


def test_the_lean_of_plain_logit_and_of_dropped_zeros_is_told():
    areas = rare_shares(0)
    assert warned(modelled(areas), "variance is 0", "biases", "binomial")
    assert warned(modelled(areas, transformation="logit"), "lean high", f"{areas['p'].mean():.3g}")
    assert warned(modelled(areas.assign(v=areas["v"] + 1e-3), transformation="logit"), "0 or 1", "almost no weight")
    assert warned(modelled(areas, transformation="arcsin", eff_smpsize="n"), "lean low", "binomial")
    assert not modelled(rare_shares(0, level=-0.5, sizes=(100, 200)), transformation="logit").warnings


@pytest.mark.parametrize(("estimate", "variance"), [(1.1e-16, 8e-34), (0, 1e-10), (1e-5, 1e-10), (0, 1e-6)])
@pytest.mark.parametrize("level", [-2.6, -4])  # at −4, most domains have no case
def test_a_negligible_variance_counts_as_zero(level, estimate, variance):
    areas = rare_shares(3, level)
    tiny = areas.assign(p=areas["p"].replace(0, estimate), v=areas["v"].replace(0, variance))
    for table in (tiny, tiny.drop(columns="n")):
        np.testing.assert_allclose(column(modelled(table)), column(modelled(areas)))
    assert warned(modelled(tiny), "negligible")


def test_variances_that_are_small_for_a_reason_are_kept(areas):
    capital = areas.index == 0
    large_sample = areas.assign(n=areas["n"].mask(capital, 4e8), var_y=areas["var_y"].mask(capital, 1e-7))
    no_sizes = areas.drop(columns="n").assign(var_y=areas["var_y"].mask(capital, 1e-5))
    sizes = np.geomspace(1, 1e7, 64)
    totals = areas.assign(y=areas["y"] * sizes, var_y=areas["var_y"] * sizes**2)
    placeholders = areas.assign(var_y=areas["var_y"].mask(areas.index < 40, 1e12))
    giant = areas.assign(y=areas["y"].mask(capital, 1e7), var_y=areas["var_y"].mask(capital, 1e11))
    for table in (large_sample, no_sizes, totals, placeholders, giant):
        assert column(fh(table), "in_sample").all()


@pytest.fixture
def noisy(areas):
    rng, degrees = np.random.default_rng(0), np.resize([2, 4, 9, 30], 64)
    true = areas["var_y"] * 8 / rng.chisquare(8, 64)
    return areas.assign(df=degrees, var_y=true * rng.chisquare(degrees) / degrees)


def test_variances_are_shrunk_by_their_degrees_of_freedom(noisy):
    v, nu, n = (noisy[name].to_numpy() for name in ("var_y", "df", "n"))

    def deviance(at):
        return -stats.f.logpdf(v, nu, at[0], scale=np.exp(at[1]) * n ** at[2]).sum()

    k, log_c, b = optimize.minimize(deviance, [8, 3, -1], method="Nelder-Mead", tol=1e-9).x
    result = fh(noisy, vardir_df="df", smooth_variances="n")
    want = (k * np.exp(log_c) * n**b + nu * v) / (k + nu - 2)
    np.testing.assert_allclose(column(result, "mse", estimator="direct"), want, rtol=1e-4)
    np.testing.assert_allclose(column(result), column(fh(noisy.assign(var_y=want))), rtol=1e-5)
    changed = noisy.assign(y=noisy["y"] * 1e5, var_y=v * 1e10).iloc[::-1]
    np.testing.assert_allclose(column(fh(changed, vardir_df="df", smooth_variances="n"))[::-1] / 1e5, column(result))


def test_a_variance_without_information_gets_the_function_and_bounds_are_told(noisy, areas):
    noisy.loc[0, "var_y"], noisy.loc[1, "df"], noisy.loc[2, ["var_y", "df"]] = 0, 0, np.nan
    for sizes in ("n", None):
        result = fh(noisy, vardir_df="df", smooth_variances=sizes)
        assert column(result, "in_sample").all()
        assert column(result, "mse", estimator="direct").min() > 0.1
    assert warned(fh(areas.assign(df=5), vardir_df="df", smooth_variances="n"), "upper bound")


def test_estimates_of_both_signs_do_not_lean_because_their_mean_is_near_0():
    direct = np.array([-2.0, -1, 1, 2.04])
    assert not lean("growth", direct, direct + 0.01, is_expected=True)
    assert lean("growth", direct, direct + 0.1, is_expected=True)
