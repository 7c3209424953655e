"""Calibrating weights to known totals."""

import numpy as np
import pandas as pd
import pytest

import saepipe as sp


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


def test_calibration_columns_that_share_a_name_all_count(survey):
    columns = [survey["tenure"] == "owner", survey["tenure"] == "renter"]
    weights = sp.calibrate(columns, survey["weight"], [2000, 1500])
    assert [weights @ chosen for chosen in columns] == pytest.approx([2000, 1500])
