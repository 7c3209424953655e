"""Cross-validation by domains."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, SYNTHETIC, column, ebp, fh

import saepipe as sp
from saepipe.assess.cross_validation import cross_validate, fold_domains, fold_rows
from saepipe.assess.scores import scores, with_common_variances
from saepipe.inputs.table import open_table
from saepipe.options.estimators import ESTIMATORS

QUICK = {"transformation": "log", "L": 10, "B": 3, "indicators": ["Mean", "Head_Count"]}
DOMAINS = {"pop_domains": "district", "smp_domains": "district"}


def one_fold(name, tables, **options):
    row, opened = ESTIMATORS[name], {key: open_table(table, key) for key, table in tables.items()}
    return fold_rows(row, row.options.checked(options), opened, 4, 1)


def unit_fold(census, survey, fixed=FORMULA, **options):
    return one_fold("ebp", {"pop_data": census, "smp_data": survey}, fixed=fixed, **DOMAINS | QUICK | options)


def test_an_area_model_against_a_plain_loop(gaps):
    parts = []
    for fold in range(4):
        held = gaps["area"].isin(fold_domains(gaps.dropna(subset="y")["area"], 4, fold, 123))
        model = fh(gaps.assign(y=gaps["y"].mask(held)), mse=True)
        parts.append(gaps.assign(model=column(model).to_numpy(), mse=column(model, "mse").to_numpy())[held])
    rows = pd.concat(parts)
    assert sorted(rows["area"]) == sorted(gaps.dropna(subset="y")["area"])
    gap = rows["model"] - rows["y"]
    covered = gap.abs() <= 1.96 * np.sqrt(rows["mse"] + rows["var_y"])
    arguments = {"fixed": "y ~ x1 + x2", "vardir": "var_y", "domains": "area"}
    found = cross_validate(sp.fh, 4, combined_data=gaps.iloc[::-1], **arguments).loc["y"]
    want = [np.sqrt((gap**2 - rows["var_y"]).mean()), gap.mean(), covered.mean()]
    assert list(found[["error", "bias", "coverage"]]) == pytest.approx(want)


def test_a_fold_has_the_whole_surveys_line_and_weights(census, survey):
    rows = unit_fold(census, survey.sample(frac=1, random_state=0), weights="weight")
    whole = sp.direct("income", survey, "district", weights="weight")
    rest = survey[~survey["district"].isin(rows["domain"])]
    model = ebp(census, rest, threshold=whole.statistics["threshold"], weights="weight", mse=True, **QUICK)
    rows = rows.query("indicator == 'Head_Count'").set_index("domain")
    np.testing.assert_allclose(rows["direct"], column(whole, indicator="Head_Count")[rows.index])
    np.testing.assert_allclose(rows["model"], column(model, indicator="Head_Count")[rows.index])
    np.testing.assert_allclose(rows["mse"], column(model, "mse", "Head_Count")[rows.index])


def test_unit_and_area_models_meet_the_same_domains_and_estimates(census, survey):
    areas = sp.combine_data(
        sp.aggregate(census, "district"), "domain", sp.direct("income", survey, "district", var=True), "domain"
    )
    options = {"fixed": "Mean ~ x1", "vardir": "Var_Mean", "domains": "domain", "transformation": "log"}
    by_area = one_fold("fh", {"combined_data": areas}, smooth_variances="n", **options).set_index("domain")
    by_unit = unit_fold(census, survey, indicators="Mean").set_index("domain")
    pd.testing.assert_series_equal(by_area["direct"].sort_index(), by_unit["direct"].sort_index())
    np.testing.assert_array_equal(by_area["variance"], areas.set_index("domain")["Var_Mean"][by_area.index])


def test_a_domain_that_alone_has_a_category_stays_in(census, survey):
    held = fold_domains(survey["district"], 4, 1, 123)
    for table in (census, survey):
        table["coast"] = np.where(table["district"] == held[0], "yes", "no")
    assert set(unit_fold(census, survey, "income ~ x1 + coast")["domain"]) == set(held[1:])


def test_neighbours_and_errors_as_arrays(areas, links):
    arguments = {"fixed": "y ~ x1_noisy", "vardir": "var_y", "combined_data": areas, "domains": "area"}
    errors = np.zeros((len(areas), 2, 2))
    errors[:, 1, 1] = areas["var_x1"]
    as_array, by_name = (
        cross_validate(sp.fh, 3, method="me", ci=ci, **arguments) for ci in (errors, {"x1_noisy": "var_x1"})
    )
    pd.testing.assert_frame_equal(as_array, by_name)
    assert cross_validate(sp.fh, 3, correlation="spatial", cor_matrix=links, **arguments)["domains"].item() == 64


@pytest.mark.parametrize(
    ("estimator", "changes", "message"),
    [
        (sp.direct, {}, "a model's function"),
        (sp.fh, {"folds": 1}, "folds"),
        (sp.fh, {"folds": 65}, "fewer folds"),
        (sp.fh, {"methd": "ml"}, "Did you mean 'method'"),
        (sp.fh, {"fixed": "y ~ x9"}, "^There is no column 'x9'"),
    ],
)
def test_mistakes(areas, estimator, changes, message):
    with pytest.raises(sp.InputError, match=message):
        cross_validate(estimator, **{"fixed": "y ~ x1", "vardir": "var_y", "combined_data": areas} | changes)


def test_a_model_of_persons_meets_direct_estimates_of_persons(census, survey):
    survey["persons"] = 1 + survey.index % 5
    survey["person_weight"] = survey["weight"] * survey["persons"]
    want = column(sp.direct("income", survey, "district", weights="person_weight"))
    for weights in ("weight", "person_weight"):
        rows = unit_fold(census, survey, weights=weights, pop_weights="persons", indicators=["Mean", "Total"])
        means, totals = (part.set_index("domain")["direct"] for _, part in rows.groupby("indicator"))
        np.testing.assert_allclose(means, want[means.index])
        np.testing.assert_allclose(totals / means, census.groupby("district")["persons"].sum()[means.index])


def test_lines_clusters_and_custom_indicators(census, survey):
    lines = {"low": 8000, "relative": lambda y, weights: 0.5 * np.median(y)}
    options = {
        "threshold": lines,
        "indicators": "Head_Count",
        "custom_indicator": {"poor": lambda y, w, z: np.mean(y < z)},
    }
    rows = unit_fold(census, survey, cluster="psu", **options).set_index(["indicator", "domain"])
    poor = (survey["income"] < 0.5 * survey["income"].median()).groupby(survey["district"]).mean()
    for name in ("Head_Count_relative", "poor_relative"):
        np.testing.assert_allclose(rows["direct"][name], poor[rows.loc[name].index])
    by_cluster = sp.direct(
        "income", survey, "district", design="district", cluster="psu", threshold=8000, var_method="linearised"
    )
    low = rows["variance"]["Head_Count_low"]
    np.testing.assert_allclose(low, column(by_cluster, "mse", "Head_Count")[low.index])


def test_the_models_own_domains_are_judged_under_aggregate_to(census, survey):
    tables = census[["district", "region", "x1"]], survey[["district", "region", "x1", "income"]]
    found = unit_fold(*tables, "income ~ .", aggregate_to="region")
    pd.testing.assert_frame_equal(found, unit_fold(*tables, "income ~ x1"))


def test_a_binary_response(census, survey):
    survey["poor"] = survey["income"] < 11000
    found = cross_validate(
        sp.ebp, 2, fixed="poor ~ x1", pop_data=census, smp_data=survey, family="binomial", B=5, **DOMAINS
    )
    assert list(found["indicator"]) == ["Mean", "Total"] and found["coverage"].min() > 0.8


def test_a_domain_is_left_out_in_all_its_years_and_responses():
    panel, pairs = (pd.read_csv(SYNTHETIC / f"{name}.csv") for name in ("panel", "pairs"))
    over_time = {"fixed": "y ~ x1", "vardir": "var_y", "years": "year"}
    joint = {"fixed": ["y1 ~ x1", "y2 ~ x2"], "vardir": {"y1": "var_y1", "y2": "var_y2", ("y1", "y2"): "cov_y"}}
    for name, table, options, responses in (("fh", panel, over_time, ["y"]), ("mfh", pairs, joint, ["y1", "y2"])):
        rows = one_fold(name, {"combined_data": table}, domains="area", **options)
        held = table["area"].isin(rows["domain"])
        model = getattr(sp, name)(
            combined_data=table.assign(**table[responses].mask(held, axis=0)), domains="area", **options
        )
        want = model.estimates.query("estimator == 'fh' and domain in @rows.domain")
        np.testing.assert_allclose(rows["model"], want["estimate"])
        assert len(rows) == table[responses][held].count().sum()


def test_a_binomial_model_without_variances():
    pairs = pd.read_csv(SYNTHETIC / "pairs.csv").set_index("area")
    options = {"fixed": "share ~ x1", "vardir": None, "family": "binomial", "eff_smpsize": "n", "B": 5}
    rows = one_fold("fh", {"combined_data": pairs}, domains="area", **options).set_index("domain")
    held = pairs.loc[rows.index]
    np.testing.assert_allclose(rows["variance"], held["share"] * (1 - held["share"]) / (held["n"] - 1))
    assert (rows["direct"] == 0).any()


def test_a_sample_without_a_case_does_not_count_against_coverage():
    rng, n = np.random.default_rng(0), np.full(200, 25)
    share = rng.binomial(n, 0.04) / n
    rows = pd.DataFrame({"domain": range(200), "indicator": "poor", "model": 0.04, "mse": 1e-5, "direct": share})
    rows = rows.assign(variance=share * (1 - share) / (n - 1), n=n, df=n - 1)
    assert (share == 0).mean() > 0.3 and scores([rows])["coverage"].item() > 0.95


def test_errors_are_comparable_where_only_the_direct_variances_differ(areas):
    def validated(table):
        found = cross_validate(sp.fh, 3, fixed="y ~ x1", vardir="var_y", combined_data=table, smooth_variances="n")
        return replace(fh(areas), tables={"cross_validation": found.reset_index(drop=True)})

    halved = areas.assign(var_y=areas["var_y"].mask(areas.index < 5) / 2)
    results = [validated(areas), validated(halved), validated(halved.assign(y=areas["y"] + 1)), fh(areas)]
    before, after = (
        [r.tables["cross_validation"].iloc[0] for r in rs[:3]] for rs in (results, with_common_variances(results))
    )
    assert before[1]["domains"] == len(areas) and before[1]["error"] > 1.05 * before[0]["error"]
    assert [row["error"] for row in after] == pytest.approx([before[at]["error"] for at in (0, 0, 2)], rel=0.01)
