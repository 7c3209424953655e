import numpy as np
import pandas as pd
import pytest
from helpers import column, ebp, warned

from saepipe import _resampling
from saepipe import _row_store as store
from saepipe.unit.nested import model


def test_capped_draws_are_reported(survey, census):
    result = ebp(census, survey, interval=(-1.5, -1.4))
    assert result.statistics["share_capped"] > 0.01
    assert warned(result, "capped")
    assert warned(result, "bound")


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


def test_share_ratios_near_a_zero_denominator_are_flagged(survey, census):
    assert warned(ebp(census, survey, transformation="no", L=50), "Quintile_Share is meaningless")


def test_heavy_tails_are_told(survey, census):
    assert warned(ebp(census, survey, "net_income ~ x1", transformation="log"), "heavy tails")
