"""Degrees of freedom, design effects and t intervals."""

import numpy as np
import pandas as pd
import pytest
from helpers import column
from scipy import special, stats
from surveys import DESIGN, LINEARISED, RESCALED, clustered, direct

import saepipe as sp

T = LINEARISED | {"ci_type": "t"}


def test_degrees_of_freedom_count_the_clusters_and_strata_that_hold_the_domain():
    survey = clustered(3, 4).assign(d=lambda t: np.array(list("aaabbbccdefd"))[t["psu"]])
    result = direct(survey, "d", **T)
    assert column(result, "df").to_dict() == {"a": 2, "b": 1, "c": 1, "d": 1, "e": 0, "f": 0}
    assert result.overall["df"][0] == 9
    reach = (column(result, "ci_upper") - column(result)) / np.sqrt(column(result, "mse"))
    np.testing.assert_allclose(reach[["a", "b"]], stats.t.ppf(0.975, [2, 1]))


def test_clusters_in_different_strata_still_give_an_interval():
    row = direct(clustered(3, 4).assign(d=lambda t: t["psu"] % 4), "d", **T).estimates.iloc[0]
    assert row["df"] == 0
    assert row["ci_upper"] == pytest.approx(row["estimate"] + stats.t.ppf(0.975, 1) * row["mse"] ** 0.5)


def test_a_simple_random_sample_has_design_effect_one_and_copies_multiply_it():
    survey, options = clustered(1, 200, size=1), {"indicators": ["all", "Theil", "arpr", "arpt"], "threshold": None}
    simple = direct(survey, var_method="linearised", **options).overall
    np.testing.assert_allclose(simple[["deff", "n_eff"]], [[1, 200]] * len(simple))
    copies = direct(pd.concat([survey] * 3), cluster="psu", var_method="linearised").overall
    assert copies["n_eff"][0] == pytest.approx(200, rel=0.01)


def test_shares_are_on_the_logit_scale():
    result = direct(clustered(3, 5), "stratum", indicators=["Head_Count", "arpr"], alpha=0.1, **T)
    share, error = column(result), np.sqrt(column(result, "mse"))
    lower = special.expit(special.logit(share) - stats.t.ppf(0.95, 4) * error / (share * (1 - share)))
    np.testing.assert_allclose(column(result, "ci_lower"), lower)
    np.testing.assert_allclose(column(result, "ci_lower", "arpr"), 100 * lower)


@pytest.mark.parametrize("method", [LINEARISED, RESCALED | {"B": 30}])
def test_a_shares_interval_is_never_a_point(method):
    survey = clustered(12, 4)
    survey.loc[survey["stratum"] == 0, "y"] += 9000
    survey.loc[survey["stratum"] == 1, "y"] /= 100
    survey.loc[survey["stratum"] == 2, "y"] = np.tile([1000] * 2 + [9000] * 8, 4)
    result = direct(survey, "stratum", indicators=["Head_Count", "Poverty_Gap", "Number_Poor"], ci_type="t", **method)
    rows = result.estimates
    assert (rows["ci_lower"] < rows["ci_upper"]).all()
    assert rows["estimate"].between(rows["ci_lower"], rows["ci_upper"]).all()
    nobody, everybody, alike = (rows.iloc[at] for at in range(3))
    assert nobody["mse"] == everybody["mse"] == alike["mse"] == 0
    assert 4 < nobody["n_eff"] < 40
    size = nobody["n_eff"] * (stats.t.ppf(0.975, 39) / stats.t.ppf(0.975, 3)) ** 2
    assert (nobody["ci_lower"], nobody["ci_upper"]) == pytest.approx((0, stats.beta.ppf(0.975, 1, size)))
    assert everybody["ci_upper"] == 1


@pytest.mark.parametrize("ci_type", ["norm", "basic", "t"])
def test_the_mean_of_a_zero_or_one_variable_stays_a_share(ci_type):
    survey = clustered(20, 3).assign(y=lambda t: (t["y"] < 4000) ^ (t["stratum"] % 2 == 0))
    rows = direct(survey, "stratum", var=True, ci_type=ci_type, **DESIGN).estimates
    assert 0 <= rows["ci_lower"].min() < rows["ci_upper"].max() <= 1


def test_intervals_cover_with_three_clusters():
    """A thousand domains from one distribution stand for a thousand samples."""
    names = ["Mean", "Head_Count", "Poverty_Gap", "Gini", "Median", "Quantile_10", "qsr", "rmpg"]
    truth = direct(clustered(1, 100_000, size=1), indicators=names).overall.set_index("indicator")["estimate"]
    rows = direct(clustered(1000, 3), "stratum", indicators=names, **RESCALED | {"B": 60, "ci_type": "t"})
    rows = rows.estimates.dropna(subset="mse")
    covered = rows["indicator"].map(truth).between(rows["ci_lower"], rows["ci_upper"]).groupby(rows["indicator"]).mean()
    assert (covered >= 0.92).all(), covered.to_dict()


def test_intervals_follow_estimates_that_negative_incomes_take_out_of_range():
    survey = clustered(8, 3, size=4).assign(y=lambda t: t["y"] - 6000)
    rows = direct(survey, "stratum", indicators=["qsr", "rmpg", "Gini", "Poverty_Gap"], threshold=500, **T).estimates
    rows = rows.dropna(subset="mse")
    assert rows["estimate"].min() < 0
    assert rows["estimate"].between(rows["ci_lower"], rows["ci_upper"]).all()


def test_the_poor_of_one_cluster_do_not_bound_their_gap():
    survey = clustered(1, 4).assign(y=lambda t: np.where(t["psu"] == 0, t["y"] / 20, t["y"] / 20 + 9000))
    row = sp.rmpg("y", data=survey, **T).overall.iloc[0]
    assert (row["ci_lower"], row["ci_upper"]) == (0, 100)
