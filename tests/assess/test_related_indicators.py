"""Benchmarked indicators agree with each other, and benchmarked groups with the whole."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from telling import codes

import saepipe as sp
from saepipe.assess.adjustment import adjust

POVERTY = ["Head_Count", "Poverty_Gap", "Poverty_Severity"]
LEVELS = ["region", "zone", "region/zone"]
OPTIONS = {"threshold": [3600, 4000], "indicators": ["Mean", "Total", "Number_Poor", *POVERTY], "weights": "w"}


@cache
def country():
    """A census, and a survey whose weights add up to it in each district."""
    rng = np.random.default_rng(7)
    d = np.repeat(np.arange(24), rng.integers(150, 900, 24))
    urban = (rng.random(len(d)) < rng.uniform(0.1, 0.9, 24)[d]) * 1
    census = pd.DataFrame({"d": d, "region": d % 4, "urban": urban, "rooms": rng.integers(1, 6, len(d))})
    census["zone"] = np.where(urban, "town", "country")
    y = np.exp(8.6 + 0.4 * urban + 0.15 * census["rooms"] + rng.normal(0, 0.25, 24)[d] + rng.normal(0, 0.5, len(d)))
    survey = census.assign(y=y).groupby("d").sample(12, random_state=7).reset_index(drop=True)
    return census, survey.assign(w=survey["d"].map(census.groupby("d").size()) / 12)


@cache
def model():
    census, survey = country()
    levels = [level.split("/") for level in LEVELS]
    return sp.ebp("y ~ urban + rooms", census, "d", survey, "d", mse=True, B=5, levels=levels, **OPTIONS)


@cache
def direct(factor=1.0):
    survey = country()[1]
    return sp.direct("y", survey.assign(w=survey["w"] * factor), "region", var_method="linearised", **OPTIONS)


def wide(rows, values="estimate"):
    """The benchmarked values where there are any, and else the model's."""
    return rows.groupby(["domain", "indicator"])[values].last().unstack()


def assert_consistent(result):
    whole = wide(result.overall.assign(domain="all")).iloc[0]
    for part in (result, *map(result.at, LEVELS)):
        table, sizes = wide(part.estimates), part.tables["domains"].set_index("domain")["population"]
        np.testing.assert_allclose(table["Total"], table["Mean"] * sizes[table.index], rtol=1e-6)
        for line in OPTIONS["threshold"]:
            rate, gap, severity = (table[f"{name}_{line}"] for name in POVERTY)
            np.testing.assert_allclose(table[f"Number_Poor_{line}"], rate * sizes[table.index], rtol=1e-6)
            assert (np.diff([0 * rate, severity, gap, rate, 0 * rate + 1], axis=0) > -1e-9).all()
        assert all((table[f"{name}_3600"] <= table[f"{name}_4000"] + 1e-9).all() for name in POVERTY)
        for name in part.estimates.query("estimator == 'ebp_benchmarked'")["indicator"].unique():
            weights = 1 if name.startswith(("Total", "Number")) else sizes / sizes.sum()
            assert (table[name] * weights).sum() == pytest.approx(whole[name])
    assert not codes(result, "serious")


@pytest.mark.parametrize("kind", ["raking", "MSE_adj"])
def test_all_agree_and_meet_their_targets(kind):
    result = sp.benchmark(model(), direct(), type=kind, region="region")
    assert_consistent(result)
    pd.testing.assert_frame_equal(wide(result.at("region").estimates), wide(direct().estimates))
    parts = wide(result.at("region/zone").estimates)["Number_Poor_4000"]
    for at, level in enumerate(["region", "zone"]):
        sums = parts.groupby(parts.index.str.split("/").str[at]).sum()
        np.testing.assert_allclose(sums, wide(result.at(level).estimates)["Number_Poor_4000"])
    cv = wide(result.estimates.query("estimate > 0"), "cv")
    np.testing.assert_allclose(cv["Total"], cv["Mean"])
    assert result.tables["levels"]["mse"].notna().all()
    assert not codes(result) & {"benchmark-targets-disagree", "benchmark-follows"}


@pytest.mark.parametrize("name", ["Total", "Number_Poor_4000"])
def test_the_others_follow_one_that_is_named(name):
    result = sp.benchmark(model(), direct(), region="region", indicator=name)
    assert_consistent(result)
    np.testing.assert_allclose(wide(result.at("region").estimates)[name], wide(direct().estimates)[name])


def test_those_without_a_target_move_only_if_they_must():
    assert set(sp.benchmark(model(), 12000).estimates.query("estimator != 'ebp'")["indicator"]) == {"Mean", "Total"}
    for figures in ({"Head_Count_4000": 0.002}, {"Poverty_Gap_3600": 0.2}):
        assert_consistent(result := sp.benchmark(model(), figures))
        assert "benchmark-keeps-order" in codes(result)


def test_a_second_benchmarking_respects_the_first():
    first = sp.benchmark(model(), {"Head_Count_4000": 0.02})
    assert_consistent(second := sp.benchmark(first, {"Poverty_Gap_4000": 0.015}))
    assert wide(second.estimates)["Head_Count_4000"].equals(wide(first.estimates)["Head_Count_4000"])
    assert_consistent(third := sp.benchmark(first, {"Number_Poor_4000": 900}))
    assert list(third.tables["benchmark"]["indicator"]) == ["Number_Poor_4000"]


def test_the_rate_leads_where_the_survey_counts_another_population():
    result = sp.benchmark(model(), direct(1.1), type="ratio", region="region")
    assert_consistent(result)
    pd.testing.assert_frame_equal(wide(result.at("region").estimates), wide(direct().estimates))
    assert "benchmark-targets-disagree" in codes(result)
    assert sum("by up to 9.1%" in text for text in result.warnings) == 3


def test_targets_in_the_wrong_order_are_serious():
    result = sp.benchmark(model(), {"Head_Count_4000": 0.05, "Poverty_Gap_4000": 0.08})
    assert codes(result, "serious") == {"benchmark-out-of-order"}


def test_a_gap_that_negative_incomes_put_above_the_rate_stays_there():
    rows = model().estimates
    in_debt = (rows["indicator"] == "Poverty_Gap_4000") & (rows["domain"] == "0")
    indebted = replace(model(), estimates=rows.assign(estimate=rows["estimate"].mask(in_debt, 0.9)))
    result = sp.benchmark(indebted, {"Head_Count_4000": 0.1, "Poverty_Gap_4000": 0.06})
    assert wide(result.estimates)["Poverty_Gap_4000"]["0"] > 0.8


def test_far_moves_are_one_finding():
    result = sp.benchmark(model(), {"Head_Count_4000": 0.5, "Poverty_Gap_4000": 0.2})
    assert any(text.startswith("Benchmarking moves Head_Count_4000, Poverty_Gap_4000 by") for text in result.warnings)


def test_a_shift_between_two_bounds_is_the_smallest():
    rng, ones = np.random.default_rng(0), np.ones(30)
    for _ in range(20):
        values, upper = rng.normal(0.3, 0.4, 30), rng.random(30)
        target = rng.random() * upper.sum()
        shift = brentq(lambda s, v=values, u=upper, t=target: (v + s).clip(0, u).sum() - t, -5, 5)
        arrays = {"mse": ones, "spread": ones, "weights": ones, "regions": np.zeros(30, dtype=int)}
        found = adjust(
            estimate=values, targets=np.array([target]), target_variances=ones[:1], bounds=(0, upper), **arrays
        )
        np.testing.assert_allclose(found.estimate, (values + shift).clip(0, upper), atol=1e-9)


def test_the_models_own_groups_add_up_to_the_whole():
    rows = model().at("zone").estimates.query("indicator == 'Number_Poor_3600'")
    assert rows["estimate"].sum() == pytest.approx(
        model().overall.set_index("indicator")["estimate"]["Number_Poor_3600"]
    )
