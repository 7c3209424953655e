"""Quadrature against simulation, and what a large census costs."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from helpers import column, ebp, relative_rms, warned

TRANSFORMATIONS = ["no", "log", "box.cox", "dual", "log.shift"]


def large_census(shape, transformation):
    rng = np.random.default_rng(0)
    district = np.repeat(np.arange(12), 1500)
    x = {
        "skewed": rng.exponential(size=len(district)) - 1,
        "lumpy": rng.choice([-1.5, 0, 2], len(district), p=[0.3, 0.6, 0.1]),
    }
    census = pd.DataFrame(
        {"district": district, "region": district % 4, "x": x.get(shape, rng.normal(size=len(district)))}
    )
    level = 0.25 * census["x"] + 0.15 * rng.normal(size=12)[district] + 0.3 * rng.normal(size=len(district))
    income = 17000 * (1 + 0.7 * level if transformation == "no" else np.maximum(1 + 0.25 * level, 0.1) ** 4)
    survey = census.assign(income=income)[district < 8].groupby("district").head(40)
    census.loc[0, "x"] = 1e5 if shape == "outlier" else census.loc[0, "x"]
    return census.assign(persons=rng.integers(1, 5, len(district))), survey


@pytest.mark.parametrize(
    ("transformation", "shape", "options"),
    [(name, shape, {}) for name in TRANSFORMATIONS for shape in ("skewed", "lumpy")]
    + [("box.cox", "skewed", {"pop_weights": "persons"}), ("log", "lumpy", {"aggregate_to": "region"})]
    + [
        ("box.cox", "skewed", {"aggregate_to": "region", "pop_weights": "persons"}),
        ("box.cox", "normal", {"interval": (-0.3, -0.2)}),
    ]
    + [("no", "outlier", {}), ("no", "outlier", {"aggregate_to": "region"})],
)
def test_quadrature_is_a_long_simulation(transformation, shape, options):
    tables, names = large_census(shape, transformation), ["all", "Poverty_Severity", "S80_S20"]
    exact, drawn = (
        ebp(*tables, "income ~ x", transformation=transformation, L=1000, engine=e, indicators=names, **options)
        for e in ("auto", "simulation")
    )
    assert (exact.statistics["domains_simulation"], drawn.statistics["domains_quadrature"]) == (0, 0)
    for name in exact.indicators:
        loose = name in ("Head_Count", "Poverty_Gap", "Poverty_Severity", "Quintile_Share", "S80_S20")
        assert relative_rms(column(exact, indicator=name), column(drawn, indicator=name)) < (
            0.01 if loose else 0.003
        ), name


def test_a_far_outlier_changes_no_other_domain():
    plain, spoilt = (
        ebp(*large_census(shape, "log"), "income ~ x", transformation="log") for shape in ("normal", "outlier")
    )
    others = plain.estimates["domain"] != "0"
    np.testing.assert_allclose(spoilt.estimates["estimate"][others], plain.estimates["estimate"][others], rtol=1e-5)
    assert column(spoilt, indicator="Median")["0"] == pytest.approx(column(plain, indicator="Median")["0"], rel=2e-3)
    assert warned(spoilt, "census")


def test_auto_chooses_by_size_and_always_simulates_custom_indicators():
    census, survey = large_census("normal", "log")
    result = ebp(census.iloc[501:], survey, "income ~ x", L=200, custom_indicator={"own": lambda y, w, z: y.mean()})
    assert (result.statistics["domains_quadrature"], result.statistics["domains_simulation"]) == (11, 1)
    assert "quadrature engine" in result.summary()
    np.testing.assert_allclose(column(result, indicator="own"), column(result, indicator="Mean"), rtol=3e-3)


def test_memory_grows_with_neither_draws_nor_replicates(survey, census):
    def peak(**options):
        tracemalloc.start()
        ebp(census, survey, mse=True, **options)
        held = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return held

    base = peak(L=100, B=2)
    assert max(peak(L=3000, B=2), peak(L=100, B=20)) < 1.2 * base
