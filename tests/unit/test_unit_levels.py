"""Levels and poverty lines of the EBP."""

import numpy as np
import pandas as pd
import pytest
from helpers import column, ebp, relative_rms
from hypothesis import given
from hypothesis import strategies as st

import saepipe as sp
from saepipe.options.unit import EbpOptions
from saepipe.unit.population.census import RowExtras
from saepipe.unit.population.income_bins import IncomeBins
from saepipe.unit.population.levels import Level, Levels, LevelTally
from saepipe.unit.population.wanted import Wanted

FIXED = "income ~ x1 + x2"
NAMES = ["all", "Theil", "Total", "Number_Poor"]


@given(st.integers(0, 10**6), st.sampled_from([(0, 1), (0, 1e-6), (-9000, 1), (1e7, 1)]), st.booleans())
def test_histograms_give_the_indicators_of_the_units(seed, scale, weighted):
    rng, (offset, unit) = np.random.default_rng(seed), scale
    y = offset + unit * rng.lognormal(9.5, 0.6, (2, 20_000))
    units = RowExtras(rng.integers(1, 6, 20_000) * 1.0 if weighted else None, None, np.repeat([0, 1], 10_000))
    names = ["Mean", "Gini", "Head_Count", "Poverty_Gap", "Median", "Quantile_90", "Total"]
    options = EbpOptions(fixed="", pop_domains="", smp_domains="", indicators=names)
    wanted = Wanted.of(options, {"": offset + unit * 11000})
    whole = Level(of_patch=np.zeros(2, int), of_target=None, rows=np.array([20_000]), units=np.array([20_000]))
    tally = LevelTally(Levels([whole], np.ones(1), IncomeBins.around(y[0, :500])), wanted, n_draws=2)
    for part in (slice(0, 7000), slice(7000, None)):
        tally.add(y[:, part], units.part(part))
    np.testing.assert_allclose(tally.values(np.empty((2, 1, 7))), wanted.of_units(y, units, whole.rows), rtol=2e-3)


def test_coded_incomes_are_tallied_as_plain_ones_are():
    rng, patches = np.random.default_rng(0), np.repeat([0, 1, 2], [6000, 40, 6000])
    tables = np.sort(rng.lognormal(9.5, 0.6, (3, 500)) - 5000).astype(np.float32)
    codes = rng.integers(500, size=(3, len(patches))).astype(np.uint16)
    y, units = np.take_along_axis(tables, codes, axis=1), RowExtras(rng.uniform(1, 5, len(patches)), None, patches)
    options = EbpOptions(fixed="", pop_domains="", smp_domains="", indicators=["Gini", "Head_Count", "Median"])
    level = Level(of_patch=np.arange(3), of_target=None, rows=np.bincount(patches), units=np.bincount(patches))
    assert level.small.tolist() == [False, True, False]
    levels, wanted = Levels([level], np.ones(1), IncomeBins.around(y[0])), Wanted.of(options, {"": 6000})
    plain, coded = (LevelTally(levels, wanted, n_draws=3) for _ in range(2))
    for part in (slice(0, 7000), slice(7000, None)):
        plain.add(y[:, part], units.part(part))
        coded.add_coded(codes[:, part], tables, units.part(part))
    np.testing.assert_array_equal(coded.values(np.empty((3, 1, 3))), plain.values(np.empty((3, 1, 3))))


@pytest.mark.parametrize("level", ["region", "rich"])
@pytest.mark.parametrize("options", [{}, {"cluster": "village", "pop_cluster": "village"}])
def test_a_level_is_the_model_aggregated_to_it(villages, level, options):
    common = {"transformation": "log", "indicators": NAMES, **options}
    at_level = ebp(*villages, FIXED, levels=[level], L=200, **common).at(level)
    aggregated = ebp(*villages, FIXED, aggregate_to=level, engine="simulation", L=400, **common)
    for name in aggregated.indicators:
        assert relative_rms(column(at_level, indicator=name), column(aggregated, indicator=name)) < 0.004, name
    assert list(column(at_level, "n_sample")) == list(column(aggregated, "n_sample"))


def test_levels_change_no_domain_and_add_up(villages):
    census, survey = villages
    census = census.assign(persons=1 + np.arange(len(census)) % 3, tiny=np.arange(len(census)) % 400 == 0)
    custom = {"own": lambda y, w, z: np.average(y, weights=w)}
    options = {"mse": True, "B": 3, "pop_weights": "persons", "indicators": NAMES, "custom_indicator": custom}
    result = ebp(census, survey, FIXED, levels=["region", "tiny"], **options)
    pd.testing.assert_frame_equal(result.estimates, ebp(census, survey, FIXED, **options).estimates, check_exact=True)
    again = ebp(census.sample(frac=1, random_state=0), survey, FIXED, levels=["region", "tiny"], cpus=2, **options)
    pd.testing.assert_frame_equal(again.tables["levels"], result.tables["levels"], check_exact=True)
    overall = result.overall.set_index("indicator")["estimate"]
    assert overall["Number_Poor"] == pytest.approx(column(result, indicator="Number_Poor").sum())
    assert overall["Total"] == pytest.approx(overall["Mean"] * census["persons"].sum())
    assert overall["Total"] == pytest.approx(column(result.at("tiny"), indicator="Total").sum(), rel=0.005)
    assert overall["own"] == pytest.approx(overall["Mean"], rel=0.01)
    assert list(result.tables["nesting"]) == ["domain", "region"]
    with pytest.raises(sp.InputError, match="Did you mean 'region'"):
        result.at("regio")


def test_the_mse_of_a_level_respects_the_shared_coefficients(villages):
    """Without any sample of their own and with few sampled units, the domains' errors are far from independent."""
    census, survey = villages
    survey = survey[survey["district"].isin(survey["district"].unique()[:6])]
    result = ebp(census, survey, FIXED, transformation="log", indicators="Mean", levels="region", mse=True, B=60, L=4)
    as_if_independent = result.tables["domains"]["ratio_n"].to_numpy() ** 2 @ column(result, "mse")
    assert result.overall["mse"].item() > 2 * as_if_independent


@pytest.mark.parametrize("engine", ["simulation", "quadrature"])
def test_several_lines_are_each_line_alone(villages, engine):
    options = {"indicators": ["Mean", "Head_Count"], "engine": engine, "mse": True, "B": 2}
    both = ebp(*villages, FIXED, threshold=[6000, 9000], **options)
    assert both.indicators == ["Mean", "Head_Count_6000", "Head_Count_9000"]
    alone = ebp(*villages, FIXED, threshold={"upper": 9000}, **options)
    for name in ("estimate", "mse"):
        np.testing.assert_allclose(column(both, name, "Head_Count_9000"), column(alone, name, "Head_Count_upper"))
    assert list(both.estimators("poverty")) == ["domain", "Head_Count_6000", "Head_Count_9000"]
    assert both.statistics["threshold_6000"] == 6000


def test_a_line_for_each_household(villages):
    census, survey = villages
    census = census.assign(line=np.where(census["region"] == "0", 6000, 9000))
    custom = {"own": lambda y, w, z: np.mean(y < z)}
    options = {"indicators": ["poverty", "Gini"], "custom_indicator": custom, "levels": "rich", "mse": True, "B": 2}
    result = ebp(census, survey, FIXED, threshold={"a": "line", "low": 6000, "high": 9000}, **options)
    low = column(result).index.str[1] == "0"
    for name in ("Head_Count", "Poverty_Gap", "own"):
        want = np.where(low, column(result, indicator=f"{name}_low"), column(result, indicator=f"{name}_high"))
        np.testing.assert_allclose(column(result, indicator=f"{name}_a"), want, rtol=1e-5)
    groups = result.at("rich")
    # Only the built-in one is made to add up to the whole: each group moves by the same multiple of p(1 − p).
    own, built_in = (column(groups, indicator=name) for name in ("own_a", "Head_Count_a"))
    sizes, whole = groups.tables["domains"]["N"].to_numpy(), result.overall.set_index("indicator")["estimate"]
    multiple = (whole["Head_Count_a"] * sizes.sum() - own @ sizes) / (own * (1 - own) @ sizes)
    np.testing.assert_allclose(own + multiple * own * (1 - own), built_in, rtol=1e-5)
    with pytest.raises(sp.InputError, match="lines of 0 or less"):
        ebp(census.assign(line=0), survey, FIXED, threshold="line")
