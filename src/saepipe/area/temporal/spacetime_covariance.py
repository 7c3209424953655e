"""The covariance of SAR(1) domain effects u plus effects v by year: V = σ²ZΩZ′ + B, with B block-diagonal.

Eliminating v domain by domain leaves a spatial Fay–Herriot model in u, whose data have the precisions 1′B⁻¹1.
With the M of spatial/covariance.py for that model, V⁻¹ = B⁻¹ − σ²B⁻¹ZM⁻¹Z′B⁻¹. Z′ sums a grid over the years.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from saepipe._arrays import Array
from saepipe.area.core.areas import Areas
from saepipe.area.core.blocks import Blocks
from saepipe.area.spatial.covariance import Autoregressive, Process


@dataclass
class SpaceTime(Blocks):
    """What it inherits as `effects`, `precision` and `shrinkage` is that of v alone."""

    process: Process
    sigma2: float

    @classmethod
    def around(cls, within: Blocks, process: Process, sigma2: float) -> "SpaceTime":
        """Shares the inverse of B, which many values of σ² and ρ can use."""
        covariance = cls(within.areas, within.effects, within.errors, process, sigma2)
        covariance.precision, covariance.within_log_determinant = within.precision, within.log_determinant
        return covariance

    @cached_property
    def within_log_determinant(self) -> float:
        return Blocks(self.areas, self.effects, self.errors).log_determinant

    @cached_property
    def year_weights(self) -> Array:
        """B⁻¹1, by domain and year."""
        return np.einsum("dij->di", self.precision)

    @cached_property
    def between(self) -> Autoregressive:
        precisions = self.year_weights.sum(axis=1)
        sampled = precisions > 0
        domains = Areas(basis=np.empty((len(sampled), 0)), sampled=sampled, psi=1 / precisions[sampled])
        return Autoregressive(domains, self.process, self.sigma2)

    @cached_property
    def log_determinant(self) -> float:
        log_k = 2 * self.process.factor.log_determinant
        return self.within_log_determinant + self.between.factor.log_determinant - log_k

    @property
    def effect_variances(self) -> Array:
        return (self.between.effect_variances[:, None] + np.diag(self.effects)).ravel()

    def inverse_times(self, grid: Array) -> Array:
        within = self.precision @ grid
        domain_effects = self.sigma2 * self.between.factor.solve(within.sum(axis=1))
        return within - self.year_weights[:, :, None] * domain_effects[:, None, :]

    def effects_times(self, grid: Array) -> Array:
        return self.effects @ grid + self.sigma2 * self.process.omega(grid.sum(axis=1))[:, None, :]

    def drawn_effects(self, rng: np.random.Generator) -> Array:
        innovations = np.sqrt(self.sigma2) * rng.standard_normal(len(self.errors))
        return np.repeat(self.between.effects_from(innovations), len(self.effects)) + super().drawn_effects(rng)
