"""Integrals over normal distributions: Gauss–Hermite rules, and finite mixtures with their quantiles."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from saepipe._arrays import Array, spans
from saepipe.numerics.roots import falling_roots

Interval = tuple[Array, Array]
TAIL = 0.025  # on each side of an interval
VALUES_AT_ONCE = 5000


@cache
def hermite(n_nodes: int) -> tuple[Array, Array]:
    """Nodes, and weights that add up to 1, for the expectation of a function of a standard normal."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(n_nodes)
    return nodes, weights / weights.sum()


@dataclass
class Mixture:
    """What is known of true values when the variance of their effects is uncertain too."""

    weights: Array  # of the components; they sum to 1
    means: Array  # (components, values)
    variances: Array

    @cached_property
    def mean(self) -> Array:
        return self.weights @ self.means

    @cached_property
    def variance(self) -> Array:
        return self.weights @ (self.variances + (self.means - self.mean) ** 2)

    def _quantile(self, probability: float, some: slice) -> Array:
        mean, sd = self.mean[some], np.sqrt(self.variance[some])
        centres, spreads = self.means[:, some] - mean, np.sqrt(self.variances[:, some])
        reach = 1 / np.sqrt(TAIL)  # in standard deviations; by Chebyshev, the quantile lies within

        def shortfall(position: Array) -> Array:
            """On the normal scale, where it is nearly a straight line."""
            below = self.weights @ ndtr(((position - 2) * reach * sd - centres) / np.maximum(spreads, 1e-300))
            return ndtri(probability) - ndtri(np.clip(below, 1e-15, 1 - 1e-15))

        position, _ = falling_roots(shortfall, np.full(len(sd), 1.0), np.full(len(sd), 3.0), tol=1e-10, maxit=100)
        return mean + (position - 2) * reach * sd

    def interval(self) -> Interval:
        parts = list(spans(self.means.shape[1], VALUES_AT_ONCE))
        lower, upper = (np.concatenate([self._quantile(p, some) for some in parts]) for p in (TAIL, 1 - TAIL))
        return lower, upper


def normalised(log_weights: Array) -> Array:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()
