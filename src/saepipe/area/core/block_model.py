"""REML and the analytical MSE where G is any function of a few parameters. See blocks.py for the layout.

P = V⁻¹ − V⁻¹XQX′V⁻¹, and G_j is the derivative of G by parameter j.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from saepipe._arrays import Array
from saepipe.area.core.areas import AreaFit
from saepipe.area.core.blocks import Blocks, rows_of, square_root, transposed, whitening
from saepipe.area.core.combinations import Combinations, of_blocks, of_shared
from saepipe.area.core.model import Pools, WithFormula, best_linear
from saepipe.numerics.newton import Derivatives, Deviance, Minimum

SLOPE_STEP = 1e-6


class BlockGls:
    """GLS at one covariance."""

    def __init__(self, covariance: Blocks, y: Array) -> None:
        self.covariance = covariance
        x, y = covariance.grid(covariance.areas.x), covariance.grid(y[:, None])
        weighted = covariance.inverse_times(x)
        root = np.linalg.cholesky(rows_of(x).T @ rows_of(weighted))
        self.log_information = 2 * float(np.log(np.diag(root)).sum())  # log|X′V⁻¹X|
        self.leverage = weighted @ np.linalg.inv(root).T  # U, with P = V⁻¹ − UU′
        self.scores = self.projected(y)  # Py
        self.squares = float((y * self.scores).sum())

    def projected(self, grid: Array) -> Array:
        """P times a grid."""
        return self.covariance.inverse_times(grid) - self.leverage @ (rows_of(self.leverage).T @ rows_of(grid))

    def average_information(self, slopes_by_scores: Array) -> Array:
        """y′PG_jPG_kPy, from the grid of the columns G_jPy. Its expectation is tr(PG_jPG_k)."""
        return rows_of(slopes_by_scores).T @ rows_of(self.projected(slopes_by_scores))

    def traces(self, slopes: Array, restricted: bool) -> Array:
        """tr(PG_jPG_k), or with V⁻¹ for P."""
        precision, count = self.covariance.precision, len(slopes)
        products = (rows_of(precision) @ slopes).reshape(count, *precision.shape)
        traces = products.reshape(count, -1) @ transposed(products).reshape(count, -1).T
        if not restricted:
            return traces
        sloped = slopes[:, None] @ self.leverage  # G_jU
        through_precision = sloped.reshape(count, -1) @ (precision @ sloped).reshape(count, -1).T
        small = np.array([rows_of(self.leverage).T @ rows_of(grid) for grid in sloped]).reshape(count, -1)  # U′G_jU
        return traces - 2 * through_precision + small @ small.T


@dataclass
class BlockModel(WithFormula):
    """Its parameters are a point of the search, which a fit keeps."""

    @property
    @abstractmethod
    def errors(self) -> Array:
        """Ψ of each domain."""

    @abstractmethod
    def effects(self, point: Array) -> Array:
        """G."""

    @abstractmethod
    def slopes(self, point: Array) -> Array:
        """The derivatives of G by the point's coordinates."""

    @abstractmethod
    def directions(self, point: Array) -> Array:
        """Matrices that span the ways in which the estimate of G errs. Unlike slopes, they do not vanish on a bound."""

    @abstractmethod
    def estimate(self, y: Array, start: Array | None = None) -> Minimum: ...

    def covariance(self, point: Array) -> Blocks:
        return Blocks(self.areas, self.effects(point), self.errors)

    def covariance_at(self, fit: AreaFit) -> Blocks:
        return self.covariance(fit.point)

    def objective(self, y: Array) -> tuple[Deviance, Derivatives]:
        """log|V| + y′Py, plus log|X′V⁻¹X| for REML; and its gradient and Hessian."""
        restricted = self.method == "reml"
        residuals = y - self.areas.x @ (y @ self.areas.x)
        at = lru_cache(1)(lambda *point: BlockGls(self.covariance(np.array(point)), residuals))

        def deviance(point: Array) -> float:
            regression = at(*point)
            return regression.covariance.log_determinant + restricted * regression.log_information + regression.squares

        def derivatives(point: Array, value: float) -> tuple[Array, Array]:
            regression, slopes = at(*point), self.slopes(point)
            scores, leverage = regression.scores[:, :, 0], regression.leverage
            by_effects = regression.covariance.precision.sum(axis=0) - scores.T @ scores  # the derivative by G
            if restricted:
                by_effects -= np.tensordot(leverage, leverage, axes=([0, 2], [0, 2]))
            gradient = np.tensordot(slopes, by_effects)
            moved = [self.slopes(point + step) for step in SLOPE_STEP * np.eye(len(point))]
            bending = np.tensordot((np.array(moved) - slopes) / SLOPE_STEP, by_effects)
            observed = 2 * regression.average_information((scores @ slopes).transpose(1, 2, 0))
            return gradient, observed - regression.traces(slopes, restricted) + bending

        return deviance, derivatives

    def fit_at(self, y: Array, found: Minimum) -> AreaFit:
        covariance = self.covariance(found.point)
        fit = best_linear(self.areas, covariance, y, sigma2=float(covariance.effect_variances.mean()))
        fit.point, fit.converged = found.point, found.converged
        return fit

    def fit(self, y: Array) -> AreaFit:
        return self.fit_at(y, self.estimate(y))

    def refit(self, responses: Array, near: AreaFit) -> list[AreaFit]:
        return [self.fit_at(y, self.estimate(y, start=near.point)) for y in responses]

    @cached_property
    def _error_roots(self) -> Array:
        return square_root(self.errors)

    def draw(self, fit: AreaFit, streams: Sequence[np.random.Generator], pools: Pools | None) -> tuple[Array, Array]:
        covariance, fixed = self.covariance_at(fit), self.areas.basis @ fit.beta
        truths = np.array([fixed + covariance.drawn_effects(rng) for rng in streams])
        errors = [(self._error_roots @ rng.standard_normal((*self.errors.shape[:2], 1))).ravel() for rng in streams]
        return truths, (truths + errors)[:, self.areas.sampled]

    def posterior_variance(self, fit: AreaFit) -> Array:
        covariance = self.covariance_at(fit)
        return np.einsum("dij,ji->di", covariance.shrinkage, covariance.effects).ravel()

    def beta_loadings(self, covariance: Blocks, fit: AreaFit) -> Array:
        """L with LL′ = g₂."""
        rest = self.areas.basis - covariance.expected_effects(self.areas.x)
        return rest @ square_root(fit.beta_covariance)

    def analytical_mse(self, y: Array, fit: AreaFit, combinations: Combinations) -> tuple[Array, Array]:
        """g₁ + g₂ + 2g₃ (Prasad and Rao 1990; Datta and Lahiri 2000)."""
        covariance, directions = self.covariance_at(fit), self.directions(fit.point)
        information = BlockGls(covariance, y).traces(directions, restricted=True) / 2
        errors = np.tensordot(whitening(information), directions, 1)  # uncorrelated errors of Ĝ, of variance 1
        shrinkage = covariance.shrinkage
        g1 = shrinkage @ covariance.effects
        g2 = of_shared(self.beta_loadings(covariance, fit), combinations)
        g3 = shrinkage @ sum(error @ covariance.precision @ error for error in errors) @ transposed(shrinkage)
        return of_blocks(g1 + 2 * g3, combinations) + g2, np.zeros(len(g2))
