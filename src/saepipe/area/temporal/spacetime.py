"""The spatio-temporal model of Marhuenda, Molina and Morales (2013): SAR(1) domain effects u, and effects v by year.

V = σ²ZΩZ′ + B, with B block-diagonal. Eliminating v domain by domain leaves a spatial Fay–Herriot model in u, whose
data have the precisions 1′B⁻¹1. With the M of spatial/covariance.py for that model, V⁻¹ = B⁻¹ − σ²B⁻¹ZM⁻¹Z′B⁻¹.
Z′ sums a grid over the years.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from saepipe._arrays import Array, spans
from saepipe.area.core.areas import AreaFit, Areas
from saepipe.area.core.block_model import BlockGls
from saepipe.area.core.blocks import Blocks, rows_of, transposed, whitening
from saepipe.area.core.combinations import Combinations, of_blocks, of_shared
from saepipe.area.spatial.covariance import (
    VALUES_AT_ONCE,
    Autoregressive,
    Inverse,
    Neighbourhood,
    Process,
    unit_columns,
)
from saepipe.area.spatial.model import STARTING_CORRELATIONS, profiled_deviance
from saepipe.area.temporal.model import DOMAIN, SMALL, TIME, Temporal
from saepipe.numerics.newton import Derivatives, Deviance, by_differences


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
        """The covariance of the spatial model in u."""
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
        return np.repeat(self.process.factor.solve(innovations), len(self.effects)) + super().drawn_effects(rng)


class SecondOrder:
    """g₁ + 2g₃, from sparse solves.

    For a combination c of the true values let a = c − V⁻¹Gc. Then g₁ = c′Ga and g₃ = ΣF^jk (G_j a)′V⁻¹(G_k a), where F
    is the average information. The directions G_j are ZΩZ′, ZΩSΩZ′ with S the derivative of Ω⁻¹ by ρ, and the
    derivatives A_j of the covariance A of v.
    """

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
        temporal = self.time_directions[:, None] @ grid
        return [np.broadcast_to(part[:, None, :], grid.shape) for part in spatial] + list(temporal)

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
        """g₁ + 2g₃ of the rows, then of the combinations. One within a domain needs only that domain's block."""
        width, size = len(self.covariance.effects), combinations.shape[1]
        mse = of_blocks(self.of_domains(), combinations)
        entries = combinations.tocoo()
        domain_of_first = combinations.indices[combinations.indptr[entries.row]] // width
        across_domains = np.unique(entries.row[entries.col // width != domain_of_first])
        for some in spans(len(across_domains), VALUES_AT_ONCE // size):
            rows = across_domains[some]
            mse[size + rows] = self.of_columns(combinations[rows].toarray().T)
        return mse


@dataclass
class SpatioTemporal(Temporal):
    """Its search has artanh ρ as a last coordinate."""

    neighbourhood: Neighbourhood

    @property
    def correlation_of(self) -> dict[int, int]:
        return super().correlation_of | {DOMAIN: -1}

    def _process(self, angle: float) -> Process:
        return Process(self.neighbourhood, float(np.tanh(angle)))

    def covariance(self, point: Array) -> SpaceTime:
        sigma2 = self.variance(point[DOMAIN])
        return SpaceTime(self.areas, self.time_effects(point), self.errors, self._process(point[-1]), sigma2)

    def covariance_at(self, fit: AreaFit) -> SpaceTime:
        return self.covariance(fit.point)

    def objective(self, y: Array) -> tuple[Deviance, Derivatives]:
        areas, process = self.areas, lru_cache(3)(self._process)
        residuals = y - areas.x @ (y @ areas.x)
        columns = areas.padded(np.column_stack([areas.x, residuals])).reshape(*self.errors.shape[:2], -1)

        @lru_cache(6)
        def within(*of_time: float) -> tuple[Blocks, Array, Array]:
            """B, and with the columns C, both C′B⁻¹C and Z′B⁻¹C."""
            blocks = Blocks(areas, self.time_effects(np.array([0.0, *of_time])), self.errors)
            weighted = blocks.inverse_times(columns)
            return blocks, rows_of(columns).T @ rows_of(weighted), weighted.sum(axis=1)

        def deviance(point: Array) -> float:
            blocks, products, sums = within(*point[TIME:-1])
            covariance = SpaceTime.around(blocks, process(point[-1]), sigma2=self.variance(point[DOMAIN]))
            explained = covariance.sigma2 * sums.T @ covariance.between.factor.solve(sums)
            return profiled_deviance(covariance.log_determinant, products - explained, self.method == "reml")

        return deviance, by_differences(deviance)

    def starts(self, y: Array) -> list[Array]:
        """The fit without correlation in space, which costs little, with a few such correlations."""
        independent = Temporal(self.areas, self.method, 1e-3, self.maxit, self.calendar, self.is_autoregressive)
        point = independent.estimate(y).point
        sd = np.sinh(max(point[DOMAIN], 4 * SMALL))
        others = np.clip(point[TIME:], -1.5, [np.inf, 1.5][: len(point) - 1])
        return [
            np.array([np.arcsinh(sd * np.sqrt(1 - rho**2)), *others, np.arctanh(rho)]) for rho in STARTING_CORRELATIONS
        ]

    def parameters(self, fit: AreaFit) -> dict[str, float]:
        return super().parameters(fit) | {"rho": float(np.tanh(fit.point[-1]))}

    def posterior_variance(self, fit: AreaFit) -> Array:
        covariance = self.covariance_at(fit)
        from_u = covariance.between.posterior_variances[:, None] * covariance.shrinkage.sum(axis=2) ** 2
        return super().posterior_variance(fit) + from_u.ravel()

    def analytical_mse(self, y: Array, fit: AreaFit, combinations: Combinations) -> tuple[Array, Array]:
        covariance = self.covariance_at(fit)
        terms = SecondOrder(covariance, self.directions(fit.point)[TIME:], y)
        g2 = of_shared(self.beta_loadings(covariance, fit), combinations)
        return terms.without_beta(combinations) + g2, np.zeros(len(g2))
