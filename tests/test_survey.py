import numpy as np
import pandas as pd
import pytest
from helpers import SHARED, column, needs_shared, warned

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


@pytest.mark.parametrize("method", ["linear", "raking", "logit"])
def test_calibration_meets_totals_despite_redundant_dummies(survey, method):
    totals = {
        "tenure": {"owner": 2500, "renter": 1400, "social": 600},
        "region": dict.fromkeys(survey["region"], 900),
        "x1": 300,
    }
    weights = pd.Series(sp.calibrate(list(totals), "weight", totals, data=survey, method=method, bounds=(0.3, 3)))
    for name in ("tenure", "region"):
        assert weights.groupby(survey[name]).sum().to_dict() == pytest.approx(totals[name])
    assert weights @ survey["x1"] == pytest.approx(300)
    factor, x = weights / survey["weight"], pd.get_dummies(survey[list(totals)]).to_numpy(float)
    link = {"linear": lambda g: g, "raking": np.log, "logit": lambda g: np.log((g - 0.3) / (3 - g))}[method](factor)
    np.testing.assert_allclose(x @ np.linalg.lstsq(x, link)[0], link, atol=1e-8)


@pytest.mark.parametrize(
    ("totals", "options", "named"),
    [
        ({"tenure": {"owner": 1, "renter": 1, "social": 1, "boat": 1}}, {}, r"tenure\[boat\]"),
        (
            {"tenure": {"owner": 2300, "renter": 1400, "social": 60000}},
            {"method": "logit", "bounds": (0.5, 2)},
            r"tenure\[social\]",
        ),
        ({"persons": -5}, {}, "persons"),
        (
            {"tenure": dict.fromkeys(["owner", "renter", "social"], 9), "region": {f"R{i}": 9 for i in range(5)}},
            {},
            "'region' to 45",
        ),
    ],
)
def test_totals_that_cannot_be_met_name_the_variable(survey, totals, options, named):
    with pytest.raises(sp.InputError, match=f"(?s)(?=.*cannot be met).*{named}"):
        sp.calibrate(list(totals), "weight", totals, data=survey, **options)


def test_pareto_treatments_work_by_household(survey):
    survey.loc[[3, 7], "income"] = [9e6, 5e6]
    people = survey.assign(household=survey.index).loc[survey.index.repeat(survey["persons"])].reset_index(drop=True)
    tail = sp.pareto_tail("income", weights="weight", groups="household", data=people, k=40)
    outlying = people["household"].isin([3, 7]).to_numpy()
    assert tail.statistics["n_outliers"] == 2
    assert (tail.outliers == outlying).all()
    for incomes in (tail.shrink(), tail.replace(seed=1)):
        assert (incomes[~outlying] == people["income"][~outlying]).all()
        assert tail.statistics["x0"] < incomes[outlying].min() <= incomes[outlying].max() < 1e6
    replaced = pd.Series(tail.replace(seed=1)).groupby(people["household"])
    assert replaced.nunique().max() == 1
    assert replaced.first()[3] > replaced.first()[7]
    weights = pd.Series(tail.reweight(["region"]))
    assert (weights[outlying] == 1).all()
    np.testing.assert_allclose(weights.groupby(people["region"]).sum(), people.groupby("region")["weight"].sum())
    assert len(tail.plot().axes[0].lines) == 3
    assert not sp.pareto_qplot("income", data=people).axes[0].lines


@needs_shared
def test_equivalised_size_and_income_are_those_of_eu_silc():
    silc = pd.read_parquet(SHARED / "data" / "eusilc.parquet")
    np.testing.assert_allclose(sp.eq_ss("db030", "age", data=silc), silc["eqSS"])
    plus = {
        "hplus": [f"hy{code:03}n" for code in (40, 50, 70, 80, 90, 110)],
        "pplus": [n for n in silc if n.startswith("py")],
    }
    np.testing.assert_allclose(
        sp.eq_inc("db030", "age", data=silc, hminus=["hy130n", "hy145n"], **plus), silc["eqIncome"], atol=1e-6
    )


def test_equivalised_income():
    people = pd.DataFrame({"h": [1, 1, 2], "age": [30, 5, 9], "wage": [100, None, 7], "rent": [30, 30, 0]})
    assert sp.eq_inc("h", "age", data=people, pplus="wage", hplus="rent") == pytest.approx([100, 100, 7])
    with pytest.raises(sp.InputError, match="different values within a household"):
        sp.eq_inc("h", "age", data=people, hplus="age")


def test_calibration_columns_that_share_a_name_all_count(survey):
    columns = [survey["tenure"] == "owner", survey["tenure"] == "renter"]
    weights = sp.calibrate(columns, survey["weight"], [2000, 1500])
    assert [weights @ chosen for chosen in columns] == pytest.approx([2000, 1500])


def test_reweighting_never_raises_an_outliers_weight(survey):
    tail = sp.pareto_tail(survey["income"].mask(survey.index == 0, 1e7), weights=survey["weight"] / 1000, k=40)
    with pytest.raises(sp.InputError, match="count population units"):
        tail.reweight()
