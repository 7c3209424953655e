"""The arrays that every area-level model starts from and ends with, and the covariances that it works through.

Those are G, of the domain effects, and V = G + Ψ, of the direct estimates. Neither is ever formed.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from saepipe._arrays import Array

RHO_LIMIT = 0.999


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


class Covariance(Protocol):
    @property
    def log_determinant(self) -> float: ...

    @property
    def effect_variances(self) -> Array:
        """The diagonal of G, for all domains."""

    def solve(self, columns: Array) -> Array:
        """V⁻¹ times columns over the sampled domains."""

    def expected_effects(self, residuals: Array) -> Array:
        """GV⁻¹ times columns over the sampled domains, for all domains."""


@dataclass
class Independent:
    areas: Areas
    sigma2: float

    @property
    def log_determinant(self) -> float:
        return float(np.log(self.sigma2 + self.areas.psi).sum())

    @property
    def effect_variances(self) -> Array:
        return np.full(len(self.areas.sampled), self.sigma2)

    def solve(self, columns: Array) -> Array:
        return columns / (self.sigma2 + self.areas.psi)[:, None]

    def expected_effects(self, residuals: Array) -> Array:
        return self.areas.padded(self.sigma2 * self.solve(residuals))
