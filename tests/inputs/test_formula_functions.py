"""Functions and comparisons in formulas give what they give in R, and redundant terms are named at once."""

import pickle

import numpy as np
import pandas as pd
import pytest

import saepipe as sp
from saepipe.inputs.design import ModelMatrix, RedundantTermsError, orthonormal_basis, read_covariates
from saepipe.inputs.formula import ModelFormula
from saepipe.inputs.table import open_table

TABLE = pd.DataFrame(
    {
        "y": [1.0, 2, 3],
        "k": [1, 2, 4],
        "share": np.float32([0.1, 0.3, 0.7]),
        "code": pd.Categorical(["0", "1", "10"]),
        "job": list("abc"),
    }
)


def values(term):
    formula = ModelFormula.parse(f"y ~ {term}", list(TABLE))
    rows = open_table(TABLE, "survey").read(formula.columns)
    design = ModelMatrix(formula, rows, read_covariates(formula, rows))
    np.testing.assert_array_equal(design.matrix_for(rows, design.read_alike(rows)), design.matrix)
    return design.matrix[:, 1]


@pytest.mark.parametrize(
    ("term", "right"),
    [
        ("exp10(k)", [10, 100, 10_000]),
        ("log(k, base=2)", [0, 1, 2]),
        ("ln(k)", np.log([1, 2, 4])),
        ("pmin(k, 3, 4 - y)", [1, 2, 1]),
        ("exp(k > 1)", [1, np.e, np.e]),
        ("I(code == 1 | k == 4)", [0, 1, 1]),
        ("I(2 < code)", [0, 0, 1]),
        ("I(code == '1')", [0, 1, 0]),
        ("code.isin([0, 10])", [1, 0, 1]),
        ("ifelse(code, 5, 6)", [6, 5, 5]),
        ("I(share <= 0.3)", [1, 1, 0]),
    ],
)
def test_values(term, right):
    np.testing.assert_allclose(values(term), right, rtol=1e-14)


@pytest.mark.parametrize(
    ("term", "remedy"),
    [
        ("sqrt(k, y)", "one argument"),
        ("I(job == 1 | k > 1)", "labels set to false"),
        ("I(k == '1' | k > 2)", "Leave out the quotes"),
        ("I(k %% 2)", "Write % "),
        ("I(k %in% c(1, 2))", "isin"),
        ("min(k, 3)", "pmin"),
        ("I(1 < k < 3)", "x >= 1 & x <= 9"),
    ],
)
def test_refusals(term, remedy):
    with pytest.raises(sp.InputError, match=remedy):
        values(term)


def test_all_redundant_terms_are_named_at_once():
    rng = np.random.default_rng(0)
    areas = pd.DataFrame(rng.random((40, 4)), columns=list("yabc"))
    areas = areas.assign(v=0.1, rest=1 - areas["a"], zero=0, same=3, both=1e6 * (areas["b"] + areas["c"]))
    with pytest.raises(RedundantTermsError, match="'same' is constant; 'both' is collinear with 'b', 'c'") as caught:
        sp.fh("y ~ a + rest + zero + b + c + same + both", "v", areas)
    assert pickle.loads(pickle.dumps(caught.value)).columns == ["rest", "zero", "same", "both"]


def test_the_other_columns_can_be_fitted_and_span_as_much():
    rng = np.random.default_rng(1)
    for _ in range(20):
        dummies = [np.eye(size)[rng.integers(0, size, 60)] for size in (2, 3, 4, 5)]
        matrix = pd.DataFrame(rng.permutation(np.column_stack([np.ones(60), *dummies]), axis=1)).add_prefix("x")
        with pytest.raises(RedundantTermsError) as caught:
            orthonormal_basis(matrix.to_numpy(), list(matrix), "units")
        rest = matrix.drop(columns=caught.value.columns)
        assert orthonormal_basis(rest.to_numpy(), list(rest), "units")[0].shape[1] == np.linalg.matrix_rank(matrix)
