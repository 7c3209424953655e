"""Files that come with replicate weights."""

import numpy as np
import pandas as pd
import pytest
from helpers import column, warned
from surveys import LINEARISED, clustered, direct, mse

import saepipe as sp
from saepipe._resampling import complete
from saepipe.inputs.table import open_table
from saepipe.options.survey import DirectOptions
from saepipe.pipeline.state import load_fit, save_fit
from saepipe.survey.fitting import fit_direct

GIVEN = {"weights": "w", "replicate_weights": "w*"}


def jackknifed(survey, clusters):
    """Each replicate drops one cluster, and raises the others of its stratum."""
    columns = {}
    for psu in survey["psu"].unique():
        raised = np.where(survey["stratum"] == psu // clusters, clusters / (clusters - 1), 1)
        columns[f"w{psu + 1}"] = survey["w"] * raised * (survey["psu"] != psu)
    return survey.assign(**columns)


def perturbed(survey, count=12):
    factors = np.random.default_rng(2).uniform(-0.1, 2.1, (count, survey["psu"].max() + 1))
    return survey.assign(**{f"w{r + 1}": survey["w"] * factors[r, survey["psu"]] for r in range(count)})


@pytest.mark.parametrize(
    ("options", "scale"),
    [
        ({}, 1 / 11),
        ({"replicate_type": "brr"}, 1 / 12),
        ({"replicate_type": "fay", "fay_rho": 0.3}, 1 / (12 * 0.49)),
        ({"replicate_type": "jk1"}, 11 / 12),
        ({"replicate_type": "sdr"}, 4 / 12),
        ({"replicate_scale": 0.2}, 0.2),
        ({"replicate_scale": np.arange(12) / 50}, np.arange(12) / 50),
    ],
)
def test_the_variance_is_the_scaled_sum_of_squares(options, scale):
    survey = perturbed(clustered(4, 5))
    severity = np.maximum(1 - survey["y"] / 6000, 0) ** 2
    custom = {"own": lambda y, w, z: np.average(np.maximum(1 - y / z, 0) ** 2, weights=w)}
    values = np.array([np.average(severity, weights=survey[f"w{r + 1}"]) for r in range(12)])
    expected = np.sum(scale * (values - np.average(severity, weights=survey["w"])) ** 2)
    result = direct(survey, indicators=["Poverty_Severity"], custom_indicator=custom, **GIVEN, **options)
    np.testing.assert_allclose(result.overall["mse"], expected)


def test_a_jackknife_gives_the_linearised_variance_of_totals_and_its_degrees_of_freedom():
    survey = jackknifed(clustered(4, 5).assign(d=lambda t: np.minimum(t["psu"] // 3, 6) + (t["psu"] == 19)), 5)
    found = direct(survey, "d", indicators=["Total", "Mean"], replicate_scale=4 / 5, **GIVEN)
    wanted = direct(survey, "d", indicators=["Total", "Mean"], **LINEARISED)
    np.testing.assert_allclose(column(found, "mse"), column(wanted, "mse"))
    assert column(found, "mse", "Mean").isna().tolist() == [False] * 6 + [True] * 2
    assert column(found, "df").tolist() == [2] * 6 + [0] * 2
    rounded = direct(survey.round(1), "stratum", replicate_scale=4 / 5, **GIVEN)
    assert (column(rounded, "df").tolist(), rounded.overall["df"][0]) == ([4] * 4, 16)


def test_each_replicate_has_its_own_line():
    survey = jackknifed(clustered(1, 12), 12)
    result = sp.arpr("y", data=survey, replicate_type="jk1", **GIVEN)
    values = [sp.arpr("y", data=survey, weights=f"w{r + 1}").overall["estimate"][0] for r in range(12)]
    assert mse(result) == pytest.approx(11 / 12 * np.sum((values - result.overall["estimate"][0]) ** 2))
    assert warned(sp.rmpg("y", data=survey, replicate_type="jk1", **GIVEN), "unreliable for quantiles")


def test_replicates_are_raked_to_x_calib():
    survey = jackknifed(clustered(3, 4), 4).assign(y=lambda t: t["x"])
    options = GIVEN | {"indicators": ["Total"]}
    assert mse(direct(survey, x_calib=["x"], **options)) < 1e-12 * mse(direct(survey, **options))


def test_names_patterns_and_arrays_are_the_same():
    survey = perturbed(clustered(4, 5))
    names = [f"w{r + 1}" for r in range(12)]
    named = sp.gini("y", data=survey, levels=["group"], **GIVEN)
    for given in (names, "w*", survey[names].sample(frac=1, random_state=0), survey[names].to_numpy()):
        mixed = sp.gini(survey["y"], data=survey, weights="w", replicate_weights=given, levels=["group"])
        pd.testing.assert_frame_equal(mixed.at("group").estimates, named.at("group").estimates)
    assert mse(sp.gini(survey["y"], weights=survey["w"], replicate_weights=survey[names])) == mse(named)


def test_a_stored_fit_and_shuffled_rows_give_the_same_bits(tmp_path):
    survey = perturbed(clustered(4, 5).assign(w=100.0, y=lambda t: t["y"].round(-3), own=lambda t: 600 * t["x"]))
    options = GIVEN | {
        "y": "y",
        "smp_domains": "group",
        "levels": ["sex"],
        "threshold": [5000, "own"],
        "covariances": True,
    }
    save_fit(fit_direct(DirectOptions.checked(options), open_table(survey, "survey")), tmp_path)
    stored = complete(load_fit(tmp_path, with_census=True), cpus=1)
    shuffled = sp.direct(smp_data=survey.sample(frac=1, random_state=0), **options)
    pd.testing.assert_frame_equal(stored.estimates, shuffled.estimates, check_exact=True)
    for name, table in stored.tables.items():
        pd.testing.assert_frame_equal(table, shuffled.tables[name], check_exact=True)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"replicate_weights": "rep_*"}, "no column .* matches"),
        ({}, {"replicate_weights": ["w1"]}, "two or more"),
        ({}, {"replicate_weights": ["w", "w1", "w2"]}, "besides the weights"),
        ({}, {"replicate_scale": [1, 2]}, "2 numbers for 12"),
        ({"w": 1.0}, {}, "on their scale"),
        ({"wave": 2}, {}, "no other column"),
        ({"w3": lambda t: t["w3"].where(t.index > 0)}, {}, "1 in 'w3'"),
    ],
)
def test_replicate_weights_that_cannot_be_right(change, options, message):
    with pytest.raises(sp.InputError, match=message):
        direct(perturbed(clustered(4, 5)).assign(**change), **GIVEN | options)
