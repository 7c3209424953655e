"""The nested-error model by maximum likelihood, for any subset of the columns, from sums that are taken once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import csr_array

from saepipe._arrays import Array
from saepipe.numerics.segments import Segments
from saepipe.numerics.two_fold import ClusterSums

COLLINEAR = 1e-9  # the share of a column's variation that the others must leave
EXACT = 1e-12  # the same for the response
LARGEST_RATIO = 1e4


@dataclass(frozen=True)
class SubsetFit:
    ratios: Array  # of the domains' and the clusters' variance to σ²_e
    deviance: float  # −2 × the log-likelihood


class SubsetModels:
    """`data` holds the columns and then the response, with its rows sorted by domain."""

    def __init__(self, data: Array, domains: Array, clusters: Array | None) -> None:
        self.n_units, self.response = len(data), data.shape[1] - 1
        keys = domains if clusters is None else domains.astype(np.int64) * (int(clusters.max()) + 1) + clusters
        _, first_rows, cluster_of_row, sizes = np.unique(keys, True, True, return_counts=True)
        of_domains = Segments(np.unique(domains[first_rows], return_counts=True)[1])
        self.n_domains, self.products = len(of_domains), data.T @ data
        self.has_clusters = self.n_domains < len(sizes) < self.n_units
        sums = csr_array((np.ones(self.n_units), (cluster_of_row, np.arange(self.n_units)))) @ data
        if not self.has_clusters:
            sums, sizes, of_domains = of_domains.sum(sums.T).T, of_domains.sum(sizes), Segments(np.ones(self.n_domains))
        self.sums = ClusterSums.of(self.products, np.ascontiguousarray(sums.T), sizes, of_domains)

    @property
    def is_contextual(self) -> Array:
        """Which columns do not vary within domains."""
        parts = self.sums.whitened(0.0)
        return parts.domain_means**2 @ parts.total >= (1 - COLLINEAR) * np.diag(self.products)

    def _floored(self, squares: float) -> float:
        return max(squares, EXACT * self.products[-1, -1])

    def _best_ratios(self, residuals: ClusterSums, start: Array) -> SubsetFit:
        """The maximum of the likelihood at given coefficients."""
        typical_sizes = self.n_units / np.array([self.n_domains, len(self.sums.sizes)])

        def ratios_at(logs: Array) -> Array:  # on a scale where the likelihood is nearly quadratic
            return np.expm1(np.append(logs, 0.0)[:2]) / typical_sizes

        def deviance(logs: Array) -> float:
            whitened, log_determinant = residuals.whitened(*ratios_at(logs))[:2]
            variance = self._floored(whitened.item()) / self.n_units
            return self.n_units * (np.log(2 * np.pi * variance) + 1) + log_determinant

        free = slice(1 + self.has_clusters)
        bounds = [(0, high) for high in np.log1p(LARGEST_RATIO * typical_sizes[free])]
        options = {"eps": 1e-6, "ftol": 1e-11, "gtol": 1e-2}
        found = minimize(deviance, np.log1p(start * typical_sizes)[free], bounds=bounds, options=options)
        return SubsetFit(ratios_at(found.x), float(found.fun))

    def fit(self, columns: Sequence[int], start: SubsetFit | None = None) -> SubsetFit:
        """Alternates between the coefficients and the ratios."""
        sums = self.sums.of_columns([*columns, self.response])
        fit = SubsetFit(start.ratios if start else np.array([0.1, 0.0]), np.inf)
        for _ in range(50):
            whitened = sums.whitened(*fit.ratios).products
            to_residual = np.append(-np.linalg.solve(whitened[:-1, :-1], whitened[:-1, -1]), 1.0)
            before, fit = fit, self._best_ratios(sums.combined(to_residual), fit.ratios)
            if before.deviance - fit.deviance < 1e-3:
                break
        return fit

    def _change(self, before: float, after: float) -> float:
        return float(self.n_units * np.log(self._floored(after) / self._floored(before)))

    def changes_by_adding(self, columns: Sequence[int], groups: Sequence[Sequence[int]], ratios: Array) -> Array:
        """The change in the deviance at these ratios; infinite for a group that would make the model collinear."""
        products = self.sums.whitened(*ratios).products
        rows = products[list(columns)]
        left = products - rows.T @ np.linalg.solve(rows[:, list(columns)], rows)  # of the residuals from `columns`
        changes = np.full(len(groups), np.inf)
        for at, group in enumerate(groups):
            block, with_response = left[np.ix_(group, group)], left[list(group), -1]
            if np.linalg.eigvalsh(block)[0] > COLLINEAR * self.n_units:
                explained = with_response @ np.linalg.solve(block, with_response)
                changes[at] = self._change(left[-1, -1], left[-1, -1] - explained)
        return changes

    def changes_by_dropping(self, columns: Sequence[int], groups: Sequence[Sequence[int]], ratios: Array) -> Array:
        """The change in the deviance at these ratios, for each group."""
        whitened = self.sums.of_columns([*columns, self.response]).whitened(*ratios).products
        inverse = np.linalg.inv(whitened[:-1, :-1])
        beta = inverse @ whitened[:-1, -1]
        squares, position = whitened[-1, -1] - beta @ whitened[:-1, -1], {c: at for at, c in enumerate(columns)}
        changes = np.empty(len(groups))
        for at, group in enumerate(groups):
            own = [position[column] for column in group]
            lost = beta[own] @ np.linalg.solve(inverse[np.ix_(own, own)], beta[own])
            changes[at] = self._change(squares, squares + lost)
        return changes

    def has_full_rank(self, columns: Sequence[int]) -> bool:
        try:
            pivots = np.diag(np.linalg.cholesky(self.products[np.ix_(columns, columns)])) ** 2
        except np.linalg.LinAlgError:
            return False
        return bool((pivots > COLLINEAR * self.n_units).all())
