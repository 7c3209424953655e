"""The area-level models over time, against the dense formulas."""

import numpy as np
import pandas as pd
import pytest
from dense_areas import Dense, group_weights, own_rows
from helpers import SYNTHETIC, fh, warned
from numpy.linalg import inv
from numpy.testing import assert_allclose

import saepipe as sp
from saepipe.area.spatial import covariance
from saepipe.area.temporal.calendar import Calendar
from saepipe.options.area_variants import VARIANTS

COUNT = 24
RING = np.roll(np.eye(COUNT), 1, axis=0) / 2 + np.roll(np.eye(COUNT), -1, axis=0) / 2
NAMES = np.array([f"A{index:02}" for index in range(COUNT)])
LINKS = pd.DataFrame({"domain": NAMES, "neighbour": np.roll(NAMES, 1)})
SPATIAL = {"correlation": "spatial", "cor_matrix": pd.concat([LINKS, LINKS.set_axis(LINKS.columns[::-1], axis=1)])}


def effects_of(table, sigma2_u, sigma2_time, rho_time=0.0, rho=0.0):
    area, year = table["area"].str[1:].astype(int).to_numpy(), table["year"].to_numpy()
    filtered = np.eye(COUNT) - rho * RING
    by_year = (area[:, None] == area) * rho_time ** np.abs(year[:, None] - year) / (1 - rho_time**2)
    return sigma2_u * inv(filtered.T @ filtered)[np.ix_(area, area)] + sigma2_time * by_year


def panel(seed=1, years=(2015, 2016, 2018, 2019, 2022), theta=(1.0, 0.6, 0.5, 0.5)):
    """With rows that are absent, rows without an estimate, and a domain that is never sampled."""
    rng = np.random.default_rng(seed)
    table = pd.MultiIndex.from_product([NAMES, years], names=["area", "year"]).to_frame(index=False)
    size = len(table)
    table = table.assign(x=rng.normal(size=size), v=rng.uniform(0.1, 0.6, size), N=rng.integers(50, 900, size))
    effects = np.linalg.cholesky(effects_of(table, *theta) + 1e-12 * np.eye(size)) @ rng.normal(size=size)
    table["y"] = 20 + table["x"] + effects + np.sqrt(table["v"]) * rng.normal(size=size)
    table["y"] = table["y"].mask((rng.random(size) < 0.1) | (table["area"] == "A05"))
    return table.assign(region=table["area"].str[1]).drop([7, 11]).reset_index(drop=True)


def over_time(table, fixed="y ~ x", **options):
    return fh(table, fixed, "v", years="year", **options)


def dense(table):
    x = np.column_stack([np.ones(len(table)), table["x"]])
    return Dense(x, table["y"].to_numpy(), np.diag(table["v"]), lambda theta: effects_of(table, *theta))


def theta_of(result):
    names = ("sigma2_u", "sigma2_time", "rho_time", "rho")
    return np.array([result.statistics[name] for name in names if name in result.statistics])


@pytest.mark.parametrize("kind", ["ar1", "independent", "spatial", "sparse"])
def test_estimates_changes_and_levels_have_the_dense_mses(kind, monkeypatch):
    if kind == "sparse":
        for name, value in {"DENSE_UP_TO": 0, "EXPLICIT_UP_TO": 0, "VALUES_AT_ONCE": 1}.items():
            monkeypatch.setattr(covariance, name, value)
    table, options = panel(), SPATIAL if kind.startswith("sp") else {"temporal": kind}
    result = over_time(table, mse=True, levels="region", pop_size="N", **options)
    model, theta = dense(table), theta_of(result)
    assert_allclose(model.slopes(model.deviance, theta), 0, atol=1e-3)
    prediction, mse = model.prediction(theta), model.mse_matrix(theta, average_information=kind.startswith("sp"))
    later = np.flatnonzero(table["area"] == table["area"].shift())
    whole = group_weights(table["year"], table["N"])
    regions = group_weights(table["region"] + table["year"].astype(str), table["N"])
    changes = result.tables["changes"].rename(columns={"change": "estimate"})
    level_changes = result.tables["level_changes"].rename(columns={"change": "estimate"})
    for rows, weights in (
        (own_rows(result), np.eye(len(table))),
        (changes, np.eye(len(table))[later] - np.eye(len(table))[later - 1]),
        (own_rows(result.at("region")), regions),
        (own_rows(result, "overall"), whole),
        (level_changes[level_changes["level"] == "overall"], np.diff(whole, axis=0)),
    ):
        assert_allclose(rows["estimate"], weights @ prediction, rtol=1e-7)
        assert_allclose(rows["mse"], np.diag(weights @ mse @ weights.T), rtol=1e-6)
    assert list(changes["previous_year"]) == list(table["year"].astype(str)[later - 1])
    assert_allclose(changes["ci_upper"] - changes["estimate"], 1.959964 * np.sqrt(changes["mse"]), rtol=1e-6)
    assert warned(result, "'0', '1', 'overall'", "same domains") + warned(result, "'0', 'overall'", "same domains")


@pytest.mark.parametrize("theta", [(1, 0, 0), (0, 0.5, 0.8), (0.3, 0.3, -0.6), (0, 0, 0)])
def test_the_highest_restricted_likelihood_is_found_on_bounds_too(theta):
    table = panel(3, years=(1, 2, 3, 4), theta=theta)
    result, model = over_time(table, mse=True), dense(table)
    bounds, starts = [(0, None), (0, None), (-0.999, 0.999)], [(0.5, 0.1, -0.5), (0.1, 0.2, 0.7)]
    assert model.deviance(theta_of(result)) <= model.lowest_deviance(starts, bounds) + 1e-5
    on_bound = (theta_of(result)[:2] == 0).any() or abs(result.statistics["rho_time"]) > 0.998
    assert bool(warned(result, "bound")) == on_bound
    assert not warned(result, "converged")
    assert own_rows(result)["mse"].between(0, 2, inclusive="neither").all()


@pytest.mark.parametrize("variant", [variant for variant in VARIANTS if variant.over_time], ids=str)
def test_the_same_answer_in_any_unit_and_row_order(variant):
    options = {key: getattr(variant, key) for key in ("transformation", "backtransformation")}
    options |= {"method": variant.methods[-1], "mse": True, "B": 1, "eff_smpsize": "n"}
    options |= SPATIAL if variant.correlation == "spatial" else {}
    table = panel().eval("y = y / 40").eval("v = v / 1600").eval("n = 0.25 / v")
    unit = 1 if variant.transformation == "arcsin" else 1e5
    changed = table.assign(y=table["y"] * unit, v=table["v"] * unit**2, x=table["x"] / 1e3, year=table["year"] - 2000)
    want, got = over_time(table, **options), over_time(changed.iloc[::-1], **options)
    assert_allclose(own_rows(got)["estimate"][::-1] / unit, own_rows(want)["estimate"], rtol=1e-5)
    assert_allclose(got.tables["changes"]["mse"] / unit**2, want.tables["changes"]["mse"], rtol=1e-2, atol=1e-9)
    assert_allclose(own_rows(want)["estimate"], own_rows(over_time(table))["estimate"], atol=0.05)


def test_the_bootstrap_agrees_with_the_formula_whatever_the_cpus():
    table, options = panel(), {"mse": True, "pop_size": "N", "temporal": "independent"}
    formula, drawn = over_time(table, **options), over_time(table, mse_type="boot", B=150, **options)
    for rows in (own_rows, lambda result: result.tables["changes"], lambda result: own_rows(result, "overall")):
        assert rows(drawn)["mse"].mean() == pytest.approx(rows(formula)["mse"].mean(), rel=0.15)
    one, two = (over_time(table, mse_type="boot", B=4, cpus=cpus, **options) for cpus in (1, 2))
    pd.testing.assert_frame_equal(one.tables["changes"], two.tables["changes"], check_exact=True)


@pytest.mark.parametrize("spatial", [False, True])
def test_the_robust_fit_solves_its_equations(spatial):
    table = panel()
    table.loc[[0, 40], "y"] += 30
    result, model = over_time(table, method="reblup", **SPATIAL if spatial else {}), dense(table)
    theta, s, k = theta_of(result), table["y"].notna().to_numpy(), 1.345
    g, precision = model.parts(theta)[:2]
    synthetic = model.x @ result.coefficients["estimate"]
    limits = k * np.sqrt(np.diag(g) + table["v"].to_numpy())
    scores = precision @ np.clip(np.nan_to_num(model.y - synthetic), -limits, limits)
    assert_allclose(model.x.T @ scores, 0, atol=1e-5)
    for slope in model.slopes(model.effects, theta):
        assert scores @ slope @ scores == pytest.approx(0.7101645 * np.trace(precision @ slope), abs=2e-3)
    effects, psi, sds = (own_rows(result)["estimate"].to_numpy() - synthetic)[s], table["v"][s], np.sqrt(np.diag(g))[s]
    from_data = np.clip(((model.y - synthetic)[s] - effects) / np.sqrt(psi), -k, k) / np.sqrt(psi)
    assert_allclose(g[np.ix_(s, s)] @ from_data, np.clip(effects, -k * sds, k * sds), atol=1e-5)
    assert result.statistics["sigma2_time"] < over_time(table).statistics["sigma2_time"] / 5
    assert not result.warnings


def test_the_unit_of_time_changes_only_the_correlation():
    table = panel(years=(0, 1, 2, 3, 4))
    want = over_time(table)
    for step in (5, 2, 0.25):
        got = over_time(table.assign(year=2000 + step * table["year"]))
        assert_allclose(own_rows(got)["estimate"], own_rows(want)["estimate"], rtol=1e-7)
        assert got.statistics["rho_time"] ** step == pytest.approx(want.statistics["rho_time"], rel=1e-5)
    named = over_time(table.assign(year="wave " + (table["year"] + 8).astype(str)))
    assert warned(named, "evenly spaced", "'wave 9', 'wave 10'")
    assert named.statistics == pytest.approx(want.statistics)


@pytest.mark.parametrize("spatial", [False, True])
@pytest.mark.parametrize("rho_time", [-0.7, 0.8])
def test_years_between_surveys_leave_the_fit_alone_and_have_finite_mses(rho_time, spatial):
    options = {"mse": True} | (SPATIAL if spatial else {})
    surveys = panel(years=(0, 1, 2, 3), theta=(1.0, 0.4, rho_time)).eval("year = 2014 + 2 * year")
    between = surveys.assign(year=surveys["year"] + 1, y=np.nan)
    want, got = over_time(surveys, **options), over_time(pd.concat([surveys, between]), **options)
    assert_allclose(theta_of(got), theta_of(want), atol=1e-6)
    assert_allclose(own_rows(got)["mse"][: len(surveys)], own_rows(want)["mse"], rtol=1e-5)
    assert got.warnings == want.warnings
    if rho_time < 0:  # over two years, no AR(1) has a negative correlation
        assert warned(got, "correlation over time ended on its bound, 0.000")
    assert own_rows(got)["mse"].max() < 2 * surveys["y"].var()
    assert got.tables["changes"]["mse"].max() < 4 * surveys["y"].var()


def test_a_correlation_near_0_does_not_blow_up_the_mse_of_a_shorter_lag():
    calendar = Calendar(np.array([2015.0, 2017, 2020, 2021]), sampled=np.array([[True, True, True, False]]))
    slopes = calendar.correlation_slopes(0.01)
    assert_allclose([slopes[0, 1], slopes[1, 2], slopes[2, 3]], [2 * 0.01, 3 * 0.01**2, 2 * 0.01])


@pytest.mark.parametrize(
    ("years", "are_codes"),
    [
        ((20193, 20194, 20201), True),
        ((2019.3, 2019.4, 2020.1), True),
        ((201911, 201912, 202001), True),
        ((2019.5, 2019.75, 2020.25), False),
        ((2010, 2019, 2020), False),
    ],
)
def test_codes_of_quarters_and_months_are_not_quietly_taken_as_times(years, are_codes):
    assert bool(warned(over_time(panel(years=years)), "number the periods")) == are_codes


def test_two_years_and_rows_without_covariates():
    two = over_time(panel(years=(2020, 2024)), mse=True)
    assert warned(two, "two years", "'independent'")
    assert two.settings["temporal"] == "independent"
    table = panel()
    result = over_time(table.assign(x=table["x"].mask(table.index == 1)))
    assert warned(result, "'x'", "'A00 in 2016'")
    pd.testing.assert_frame_equal(result.estimates, over_time(table.drop(1)).estimates)
    assert len(result.tables["areas"]) == len(result.tables["domains"]) == len(table) - 1


def test_step_over_time_compares_only_the_same_rows(tmp_path):
    table = pd.read_csv(SYNTHETIC / "panel.csv")
    table = table.assign(noise=np.resize([1, 0, 0], len(table)), late=table["y"].where(table["year"] > 2019))
    table.to_csv(tmp_path / "panel.csv", index=False)
    fh(tmp_path / "panel.csv", "y ~ x1 + noise", years="year").save(tmp_path)
    result = sp.step(sp.load(tmp_path), "BIC", "both", "~ x1 + x2 + late + year")
    assert list(result.coefficients.index)[:3] == ["Intercept", "x1", "x2"]
    assert warned(result, "late could not be tried")
    assert "changes" in result.tables


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: pd.concat([table, table.head(1)]), "twice in one year"),
        (lambda table: table.assign(year=table["year"].mask(table.index == 3)), "no year"),
        (lambda table: table[table["year"] == 2015], "Give several years"),
        (lambda table: table.assign(y=table["y"].where(table["year"] == 2015)), "in two years"),
    ],
)
def test_panels_that_cannot_be_fitted(change, message):
    with pytest.raises(sp.InputError, match=message):
        over_time(change(panel()))
