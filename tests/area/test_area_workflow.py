"""Before and after a fit: aggregating, comparing, benchmarking and saving."""

import numpy as np
import pandas as pd
import pytest
from helpers import column, ebp, fh

import saepipe as sp


def test_compare(areas):
    result = fh(areas, mse=True)
    assert sp.compare(result).statistics["brown_w"] == result.statistics["brown_w"]
    with pytest.raises(sp.InputError, match="mse=True"):
        sp.compare(fh(areas))


@pytest.mark.parametrize("kind", ["raking", "ratio", "MSE_adj"])
def test_benchmarks_are_met_in_each_region(gaps, kind):
    gaps["region"] = np.where(gaps.index < 20, "north", "south")
    shares = gaps.set_index("area")["pop_share"]
    result = sp.benchmark(fh(gaps, mse=True), {"north": 19, "south": 22}, shares.iloc[::-1], kind, region="region")
    weighted = (column(result, estimator="fh_benchmarked") * shares).groupby(gaps["region"].to_numpy()).sum()
    assert list(weighted / gaps.groupby("region")["pop_share"].sum()) == pytest.approx([19, 22])
    assert (column(result, "mse", estimator="fh_benchmarked") > column(result, "mse")).all()


def test_only_additive_indicators_of_an_ebp_are_benchmarked(survey, census):
    model, sizes = ebp(census, survey), census.groupby("district").size()
    result = sp.benchmark(model, {"Mean": 19000, "Head_Count": 0.23}, type="ratio")
    means = [
        np.average(column(result, "estimate", name, "ebp_benchmarked"), weights=sizes)
        for name in ("Mean", "Head_Count")
    ]
    assert means == pytest.approx([19000, 0.23])
    assert list(result.estimators("Mean")) == ["domain", "Mean", "Mean_Bench"]
    with pytest.raises(sp.InputError, match="does not add up"):
        sp.benchmark(model, 0.3, indicator="Gini")


def test_aggregate_and_combine(survey, census, monkeypatch):
    monkeypatch.setattr("saepipe.inputs.source.BATCH_ROWS", 700)
    means = sp.aggregate(census, "district").set_index("domain")
    np.testing.assert_allclose(means["x1"], census.groupby("district")["x1"].mean())
    np.testing.assert_allclose(means["tenure_owner"], (census["tenure"] == "owner").groupby(census["district"]).mean())
    assert (means["region"] == census.groupby("district")["region"].first()).all()
    direct = sp.direct("income", survey, "district", var=True)
    areas = sp.combine_data(means.iloc[::-1], "domain", direct, "domain").set_index("domain")
    assert list(areas.index) == list(means.index[::-1])
    assert areas["Var_Mean"].dropna().to_dict() == column(direct, "mse").to_dict()
    assert (areas["N"].sum(), areas["n"].sum()) == (len(census), len(survey))


def test_any_table_of_areas_can_be_saved(areas, tmp_path):
    odd = {"band": pd.cut(areas["x2"], 3), "mixed": [1, "a"] * 32, "rare": pd.arrays.SparseArray(areas["x3"])}
    result = fh(areas.assign(**odd), "y ~ x1 + band", method="ml")
    result.save(tmp_path)
    np.testing.assert_array_equal(column(sp.step(sp.load(tmp_path))), column(sp.step(result)))
