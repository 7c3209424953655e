"""Values, weights and designs that are plainly wrong get a finding, and sound ones that look alike get none."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import hadamard
from telling import codes, told

import saepipe as sp
from saepipe.checks.designs import missing_codes
from saepipe.results.findings import findings_of

pytestmark = pytest.mark.filterwarnings("ignore::saepipe.SaepipeWarning")
N = 960
ROW = np.arange(N)
LINEARISED = {"var_method": "linearised"}


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture
def survey(rng):
    d = ROW // 40
    y = rng.lognormal(9 + rng.normal(0, 0.2, 24)[d], 0.5).round()
    return pd.DataFrame({"d": d, "y": y, "w": rng.uniform(50, 150, N)})


def direct(table, **options):
    return sp.direct("y", table, "d", **{"indicators": ["Mean"], "weights": "w"} | options)


def fields(result, code):
    return json.loads(result.tables["findings"].set_index("code")["fields"][code])


@pytest.mark.parametrize("code", [9999999, 99999998, 999999.99, 8888888, 2**31 - 1, -1, -9, -999, -666666666, 1e30])
@pytest.mark.parametrize("precision", [np.float64, np.float32])
def test_a_code_for_missing_in_the_response(survey, code, precision):
    y = np.select([ROW % 33 == 7, ROW % 50 == 0], [code, 0], survey["y"]).astype(precision)
    result = direct(survey.assign(y=y))
    assert codes(result) == codes(result, "serious") == {"missing-code"}
    assert fields(result, "missing-code")["rows"] == 29


def test_codes_among_other_values(survey):
    def found(y):
        return [(finding.code, finding.fields["codes"]) for finding in missing_codes(np.array(y), "y")]

    y = survey["y"]
    assert found([*y, 9999998, 9999999]) == [("missing-code", ["9999998", "9999999"])]
    assert found([*y - 4000, *[-999] * 20]) == [("missing-code", ["-999"])]
    assert found([*y, *[9999] * 20]) == [("heap-at-code", ["9999"])]
    assert found([*y / 700, 999.99]) == [("missing-code", ["999.99"])]
    assert found([*ROW % 19, 99]) == [("missing-code", ["99"])]
    assert found([*ROW % 2, 9, 9, 9]) == [("missing-code", ["9"])]


def test_heaps_top_codes_and_zeros_are_sound(survey, rng):
    y = survey["y"].to_numpy()
    sound = [y.clip(max=9999), (5 * y).round(-4).clip(max=99999), y.round(-3) - 1, y * (ROW % 3 > 0), y - 4000]
    sound += [ROW % 100, ROW % 3 - 1, rng.poisson(9, N) - 2, np.minimum(rng.poisson(2, N), 9), np.ones(N), np.empty(0)]
    assert [missing_codes(values, "y") for values in sound] == [[]] * len(sound)


def test_a_code_that_is_listed_or_left_out_is_no_finding(survey):
    coded = survey.assign(y=survey["y"].mask(ROW == 7, 9999999))
    assert "missing-code" not in codes(direct(coded.assign(w=survey["w"].mask(ROW == 7, 0))))
    assert "na_values" in told(lambda: sp.pareto_tail("y", data=coded))[1]


def factors_of(kind, rng):
    signs = hadamard(64)
    half = signs[1 + ROW // 16] * (1 - 2 * (ROW % 2))[:, None]
    unit, stratum = ROW[:, None] % 60 == np.arange(60), ROW[:, None] % 60 // 2 == np.arange(60) // 2
    return {
        "bootstrap": rng.multinomial(119, np.full(120, 1 / 120), 64).T[ROW // 8] * 120 / 119,
        "jk1": ~unit * 60 / 59,
        "jkn": 1.0 + stratum - 2 * unit,
        "brr": 1.0 + half,
        "fay": 1 + 0.5 * half,
        "sdr": 1 + 2**-1.5 * (signs[1 + ROW % 62] - signs[1 + (ROW + 1) % 62]),
    }[kind]


def replicated(survey, factors, of="w", **options):
    columns = pd.DataFrame(factors * survey[[of]].to_numpy()).add_prefix("rep")
    return direct(survey.join(columns), replicate_weights="rep*", **options)


def as_type(kind):
    return {"replicate_type": kind} | ({"fay_rho": 0.5} if kind == "fay" else {})


@pytest.mark.parametrize("kind", ["bootstrap", "jk1", "brr", "fay", "sdr"])
def test_replicate_weights_of_another_type(survey, rng, kind):
    factors = factors_of(kind, rng) * rng.normal(1, 0.01, (N, 1)) ** rng.normal(size=60 if kind == "jk1" else 64)
    for given in ["bootstrap", "jk1", "brr", "fay", "sdr"]:
        result = replicated(survey, factors, **as_type(given))
        if given == kind or {given, kind} in ({"bootstrap", "brr"}, {"fay", "sdr"}):  # which have one scale
            assert not codes(result) & {"replicate-type", "replicate-spread", "replicates-of-another-weight"}
        else:
            assert fields(result, "replicate-type")["found"] == kind


def test_replicate_weights_on_another_scale(survey, rng):
    wrong_rho = replicated(survey, factors_of("fay", rng), replicate_type="fay", fay_rho=0.3)
    assert "fay_rho (about 0.5)" in wrong_rho.warnings[0]
    stratified = factors_of("jkn", rng)
    assert fields(replicated(survey, stratified, replicate_type="jk1"), "replicate-type")["found"] == "jkn"
    assert not codes(replicated(survey, stratified, replicate_scale=0.5))
    assert "replicate-spread" in codes(replicated(survey, stratified, replicate_scale=1 / 60))
    assert "replicate-spread" in codes(replicated(survey, 1 + (factors_of("bootstrap", rng) - 1) / 5))


@pytest.mark.parametrize("kind", ["bootstrap", "jk1", "fay", "sdr"])
def test_replicates_of_another_weight(survey, rng, kind):
    other = survey.assign(household=survey["w"] * rng.lognormal(0.1 * (survey["y"] > 8000), 0.15))
    result = replicated(other, factors_of(kind, rng), "household", **as_type(kind))
    assert codes(result, "serious") == {"replicates-of-another-weight"}


@pytest.mark.parametrize("order", ["as listed", "rounded", "shuffled", "sorted", "one domain", "poor or not"])
def test_persons_who_repeat_their_households_income(survey, rng, order):
    def arranged(table):
        shuffled = table.sample(frac=1, random_state=1)
        return {
            "as listed": table,
            "rounded": table.assign(y=table["y"].round(-3)),
            "shuffled": shuffled,
            "sorted": table.sort_values("y"),
            "one domain": shuffled.assign(d=1),
            "poor or not": table.assign(y=1.0 * (table["y"] < 6000)),
        }[order]

    survey["y"] += rng.random(N).round(2)
    persons = arranged(survey.loc[survey.index.repeat(rng.integers(1, 8, N))].reset_index(names="household"))
    assert codes(direct(persons, **LINEARISED), "serious") == {"repeated-households"}
    for sound in (direct(persons, cluster="household", **LINEARISED), direct(persons)):
        assert not codes(sound, "serious")
    assert not codes(direct(arranged(survey), **LINEARISED), "serious")


def test_persons_drawn_one_by_one_may_share_a_household(survey):
    persons = survey.loc[survey.index.repeat(5)].sample(frac=1 / 6, random_state=1)
    assert persons.index.duplicated().mean() > 0.25
    assert not codes(direct(persons, **LINEARISED)) | codes(direct(persons.sort_index(), **LINEARISED))


def test_totals_from_weights_without_their_decimal_point(survey):
    def serious(w, indicator="Total"):
        return codes(direct(survey.assign(w=w), indicators=[indicator]), "serious")

    w = survey["w"] / survey["w"].mean()
    for stored in ((1e6 * w).round(), (1.08e6 * w).round(), (1e4 * w).round(), (3200e4 * w).round()):
        assert serious(stored) == {"weights-implied-decimals"}
    assert serious(w) == {"weights-count-sample"}
    assert not serious(1e6 * w, "Mean") | serious(1000 * w) | serious(1e4) | serious((10_300 * w).round())


def test_weights_normalised_survey_by_survey(survey):
    survey["country"] = np.searchsorted([9, 16], survey["d"], "right")
    survey["w"] *= np.array([40, 5, 1.5])[survey["country"]]
    own = survey["w"] / survey.groupby("country")["w"].transform("mean")
    equal = survey["w"] / survey.groupby("country")["w"].transform("sum")
    by_country = survey.assign(d=survey["country"])
    for table in (
        by_country.assign(w=own.round(3)),
        by_country.assign(w=equal),
        survey.assign(w=(1e6 * own).round()).sample(frac=1, random_state=1),
        survey.assign(w=own, d=ROW % 7),
    ):
        levels = ["country"] if table["d"].nunique() == 7 else None
        assert codes(direct(table, levels=levels), "serious") == {"weights-normalised-apart"}
    assert not codes(direct(survey.assign(w=survey["w"] / survey["w"].mean())))
    assert not codes(direct(survey.assign(w=own), years="country"))
    assert not codes(direct(survey.assign(w=1.0)))


def test_an_fpc_that_the_weights_contradict(survey):
    h = ROW // 240
    fraction = np.array([0.01, 0.03, 0.1, 0.3])[h]

    def found(fpc, w=1 / fraction):
        return direct(survey.assign(h=h, f=fpc, w=w), design="h", fpc="f", **LINEARISED)

    normalised = 1 / fraction / np.mean(1 / fraction)
    for w in (1 / fraction, normalised):
        assert fields(found(1 - fraction, w), "fpc-contradicts-weights")["is_complement"]
        assert not codes(found(fraction, w)) | codes(found(240 / fraction, w))
    assert fields(found(np.where(h == 1, 300, 240 / fraction)), "fpc-contradicts-weights")["domains"] == ["1"]
    assert not codes(found(fraction, 1.4 / fraction))  # raised for nonresponse


def test_an_fpc_that_hides_a_second_stage(survey):
    def found(clusters, within):
        table = survey.assign(d=1, psu=ROW // 16, N=clusters, w=clusters / 60 / within)
        return direct(table, cluster="psu", fpc="N", **LINEARISED)

    assert fields(found(100, 0.06), "fpc-hides-second-stage")["loss"] == pytest.approx(1 - 0.4 / (1 - 0.036), abs=0.01)
    assert not codes(found(100, 1)) | codes(found(3000, 0.06))


@pytest.mark.parametrize(("clusters", "cause"), [(40, "over 12 members"), (2, "in several places")])
def test_household_numbers_that_start_again(clusters, cause):
    row = np.arange(60 * clusters)
    persons = pd.DataFrame({"cluster": row // 60, "hh": row % 60 // 3, "id": row // 3, "pay": 1.0})
    persons["age"] = np.array([40, 38, 8])[row % 3]
    assert cause in told(lambda: sp.eq_ss("hh", "age", data=persons))[1]
    assert cause in told(lambda: sp.eq_inc("hh", "age", data=persons, pplus=["pay"]))[1]
    assert "start again" in told(lambda: sp.eq_inc("hh", "age", data=persons, hplus=["id"]))[1]
    children_last = persons.sort_values("age", key=lambda age: age < 14, kind="stable")
    for table in (persons, children_last, persons.sample(frac=1, random_state=1)):
        for household, year in (("id", None), ("hh", "cluster")):
            sizes, said = told(lambda: sp.eq_ss(household, "age", year=year, data=table))  # noqa: B023
            assert sizes == pytest.approx(1.8) and not said


def test_domains_in_findings_can_be_withheld(survey):
    table = survey.assign(d="d'" + survey["d"].astype(str), psu=np.where(ROW < 40, 0, ROW // 20))
    result = direct(table.assign(y=table["y"].mask(ROW // 40 == 1, 5)), cluster="psu", **LINEARISED)
    assert codes(result, "note") == {"single-cluster"}
    assert codes(result, "caution") == {"few-clusters", "zero-variance"}
    assert not any("d'" in str(finding.without({"d'0", "d'1"})) for finding in findings_of(result))


def test_a_ratio_whose_whole_values_run_up_to_nine_has_no_code():
    values = [2.5, 2.67, 2.75, 3, 3.33, 3.5, 3.67, 4, 4.5, 5, 6, 7, 8, 9]
    counts = [860, 300, 20, 1000, 20, 100, 60, 430, 10, 100, 60, 40, 16, 9]
    assert missing_codes(np.repeat([*np.linspace(0.1, 2.4, 40), *values], [500] * 40 + counts), "crowding") == []
