"""Linearised variances: against the bootstrap, the jackknife, plain formulas and R's survey."""

import numpy as np
import pandas as pd
import pytest
from helpers import column, warned
from surveys import LINEARISED, RESCALED, clustered, direct, mse, variance_of_scores

import saepipe as sp
from saepipe.indicators.catalogue import CATALOGUE


@pytest.mark.parametrize("calibration", [{}, {"x_calib": ["x", "sex"]}])
def test_every_indicator_agrees_with_the_rescaled_bootstrap(calibration):
    survey = clustered(40, 25, size=6)
    options = {"indicators": [*CATALOGUE, "gpg"], "gender": "sex", "threshold": None, **calibration}
    linearised, bootstrap = (direct(survey, "group", **options, **way) for way in (LINEARISED, RESCALED | {"B": 400}))
    both = [pd.concat([result.estimates, result.overall], ignore_index=True) for result in (linearised, bootstrap)]
    ratios = np.exp(np.log(both[0]["mse"] / both[1]["mse"]).groupby(both[0]["indicator"]).mean())
    assert len(ratios) == len(CATALOGUE) + 1
    assert ratios.between(0.8, 1.25).all(), ratios.round(2).to_dict()


def test_the_gap_in_median_pay_agrees_with_the_bootstrap():
    survey = clustered(40, 25, size=6)
    ways = (LINEARISED, RESCALED | {"B": 400})
    found = [
        sp.gpg("y", "sex", data=survey, breakdown="group", method="median", **way).estimates["mse"] for way in ways
    ]
    assert found[0].sum() == pytest.approx(found[1].sum(), rel=0.2)


@pytest.mark.parametrize("name", ["Gini", "Theil", "Poverty_Severity", "Poverty_Gap", "gpg", "Number_Poor"])
def test_smooth_indicators_have_the_variance_of_their_numerical_derivative(name):
    survey, options = clustered(2, 4, size=5), {"indicators": [name], "gender": "sex"}

    def with_more_of(psu, step=1e-6):
        more = survey.assign(w=survey["w"] * (1 + step * (survey["psu"] == psu)))
        return direct(more, weights="w", **options).overall["estimate"][0] / step

    derivatives = np.array([with_more_of(psu) for psu in range(8)]) - with_more_of(None)
    expected = variance_of_scores(survey, np.repeat(derivatives / 5, 5))
    assert mse(direct(survey, **LINEARISED, **options)) == pytest.approx(expected, rel=1e-4)


def test_calibration_leaves_the_residuals_of_a_regression():
    survey = clustered(6, 5)
    x = np.column_stack([survey["x"], pd.get_dummies(survey["sex"])]).astype(float)
    w, result = survey["w"].to_numpy(), direct(survey, "group", x_calib=["x", "sex"], **LINEARISED)
    for group, found in column(result, "mse").items():
        inside = (survey["group"] == group).to_numpy()
        influence = inside * (survey["y"].to_numpy() - column(result)[group]) / w[inside].sum()
        beta = np.linalg.solve(x.T * w @ x, x.T * w @ influence)
        assert found == pytest.approx(variance_of_scores(survey, w * (influence - x @ beta)))


def test_a_calibrated_total_has_no_variance():
    survey = clustered(6, 5).assign(y=lambda t: t["x"])
    assert mse(direct(survey, indicators=["Total"], x_calib=["x", "sex"], **LINEARISED)) == 0


def test_the_error_of_the_national_line_reaches_every_domain():
    survey = clustered(10, 10)
    line = sp.arpt("y", data=survey, breakdown="stratum", **LINEARISED)
    median = direct(survey, indicators=["Median"], **LINEARISED)
    np.testing.assert_allclose(line.estimates["mse"], 0.36 * mse(median))


def test_a_threshold_function_is_said_to_stay_fixed():
    survey, options = clustered(4, 5), LINEARISED | {"indicators": ["Head_Count"]}
    result = direct(survey, threshold=lambda y, w: 0.7 * np.average(y, weights=w), **options)
    assert warned(result, "as fixed")
    assert mse(result) == mse(direct(survey, threshold=result.statistics["threshold"], **options))


def test_asking_for_linearisation_is_asking_for_variances():
    result = sp.gini("y", data=clustered(4, 5), var_method="linearized")
    assert mse(result) > 0
    assert (result.settings["var"], result.settings["ci_type"]) == (True, "t")


def test_variances_follow_the_unit_and_not_the_order_of_rows():
    survey = clustered(5, 4).assign(y=lambda t: t["y"].round(-2))
    options = LINEARISED | {"indicators": [*CATALOGUE], "threshold": None, "x_calib": ["x"], "ci_type": "t"}
    result = direct(survey, "group", **options).estimates
    shuffled = direct(survey.sample(frac=1, random_state=0), "group", **options).estimates
    pd.testing.assert_frame_equal(result, shuffled, check_exact=True)
    rescaled = direct(survey.assign(y=survey["y"] / 1024, w=survey["w"] * 8), "group", **options).estimates
    np.testing.assert_allclose(rescaled["cv"], result["cv"], rtol=1e-8)


def test_degenerate_domains_spoil_no_other():
    survey = clustered(4, 5)
    survey.loc[survey["stratum"] == 0, "y"] = 0.1
    survey.loc[survey["stratum"] == 1, "y"] *= survey["psu"] % 2
    options = LINEARISED | {"indicators": [*CATALOGUE], "threshold": None, "x_calib": ["x"], "ci_type": "t"}
    rows = direct(survey, "stratum", **options).estimates.set_index(["domain", "indicator"])
    assert (rows["mse"].notna() == rows["estimate"].notna()).all()
    assert (rows.loc["0"].loc[["Mean", "Gini", "Median"], "mse"] == 0).all()
    assert (rows.loc["3", "mse"].drop(["Head_Count", "arpr", "rmpg"], errors="ignore") >= 0).all()
