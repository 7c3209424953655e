"""REML for the nested-error model, from within-domain cross-products and domain means.

It is the likelihood of two_fold.py without clusters, kept apart for speed: a bootstrap evaluates it for thousands of
responses, and here the design's matrices are inverted once for them all.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from saepipe._arrays import Array
from saepipe.numerics.segments import Segments

# The likelihood is first compared on a grid of ratios σ²_u/σ²_e, so that a lesser peak cannot trap the search.
# The design is the same for every λ and replicate, so the grid's matrices are inverted once.
GRID_STEP = 0.15  # in log(ratio + offset)
LARGEST_RATIO = 1e8
_STENCIL = np.arange(-3, 4)
_TO_POLYNOMIAL = np.linalg.inv(np.vander(_STENCIL))


class RemlFit(NamedTuple):
    beta: Array
    sigma2_u: float
    sigma2_e: float


class _Response(NamedTuple):
    """Sufficient statistics of least-squares residuals, whose sums of squares are free of cancellation."""

    least_squares: Array
    means: Array
    within_xy: Array
    within_yy: float


def _lowest(values: Array, start: int, from_zero: bool) -> float:
    """The minimum near the middle of the polynomial through values on the stencil."""
    coefficients, at = (_TO_POLYNOMIAL @ (values - values[3])).tolist(), float(start)
    for _ in range(5):
        value = slope = curvature = 0.0
        for coefficient in coefficients:
            curvature, slope, value = curvature * at + 2 * slope, slope * at + value, value * at + coefficient
        if curvature <= 0:
            break
        at = min(max(at - slope / curvature, -3 if from_zero else start - 1), start + 1)
    return float(values[3]) + value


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

    @cached_property
    def ratios(self) -> Array:
        offset = 0.5 / self.sizes.max()
        return offset * np.expm1(np.arange(0, np.log(LARGEST_RATIO / offset), GRID_STEP))

    @cached_property
    def _grid(self) -> tuple[Array, Array, Array]:
        """For each ratio: the means' weights, (σ²_e X′V⁻¹X)⁻¹, and the deviance's two log determinants."""
        informations = np.array([self.information(ratio) for ratio in self.ratios])
        determinants = np.log1p(self.ratios[:, None] * self.sizes).sum(axis=1) + np.linalg.slogdet(informations)[1]
        return self.mean_weights(self.ratios[:, None]), np.linalg.inv(informations), determinants

    @property
    def separates_variances(self) -> bool:
        """Whether the covariates leave any variation between domains, and any within them."""
        between = np.sum(self.sizes - self.sizes**2 * (self.means**2).sum(axis=1))
        within = len(self.basis) - len(self.sizes) - np.linalg.matrix_rank(self.within, tol=1e-10)
        return bool(between > 1e-6 and within > 0)

    @property
    def degrees(self) -> int:
        return self.basis.shape[0] - self.basis.shape[1]

    def _summarise(self, response: Array) -> _Response:
        least_squares = response @ self.basis
        residuals = response - self.basis @ least_squares
        means = self.domain_means(residuals)
        residuals -= self.segments.spread(means)
        return _Response(least_squares, means, -(self.sizes * means) @ self.means, float(residuals @ residuals))

    def _grid_deviances(self, y: _Response) -> Array:
        weights, inverses, determinants = self._grid
        xy = y.within_xy + weights @ (y.means[:, None] * self.means)
        squares = y.within_yy + weights @ y.means**2 - ((inverses @ xy[..., None])[..., 0] * xy).sum(axis=1)
        return self.degrees * np.log(np.maximum(squares, 1e-300)) + determinants

    def deviance(self, response: Array) -> float:
        """−2 × the restricted log-likelihood at its maximum, up to a constant, interpolated on the grid."""
        deviances = self._grid_deviances(self._summarise(response))
        best = int(deviances.argmin())
        middle = min(max(best, 3), len(deviances) - 4)
        return _lowest(deviances[middle + _STENCIL], best - middle, from_zero=best == 0)

    def _solve(self, y: _Response, ratio: float) -> tuple[float, Array, float]:
        """The deviance's slope, β, and the residual sum of squares."""
        weights = self.mean_weights(ratio)
        weighted = self.means.T * weights
        inverse, xy = np.linalg.inv(self.within + weighted @ self.means), y.within_xy + weighted @ y.means
        beta = inverse @ xy
        squares = max(y.within_yy + weights @ y.means**2 - xy @ beta, 1e-300)
        errors = weights * y.means - beta @ weighted
        slope = weights.sum() - np.vdot(inverse @ weighted, weighted) - self.degrees * (errors @ errors) / squares
        return float(slope), beta, float(squares)

    def fit(self, response: Array) -> RemlFit:
        y, ratios = self._summarise(response), self.ratios
        best = int(self._grid_deviances(y).argmin())
        ends = ratios[max(best - 1, 0)], ratios[min(best + 1, len(ratios) - 1)]
        try:
            ratio = brentq(lambda at: self._solve(y, at)[0], *ends, rtol=1e-10)
        except ValueError:  # the slope keeps its sign: the optimum is at an end of the grid
            ratio = ratios[best]
        _, beta, squares = self._solve(y, ratio)
        return RemlFit(y.least_squares + beta, float(ratio * squares / self.degrees), squares / self.degrees)
