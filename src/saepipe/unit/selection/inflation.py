"""Variance inflation factors."""

from collections.abc import Sequence

import numpy as np

from saepipe._arrays import Array


def inflation_from(products: Array, groups: Sequence[Sequence[int]]) -> Array:
    """From the cross-products of centred columns, which must not be collinear.

    A group of columns gets Fox and Monette's (1992) generalised factor to the power of 1 / their number. That is
    on the scale of the ordinary factor, and the same whichever category is the reference.
    """
    scale = np.sqrt(np.diag(products))
    correlations = products / np.outer(scale, scale)
    inverse = np.linalg.inv(correlations)
    factors = np.empty(len(groups))
    for at, group in enumerate(groups):
        block = np.ix_(group, group)
        factors[at] = np.exp(np.linalg.slogdet(correlations[block] @ inverse[block])[1] / len(group))
    return factors


def variance_inflation(matrix: Array, groups: Sequence[Sequence[int]]) -> Array:
    """The factor of each group of columns among those of all groups. Leave the intercept out of them."""
    if not groups:
        return np.empty(0)
    covariates = matrix[:, [column for group in groups for column in group]]
    centred = covariates - covariates.mean(axis=0)
    products = centred.T @ centred
    scale = np.sqrt(np.diag(products))
    if not scale.all() or np.linalg.eigvalsh(products / np.outer(scale, scale))[0] < 1e-12:
        products = covariates.T @ covariates  # the columns make the constant, so the model has no intercept
    ends = np.cumsum([len(group) for group in groups])
    return inflation_from(products, [range(end - len(group), end) for end, group in zip(ends, groups, strict=True)])
