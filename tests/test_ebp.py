import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from helpers import column, ebp, relative_rms, warned
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import saepipe as sp
from saepipe import _resampling
from saepipe.unit import draws, model, sorting, store
from saepipe.unit.ebp.wild import WildErrors
from saepipe.unit.nested_error import NestedError
from saepipe.unit.transformations import Transformation

TRANSFORMATIONS = ["no", "log", "box.cox", "dual", "log.shift"]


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


@pytest.mark.parametrize("name", TRANSFORMATIONS)
@pytest.mark.parametrize("parameter", [-0.7, 0, 1e-5, 0.01, 0.4, 2])
@pytest.mark.parametrize("lowest", [-50, 100])
def test_transformations_invert_in_both_precisions(name, parameter, lowest):
    y = lowest + np.linspace(0, 900, 30)
    transformation, values, _ = Transformation.apply(
        name, 60 + parameter if name == "log.shift" else parameter, y, True
    )
    for kind, tolerance in ((np.float64, 1e-7), (np.float32, 0.3 if parameter < 0 or parameter == 2 else 0.01)):
        centred = (values - values.mean()).astype(kind)
        np.testing.assert_allclose(transformation.invert(centred, float(values.mean())), y, atol=tolerance)


def test_draws_outside_the_range_go_to_the_floor_or_the_cap():
    y = np.array([-4.0, 1, 20])
    assert Transformation.apply("box.cox", 0.5, y, True)[0].invert(np.array([-9.0])) == -5
    assert Transformation.apply("box.cox", -0.5, y, True)[0].invert(np.array([9.0])) == 100 * 25 - 5


def test_capped_draws_are_reported(survey, census):
    result = ebp(census, survey, interval=(-1.5, -1.4))
    assert result.statistics["share_capped"] > 0.01
    assert warned(result, "capped")
    assert warned(result, "bound")


def test_box_muller_is_normal():
    values = draws.normal_errors(np.random.default_rng(0), (3, 333_333), 2.0).ravel().astype(float)
    assert stats.kstest(values / 2, "norm").pvalue > 0.01
    assert (values.std(), stats.kurtosis(values)) == pytest.approx((2, 0), abs=0.01)


@given(st.integers(0, 10**6), st.integers(513, 9000), st.sampled_from(["random", "descending", "ties"]))
def test_sorting_by_windows_sorts(seed, length, kind):
    rows = np.random.default_rng(seed).normal(size=(2, length)).astype(np.float32)
    rows = {"random": rows, "descending": -np.sort(rows), "ties": rows.round()}[kind]
    np.testing.assert_array_equal(sorting.sorted_by_windows(rows), np.sort(rows))


def test_wild_errors_come_from_the_nearest_sampled_unit():
    rng = np.random.default_rng(0)
    fitted, residuals, predicted = rng.normal(size=50), rng.normal(size=50), 2 * rng.normal(size=2000)
    errors = WildErrors.of(fitted, residuals, 3.0).for_census(rng, predicted)
    nearest = np.abs(predicted[:, None] - fitted).argmin(axis=1)
    np.testing.assert_allclose(np.abs(errors), 3 * np.abs(stats.zscore(residuals, ddof=1))[nearest], rtol=1e-6)
    assert abs(np.sign(errors).mean()) < 0.06
    tied = WildErrors.of(np.zeros(50), residuals, 3.0).for_census(rng, predicted)
    assert len(np.unique(np.abs(tied))) == 50


def test_the_mean_under_a_log_model_is_its_closed_form(survey, census):
    result = ebp(census, survey, "income ~ x1", transformation="log", L=2000, indicators="Mean")
    (intercept, slope), u, e = (
        result.coefficients["estimate"],
        result.statistics["sigma2_u"],
        result.statistics["sigma2_e"],
    )
    residuals = (np.log(survey["income"]) - intercept - slope * survey["x1"]).groupby(survey["district"])
    gamma = u / (u + e / residuals.size())
    shift = (gamma * residuals.mean() - gamma * u / 2).reindex(column(result).index, fill_value=0) + (u + e) / 2
    want = np.exp(intercept + slope * census["x1"]).groupby(census["district"]).mean() * np.exp(shift)
    np.testing.assert_allclose(column(result), want, rtol=2e-3)


def test_the_bootstrap_counts_the_domain_effect_once_in_unsampled_domains(survey, census):
    result = ebp(census, survey, transformation="no", indicators="Mean", mse=True, B=400)
    unsampled = ~column(result, "in_sample")
    floor = result.statistics["sigma2_u"] + result.statistics["sigma2_e"] / census.groupby("district").size()[unsampled]
    assert 0.97 < (column(result, "mse")[unsampled] / floor).mean() < 1.15


@pytest.mark.parametrize("boot_type", ["parametric", "wild"])
def test_every_replicate_estimates_lambda_and_the_threshold_again(survey, census, monkeypatch, boot_type):
    found, seen, search = [], [], model.UnitSample.best_parameter
    monkeypatch.setattr(model.UnitSample, "best_parameter", lambda *a: found.append(search(*a)) or found[-1])
    ebp(census, survey, mse=True, B=5, boot_type=boot_type, threshold=lambda y, w: seen.append(len(y)) or np.median(y))
    assert len(set(found)) == 6
    assert sorted(seen) == [len(survey)] * 6 + [len(census)] * 5


def test_a_constant_threshold_function_is_that_number(survey, census):
    by_function, by_number = (ebp(census, survey, mse=True, B=3, threshold=z) for z in (lambda y, w: 9000, 9000))
    pd.testing.assert_frame_equal(by_function.estimates, by_number.estimates)


@pytest.mark.parametrize("pop_weights", [None, "persons"])
def test_custom_indicators_see_the_same_populations(survey, census, pop_weights):
    custom = {
        "own": lambda y, w, z: np.average(y < z, weights=w),
        "rare": lambda y, w, z: 1 if y.max() > 6e4 else np.nan,
    }
    result = ebp(
        census, survey, indicators="Head_Count", custom_indicator=custom, pop_weights=pop_weights, mse=True, B=3
    )
    for name in ("estimate", "mse"):
        np.testing.assert_allclose(column(result, name, "own"), column(result, name, "Head_Count"), atol=1e-12)
    assert set(column(result, indicator="rare").dropna()) == {1}
    assert result.statistics["undefined_draws"] > 0
    assert warned(result, "rare was undefined in some draws")


@pytest.mark.parametrize("platform", ["linux", "darwin"])
def test_numbers_depend_on_neither_cpus_nor_row_order_nor_storage(survey, census, tmp_path, monkeypatch, platform):
    options = {"mse": True, "B": 4, "pop_weights": "persons", "aggregate_to": "region", "boot_type": "wild"}
    want = ebp(census, survey, **options)
    census.sample(frac=1, random_state=0).to_csv(tmp_path / "census.csv")
    monkeypatch.setattr(store, "MEMORY_BYTES", 1000)
    monkeypatch.setattr("saepipe.inputs.formats.text_blocks._BLOCK_BYTES", (20_000,))
    monkeypatch.setattr(_resampling, "sys", type("System", (), {"platform": platform, "modules": {}, "stderr": None}))
    got = ebp(tmp_path / "census.csv", survey.sample(frac=1, random_state=1), cpus=2, **options)
    pd.testing.assert_frame_equal(got.estimates, want.estimates, check_exact=True)


@pytest.mark.parametrize("transformation", ["no", "log", "box.cox", "log.shift"])
@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_the_currency_does_not_matter(survey, census, transformation, unit):
    want = ebp(census, survey, transformation=transformation, indicators=["Gini", "Mean"])
    got = ebp(
        census,
        survey.assign(income=survey["income"] * unit),
        transformation=transformation,
        indicators=["Gini", "Mean"],
    )
    np.testing.assert_allclose(column(got), column(want), rtol=1e-4)
    np.testing.assert_allclose(column(got, indicator="Mean") / unit, column(want, indicator="Mean"), rtol=1e-4)


def test_a_large_offset_costs_no_accuracy(survey, census):
    options = {"transformation": "no", "indicators": ["Mean", "Median", "Head_Count"]}
    got = ebp(census, survey.assign(income=survey["income"] + 1e11), threshold=11000 + 1e11, **options).estimates
    got["estimate"] -= 1e11 * (got["indicator"] != "Head_Count")
    np.testing.assert_allclose(got["estimate"], ebp(census, survey, **options).estimates["estimate"], rtol=1e-4)


def large_census(shape, transformation):
    rng = np.random.default_rng(0)
    district = np.repeat(np.arange(12), 1500)
    x = {
        "skewed": rng.exponential(size=len(district)) - 1,
        "lumpy": rng.choice([-1.5, 0, 2], len(district), p=[0.3, 0.6, 0.1]),
    }
    census = pd.DataFrame(
        {"district": district, "region": district % 4, "x": x.get(shape, rng.normal(size=len(district)))}
    )
    level = 0.25 * census["x"] + 0.15 * rng.normal(size=12)[district] + 0.3 * rng.normal(size=len(district))
    income = 17000 * (1 + 0.7 * level if transformation == "no" else np.maximum(1 + 0.25 * level, 0.1) ** 4)
    survey = census.assign(income=income)[district < 8].groupby("district").head(40)
    census.loc[0, "x"] = 1e5 if shape == "outlier" else census.loc[0, "x"]
    return census.assign(persons=rng.integers(1, 5, len(district))), survey


@pytest.mark.parametrize(
    ("transformation", "shape", "options"),
    [(name, shape, {}) for name in TRANSFORMATIONS for shape in ("skewed", "lumpy")]
    + [("box.cox", "skewed", {"pop_weights": "persons"}), ("log", "lumpy", {"aggregate_to": "region"})]
    + [
        ("box.cox", "skewed", {"aggregate_to": "region", "pop_weights": "persons"}),
        ("box.cox", "normal", {"interval": (-0.3, -0.2)}),
    ]
    + [("no", "outlier", {}), ("no", "outlier", {"aggregate_to": "region"})],
)
def test_quadrature_is_a_long_simulation(transformation, shape, options):
    tables, names = large_census(shape, transformation), ["all", "Poverty_Severity", "S80_S20"]
    exact, drawn = (
        ebp(*tables, "income ~ x", transformation=transformation, L=1000, engine=e, indicators=names, **options)
        for e in ("auto", "simulation")
    )
    assert (exact.statistics["domains_simulation"], drawn.statistics["domains_quadrature"]) == (0, 0)
    for name in exact.indicators:
        loose = name in ("Head_Count", "Poverty_Gap", "Poverty_Severity", "Quintile_Share", "S80_S20")
        assert relative_rms(column(exact, indicator=name), column(drawn, indicator=name)) < (
            0.01 if loose else 0.003
        ), name


def test_a_far_outlier_changes_no_other_domain():
    plain, spoilt = (
        ebp(*large_census(shape, "log"), "income ~ x", transformation="log") for shape in ("normal", "outlier")
    )
    others = plain.estimates["domain"] != "0"
    np.testing.assert_allclose(spoilt.estimates["estimate"][others], plain.estimates["estimate"][others], rtol=1e-5)
    assert column(spoilt, indicator="Median")["0"] == pytest.approx(column(plain, indicator="Median")["0"], rel=2e-3)
    assert warned(spoilt, "census")


def test_auto_chooses_by_size_and_always_simulates_custom_indicators():
    census, survey = large_census("normal", "log")
    result = ebp(census.iloc[501:], survey, "income ~ x", L=200, custom_indicator={"own": lambda y, w, z: y.mean()})
    assert (result.statistics["domains_quadrature"], result.statistics["domains_simulation"]) == (11, 1)
    assert "quadrature engine" in result.summary()
    np.testing.assert_allclose(column(result, indicator="own"), column(result, indicator="Mean"), rtol=3e-3)


def test_memory_grows_with_neither_draws_nor_replicates(survey, census):
    def peak(**options):
        tracemalloc.start()
        ebp(census, survey, mse=True, **options)
        held = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return held

    base = peak(L=100, B=2)
    assert max(peak(L=3000, B=2), peak(L=100, B=20)) < 1.2 * base


@pytest.mark.parametrize("watched", [True, False])
def test_progress_shows_only_on_a_terminal(survey, monkeypatch, capsys, watched):
    monkeypatch.setattr(_resampling, "PROGRESS_DELAY", 0)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: watched)
    sp.direct("income", survey, "district", var=True)
    assert ("left" in capsys.readouterr().err) == watched


def test_share_ratios_near_a_zero_denominator_are_flagged(survey, census):
    assert warned(ebp(census, survey, transformation="no", L=50), "Quintile_Share is meaningless")


def test_heavy_tails_are_told(survey, census):
    assert warned(ebp(census, survey, "net_income ~ x1", transformation="log"), "heavy tails")


def test_progress_shows_in_a_notebook(survey, monkeypatch, capsys):
    monkeypatch.setattr(_resampling, "PROGRESS_DELAY", 0)
    monkeypatch.setitem(sys.modules, "ipykernel", None)
    sp.direct("income", survey, "district", var=True)
    assert "left" in capsys.readouterr().err
