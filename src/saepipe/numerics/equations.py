"""The estimating equations of Guadarrama, Molina and Rao (2018) at known variances; without weights, those of GLS."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from saepipe._arrays import Array
from saepipe.numerics.segments import Segments
from saepipe.numerics.two_fold import Variances


@dataclass
class Equations:
    """The one-fold model. Methods take values with the units on the last axis."""

    basis: Array
    domains: Segments
    weights: Array
    variances: Variances

    @cached_property
    def shares(self) -> Array:
        """Of each unit in its domain's mean."""
        return self.weights / self.domains.spread(self.domains.sum(self.weights))

    @cached_property
    def mean_variances(self) -> Array:
        """Of each domain's mean, given its effect."""
        return self.variances.unit * self.domains.sum(self.shares**2)

    @cached_property
    def gamma(self) -> Array:
        return self.variances.domain / (self.variances.domain + self.mean_variances)

    def domain_effects(self, residuals: Array) -> Array:
        return self.gamma * self.domains.sum(self.shares * residuals)

    @cached_property
    def cluster_gamma(self) -> Array:
        return np.empty(0)

    def cluster_effects(self, residuals: Array) -> Array:
        return np.empty(0)

    def conditional(self, residuals: Array) -> Array:
        """The residuals less their predicted effects. Without weights, that is σ²_e V⁻¹ times them."""
        return residuals - self.domains.spread(self.domain_effects(residuals))

    @property
    def own_parts(self) -> Array:
        """How much of a unit's own residual stays in `conditional`."""
        return 1 - self.domains.spread(self.gamma) * self.shares

    @cached_property
    def instruments(self) -> Array:
        return (self.weights * self.conditional(self.basis.T)).T

    def coefficients(self, values: Array) -> Array:
        return np.linalg.solve(self.instruments.T @ self.basis, values @ self.instruments)

    def score_covariance(self) -> Array:
        """Of the instruments times the response."""
        sums = self.domains.sum(self.instruments.T)
        return self.variances.unit * self.instruments.T @ self.instruments + self.variances.domain * sums @ sums.T


@dataclass
class ClusteredEquations(Equations):
    """The two-fold model. A cluster counts in its domain's mean by its weight times 1 − γ_c, which is GLS where the
    weights are equal, and the one-fold equations where the clusters' variance is 0."""

    clusters: Segments

    @cached_property
    def cluster_shares(self) -> Array:
        """Of each unit in its cluster's mean."""
        return self.weights / self.clusters.spread(self.clusters.sum(self.weights))

    @cached_property
    def cluster_gamma(self) -> Array:
        noise = self.variances.unit * self.clusters.sum(self.cluster_shares**2)
        return self.variances.cluster / (self.variances.cluster + noise)

    @cached_property
    def shares(self) -> Array:
        counted = self.weights * self.clusters.spread(1 - self.cluster_gamma)
        return counted / self.domains.spread(self.domains.sum(counted))

    @cached_property
    def mean_variances(self) -> Array:
        share_of_cluster = self.clusters.spread(self.clusters.sum(self.shares))
        from_clusters = self.variances.cluster * self.domains.sum(self.shares * share_of_cluster)
        return from_clusters + self.variances.unit * self.domains.sum(self.shares**2)

    def cluster_effects(self, residuals: Array) -> Array:
        return self.cluster_gamma * self.clusters.sum(self.cluster_shares * super().conditional(residuals))

    def conditional(self, residuals: Array) -> Array:
        return super().conditional(residuals) - self.clusters.spread(self.cluster_effects(residuals))

    @property
    def own_parts(self) -> Array:
        cluster_gamma = self.clusters.spread(self.cluster_gamma)
        through_domain = (1 - cluster_gamma) * self.domains.spread(self.gamma) * self.shares
        return 1 - cluster_gamma * self.cluster_shares - through_domain

    def score_covariance(self) -> Array:
        sums = self.clusters.sum(self.instruments.T)
        return super().score_covariance() + self.variances.cluster * sums @ sums.T
