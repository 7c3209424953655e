"""MSEs of linear combinations of the true values, such as a region's mean or the change between two years.

A set of combinations is a sparse matrix with a row for each. An MSE method gives one array: first the MSEs of the
model's own rows, and then those of the combinations.
"""

from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from saepipe._arrays import Array

Combinations: TypeAlias = Any  # a SciPy csr_array


def no_combinations(size: int) -> Combinations:
    return sparse.csr_array((0, size))


def extended(values: Array, combinations: Combinations) -> Array:
    """The values, followed by their combinations."""
    return np.concatenate([values, combinations @ values]) if combinations.shape[0] else values


def of_independent(variances: Array, combinations: Combinations) -> Array:
    """Variances of independent errors, followed by those of their combinations."""
    return np.concatenate([variances, combinations.power(2) @ variances]) if combinations.shape[0] else variances


def of_shared(loadings: Array, combinations: Combinations) -> Array:
    """The same for errors with the covariance LL′, as the error of β gives."""
    return (extended(loadings, combinations) ** 2).sum(axis=1)


def of_blocks(blocks: Array, combinations: Combinations) -> Array:
    """The same for errors with a block of covariances in each domain."""
    domains = np.arange(len(blocks) + 1)
    covariance = sparse.bsr_array((blocks, domains[:-1], domains)).tocsr()
    combined = (combinations @ covariance).multiply(combinations).sum(axis=1)
    return np.concatenate([covariance.diagonal(), combined])
