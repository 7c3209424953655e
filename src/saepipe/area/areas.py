"""The arrays that every area-level model starts from, and those it ends with."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from saepipe._arrays import Array


@dataclass
class Areas:
    basis: Array  # for all domains; its sampled rows are orthonormal
    sampled: Array
    psi: Array  # the sampling variances of the sampled domains

    @cached_property
    def x(self) -> Array:
        return self.basis[self.sampled]

    @cached_property
    def typical_variance(self) -> float:
        """Gives every search its scale, so that none depends on the unit."""
        return float(np.median(self.psi))

    def padded(self, values: Array, fill: float = 0.0) -> Array:
        """Values of the sampled domains, placed among all."""
        whole = np.full((len(self.sampled), *values.shape[1:]), fill)
        whole[self.sampled] = values
        return whole

    def quadratic(self, matrix: Array) -> Array:
        """x′ matrix x for every domain."""
        return np.einsum("ij,ij->i", self.basis @ matrix, self.basis)


@dataclass
class AreaFit:
    """Estimates on the model's scale. The coefficients belong to the orthonormal basis."""

    beta: Array
    beta_covariance: Array
    sigma2: float
    prediction: Array
    rho: float = 0.0
    converged: bool = True
