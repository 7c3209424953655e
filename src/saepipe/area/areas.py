"""The arrays that every area-level model starts from, and those it ends with."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from saepipe._arrays import Array


@dataclass
class Areas:
    """A row for each domain; or for each of its years or responses, as blocks.py lays them out."""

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

    def rough_variance(self, y: Array) -> float:
        """Of the effects, to start a search from: by moments, but well above 0."""
        squares = (y - self.x @ (y @ self.x)) ** 2
        return float(max(np.mean(squares - self.psi), 0.2 * np.median(squares), 0.05 * self.typical_variance))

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
    # Of a model with more parameters than σ² and ρ: where its search ended. σ² is then its effects' mean variance.
    point: Array = field(default_factory=lambda: np.empty(0))
