"""Totals are no data, and data are no totals."""

import numpy as np
import pandas as pd
import pytest
from files import as_estimators_see, assert_same, copied, districts, told
from helpers import column, warned

import saepipe as sp

AREAS = districts()
NUMBERS = ["people", "income", "urban"]
SUMMARIES = {
    "sum": lambda t: t[NUMBERS].sum(),
    "mean": lambda t: t[NUMBERS].mean(),
    "rounded mean": lambda t: t[NUMBERS].mean().round(2),
    "weighted": lambda t: (
        (t["people"] @ t[NUMBERS] / t["people"].sum()).round(2).mask(np.array([True, False, False]), t["people"].sum())
    ),
}


def summary_row(table, how, label):
    return pd.DataFrame([{"district": label, **SUMMARIES[how](table)}])


@pytest.mark.parametrize("label", ["Total", "Österreich", None])
@pytest.mark.parametrize("position", [0, 11, 24])
@pytest.mark.parametrize("how", SUMMARIES)
def test_a_totals_row_of_any_name_and_place(how, position, label):
    table = pd.concat([AREAS[:position], summary_row(AREAS, how, label), AREAS[position:]])
    got, said = as_estimators_see(table)
    if "mean" in how and label != "Total":  # it may be a district whose gaps were filled
        assert (len(got), "counts as data" in said) == (25, True)
    else:
        assert_same(got, AREAS)
    assert f"row {position + 1} " in said


@pytest.mark.parametrize("label", ["{} total", "Region {}"])
@pytest.mark.parametrize("above", [False, True])
@pytest.mark.parametrize("how", ["sum", "rounded mean", "weighted"])
def test_subtotals_and_a_grand_total(how, above, label):
    pieces = []
    for name, block in (("North", AREAS[:7]), ("City", AREAS[7:8]), ("East", AREAS[8:20]), ("West", AREAS[20:])):
        pieces += [summary_row(block, how, label.format(name)), block][:: 1 if above else -1]
    grand = summary_row(AREAS, how, "Country")
    assert_same(as_estimators_see(pd.concat([grand, *pieces] if above else [*pieces, grand]))[0], AREAS)


@pytest.mark.parametrize("codes", [True, False])
def test_subtotals_gathered_below_the_table(codes):
    areas = AREAS if codes else AREAS.assign(district=[letter * 3 for letter in "abcdefghijklmnopqrstuvwx"])
    regions = [summary_row(AREAS[at : at + 8], "sum", name) for at, name in ((0, "Sul"), (8, "Mar"), (16, "Rio"))]
    got, said = as_estimators_see(pd.concat([areas, *regions]))
    assert len(got) == (24 if codes else 27)
    assert "'Rio'" in said


def test_levels_in_one_table():
    codes = AREAS.assign(district=[f"AT{n // 12}{n // 4 % 3}{n % 4}" for n in range(24)])
    upper = [codes.groupby(codes["district"].str[:length]).sum(numeric_only=True).reset_index() for length in (2, 3, 4)]
    assert_same(as_estimators_see(pd.concat([codes, *upper]).sort_values("district"))[0], codes)


@pytest.mark.parametrize("labels", [("Summe", "Mittelwert"), ("Σ", "Ø")])
def test_a_sum_and_a_mean_together(labels):
    table = pd.concat([AREAS, summary_row(AREAS, "sum", labels[0]), summary_row(AREAS, "mean", labels[1])])
    assert_same(as_estimators_see(table)[0], AREAS)


@pytest.mark.parametrize("ending", ["csv", "xlsx", "parquet"])
def test_a_model_is_that_of_the_table_without_its_total(tmp_path, ending):
    areas, path = AREAS.assign(district=AREAS.index.astype(str), variance=1e5), tmp_path / f"a.{ending}"
    table = pd.concat([areas, pd.DataFrame([{"district": "合计", **areas.iloc[:, 1:].sum()}])])
    getattr(table, {"xlsx": "to_excel"}.get(ending, f"to_{ending}"))(path, index=False)
    want = column(sp.fh("income ~ urban", "variance", areas, "district"))
    for source in (path, copied(path), table):
        got = sp.fh("income ~ urban", "variance", source, "district")
        pd.testing.assert_series_equal(column(got), want)
        assert warned(got, "合计", "keep_totals")


def test_read_table_keeps_the_row_and_the_option_keeps_it_for_good(tmp_path):
    pd.concat([AREAS, summary_row(AREAS, "sum", "Total")]).to_csv(tmp_path / "a.csv", index=False)
    frame, said = told(tmp_path / "a.csv")
    assert (len(frame), "'Total'" in said) == (25, True)
    frame, said = as_estimators_see(sp.read_table(tmp_path / "a.csv", keep_totals=True))
    assert (len(frame), said) == (25, "")


def test_what_cannot_be_shown_to_be_a_total_stays_with_a_warning():
    named = pd.concat([AREAS, pd.DataFrame([{"district": "Total", "income": 9400.0, "urban": 41}])])
    sexes = [AREAS.assign(sex="male"), districts(seed=1).assign(sex="female")]
    both = sexes[0].assign(sex="Total", **(sexes[0][NUMBERS] + sexes[1][NUMBERS]))
    for table in (named, pd.concat([*sexes, both]).sort_index(kind="stable")):
        got, said = as_estimators_see(table)
        assert len(got) == len(table)
        assert "'Total'" in said


@pytest.mark.parametrize("label", ["Total", "Nation"])
def test_the_end_of_a_large_table(label):
    census = pd.DataFrame({"district": "A", "y": np.random.default_rng(0).lognormal(8, 1, 60_000)})
    assert not as_estimators_see(census)[1]
    census.loc[60_000] = [label, census["y"].sum()]
    assert "row 60001" in as_estimators_see(census)[1]


def filled_with_means(table):
    table = table.astype(dict.fromkeys(NUMBERS, float))
    table.loc[5, ["people", "urban"]] = table.drop(5)[["people", "urban"]].mean()
    return table


REAL = {
    "places named like totals": AREAS.replace({"D3": "Media", "D23": "Jumla", "D0": "Somme", "D9": "All Saints"}),
    "a capital of half the people": AREAS.assign(people=[AREAS["people"][1:].sum() + 1234, *AREAS["people"][1:]]),
    "gaps filled with means": filled_with_means(AREAS),
    "sequences": pd.DataFrame({"id": range(101), "x": np.linspace(0, 1, 101), "z": np.linspace(5, 7, 101)}),
    "centred": AREAS.assign(**(AREAS[NUMBERS] - AREAS[NUMBERS].mean())),
    "doubling": pd.DataFrame({"d": list("abcdef"), "y": [1, 2, 3, 6, 12, 24]}),
    "rare dummies": pd.DataFrame(np.eye(12)[[0, 0, 1, 2, 2, 2, 3, 4, 4, 5]]),
    "twins": AREAS.loc[AREAS.index.repeat(2)],
    "missing labels": AREAS.assign(district=AREAS["district"].mask(AREAS.index % 6 == 5)),
    "waves of one population": pd.concat(
        wave.assign(people=wave["people"] / wave["people"].sum()) for wave in (AREAS, districts(6, seed=1))
    ),
    "odd cells": AREAS.assign(items=[[1, 2]] * 24, when=pd.Timestamp(0), huge=np.inf, none=np.nan),
}


@pytest.mark.parametrize("name", REAL)
def test_real_rows_stay_and_raise_no_alarm(name):
    got, said = as_estimators_see(REAL[name])
    assert (len(got), said) == (len(REAL[name]), "")


def test_random_tables_raise_no_alarm():
    rng = np.random.default_rng(0)
    for n in rng.choice([4, 8, 30, 200], 100):
        common = rng.normal(size=(n, 1))
        values = np.exp(rng.uniform(0, 8, 4) + rng.uniform(0.1, 2) * (common + rng.normal(size=(n, 4)) / 3))
        assert not as_estimators_see(pd.DataFrame(values.round(rng.integers(0, 3))))[1]
