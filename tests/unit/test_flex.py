"""flex through its public function: what it finds, and what its options do."""

import numpy as np
import pandas as pd
import pytest
from flex_data import LINE, against, country, flex, sample_of
from helpers import column, warned

import saepipe as sp
from saepipe._resampling import replicate_blocks, reproducible
from saepipe.inputs.table import open_table
from saepipe.options.unit import FlexOptions
from saepipe.pipeline.state import load_fit, save_fit
from saepipe.unit.flex.fitting import fit_flex

POPULATION = country()


def gini(y):
    return np.abs(np.subtract.outer(*[np.asarray(y)] * 2)).mean() / (2 * np.mean(y))


def test_it_finds_the_spreads_that_ebp_misses():
    population = country(domains=40, size=300, spread_sd=0.35)
    survey, truth = sample_of(population, 40, 50), population.groupby("domain")["y"].apply(gini)
    result = flex(population, survey, draws=100)
    standard = sp.ebp("y ~ x + kind", population, "domain", survey, "domain", indicators=["Gini"], L=20)
    rows = against(result, "Gini", truth)
    assert rows["error"].std() < 0.5 * against(standard, "Gini", truth)["error"].std()
    assert rows["covered"].mean() >= 0.9
    assert 0.6 < rows["mse"].mean() / (rows["error"] ** 2).mean() < 2
    assert result.statistics["sd_log_spread"] == pytest.approx(0.35, abs=0.1)


def test_where_the_standard_model_holds_it_agrees_with_ebp():
    result = flex(POPULATION, draws=200)
    standard = sp.ebp(
        "y ~ x + kind", POPULATION, "domain", sample_of(POPULATION), "domain", threshold=LINE, mse=True, B=30, L=20
    )
    for name in result.indicators:
        gap = column(result, indicator=name) - column(standard, indicator=name)
        assert (gap**2).mean() < 0.25 * column(standard, "mse", name).mean()
    assert column(result, "mse").mean() == pytest.approx(column(standard, "mse").mean(), rel=0.4)
    assert set(result.estimates["estimator"]) == {"flex"}
    assert result.coefficients.loc["x", "estimate"] == pytest.approx(0.3, abs=0.05)
    assert result.warnings == []


def test_clusters_widen_the_intervals_of_sampled_domains():
    population = country(village_sd=0.5)
    clustered, plain = flex(population, cluster="village", draws=100), flex(population, draws=100)
    assert clustered.statistics["sd_level"] < 0.8 * plain.statistics["sd_level"]
    assert column(clustered, "mse")[:18].mean() > 1.2 * column(plain, "mse")[:18].mean()
    assert warned(flex(population, cluster="region"), "No domain has two sampled clusters")


def test_weights_undo_a_survey_of_the_poor():
    chance = np.where(POPULATION["y"] < LINE, 0.6, 0.2)
    survey = POPULATION.assign(weight=1 / chance)[np.random.default_rng(0).random(len(chance)) < chance]
    truth = (POPULATION["y"] < LINE).mean()
    assert column(flex(POPULATION, survey), indicator="Head_Count").mean() > truth + 0.15
    weighted = flex(POPULATION, survey, weights="weight")
    assert column(weighted, indicator="Head_Count").mean() == pytest.approx(truth, abs=0.025)


def test_cores_shards_row_order_and_a_stored_fit_give_the_same_bits(tmp_path):
    options = {"draws": 120, "levels": ["region"], "cluster": "village", "pop_weights": "persons"}
    survey = sample_of(POPULATION)
    result = flex(POPULATION, survey, **options)
    shuffled = flex(POPULATION.sample(frac=1, random_state=0), survey.sample(frac=1, random_state=0), cpus=2, **options)
    roles = {"fixed": "y ~ x + kind", "pop_domains": "domain", "smp_domains": "domain", "threshold": LINE}
    with reproducible():
        settings = FlexOptions(indicators=result.indicators, **roles, **options)
        save_fit(fit_flex(settings, open_table(survey, "survey"), open_table(POPULATION, "census")), tmp_path)
        blocks = [block for at in range(2) for block in replicate_blocks(load_fit(tmp_path, True), 1, at, 2)]
        sharded = load_fit(tmp_path, with_census=False).combine(blocks)
    for other in (shuffled, sharded):
        pd.testing.assert_frame_equal(other.estimates, result.estimates, check_exact=True)
        pd.testing.assert_frame_equal(other.overall, result.overall, check_exact=True)
        pd.testing.assert_frame_equal(other.tables["ranks"], result.tables["ranks"], check_exact=True)


def test_every_kind_of_line_and_indicator_sees_the_same_populations():
    custom = {"poor": lambda y, weights, threshold: np.average(y < threshold, weights=weights)}
    lines = {"number": LINE, "column": "line", "function": lambda y, weights: LINE, "high": 2 * LINE}
    result = flex(
        POPULATION.assign(line=LINE),
        threshold=lines,
        pop_weights="persons",
        indicators=["Mean", "Total", "Head_Count", "Number_Poor"],
        custom_indicator=custom,
        levels=["region"],
    )
    rates, persons = column(result, indicator="Head_Count_number"), POPULATION.groupby("domain")["persons"].sum()
    for name in ("Head_Count_column", "Head_Count_function", "poor_number"):
        assert column(result, indicator=name).to_numpy() == pytest.approx(rates.to_numpy())
    assert (column(result, indicator="Head_Count_high") > rates).all()
    assert column(result, indicator="Total").to_numpy() == pytest.approx(column(result).to_numpy() * persons.to_numpy())
    overall = result.overall.set_index("indicator")["estimate"]
    assert overall["Number_Poor_number"] == pytest.approx(rates.to_numpy() @ persons.to_numpy())
    assert not result.tables["ranks"]["indicator"].str.startswith(("Total", "Number_Poor")).any()


def test_a_relative_line_is_each_populations_own():
    result = flex(POPULATION, threshold=lambda y, weights: np.median(y), levels=["region"], indicators=["Head_Count"])
    assert result.overall.loc[0, ["ci_lower", "ci_upper"]].tolist() == pytest.approx([0.5, 0.5], abs=0.002)


def test_aggregates_agree_with_levels():
    levels = flex(POPULATION, levels=["region"], draws=200).at("region")
    aggregated = flex(POPULATION, aggregate_to="region", draws=200)
    assert aggregated.estimates["estimate"].to_numpy() == pytest.approx(
        levels.estimates["estimate"].to_numpy(), rel=0.02
    )


def test_rank_one_is_the_poorest_and_alpha_sets_the_intervals():
    result, narrow = flex(POPULATION, draws=100), flex(POPULATION, draws=100, alpha=0.5)
    ranks = result.tables["ranks"].set_index(["indicator", "domain"])
    assert ranks.index.unique("indicator").tolist() == ["Mean", "Head_Count"]
    assert ranks.loc["Mean", "rank"].idxmin() == column(result).idxmin()
    assert ranks.loc["Head_Count", "rank"].idxmin() == column(result, indicator="Head_Count").idxmax()
    assert ranks.loc["Mean", "p_poorest_fifth"].sum() == pytest.approx(24 / 5)
    assert ranks.loc["Head_Count", "p_poorest_fifth"][ranks.loc["Head_Count", "rank"].idxmin()] > 0.8
    true_ranks = POPULATION.groupby("domain")["y"].mean().rank().rename(index=str)
    assert true_ranks.between(ranks.loc["Mean", "rank_lower"], ranks.loc["Mean", "rank_upper"]).mean() > 0.9
    widths = [(column(each, "ci_upper") - column(each, "ci_lower")).mean() for each in (narrow, result)]
    assert widths[0] / widths[1] == pytest.approx(0.674 / 1.96, abs=0.05)


def test_selection_drops_a_useless_term():
    population = POPULATION.assign(noise=np.random.default_rng(1).normal(size=len(POPULATION)))
    assert flex(population, fixed="y ~ x + kind + noise", select="BIC").settings["selected"] == "y ~ x + kind"


def test_the_realistic_demo_has_what_the_plain_one_lacks():
    demo = sp.demo_data(realistic=True)
    census, survey = (table.merge(demo.lights, on="district") for table in (demo.census, demo.survey))
    fixed = "income ~ education + urban + persons + earners + rooms + car + age + lights"
    result = sp.flex(fixed, census, "district", survey, "district", threshold=9000, cluster="village", draws=50)
    assert result.statistics["residual_kurtosis"] > 4
    assert result.statistics["sigma2_cluster"] > 0.005
    assert result.statistics["sd_log_spread"] > 0.08
    rows = result.estimates.merge(demo.truth, on=["domain", "indicator"])
    assert rows["value"].between(rows["ci_lower"], rows["ci_upper"]).mean() > 0.9
    assert sp.demo_data().lights is None


def test_slopes_are_those_of_whole_domains_where_like_households_live_together():
    population = country(size=300)
    village_x = np.random.default_rng(3).normal(size=len(population) // 5).repeat(5)
    population = population.assign(x=population["x"] + village_x, y=population["y"] * np.exp(0.8 * village_x))
    result = flex(population, sample_of(population, 24, 60), cluster="village")
    rows = against(result, "Gini", population.groupby("domain")["y"].apply(gini))
    assert rows["estimate"].mean() == pytest.approx(rows["truth"].mean(), rel=0.04)
