"""Tables of areas: aggregate and combine."""

import numpy as np
import pandas as pd
import pytest
from helpers import column

import saepipe as sp

OPTIONS = {"threshold": 11000, "indicators": ["Mean", "Head_Count"], "weights": "weight", "covariances": True}


def test_three_tables_and_what_the_design_tells(census, survey):
    direct = sp.direct("income", survey, "district", **OPTIONS)
    lights = pd.DataFrame({"code": census["district"].unique()[::-1]}).assign(
        x1=lambda t: t["code"].str[1:].astype(int)
    )
    areas = sp.combine_data(sp.aggregate(census, "district"), "domain", lights, "code", direct, "domain")
    assert list(areas["x1_2"]) == list(range(len(areas)))
    areas = areas.dropna(subset="Mean").set_index("domain")
    for name, source, indicator in (
        ("df", "df", None),
        ("n_eff", "n_eff", None),
        ("Deff_Head_Count", "deff", "Head_Count"),
    ):
        np.testing.assert_array_equal(areas[name], column(direct, source, indicator))
    np.testing.assert_array_equal(areas["Cov_Mean_Head_Count"], direct.tables["covariances"]["covariance"])


def test_every_domain_gets_a_row_for_every_year(census, survey):
    survey["wave"] = np.where(survey["district"] == survey["district"][0], 2020, 2020 + survey.index % 2)
    direct = sp.direct("income", survey, "district", years="wave", **OPTIONS)
    means = sp.aggregate(census.assign(year=2011), "district")
    rain = pd.DataFrame(
        [(d, y, y - 2000) for y in (2021, 2020) for d in means["domain"]], columns=["id", "wave", "rain"]
    )
    areas = sp.combine_data(means, "domain", rain, "id", direct, "domain")
    assert len(areas) == 2 * len(means) and (areas["rain"] == areas["year"] - 2000).all()
    np.testing.assert_array_equal(areas["x1"], means["x1"].repeat(2))
    want = direct.estimates.query("indicator == 'Mean'").astype({"year": int}).set_index(["domain", "year"])["estimate"]
    assert areas.set_index(["domain", "year"])["Mean"].dropna().to_dict() == want.to_dict()
    with pytest.raises(sp.InputError, match="repeated area"):
        sp.combine_data(means, "domain", pd.concat([rain, rain[:1]]), "id", years="wave")


def test_domains_of_several_columns(census, survey):
    for table in (census, survey):
        table["number"] = table["district"].map(
            census.groupby("district")["region"].first().pipe(lambda r: r.groupby(r).cumcount())
        )
    key = ["region", "number"]
    means = sp.aggregate(census, key)
    areas = sp.combine_data(means.drop(columns="domain"), key, sp.direct("income", survey, key), key)
    assert (areas["domain"] == areas["region"] + "/" + areas["number"]).all()
    assert sorted(areas["Mean"].dropna()) == pytest.approx(sorted(survey.groupby("district")["income"].mean()))
    assert sorted(areas["x1"]) == pytest.approx(sorted(census.groupby("district")["x1"].mean()))


def test_aggregate_by_year(census, monkeypatch):
    monkeypatch.setattr("saepipe.inputs.source.BATCH_ROWS", 3000)
    census = census.assign(year=2020 + census.index % 2, code=3, weight=census["x1"].abs())
    means = sp.aggregate(census, "district", years="year")
    np.testing.assert_allclose(means["x1"], census.groupby(["district", "year"])["x1"].mean())
    np.testing.assert_allclose(means.groupby("year")["ratio_n"].sum(), 1)
    assert (sp.aggregate(census, "district", weights="weight")["code"] == 3).all()
