"""Equivalised incomes, and the treatment of their upper tail."""

import numpy as np
import pandas as pd
import pytest
from helpers import SHARED, needs_shared

import saepipe as sp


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


def test_reweighting_never_raises_an_outliers_weight(survey):
    tail = sp.pareto_tail(survey["income"].mask(survey.index == 0, 1e7), weights=survey["weight"] / 1000, k=40)
    with pytest.raises(sp.InputError, match="count population units"):
        tail.reweight()
