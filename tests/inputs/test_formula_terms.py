"""A term means the same in the survey and in every batch of the census, or is refused."""

import numpy as np
import pandas as pd
import pytest
from helpers import warned

import saepipe as sp
from saepipe.inputs.design import ModelMatrix, read_covariates, response_values
from saepipe.inputs.formula import ModelFormula
from saepipe.inputs.table import open_table


def people(n, seed):
    rng = np.random.default_rng(seed)
    columns = {"age": rng.integers(18, 90, n), "k": rng.integers(1, 7, n), "urban": rng.random(n) < 0.5}
    return pd.DataFrame(columns | {"owner": rng.random(n) < 0.5, "job": rng.choice(list("abc"), n), "y": rng.random(n)})


SURVEY = people(120, 1)
CENSUS = people(24, 2).assign(age=lambda t: [101, 3, *t["age"][2:]])


def design_of(terms, survey=SURVEY):
    formula = ModelFormula.parse(f"y ~ {terms}", list(survey))
    rows = open_table(survey, "survey").read(formula.columns)
    return ModelMatrix(formula, rows, read_covariates(formula, rows))


def matrix(design, census=CENSUS, batch=None):
    batches = open_table(census, "census").batches(design.columns, batch)
    return np.vstack([design.matrix_for(rows, design.read_alike(rows)) for rows in batches])


@pytest.mark.parametrize(
    "term",
    [
        *("bs(age, df=4)", "cr(age, df=4)", "ns(age, 3)", "ns(age)", "cc(age, df=4)", "job * ns(age, df=2)"),
        *("poly(age, 3)", "poly(age, 2, raw=TRUE)", "scale(age)", "I(center(age)^2)", "scale(log(age))"),
        *("cut(age, 3)", "pd.qcut(age, 4)", "cut(age, c(0, 30, 60, Inf), right=FALSE)", "as.factor(k)"),
        *("bs(age, knots=np.quantile(age, [0.3, 0.6]))", "ifelse(age > 60, 'old', 'young')", "C(k > 3)"),
        *("np.digitize(age, [30, 60])", "np.max([age, 10 * k], axis=0)", "job.isin(['a'])", "age.clip(30, 70)"),
    ],
)
def test_everyday_terms_do_not_depend_on_the_batch(term):
    design = design_of(term)
    assert np.linalg.matrix_rank(design.matrix) == len(design.names)
    both = matrix(design, pd.concat([CENSUS, SURVEY]))
    np.testing.assert_allclose(both[len(CENSUS) :], design.matrix, atol=1e-12)
    np.testing.assert_allclose(matrix(design, CENSUS.head(6), batch=1), both[:6], atol=1e-12)


@pytest.mark.parametrize(
    ("term", "from_r"),
    [
        ("bs(x, df=5)", [10.251393689, 5.307986479, 26.36375643]),
        ("ns(x, df=3)", [-0.6978473953, 5.0362895929, 7.9570608081]),
        ("ns(x, knots=c(6, 15), Boundary.knots=c(2, 28))", [-0.4924797032, 4.93604306, 7.3215418347]),
        ("poly(x, 3)", [-2.362061196, 5.058349806, 14.337460854]),
        ("cut(x, c(-Inf, 5, 16, Inf))", [2.25, 5.5, 5.25]),
    ],
)
def test_predictions_within_and_beyond_the_range_are_those_of_r(term, from_r):
    survey = pd.DataFrame({"x": [1, 2, 4, 5, 7, 11, 12, 16, 19, 23, 28, 30], "y": [3, 1, 4, 1, 5, 9, 2, 6, 5, 3, 5, 8]})
    design = design_of(term, survey)
    slopes = np.linalg.lstsq(design.matrix, survey["y"])[0]
    np.testing.assert_allclose(matrix(design, pd.DataFrame({"x": [-2, 9, 36]})) @ slopes, from_r, rtol=1e-7)


@pytest.mark.parametrize(
    "term",
    [
        *("I(k / k.max())", "I(k - min(k))", "I(k > np.median(k))", "k.rank()", "I(k / len(k))"),
        *("k.clip(upper=k.quantile(0.99))", "scale(k / k.sum())", "I(k - k[0])", "I(k / np.linalg.norm(k))"),
        *("I(k.groupby(job).transform('mean'))", "I(k / k.agg('max'))", "np.flip(k)", "job:I(k - k.mean())"),
    ],
)
def test_terms_that_depend_on_other_rows_are_refused(term):
    with pytest.raises(sp.InputError, match="depends on other rows"):
        matrix(design_of(term))


@pytest.mark.parametrize("written_as", [bool, int, str, "category"])
@pytest.mark.parametrize(
    ("term", "meaning"),
    [
        ("urban & (age > 60)", "urban and age > 60"),
        ("urban & age > 60", "urban and age > 60"),
        ("age > 30 & age < 60 | ~owner", "(30 < age < 60) or not owner"),
        ("!urban && !k == 2", "not urban and k != 2"),
        ("(urban | owner) == 0", "not urban and not owner"),
        ("(age > 30) + (age > 60)", "1 * (age > 30) + 1 * (age > 60)"),
        ("-(~urban) * k", "-k * (not urban)"),
    ],
)
def test_logic(term, meaning, written_as):
    survey = SURVEY.astype({"urban": written_as, "owner": written_as})
    want = [eval(meaning, row) for row in SURVEY.to_dict("records")]
    np.testing.assert_array_equal(design_of(f"I({term})", survey).matrix[:, 1], want)


def test_terms_keep_their_written_names():
    design = design_of("I(urban & (age > 60)):job + log(age)")
    assert design.term_columns == {"log(age)": [1], "I(urban & (age > 60)):job": [2, 3, 4]}
    assert design.names[2] == "I(urban & (age > 60)):job[a]"


@pytest.mark.parametrize(
    ("term", "message"), [("I(urban & k)", "true/false"), ("cut(age, [17, 50, 90])", "census.*outside the breaks")]
)
def test_terms_that_make_no_sense(term, message):
    with pytest.raises(sp.InputError, match=message):
        matrix(design_of(term))


@pytest.mark.parametrize("response", ["I(y < 2)", "I(status == 'poor')", "I(~(y >= 2))"])
def test_a_condition_on_a_missing_response_is_missing(response):
    table = open_table(pd.DataFrame({"y": [1, 3, None], "status": ["poor", "rich", None]}), "survey")
    formula = ModelFormula.parse(f"{response} ~ 1", table.columns)
    np.testing.assert_array_equal(response_values(formula, table.read(formula.columns)), [1, 0, np.nan])


@pytest.mark.parametrize(
    "term",
    [
        *("C(id)", "factor(id + 1)", "C(a):C(b)", "id.astype('str')", "C(id % 1900)", "poly(id, 100000)"),
        *("bs(id, df=10**7)", "cut(id, 10**9)", "hashed(id, levels=10**7)", "(a + b + id + y)^30"),
        " * ".join(f"I(a + {number})" for number in range(30)),
    ],
)
def test_terms_that_would_exhaust_memory(term):
    ids = np.arange(60_000)
    with pytest.raises(sp.InputError, match=r"the limit is|multiplies out"):
        design_of(term, pd.DataFrame({"id": ids, "a": ids % 101, "b": ids % 103, "y": 1.0}))


def test_a_cubic_beyond_the_survey_is_warned_of(survey, census):
    census.loc[0, "x1"] = survey["x1"].max() + 1
    result = sp.ebp("income ~ bs(x1, df=4)", census, "district", survey, "district", indicators=["Mean"])
    assert warned(result, "'x1'", "ns()")
