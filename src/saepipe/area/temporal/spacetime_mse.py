"""g₁ + 2g₃ of the spatio-temporal model, from sparse solves. The notation is that of spacetime_covariance.py.

For a combination c of the true values let a = c − V⁻¹Gc. Then g₁ = c′Ga and g₃ = ΣF^jk (G_j a)′V⁻¹(G_k a), where F is
the average information. The directions G_j are ZΩZ′, ZΩSΩZ′ with S the derivative of Ω⁻¹ by ρ, and the derivatives
A_j of the covariance A of v.
"""

import numpy as np

from saepipe._arrays import Array, spans
from saepipe.area.core.block_model import BlockGls
from saepipe.area.core.blocks import rows_of, transposed, whitening
from saepipe.area.core.combinations import Combinations, of_blocks
from saepipe.area.spatial.covariance import VALUES_AT_ONCE, Inverse, unit_columns
from saepipe.area.temporal.spacetime_covariance import SpaceTime


def from_domain_effects(covariance: SpaceTime) -> Array:
    """What u adds to g₁."""
    return (covariance.between.posterior_variances[:, None] * covariance.shrinkage.sum(axis=2) ** 2).ravel()


class SecondOrder:
    def __init__(self, covariance: SpaceTime, time_directions: Array, y: Array) -> None:
        self.covariance, self.time_directions = covariance, time_directions
        self.n_spatial = 2 if covariance.sigma2 > 0 else 1  # without effects there is no ρ
        regression = BlockGls(covariance, y)
        information = regression.average_information(np.concatenate(self._directed(regression.scores), axis=2)) / 2
        root = whitening(information)
        self.f = root.T @ root

    def _directed(self, grid: Array) -> list[Array]:
        """Each G_j times a grid."""
        process = self.covariance.process
        by_variance = process.omega(grid.sum(axis=1))
        spatial = [by_variance, process.omega(process.slope @ by_variance)][: self.n_spatial]
        return [np.broadcast_to(part[:, None, :], grid.shape) for part in spatial] + [
            *self.time_directions[:, None] @ grid
        ]

    def of_columns(self, columns: Array) -> Array:
        """For any combinations, by the definition."""
        covariance = self.covariance
        c = columns.reshape(*covariance.errors.shape[:2], -1)
        gc = covariance.effects_times(c)
        a = c - covariance.inverse_times(gc)
        directed = np.array([rows_of(grid) for grid in self._directed(a)])
        solved = np.array([rows_of(covariance.inverse_times(rows.reshape(c.shape))) for rows in directed])
        g3 = np.einsum("jic,jic->c", np.tensordot(self.f, directed, 1), solved)
        return (gc * a).sum(axis=(0, 1)) + 2 * g3

    def _through_neighbours(self) -> tuple[Array, Array, Array]:
        """By domain: the diagonal of M⁻¹, and ΣF^jk n_j′V⁻¹n_k, and each V⁻¹n_j in the domain's own years.

        n_j is the part of G_j a that comes through û. With m the domain's column of M⁻¹, its value in another
        domain is a factor (m, ΩSm or −σ²m) times a shape over the years (1 or A_jB⁻¹1).
        """
        covariance, sigma2, process = self.covariance, self.covariance.sigma2, self.covariance.process
        weights = covariance.year_weights
        shapes = np.array([np.ones_like(weights)] * self.n_spatial + [*weights @ self.time_directions])
        weighted = np.einsum("dst,jdt->jds", covariance.precision, shapes)
        products, sums = np.einsum("jds,kds->jkd", shapes, weighted), weighted.sum(axis=2)
        by_m = Inverse(covariance.between.posterior, covariance.between.factor.solve)
        by_k = Inverse(process.precision, process.omega)
        diagonal, forms, own = np.empty(len(weights)), np.zeros(len(weights)), np.empty_like(shapes)
        for some, unit in unit_columns(len(weights)):
            m = by_m.columns(some, unit)
            diagonal[some] = m[some].diagonal()
            factors = [m, by_k.times(process.slope @ m)][: self.n_spatial] + [-sigma2 * m] * len(self.time_directions)
            summed = [factor * total[:, None] for factor, total in zip(factors, sums, strict=True)]  # Z′B⁻¹n_j
            for j, factor in enumerate(factors):
                solved = sigma2 * by_m.times(summed[j])
                own[j, some] = weighted[j, some] * factor[some].diagonal()[:, None]
                own[j, some] -= weights[some] * solved[some].diagonal()[:, None]
                for k in range(j + 1):
                    form = products[j, k] @ (factor * factors[k]) - np.einsum("dc,dc->c", solved, summed[k])
                    forms[some] += (1 if j == k else 2) * self.f[j, k] * form
        return diagonal, forms, own

    def of_domains(self) -> Array:
        """A block over the years for each domain, at the cost of one combination."""
        covariance, weights, n_spatial = self.covariance, self.covariance.year_weights, self.n_spatial
        diagonal, forms, own = self._through_neighbours()
        shrinkage, posterior = covariance.shrinkage, covariance.sigma2 * diagonal[:, None, None]
        reach = shrinkage.sum(axis=2)[:, :, None]  # the weight of û in each year's prediction
        g1 = shrinkage @ covariance.effects + posterior * reach @ transposed(reach)
        local = shrinkage @ self.time_directions[:, None]  # the part of G_j a that stays in the domain
        own_precision = covariance.precision - posterior * weights[:, :, None] * weights[:, None, :]
        mixed_local = np.tensordot(self.f[n_spatial:, n_spatial:], local, 1)
        mixed_own = np.tensordot(self.f[n_spatial:], own, 1)[..., None]
        cross = (local @ mixed_own).sum(axis=0) @ transposed(reach)
        g3 = (local @ own_precision @ transposed(mixed_local)).sum(axis=0)
        g3 += cross + transposed(cross) + forms[:, None, None] * reach @ transposed(reach)
        return g1 + 2 * g3

    def without_beta(self, combinations: Combinations) -> Array:
        width, size = len(self.covariance.effects), combinations.shape[1]
        mse = of_blocks(self.of_domains(), combinations)
        entries = combinations.tocoo()
        domain_of_first = combinations.indices[combinations.indptr[entries.row]] // width
        across_domains = np.unique(entries.row[entries.col // width != domain_of_first])
        for some in spans(len(across_domains), VALUES_AT_ONCE // size):
            rows = across_domains[some]
            mse[size + rows] = self.of_columns(combinations[rows].toarray().T)
        return mse
