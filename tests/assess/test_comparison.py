"""Models against direct estimates."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, column, ebp, fh, warned
from scipy.stats import chi2

import saepipe as sp

INDICATORS = ["Mean", "Head_Count"]


def direct(survey, domains="district", **options):
    options = {"threshold": 11000, "var": True, "indicators": INDICATORS} | options
    return sp.direct("income", survey, domains, **options)


def with_rows(result, domain, indicator, **values):
    rows = result.estimates.copy()
    rows.loc[(rows["domain"] == domain) & (rows["indicator"] == indicator), list(values)] = list(values.values())
    return replace(result, estimates=rows)


@pytest.fixture
def model(census, survey):
    return ebp(census, survey, transformation="log", mse=True, B=10, indicators=INDICATORS)


def test_z_scores_and_browns_test(model, survey):
    own = direct(survey)
    found = sp.compare(model, own)
    rows = found.table.query("indicator == 'Mean'").set_index("domain")
    z = ((column(model) - column(own)) / np.sqrt(column(model, "mse") + column(own, "mse"))).dropna()
    enough = rows.index[rows["n"] > 5]
    np.testing.assert_allclose(rows["z"][enough], z[enough])
    assert set(rows.index) == set(survey["district"])
    assert found.statistics["brown_p"] == pytest.approx(chi2.sf((rows["z"] ** 2).sum(), len(rows)))
    assert found.statistics["brown_w_Head_Count"] == found.tests["brown_w"][1]
    assert not found.table["contradicted"].any()


def test_an_area_model_is_compared_with_its_own_direct_estimates(gaps):
    result = fh(gaps, mse=True)
    found = sp.compare(result=result)
    assert list(found.statistics) == ["brown_w", "brown_df", "brown_p", "synthetic_correlation"]
    assert (found.table["z"] ** 2).sum() == pytest.approx(result.statistics["brown_w"])
    assert sp.compare(model=result).statistics == found.statistics
    assert len(sp.compare(sp.load(ROOT / "tests/data/stored/1/fh")).table)


def test_a_contradicted_domain_is_named(model, survey):
    own = direct(survey)
    largest = column(own, "n_sample").idxmax()
    found = sp.compare(with_rows(model, largest, "Mean", estimate=0.4 * column(own)[largest]), own)
    assert list(found.table.query("contradicted")["domain"]) == [largest]
    assert warned(found, "contradicts", largest)


@pytest.mark.parametrize(("n", "variance", "flagged"), [(4, 0.0, False), (4, 1e-6, False), (300, 0.0, True)])
def test_a_variance_of_zero_or_from_few_units_is_not_taken_for_certainty(model, survey, n, variance, flagged):
    domain = survey["district"][0]
    own = with_rows(direct(survey), domain, "Head_Count", estimate=0.0, mse=variance, n_sample=n)
    own = replace(own, estimates=own.estimates.drop(columns="df", errors="ignore"))
    found = sp.compare(with_rows(model, domain, "Head_Count", estimate=0.2, mse=0.001), own)
    row = found.table.set_index(["domain", "indicator"]).loc[domain, "Head_Count"]
    assert (row["contradicted"], row["z"] > 2) == (flagged, flagged)


def test_regions_are_not_taken_for_districts_with_the_same_numbers(census, survey):
    def numbered(table):
        return table.assign(district=table["district"].str[1:].astype(int), region=table["region"].str[1:])

    result = ebp(numbered(census), numbered(survey), indicators="Mean")
    with pytest.raises(sp.InputError, match="nothing to compare"):
        sp.compare(result, direct(numbered(survey), "region"))


def test_years_are_paired(model, survey):
    def twice(result, factor):
        rows = result.estimates
        later = rows.assign(year="2021", estimate=rows["estimate"] * factor)
        return replace(result, estimates=pd.concat([later, rows.assign(year="2020")]), overall=result.overall[:0])

    own = direct(survey)
    by_year = sp.compare(twice(model, 1), twice(own, 3)).table.query("indicator == 'Mean'").groupby("year")["direct"]
    assert by_year.sum()["2021"] == pytest.approx(3 * column(own).sum())
    with pytest.raises(sp.InputError, match="several years"):
        sp.compare(model, twice(own, 1))


def test_what_is_missing_or_differs_is_told(model, survey):
    assert warned(sp.compare(model, direct(survey, threshold=9000)), "poverty line")
    found = sp.compare(model, direct(survey, var=False))
    assert warned(found, "var=True") and found.table["z"].isna().all()
    for arguments, message in (
        ((model,), "Pass direct"),
        ((model, model), "design-based"),
        ((direct(survey),), "first"),
    ):
        with pytest.raises(sp.InputError, match=message):
            sp.compare(*arguments)


def test_levels_meet_a_level_or_the_domains_of_the_direct_result(census, survey):
    model = ebp(census, survey, transformation="log", mse=True, B=5, indicators=INDICATORS, levels=["region", "tenure"])
    found = sp.compare(model, direct(survey, levels="region"))
    assert list(found.tests["level"].unique()) == ["domain", "region", "overall"]
    assert warned(found, "not compared by 'tenure'")
    rows = found.table.query("level == 'region' and indicator == 'Mean'")
    np.testing.assert_allclose(rows["model"], column(model.at("region")))
    np.testing.assert_allclose(rows["direct"], survey.groupby("region")["income"].mean())
    by_ids = sp.compare(model, direct(survey.rename(columns={"region": "province"}), "province")).table
    np.testing.assert_allclose(by_ids.query("level == 'region' and indicator == 'Mean'")["direct"], rows["direct"])
