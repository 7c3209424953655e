"""min_sample: nothing withheld can be had by subtraction."""

import numpy as np
import pandas as pd
import pytest
from helpers import column, fh
from scipy.linalg import null_space
from telling import codes

import saepipe as sp
from saepipe.checks.results import UNDEFINED_ESTIMATES
from saepipe.results.findings import with_findings
from saepipe.results.withholding import withheld

MINIMUM = 10


def households(sizes):
    d = np.repeat(np.arange(len(sizes)), sizes)
    y = np.random.default_rng(0).lognormal(9, 0.5, len(d))
    return pd.DataFrame({"d": d, "province": d // 2, "region": d // 4, "side": d % 3, "y": y, "w": 5.0})


def published(survey, levels=None, indicators=("Mean", "Total"), **options):
    levels = levels and [level.split("/") for level in levels]
    result = sp.direct("y", survey, "d", weights="w", levels=levels, indicators=list(indicators), **options)
    return withheld(result, MINIMUM)


def gone(result):
    return set(result.estimates["domain"][result.estimates["estimate"].isna()])


def recoverable(result, survey, levels):
    """From the records: the withheld places whose total is a combination of the published ones'."""
    shown, hidden = [np.ones(len(survey))] * int(result.overall["estimate"].notna().all()), {}
    for level, part in [("d", result), *((level, result.at(level)) for level in levels)]:
        labels, is_gone = survey[level.split("/")].astype(str).agg("/".join, axis=1), gone(part)
        hidden |= {(level, label): (labels == label).to_numpy() for label in is_gone}
        shown += [(labels == label).to_numpy() for label in set(labels) - is_gone]
    free = null_space(np.array(shown, dtype=float))
    return [place for place, members in hidden.items() if np.abs(members @ free).max() < 1e-8]


@pytest.mark.parametrize("languages", [["Island"], ["Island"] * 3 + ["Hill"] * 4])
def test_small_groups_take_the_next_smallest_with_them(languages):
    survey = households([20] * 6).assign(language=languages + ["North"] * 40 + ["South"] * (80 - len(languages)))
    result = published(survey, ["language"])
    assert gone(result.at("language")) == {*languages, "North"}
    assert not gone(result) and result.overall["estimate"].notna().all()
    assert "withheld-further" in codes(result, "note")


@pytest.mark.parametrize(
    ("sizes", "levels", "expected"),
    [
        ([3, 30, 20, 40], None, "02"),
        ([3, 30, 20, 40], ["province"], "01"),
        ([3, 4, 30, 20, 40, 40], ["province"], "013"),
        ([6, 6, 20, 40], ["province"], "01"),
        ([30, 30, 20, 40], ["province"], ""),
    ],
)
def test_no_more_domains_go_than_must(sizes, levels, expected):
    result = published(households(sizes), levels)
    assert gone(result) == set(expected)
    assert result.statistics["domains_withheld"] == len(expected)
    assert ("withheld-further" in codes(result)) == any(sizes[int(d)] >= MINIMUM for d in expected)


def test_nothing_further_goes_where_nothing_adds_up():
    assert gone(published(households([3, 30, 20]), indicators=["Median", "Gini"])) == {"0"}


def test_each_year_is_protected_by_itself():
    survey = pd.concat([households([3, 30, 20]).assign(year=2020), households([30, 30, 20]).assign(year=2021)])
    rows = published(survey, years="year").estimates
    assert set(rows[rows["estimate"].isna()].set_index(["domain", "year"]).index) == {("0", "2020"), ("2", "2020")}


@pytest.mark.parametrize(
    "levels",
    [
        ["province", "region"],
        ["region", "side"],
        ["zone", "province/zone"],
        ["ward"],
        ["zone", "band", "street"],
        ["region", "zone", "d/zone"],
    ],
)
def test_no_combination_of_published_totals_gives_a_withheld_one(levels):
    for seed in range(2):
        rng = np.random.default_rng(seed)
        survey = households(rng.choice([2, 7, 15, 30, 45], 12))
        survey["zone"] = rng.choice(["town", "hill/coast"], len(survey), p=[0.7, 0.3])
        survey["ward"], survey["band"] = survey["d"] * 2 + (survey["zone"] == "town"), survey.index % 3
        survey["street"] = survey["band"] * 100 + rng.choice(3, len(survey), p=[0.05, 0.5, 0.45])
        result = published(survey, levels, ["Total"])
        assert gone(result) and not recoverable(result, survey, levels)


def test_a_province_that_is_no_level_still_has_a_total():
    survey = households([3, 30, 20, 40]).assign(zone=lambda frame: frame.index % 2)
    assert gone(withheld(sp.direct("y", survey, ["province", "d"], levels=[["province", "zone"]]), MINIMUM)) == {
        "0/0",
        "0/1",
    }


def test_a_cell_that_only_several_sums_give_away():
    """Every row and column has two withheld cells, but one cell alone joins two blocks of them."""
    small = np.kron(np.eye(2), np.ones((2, 2)))
    small[1, 2] = 1
    survey = households(np.where(small.ravel(), 6, 20)).assign(side=lambda frame: frame["d"] % 4)
    assert not recoverable(published(survey, ["region", "side"]), survey, ["region", "side"])


def test_an_area_level_model_loses_the_whole_with_one_of_its_groups(areas):
    sizes = np.select([areas.index == 0, areas.index.isin([9, 10])], [3, 8], 50)
    areas = areas.assign(n=sizes, group=np.where(areas.index < 9, "a", "b"), N=100)
    result = withheld(fh(areas, levels=["group"], pop_size="N"), MINIMUM)
    assert column(result, estimator="direct").isna().sum() == column(fh(areas), estimator="direct").isna().sum() + 3
    assert result.overall.query("estimator == 'direct'")["estimate"].isna().all()


@pytest.mark.parametrize("name", ["Cantu'", "'s-Hertogenbosch", "A', 'B", "Ward (old)"])
def test_no_spelling_of_a_withheld_name_stays_in_a_finding(name):
    survey = households([3, 20, 30]).assign(d=lambda frame: frame["d"].map({0: name, 1: "Next", 2: "Large"}))
    result = sp.direct("y", survey, "d", indicators=["Mean"])
    result = with_findings(result, [UNDEFINED_ESTIMATES(indicator="Mean", domains=[name, "Next", "Large"])])
    result = withheld(result, MINIMUM)
    assert "Mean is undefined in 3 domains: 'Large', 2 withheld domains." in result.warnings
    assert name not in result.tables["findings"].to_csv()
