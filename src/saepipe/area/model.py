"""What the parts of an area-level model have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from saepipe._arrays import Array
from saepipe.area.covariance import Covariance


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


@dataclass
class AreaModel(ABC):
    """A way to fit. Variants differ in this, in the covariance, in the scale and in the MSE."""

    areas: Areas
    method: str
    tol: float
    maxit: int

    @abstractmethod
    def fit(self, y: Array) -> AreaFit: ...

    @abstractmethod
    def covariance(self, sigma2: float, rho: float) -> Covariance: ...

    @property
    def block_size(self) -> int:
        """How many responses it is worth fitting at once."""
        return 1

    def fit_many(self, responses: Array) -> list[AreaFit]:
        return [self.fit(y) for y in responses]

    def best_linear(self, y: Array, sigma2: float, rho: float = 0.0) -> AreaFit:
        """GLS and the BLUP at given variance parameters."""
        areas, covariance = self.areas, self.covariance(sigma2, rho)
        weighted = covariance.solve(areas.x)
        beta_covariance = np.linalg.inv(areas.x.T @ weighted)
        beta = beta_covariance @ (y @ weighted)
        effects = covariance.expected_effects((y - areas.x @ beta)[:, None])[:, 0]
        return AreaFit(beta, beta_covariance, sigma2, areas.basis @ beta + effects, rho)

    def log_likelihood(self, y: Array, fit: AreaFit) -> float:
        covariance, residuals = self.covariance(fit.sigma2, fit.rho), y - self.areas.x @ fit.beta
        squares = residuals @ covariance.solve(residuals[:, None])[:, 0]
        return float(-(len(y) * np.log(2 * np.pi) + covariance.log_determinant + squares) / 2)
