"""The nested-error model by maximum likelihood, for any subset of the columns, from sums that are taken once.

With ratios ρ_u and ρ_v of the domains' and the clusters' variance to σ²_e, a cluster's sums s_c and size n_c give

    a_c = 1 / (1 + ρ_v n_c),   t_d = Σ a_c s_c,   m_d = Σ a_c n_c,
    σ²_e Z′V⁻¹Z = Z′Z − ρ_v Σ a_c s_c s_c′ − ρ_u Σ t_d t_d′ / (1 + ρ_u m_d).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import csr_array

from saepipe._arrays import Array

COLLINEAR = 1e-9  # the share of a column's variation that the others must leave
EXACT = 1e-12  # the same for the response
LARGEST_RATIO = 1e4


@dataclass(frozen=True)
class SubsetFit:
    ratios: Array  # ρ_u and ρ_v
    deviance: float  # −2 × the log-likelihood


class SubsetModels:
    """`data` holds the columns and then the response, with its rows sorted by domain."""

    def __init__(self, data: Array, domains: Array, clusters: Array | None) -> None:
        self.n_units, self.response = len(data), data.shape[1] - 1
        cells = domains if clusters is None else domains.astype(np.int64) * (int(clusters.max()) + 1) + clusters
        _, first_rows, cell_of_row, self.sizes = np.unique(
            cells, return_index=True, return_inverse=True, return_counts=True
        )
        self.domain_starts = np.unique(domains[first_rows], return_index=True)[1]
        self.has_clusters = len(self.domain_starts) < len(self.sizes) < self.n_units
        self.sums = csr_array((np.ones(self.n_units), (cell_of_row, np.arange(self.n_units)))) @ data
        self.products = data.T @ data

    def _by_domain(self, values: Array) -> Array:
        return np.add.reduceat(values, self.domain_starts)

    @property
    def is_contextual(self) -> Array:
        """Which columns do not vary within domains."""
        between = (self._by_domain(self.sums) ** 2 / self._by_domain(self.sizes)[:, None]).sum(axis=0)
        return between >= (1 - COLLINEAR) * np.diag(self.products)

    def _whitened(self, products: Array, sums: Array, ratios: Array) -> tuple[Array, float]:
        """σ²_e Z′V⁻¹Z, and log |V / σ²_e|."""
        of_domain, of_cluster = ratios
        a = 1 / (1 + of_cluster * self.sizes)
        t, m = self._by_domain(a[:, None] * sums), self._by_domain(a * self.sizes)
        scaled = t * np.sqrt(of_domain / (1 + of_domain * m))[:, None]
        products = products - scaled.T @ scaled
        if of_cluster:
            scaled = sums * np.sqrt(of_cluster * a)[:, None]
            products = products - scaled.T @ scaled
        return products, float(np.log1p(of_domain * m).sum() - np.log(a).sum())

    def _floored(self, squares: float) -> float:
        return max(squares, EXACT * self.products[-1, -1])

    def _best_ratios(self, squares: Array, sums: Array, start: Array) -> SubsetFit:
        """For given residuals, by their sum of squares and their sums in the clusters."""
        typical_sizes = self.n_units / np.array([len(self.domain_starts), len(self.sizes)])

        def ratios_at(logs: Array) -> Array:  # on a scale where the likelihood is nearly quadratic
            return np.expm1(np.append(logs, 0.0)[:2]) / typical_sizes

        def deviance(logs: Array) -> float:
            whitened, log_determinant = self._whitened(squares, sums, ratios_at(logs))
            variance = self._floored(whitened.item()) / self.n_units
            return self.n_units * (np.log(2 * np.pi * variance) + 1) + log_determinant

        free = slice(1 + self.has_clusters)
        bounds = [(0, high) for high in np.log1p(LARGEST_RATIO * typical_sizes[free])]
        options = {"eps": 1e-6, "ftol": 1e-11, "gtol": 1e-2}
        found = minimize(deviance, np.log1p(start * typical_sizes)[free], bounds=bounds, options=options)
        return SubsetFit(ratios_at(found.x), float(found.fun))

    def fit(self, columns: Sequence[int], start: SubsetFit | None = None) -> SubsetFit:
        """Alternates between the coefficients and the ratios."""
        used = [*columns, self.response]
        products, sums = self.products[np.ix_(used, used)], self.sums[:, used]
        fit = SubsetFit(start.ratios if start else np.array([0.1, 0.0]), np.inf)
        for _ in range(50):
            whitened, _ = self._whitened(products, sums, fit.ratios)
            to_residual = np.append(-np.linalg.solve(whitened[:-1, :-1], whitened[:-1, -1]), 1.0)[:, None]
            before, fit = fit, self._best_ratios(to_residual.T @ products @ to_residual, sums @ to_residual, fit.ratios)
            if before.deviance - fit.deviance < 1e-3:
                break
        return fit

    def _change(self, before: float, after: float) -> float:
        return float(self.n_units * np.log(self._floored(after) / self._floored(before)))

    def changes_by_adding(self, columns: Sequence[int], groups: Sequence[Sequence[int]], ratios: Array) -> Array:
        """The change in the deviance at these ratios; infinite for a group that would make the model collinear."""
        whitened, _ = self._whitened(self.products, self.sums, ratios)
        left = partialled(whitened, columns)
        changes = np.full(len(groups), np.inf)
        for at, group in enumerate(groups):
            block, with_response = left[np.ix_(group, group)], left[list(group), -1]
            if np.linalg.eigvalsh(block)[0] > COLLINEAR * self.n_units:
                explained = with_response @ np.linalg.solve(block, with_response)
                changes[at] = self._change(left[-1, -1], left[-1, -1] - explained)
        return changes

    def changes_by_dropping(self, columns: Sequence[int], groups: Sequence[Sequence[int]], ratios: Array) -> Array:
        used = [*columns, self.response]
        whitened, _ = self._whitened(self.products[np.ix_(used, used)], self.sums[:, used], ratios)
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


def partialled(products: Array, columns: Sequence[int]) -> Array:
    """The cross-products of the residuals from a regression on some of the columns."""
    rows = products[list(columns)]
    return products - rows.T @ np.linalg.solve(rows[:, list(columns)], rows)
