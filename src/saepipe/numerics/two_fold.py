"""The nested-error likelihood from cluster sums, and REML for the two-fold model (Marhuenda et al. 2017).

With the ratios r_c = σ²_cluster/σ²_e and r_u = σ²_u/σ²_e, a cluster's mean has the precision a = n/(1 + n r_c) about
its domain, and the a-weighted mean of a domain the precision b = A/(1 + A r_u), where A = Σa; both times 1/σ²_e.
The selection of terms and flex's search for λ use it too, also where each domain is one cluster.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import minimize

from saepipe._arrays import Array
from saepipe.numerics.segments import Segments

LARGEST_RATIO = 1e8


@dataclass(frozen=True)
class Variances:
    domain: float
    unit: float
    cluster: float = 0.0


class Whitened(NamedTuple):
    products: Array  # σ²_e Z′V⁻¹Z
    log_determinant: float  # of V/σ²_e
    a: Array
    total: Array  # A
    b: Array
    domain_means: Array  # (columns, domains)


@dataclass
class ClusterSums:
    """All that the likelihood needs of some columns Z."""

    within: Array  # their cross-products within clusters
    means: Array  # (columns, clusters)
    sizes: Array
    domains: Segments  # of clusters, not of rows

    @classmethod
    def of(cls, products: Array, sums: Array, sizes: Array, domains: Segments) -> Self:
        """From Z′Z, and the clusters' sums as (columns, clusters)."""
        return cls(products - sums / sizes @ sums.T, sums / sizes, sizes, domains)

    def of_columns(self, columns: Sequence[int]) -> Self:
        return replace(self, within=self.within[np.ix_(columns, columns)], means=self.means[list(columns)])

    def combined(self, coefficients: Array) -> Self:
        """Of the one column Z·coefficients."""
        row = coefficients[None]
        return replace(self, within=row @ self.within @ row.T, means=row @ self.means)

    def whitened(self, domain_ratio: float, cluster_ratio: float = 0.0) -> Whitened:
        domains, products = self.domains, self.within
        total = a = self.sizes / (1 + self.sizes * cluster_ratio)
        domain_means = self.means
        if len(domains) < len(a):
            total = domains.sum(a)
            domain_means = domains.sum(a * self.means) / total
            deviations = self.means - domains.spread(domain_means)
            products = products + (deviations * a) @ deviations.T
        b = total / (1 + total * domain_ratio)
        log_determinant = np.log1p(self.sizes * cluster_ratio).sum() + np.log1p(total * domain_ratio).sum()
        return Whitened(products + (domain_means * b) @ domain_means.T, log_determinant, a, total, b, domain_means)


class _Solution(NamedTuple):
    deviance: float
    gradient: Array  # by r_u and r_c
    beta: Array
    squares: float


@dataclass
class TwoFold:
    """A sample's design: orthonormal columns, with the rows sorted by domain and cluster."""

    basis: Array
    cluster_sizes: Array
    cluster_counts: Array  # in each domain

    @cached_property
    def clusters(self) -> Segments:
        return Segments(self.cluster_sizes)

    @cached_property
    def domains(self) -> Segments:
        """Of clusters, not of rows."""
        return Segments(self.cluster_counts)

    @cached_property
    def _means(self) -> Array:
        return self.clusters.sum(self.basis.T) / self.cluster_sizes

    @cached_property
    def _within(self) -> Array:
        centred = self.basis.T - self.clusters.spread(self._means)
        return centred @ centred.T

    @property
    def degrees(self) -> int:
        return self.basis.shape[0] - self.basis.shape[1]

    @property
    def separates_variances(self) -> bool:
        """Whether the covariates leave any variation within clusters, and between the clusters of a domain."""
        spread = self._means - self.domains.spread(self.domains.sum(self._means) / self.cluster_counts)
        within = len(self.basis) - len(self.cluster_sizes) - np.linalg.matrix_rank(self._within, tol=1e-10)
        sizes, axes = np.linalg.eigh(self._within)
        constant_in_clusters = axes[:, sizes < 1e-10].T @ spread
        used_up = np.linalg.matrix_rank(constant_in_clusters, tol=1e-8) if len(constant_in_clusters) else 0
        return bool(within > 0 and len(self.cluster_sizes) - len(self.cluster_counts) > used_up)

    def _solve(self, sums: ClusterSums, domain_ratio: float, cluster_ratio: float) -> _Solution:
        """The deviance (n − p) log RSS + log|V| + log|X′V⁻¹X|, with its gradient."""
        products, log_determinant, a, total, b, domain_means = sums.whitened(domain_ratio, cluster_ratio)
        domains = self.domains
        inverse = np.linalg.inv(products[:-1, :-1])
        beta = inverse @ products[:-1, -1]
        squares = max(products[-1, -1] - products[:-1, -1] @ beta, 1e-300)
        deviance = self.degrees * np.log(squares) + log_determinant - np.linalg.slogdet(inverse)[1]

        def slope(trace: float, scores: Array) -> float:
            """From tr(V⁻¹ZZ′) and Z′V⁻¹[X, r], for the indicators Z of the domains or of the clusters."""
            errors = scores[-1] - beta @ scores[:-1]
            explained = np.vdot(inverse @ scores[:-1], scores[:-1])
            return float(trace - explained - self.degrees * (errors @ errors) / squares)

        gamma = domain_ratio * b
        by_domain = slope(trace=b.sum(), scores=b * domain_means)
        by_cluster = slope(
            trace=a.sum() - domains.sum(a**2) @ (gamma / total),
            scores=a * (sums.means - domains.spread(gamma * domain_means)),
        )
        return _Solution(float(deviance), np.array([by_domain, by_cluster]), beta, float(squares))

    def _search(self, response: Array) -> tuple[Array, _Solution]:
        """REML's (r_u, r_c), from the columns [X, r]. The least-squares residuals r keep all their digits."""
        residuals = response - self.basis @ (response @ self.basis)
        means = self.clusters.sum(residuals) / self.cluster_sizes
        residuals -= self.clusters.spread(means)
        cross = residuals @ self.basis
        within = np.block([[self._within, cross[:, None]], [cross, residuals @ residuals]])
        sums = ClusterSums(within, np.vstack([self._means, means]), self.cluster_sizes, self.domains)
        # In log(1 + ratio/offset) the deviance is nearly quadratic, and a ratio of 0 can still be reached.
        offsets = 1 / np.array([self.domains.sum(self.cluster_sizes).mean(), self.cluster_sizes.mean()])
        scale = np.sqrt([len(self.cluster_counts), len(self.cluster_sizes)])

        def ratios(point: Array) -> Array:
            return offsets * np.expm1(point / scale)

        def objective(point: Array) -> tuple[float, Array]:
            found = self._solve(sums, *ratios(point))
            return found.deviance, found.gradient * (ratios(point) + offsets) / scale

        bounds = [(0, high) for high in scale * np.log1p(LARGEST_RATIO / offsets)]
        start = scale * np.log1p(0.1 / offsets)
        found = minimize(
            objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 0, "gtol": 1e-5}
        )
        return ratios(found.x), self._solve(sums, *ratios(found.x))

    def deviance(self, response: Array) -> float:
        """−2 × the restricted log-likelihood at its maximum, up to a constant."""
        return self._search(response)[1].deviance

    def fit(self, response: Array) -> tuple[Array, Variances]:
        (domain_ratio, cluster_ratio), solution = self._search(response)
        sigma2_e = solution.squares / self.degrees
        variances = Variances(float(domain_ratio * sigma2_e), unit=sigma2_e, cluster=float(cluster_ratio * sigma2_e))
        return response @ self.basis + solution.beta, variances
