"""REML for the nested-error model, from within-domain cross-products and domain means."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from saepipe._arrays import Array
from saepipe.indicators.segments import Segments

# The ratios σ²_u/σ²_e at which the likelihood is compared first, so that a lesser peak cannot trap the search.
RATIOS = np.concatenate([[0], np.geomspace(1e-4, 1e2, 31), np.geomspace(1e3, 1e8, 6)])
OFFSET = 1e-3
_LOG_RATIOS = np.log(RATIOS + OFFSET)


class RemlFit(NamedTuple):
    beta: Array
    sigma2_u: float
    sigma2_e: float
    deviance: float  # −2 × the restricted log-likelihood, up to a constant


@dataclass
class NestedError:
    """A sample's design: orthonormal columns, with the rows sorted by domain. It is fitted to many responses."""

    basis: Array
    sizes: Array

    @cached_property
    def segments(self) -> Segments:
        return Segments(self.sizes)

    @cached_property
    def means(self) -> Array:
        return self.domain_means(self.basis.T).T

    @cached_property
    def within(self) -> Array:
        centred = self.basis - np.repeat(self.means, self.sizes, axis=0)
        return centred.T @ centred

    def domain_means(self, values: Array) -> Array:
        return self.segments.sum(values) / self.sizes

    def mean_weights(self, ratio: Array | float) -> Array:
        """σ²_e over the variance of each domain's mean."""
        return self.sizes / (1 + self.sizes * ratio)

    def information(self, ratio: float) -> Array:
        """σ²_e X′V⁻¹X."""
        return self.within + (self.means.T * self.mean_weights(ratio)) @ self.means

    def _log_determinants(self, ratio: float, information: Array) -> float:
        return float(np.log1p(self.sizes * ratio).sum() + np.linalg.slogdet(information)[1])

    @cached_property
    def _grid(self) -> tuple[Array, Array, Array]:
        informations = [self.information(ratio) for ratio in RATIOS]
        determinants = [self._log_determinants(*pair) for pair in zip(RATIOS, informations, strict=True)]
        return self.mean_weights(RATIOS[:, None]), np.linalg.inv(informations), np.array(determinants)

    @property
    def separates_variances(self) -> bool:
        """Whether the covariates leave any variation between domains, and any within them."""
        between = np.sum(self.sizes - self.sizes**2 * (self.means**2).sum(axis=1))
        within = len(self.basis) - len(self.sizes) - np.linalg.matrix_rank(self.within, tol=1e-10)
        return bool(between > 1e-6 and within > 0)

    def fit(self, response: Array, tolerance: float = 1e-10) -> RemlFit:
        from scipy.linalg import lapack
        from scipy.optimize import brentq

        means, degrees = self.means, len(response) - self.basis.shape[1]
        transposed, upper = np.ascontiguousarray(means.T), np.triu(np.ones_like(self.within))
        # Working on least-squares residuals keeps the sums of squares free of cancellation.
        least_squares = response @ self.basis
        residuals = response - self.basis @ least_squares
        centres = self.domain_means(residuals)
        residuals -= self.segments.spread(centres)
        within_xy, within_yy = -(self.sizes * centres) @ means, float(residuals @ residuals)

        def solve(ratio: float) -> tuple[float, Array, float, Array]:
            """The deviance's slope in log(ratio + OFFSET), β, the sum of squares, and the information's Cholesky factor."""
            weights = self.mean_weights(ratio)
            weighted = transposed * weights
            xy = within_xy + weighted @ centres
            factor, beta, _ = lapack.dposv(self.within + weighted @ means, xy)
            squares = max(within_yy + (weights * centres) @ centres - xy @ beta, 1e-300)
            errors, whitened = weights * centres - beta @ weighted, lapack.dtrtri(factor * upper)[0].T @ weighted
            slope = weights.sum() - np.vdot(whitened, whitened) - degrees * (errors @ errors) / squares
            return float(slope * (ratio + OFFSET)), beta, squares, factor

        weights, inverses, determinants = self._grid
        xy = within_xy + (weights * centres) @ means
        squares = within_yy + weights @ centres**2 - np.einsum("gi,gij,gj->g", xy, inverses, xy)
        best = int(np.argmin(degrees * np.log(np.maximum(squares, 1e-300)) + determinants))
        ends = _LOG_RATIOS[max(best - 1, 0)], _LOG_RATIOS[min(best + 1, len(RATIOS) - 1)]
        try:
            ratio = max(
                math.exp(brentq(lambda at: solve(math.exp(at) - OFFSET)[0], *ends, xtol=tolerance)) - OFFSET, 0.0
            )
        except ValueError:  # the slope keeps its sign: the optimum is at an end
            ratio = RATIOS[best]
        _, beta, rss, factor = solve(ratio)
        deviance = degrees * np.log(rss) + np.log1p(self.sizes * ratio).sum() + 2 * np.log(factor.diagonal()).sum()
        return RemlFit(least_squares + beta, float(ratio * rss / degrees), float(rss / degrees), float(deviance))
