import numpy as np
import pandas as pd
import pytest
from helpers import column, warned

import saepipe as sp


def direct(survey, domains="region", y="income", **options):
    return sp.direct(y, survey, domains, **{"weights": "weight", "threshold": 11000, "var": True, "B": 300} | options)


def overall(result, name="mse"):
    return result.overall[name].iloc[0]


def test_strata_remove_the_variance_between_them(survey):
    survey["income"] += 1e6 * survey["region"].str[1].astype(int)
    assert overall(direct(survey, design="region", weights=None)) < overall(direct(survey, weights=None)) / 1000


def test_copies_inside_a_cluster_add_no_precision(survey):
    copies = pd.concat([survey] * 5)
    once, clustered, naive = direct(survey, cluster="psu"), direct(copies, cluster="psu"), direct(copies)
    np.testing.assert_allclose(clustered.estimates["mse"], once.estimates["mse"], rtol=1e-8)
    assert overall(naive) < overall(once) / 3


@pytest.mark.parametrize("boot_type", ["calibrate", "rescaled"])
def test_a_calibration_variables_total_has_no_variance(survey, boot_type):
    totals = {"total": lambda y, w, z: y @ w, "size": lambda y, w, z: w.sum()}
    options = {"y": "x1", "custom_indicator": totals, "indicators": [], "cluster": "psu", "B": 20}
    calibrated = direct(survey, boot_type=boot_type, x_calib=["x1", "tenure", "region"], **options)
    assert (calibrated.overall["mse"] < 1e-12 * direct(survey, **options).overall["mse"]).all()


def test_the_rescaled_bootstrap_gives_the_textbook_variance_with_two_clusters_a_stratum():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"income": rng.normal(100, 10, 60), "stratum": np.arange(60) // 2, "region": "all", "weight": 1}
    )
    textbook = (2 * data.groupby("stratum")["income"].var()).sum() / 60**2
    for boot_type, share in (("rescaled", 1), ("naive", 0.5)):
        result = direct(data, design="stratum", boot_type=boot_type, B=4000, indicators="Mean")
        assert overall(result) == pytest.approx(share * textbook, rel=0.07)


def test_custom_indicators_see_the_same_replicates_as_the_built_in_ones(survey):
    custom = {"own": lambda y, w, z: np.average(y < z, weights=w)}
    result = direct(
        survey,
        "district",
        indicators="Head_Count",
        custom_indicator=custom,
        B=30,
        design="region",
        cluster="psu",
        boot_type="rescaled",
    )
    np.testing.assert_allclose(column(result, "mse", "own"), column(result, "mse", "Head_Count"), atol=1e-14)


def test_a_threshold_function_is_evaluated_in_each_replicate_and_the_default_is_not(survey):
    options = {"indicators": ["Head_Count", "arpr"], "B": 50}
    moving = direct(survey, threshold=lambda y, w: 0.6 * sp.weighted_median(y, w), **options)
    fixed = direct(survey, threshold=None, **options)
    np.testing.assert_allclose(column(moving, "mse", "Head_Count"), column(fixed, "mse", "arpr") / 1e4)
    assert not np.allclose(column(moving, "mse"), column(fixed, "mse"))


def test_replicates_in_which_a_domain_is_empty_are_counted_out(survey):
    survey.loc[:1, "district"], survey.loc[2, "district"] = "pair", "single"
    result = direct(survey, "district", indicators="Mean", B=1000)
    successes = result.tables["replicates"].set_index("domain")["successful"]
    assert successes["pair"] == pytest.approx(1000 * (1 - np.exp(-2)), abs=35)
    assert column(result)["single"] == survey.loc[2, "income"]
    assert np.isnan(column(result, "mse")["single"])
    assert warned(result, "one sampled unit", "'single'")


def test_a_stratum_with_one_cluster_is_named(survey):
    survey.loc[survey["district"] == "D0001", "psu"] = "only"
    assert warned(direct(survey, design="district", cluster="psu"), "one cluster", "'D0001'")


def test_replicates_that_cannot_be_calibrated_are_counted(survey):
    survey.loc[0, "tenure"] = "rare"
    result = direct(survey, boot_type="calibrate", x_calib="tenure", B=200)
    assert result.statistics["replicates_failed"] == pytest.approx(200 / np.e, abs=20)
    assert warned(result, "could not be calibrated")


def test_the_three_intervals(survey):
    rows = {
        kind: sp.gini("income", data=survey, var=True, B=999, ci_type=kind, alpha=0.1).overall.iloc[0]
        for kind in ("perc", "norm", "basic")
    }
    estimate, half = rows["norm"]["estimate"], 1.6448536 * rows["norm"]["mse"] ** 0.5
    assert (rows["norm"]["ci_lower"], rows["norm"]["ci_upper"]) == pytest.approx((estimate - half, estimate + half))
    assert rows["basic"]["ci_lower"] == pytest.approx(2 * estimate - rows["perc"]["ci_upper"])
    assert rows["perc"]["ci_upper"] - rows["perc"]["ci_lower"] == pytest.approx(2 * half, rel=0.1)


def test_intervals_stay_in_range(survey):
    rows = direct(survey, "district", indicators=["Head_Count", "Poverty_Gap", "Gini"]).estimates
    assert rows["ci_lower"].min() == 0
    assert rows["ci_upper"].max() <= 1


def test_numbers_depend_neither_on_cpus_nor_on_row_order(survey):
    options = {"design": "district", "cluster": "psu", "boot_type": "calibrate", "x_calib": ["tenure"]}
    other = direct(survey.sample(frac=1, random_state=0), cpus=2, **options)
    pd.testing.assert_frame_equal(direct(survey, **options).estimates, other.estimates, check_exact=True)


def test_each_year_has_its_own_national_threshold(survey):
    years = pd.concat([survey.assign(year=2020), survey.assign(year=2021, income=2 * survey["income"])])
    result = sp.arpr("income", weights="weight", breakdown="region", years="year", data=years, p=[0.4, 0.6], var=True)
    single = sp.arpr("income", weights="weight", breakdown="region", data=survey)
    assert result.statistics["threshold_60_2021"] == pytest.approx(2 * single.statistics["threshold"])
    assert result.indicators == ["arpr_40", "arpr_60"]
    np.testing.assert_allclose(column(result.subset(years=[2021]), indicator="arpr_60"), column(single))
    assert (
        sp.arpt("income", weights="weight", years="year", data=years).overall["estimate"].iloc[0]
        == single.statistics["threshold"]
    )


@pytest.mark.parametrize("name", ["arpr", "arpt", "qsr", "rmpg", "gini", "gpg"])
def test_laeken_indicators_by_name_in_direct(survey, name):
    survey["sex"] = np.where(survey["x3"] > 0, "FEMALE", "male")
    gender = {"gender": "sex"} if name == "gpg" else {}
    own = getattr(sp, name)("income", weights="weight", breakdown="region", data=survey, var=True, B=300, **gender)
    np.testing.assert_allclose(
        direct(survey, threshold=None, indicators=name, **gender).estimates[["estimate", "mse"]],
        own.estimates[["estimate", "mse"]],
    )


def test_the_pay_gap_needs_to_know_the_women():
    pay, gender = [10, 10, 8, 8], ["m", "m", "w", "w"]
    assert overall(sp.gpg(pay, gender, female="w"), "estimate") == pytest.approx(20)
    with pytest.raises(sp.InputError, match="Set female to one of 'm', 'w'"):
        sp.gpg(pay, gender)


def test_series_are_aligned_by_their_index(survey):
    shuffled = survey["weight"].sample(frac=1, random_state=0)
    assert overall(sp.gini(survey["income"], weights=shuffled), "estimate") == overall(
        sp.gini("income", weights="weight", data=survey), "estimate"
    )
