"""Tables of areas with something plainly wrong in them, and sound ones."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from telling import codes

import saepipe as sp
from saepipe.area.api import fit_fh_analysis, outline_fh
from saepipe.inputs.table import open_table
from saepipe.options.area import FhAnalysisOptions
from saepipe.results.findings import findings_of

BINOMIAL = {"family": "binomial", "eff_smpsize": "n"}


def incomes(seed=1):
    rng = np.random.default_rng(seed)
    n, rent = rng.integers(30, 120, 60), rng.normal(900, 160, 60).round()
    table = pd.DataFrame({"d": [f"T{i}" for i in range(60)], "rent": rent, "n": n, "v": 3e8 / n})
    for name in ("y", "z"):
        table[name] = 5000 + 35 * rent + rng.normal(0, 1500, 60) + rng.normal(0, table["v"] ** 0.5)
    table.loc[3, ["y", "z", "v"]] = np.nan
    return table.assign(w=table["v"])


def rates(seed=1, scale=1, n=60, spread=0.3):
    rng = np.random.default_rng(seed)
    x = np.r_[rng.normal(size=59), -3.5]
    rate = rng.binomial(n, 1 / (1 + np.exp(1.3 - x + rng.normal(0, spread, 60)))).clip(1, n - 1) / n
    table = pd.DataFrame({"d": range(60), "x": x, "n": n, "p": scale * rate, "v": scale**2 * rate * (1 - rate) / n})
    table.loc[59, ["p", "v"]] = np.nan
    return table


def one(table, **options):
    return sp.fh("y ~ rent", "v", table, "d", **options)


def two(table, **options):
    return sp.mfh(["z ~ rent", "y ~ rent"], {"y": "v", "z": "w"}, table, "d", **options)


def fields(result, code):
    (found,) = [finding for finding in findings_of(result) if finding.code == code]
    return found.fields


def own(result):
    return result.estimates.query("estimator == 'fh'")


@pytest.mark.parametrize("seed", range(3))
def test_sound_tables_get_no_finding_about_their_values(seed):
    table = incomes(seed)
    assert codes(one(table, mse=True)) | codes(one(table, transformation="log")) <= {"fh-no-domain-effects"}
    assert not codes(two(table, smooth_variances="n"), "serious")
    assert not codes(sp.fh("log(y) ~ rent", "v", table.assign(v=table["v"] / table["y"] ** 2), "d"), "serious")
    assert not codes(sp.fh("y ~ rent", "se", table.rename(columns={"v": "se"}), "d"), "serious")
    for scale in (1, 100):
        assert not codes(sp.fh("p ~ x", "v", rates(seed, scale), "d"), "serious")


@pytest.mark.parametrize("model", [one, two])
@pytest.mark.parametrize(
    ("column", "row", "code"),
    [("rent", 3, -666_666_666), ("rent", 7, 99_999), ("rent", 7, -999), ("y", 7, 9_999_999), ("y", 7, -9999)],
)
def test_code_in_a_covariate_or_an_estimate(model, column, row, code):
    table = incomes()
    table.loc[row, column] = code
    assert fields(model(table), "missing-code")["column"] == column


@pytest.mark.parametrize(
    ("column", "row", "code"),
    [("rent", 3, "area-covariate-far"), ("rent", 7, "area-covariate-far"), ("y", 7, "direct-estimate-far")],
)
def test_far_value_that_is_no_usual_code(column, row, code):
    table = incomes()
    table.loc[row, column] = 1_234_567
    assert fields(one(table), code)["domains"] == [f"T{row}"]


@pytest.mark.parametrize("model", [one, two])
@pytest.mark.parametrize("smooth", [None, "n"])
@pytest.mark.parametrize("code", [(-555_555_555 / 1.645) ** 2, 999_999_999, 99_999**2, (99_999 / 1.96) ** 2])
def test_code_among_the_variances(model, smooth, code):
    table = incomes()
    table.loc[[7, 9], "v"] = code
    assert fields(model(table, smooth_variances=smooth), "vast-variances")["domains"] == ["T7", "T9"]


@pytest.mark.parametrize("model", [one, two])
@pytest.mark.parametrize("given", ["v ** 0.5", "1.645 * v ** 0.5", "v ** 0.5 / y", "100 * v ** 0.5 / y"])
def test_errors_given_as_variances(model, given):
    assert fields(model(incomes().eval(f"v = {given}")), "vardir-not-variances")["column"] == "v"


def test_errors_of_rates_given_as_variances():
    assert "variances-too-large" in codes(sp.fh("p ~ x", "v", rates().eval("v = v ** 0.5"), "d"), "serious")
    assert "vardir-not-variances" in codes(
        sp.fh("p ~ 1", "v", rates(n=400, spread=1).eval("v = v ** 0.5"), "d"), "serious"
    )
    assert "vardir-not-variances" in codes(sp.fh("p ~ x", "p_se", rates(scale=100).eval("p_se = v ** 0.5"), "d"))


def test_variances_in_another_unit():
    assert "variances-too-large" in codes(sp.fh("p ~ x", "v", rates().eval("v = v * 1e4"), "d"))
    assert "variances-tiny" in codes(sp.fh("p ~ x", "v", rates().eval("p = p * 100"), "d"))


@pytest.mark.parametrize("response", ["log(p)", "log(p / (1 - p))", "I(100 * p)", "log(p * n / 60)"])
def test_transformed_rate_with_untransformed_variances(response):
    assert "variances-untransformed" in codes(sp.fh(f"{response} ~ x", "v", rates(), "d"), "serious")


@pytest.mark.parametrize("response", ["log(y)", "sqrt(y)", "I(y / 1000)"])
def test_transformed_amount_with_untransformed_variances(response):
    assert "variances-untransformed" in codes(sp.fh(f"{response} ~ rent", "v", incomes(), "d"), "serious")


@pytest.mark.parametrize("scale", [1, 100])
def test_rates_beyond_their_range(scale):
    table = rates(scale=scale)
    low = fields(sp.fh("p ~ x", "v", table, "d"), "beyond-direct-range")
    high = fields(sp.fh("p ~ x", "v", table.assign(p=scale - table["p"]), "d"), "beyond-direct-range")
    assert (low["limit"], high["limit"]) == (0, scale)
    assert "59" in low["domains"] and low["domains"] == high["domains"]
    assert "beyond-direct-range" not in codes(sp.fh("p ~ x", "v", table.assign(p=table["p"] - scale / 4), "d"))


def test_a_share_in_percent_keeps_its_intervals_whatever_its_name():
    table = rates(scale=100).eval("Head_Count = p")
    named, plain = (sp.fh(f"{name} ~ x", "v", table, "d", mse=True) for name in ("Head_Count", "p"))
    assert_allclose(own(named)["ci_upper"], own(plain)["ci_upper"].clip(0, 100))
    assert fields(named, "out-of-range")["high"] == 100
    assert "59" in fields(named, "fh-lopsided-intervals")["domains"]


@pytest.mark.parametrize(("n", "spread"), [(300, 1.2), (20, 0.0)])
def test_cv_and_interval_of_a_share_agree(n, spread):
    table = rates(n=n, spread=spread).assign(N=100)
    result = sp.fh("p ~ x", None, table, "d", mse=True, mse_type="analytical", pop_size="N", **BINOMIAL)
    rows = pd.concat([own(result), result.overall])
    assert ((rows["ci_upper"] - rows["ci_lower"]) / 3.92 / rows["mse"] ** 0.5).between(0.7, 1.2).all()
    assert "fh-cv-against-interval" in codes(
        sp.fh("p ~ x", None, table, "d", mse=True, mse_type="boot", B=10, **BINOMIAL)
    )


@pytest.mark.parametrize("options", [{"family": "binomial"}, {"transformation": "arcsin"}])
def test_sample_size_counts_records(options):
    def sizes(table):
        result = sp.fh("p ~ x", "v", table.assign(size=24.0, N=100), "d", eff_smpsize="size", pop_size="N", **options)
        return (
            own(result)["n_sample"].iloc[0],
            result.tables["domains"]["n"].iloc[0],
            result.overall["n_sample"].iloc[0],
        )

    assert sizes(rates()) == (60, 60, 59 * 60)
    assert sizes(rates().assign(n=5000, n_smp=60)) == (60, 60, 59 * 60)
    assert pd.isna(list(sizes(rates().drop(columns="n")))).all()
    assert pd.isna(list(sizes(rates().assign(n=23.4)))).all()


def test_smoothing_by_an_effective_size_does_not_count_it():
    table = rates().assign(n_eff=np.arange(60) + 10)
    assert own(sp.fh("p ~ x", "v", table, "d", smooth_variances="n_eff"))["n_sample"].iloc[0] == 60


@pytest.mark.parametrize(("scope", "left_out"), [(None, ["rural", "twice"]), ({"lower": "rural"}, ["urban", "twice"])])
def test_step_leaves_out_collinear_candidates(scope, left_out):
    table = open_table(rates(5).assign(urban=np.linspace(0.1, 0.9, 60)).eval("rural = 1 - urban\ntwice = 2 * x"), "t")

    def options(terms):
        search = {"criteria": "BIC", "direction": "both", "scope": scope}
        return FhAnalysisOptions.checked({"fixed": f"p ~ {' + '.join(terms)}", "vardir": "v", "step": search})

    terms = ["x", "urban", "rural", "twice"]
    found, right = (fit_fh_analysis(options(some), table) for some in (terms, [t for t in terms if t not in left_out]))
    pd.testing.assert_frame_equal(found.coefficients, right.coefficients)
    for notes in (found.notes, outline_fh(options(terms), table).notes):
        assert [note.fields["terms"] for note in notes if note.code == "collinear-candidates"] == [left_out]
