"""The selection of a unit-level model's terms."""

from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import minimize
from sklearn.linear_model import LassoCV
from sklearn.model_selection import PredefinedSplit

from saepipe.unit.selection.inflation import variance_inflation
from saepipe.unit.selection.lasso import PENALTIES, entry_penalties, fold_of_rows
from saepipe.unit.selection.mixed import SubsetModels
from saepipe.unit.selection.search import Term, select_terms

METHODS = ["lasso", "AIC", "BIC"]


def sample(n=1500, p=12, n_domains=30, seed=0):
    """The first three columns matter."""
    rng = np.random.default_rng(seed)
    domains, x = np.arange(n) * n_domains // n, rng.normal(size=(n, p))
    level = x[:, :3] @ [0.4, -0.3, 0.25] + 0.15 * rng.normal(size=n_domains)[domains] + 0.4 * rng.normal(size=n)
    return x, level, domains


def plain_terms(count):
    return [Term(f"x{at}", [at], frozenset([f"x{at}"])) for at in range(count)]


def chosen(y, x, domains, method, terms=None, transformation="no", **options):
    terms = terms or plain_terms(x.shape[1])
    return select_terms(y, x, terms, domains=domains, method=method, transformation=transformation, seed=1, **options)


def dense_deviance(y, x, domains, clusters):
    def deviance(roots):
        v = np.eye(len(y)) + roots[0] ** 2 * np.equal.outer(domains, domains)
        v += roots[1] ** 2 * np.equal.outer(clusters, clusters)
        inverse = np.linalg.inv(v)
        residuals = y - x @ np.linalg.solve(x.T @ inverse @ x, x.T @ inverse @ y)
        return len(y) * (np.log(2 * np.pi * (residuals @ inverse @ residuals) / len(y)) + 1) + np.linalg.slogdet(v)[1]

    return minimize(deviance, [0.5, 0.5]).fun


def test_the_likelihood_against_dense_matrices():
    x, y, domains = sample(120, 4, 8)
    clusters = np.arange(120) // 5
    y += 0.3 * np.random.default_rng(1).normal(size=24)[clusters]
    models = SubsetModels(np.column_stack([x, y]), domains, clusters % 3)
    assert models.fit([0, 2]).deviance == pytest.approx(dense_deviance(y, x[:, [0, 2]], domains, clusters), abs=0.01)


def test_the_lasso_against_scikit_learn_on_the_whole_sample():
    x, y, domains = sample(400, 25)
    y += x[:, 3:] @ np.linspace(0.12, 0, 22)
    weights, folds = np.random.default_rng(2).uniform(1, 5, 400), fold_of_rows(domains, None, 1)
    entries = entry_penalties(np.column_stack([x, np.ones(400), y]), weights, folds, [25])
    largest = np.abs(np.cov(x.T, y, aweights=weights, ddof=0)[-1, :-1]).max()
    penalties = largest * np.geomspace(1, 1e-3, PENALTIES)
    errors = LassoCV(alphas=penalties, cv=PredefinedSplit(folds)).fit(x, y, weights).mse_path_
    mean = np.average(errors, axis=1, weights=np.bincount(folds, weights))
    penalty = penalties[mean <= mean.min() + errors[mean.argmin()].std(ddof=1) / np.sqrt(10)][0]
    want = LassoCV(alphas=[penalty], cv=2).fit(x, y, weights).coef_ != 0
    assert list(entries[:25] > 0) == list(want) and 3 < want.sum() < 25
    assert all(len(set(folds[domains == domain])) == 1 for domain in range(30))


@pytest.mark.parametrize(("method", "penalty"), [("AIC", 2), ("BIC", np.log(200))])
def test_a_criterion_finds_the_best_subset(method, penalty):
    x, y, domains = sample(200, 5, 20)
    y += 0.06 * x[:, 3]
    models = SubsetModels(np.column_stack([x, np.ones(200), y]), domains, None)
    subsets = [subset for size in range(6) for subset in combinations(range(5), size)]
    best = min(subsets, key=lambda subset: models.fit([5, *subset]).deviance + penalty * len(subset))
    assert chosen(y, x, domains, method).terms == [f"x{at}" for at in best]


@pytest.mark.parametrize(
    ("method", "transformation"), [("lasso", "box.cox"), ("BIC", "log"), ("BIC", "dual"), ("BIC", "log.shift")]
)
def test_the_true_terms_and_those_to_keep_are_found_in_any_unit(method, transformation):
    x, level, domains = sample()
    found = chosen(
        2e4 * np.exp(level), 1e3 + x * 10.0 ** np.arange(-4, 8), domains, method, None, transformation, keep=["x7"]
    )
    assert found.terms == ["x0", "x1", "x2", "x7"]
    assert list(found.trace.loc[0, ["change", "term"]]) == ["kept", "x7"]


@pytest.mark.parametrize("method", METHODS)
def test_categories_move_whole_and_interactions_bring_their_margins(method):
    x, y, domains = sample(p=5)
    dummies = np.equal.outer(np.arange(len(y)) % 4, [1, 2, 3])
    matrix = np.column_stack([x, dummies, x[:, 3] * x[:, 4]])
    terms = [*plain_terms(5), Term("c", [5, 6, 7], frozenset("c")), Term("x3:x4", [8], frozenset(["x3", "x4"]))]
    found = chosen(y + 0.5 * dummies[:, 1] + 0.3 * matrix[:, 8], matrix, domains, method, terms)
    assert found.terms == [term.label for term in terms]


@pytest.mark.parametrize("method", METHODS)
def test_wide_and_collinear_candidates_give_a_model_that_can_be_fitted(method):
    x, y, domains = sample(80, 100, 10)
    x[:, 3:7] = np.column_stack([x[:, 0], x[:, 1] + x[:, 2], np.full(80, 0.1), np.zeros(80)])
    x[:, 60:] = x[:10, 60:][domains]
    columns = [int(label[1:]) for label in chosen(y, x, domains, method).terms]
    assert np.linalg.matrix_rank(np.column_stack([x[:, columns], np.ones(80)])) == len(columns) + 1 <= 40
    assert {0, 3} & set(columns) and sum(column >= 60 for column in columns) < 5


def test_the_lasso_drops_a_rival_but_not_a_square():
    x, y, domains = sample(p=5)
    x[:, 3], x[:, 4] = x[:, 0] + 0.4 * x[:, 3], (x[:, 1] - 3) ** 2
    terms = [*plain_terms(4), Term("square", [4], frozenset(["square"]), frozenset(["v"]))]
    terms[1] = Term("x1", [1], frozenset(["x1"]), frozenset(["v"]))
    found = chosen(y + 0.25 * x[:, 3] - 0.5 * x[:, 1] + 0.1 * x[:, 4], x, domains, "lasso", terms)
    assert found.terms == ["x0", "x1", "x2", "square"]
    assert list(found.trace.iloc[-1][["term", "by"]]) == ["x3", "VIF"]


def test_inflation_factors():
    x = sample(200, 3)[0] @ np.triu(np.ones((3, 3))) + 5
    others = np.column_stack([np.ones(200), x[:, 1:]])
    residuals = x[:, 0] - others @ np.linalg.lstsq(others, x[:, 0])[0]
    assert variance_inflation(x, [[0], [1], [2]])[0] == pytest.approx(x[:, 0].var() / residuals.var())
    recoded = np.column_stack([x[:, 0], x[:, 1] - x[:, 2], x[:, 2]])
    np.testing.assert_allclose(variance_inflation(x, [[0], [1, 2]]), variance_inflation(recoded, [[0], [1, 2]]))


def test_weak_covariates_survive_domains_that_differ_much():
    x, y, domains = sample()
    noise = np.random.default_rng(3).normal(size=len(y)) * np.geomspace(0.3, 4, 30)[domains]
    assert chosen(y + noise, x, domains, "lasso").terms == ["x0", "x1", "x2"]
