"""A weighted lasso, with its penalty chosen by cross-validation and the one-standard-error rule.

Every fit needs only cross-products, which one pass over the sample gives for all folds.
"""

import warnings
from collections.abc import Sequence

import numpy as np

from saepipe._arrays import Array
from saepipe._resampling import Purpose, stream

FOLDS = 10
PENALTIES = 80
SMALLEST_PENALTY = 1e-3  # relative to that which leaves no column
SMALLEST_PENALTY_IF_WIDE = 1e-2


def fold_of_rows(domains: Array, clusters: Array | None, seed: int) -> Array:
    """Whole domains, or whole clusters if a fold would have under two domains."""
    groups = np.unique(domains, return_inverse=True)[1]
    if clusters is not None and groups.max() + 1 < 2 * FOLDS:
        groups = np.unique(np.column_stack([domains, clusters]), axis=0, return_inverse=True)[1].ravel()
    return stream(seed, Purpose.FOLDS, 1).permutation(groups.max() + 1)[groups] % FOLDS


def _without_free(products: Array, free: list[int]) -> tuple[Array, Array]:
    """Regression on the unpenalised columns, of which a fold may lack some: coefficients and residual products."""
    coefficients = np.linalg.lstsq(products[np.ix_(free, free)], products[free], rcond=1e-10)[0]
    return coefficients, products - products[:, free] @ coefficients


def _path(products: Array, free: list[int], penalised: list[int], penalties: Array) -> Array:
    """For each penalty, a column v such that data @ v are the residuals. `products` are weighted means."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import lasso_path

    on_free, left = _without_free(products, free)
    used = [*penalised, len(products) - 1]
    # A square matrix with the same cross-products stands in for the sample.
    values, vectors = np.linalg.eigh(left[np.ix_(used, used)])
    root = np.sqrt(len(used) * values.clip(0, None))[:, None] * vectors.T
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # at the smallest penalties, among collinear columns
        slopes = lasso_path(root[:, :-1], root[:, -1], alphas=penalties, precompute=True, tol=1e-6)[1]
    to_residuals = np.zeros((len(products), len(penalties)))
    to_residuals[used] = np.vstack([-slopes, np.ones(len(penalties))])
    to_residuals[free] = -on_free @ to_residuals
    return to_residuals


def _within_one_standard_error(errors: Array, fold_weights: Array) -> int:
    """The largest such penalty, from the errors by fold and penalty.

    Folds of whole domains can differ by more than weak covariates explain, and the plain rule then selects nothing.
    So the standard error is at most that of the gain over the empty model, from which those differences cancel.
    """

    def standard_error(values: Array) -> float:
        return float(np.sqrt(np.cov(values, aweights=fold_weights) / len(values)))

    mean = np.average(errors, axis=0, weights=fold_weights)
    best = mean.argmin()
    margin = min(standard_error(errors[:, best]), standard_error(errors[:, 0] - errors[:, best]))
    return int(np.flatnonzero(mean <= mean[best] + margin)[0])


def entry_penalties(data: Array, weights: Array, folds: Array, unpenalised: Sequence[int]) -> Array:
    """For each column that the lasso selects, the penalty at which it enters; 0 for the others.

    `data` holds standardised columns and then the response.
    """
    free, entries = list(unpenalised), np.zeros(data.shape[1] - 1)
    penalised = [column for column in range(len(entries)) if column not in free]
    by_fold, fold_weights = [], np.bincount(folds, weights)
    for fold in range(len(fold_weights)):
        rows = data[folds == fold] * np.sqrt(weights[folds == fold])[:, None]
        by_fold.append(rows.T @ rows)
    products, total = np.sum(by_fold, axis=0), fold_weights.sum()
    largest = np.abs(_without_free(products / total, free)[1][penalised, -1]).max(initial=0)
    if largest < 1e-12 or len(by_fold) < 2:
        return entries
    smallest = SMALLEST_PENALTY if len(data) > 2 * len(entries) else SMALLEST_PENALTY_IF_WIDE
    penalties = largest * np.geomspace(1, smallest, PENALTIES)

    errors = np.empty((len(by_fold), PENALTIES))
    for fold, (own, weight) in enumerate(zip(by_fold, fold_weights, strict=True)):
        to_residuals = _path((products - own) / (total - weight), free, penalised, penalties)
        errors[fold] = (to_residuals * (own @ to_residuals)).sum(axis=0) / weight
    chosen = _within_one_standard_error(errors, fold_weights)

    active = np.abs(_path(products / total, free, penalised, penalties[: chosen + 1])[penalised]) > 1e-10
    entries[penalised] = np.where(active[:, -1], penalties[active.argmax(axis=1)], 0)
    return entries
