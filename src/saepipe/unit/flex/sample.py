"""The survey as flex sees it: incomes, scaled covariates, weights, and the domains and clusters they lie in."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from saepipe._arrays import Array
from saepipe.numerics.segments import Segments
from saepipe.unit.flex import constants as c


def effective_weights(weights: Array | None, sizes: Array) -> Array:
    """Scaled to add up to each domain's effective sample size, (Σw)²/Σw²."""
    if weights is None:
        return np.ones(sizes.sum())
    domains = Segments(sizes)
    relative = weights / domains.spread(domains.sum(weights))
    return relative / domains.spread(domains.sum(relative**2))


def _squares_within(values: Array, groups: Segments) -> float:
    deviations = values - groups.spread(groups.sum(values) / groups.sizes)
    return float(deviations @ deviations)


@dataclass
class FlexSample:
    """Units are sorted by domain and cluster."""

    y: Array
    x: Array  # (covariates, units), centred and scaled
    weights: Array  # see `effective_weights`
    sizes: Array
    cluster_sizes: Array | None
    places: Array  # of the sampled domains among all: those of the census, then any that it lacks

    @cached_property
    def domains(self) -> Segments:
        return Segments(self.sizes)

    @cached_property
    def clusters(self) -> Segments | None:
        return None if self.cluster_sizes is None else Segments(self.cluster_sizes)

    @cached_property
    def unit_places(self) -> Array:
        return self.domains.spread(self.places)

    def mean(self, values: Array) -> float:
        return float(self.weights @ values / self.weights.sum())

    def sd(self, values: Array) -> float:
        return float(np.sqrt(self.mean((values - self.mean(values)) ** 2)))

    def quantiles(self, values: Array, shares: list[float]) -> Array:
        return np.quantile(values, shares, weights=self.weights, method="inverted_cdf")

    def score_variance(self, scores: Array, freedom: Array | float = 1.0) -> float:
        """The variance of a weighted sum of scores, over Σw². It holds also where weights and scores are related."""
        squared = self.weights**2
        return max(float(squared @ scores**2 / np.sum(squared * freedom)), 1e-12)

    def cluster_correlation(self, scores: Array) -> float:
        """Between two weighted scores of one cluster, by the analysis of variance within domains."""
        clusters, domains, values = self.clusters, self.domains, self.weights * scores
        if clusters is None or len(clusters) in (len(domains), len(values)):
            return 0.0
        unit_variance = _squares_within(values, clusters) / (len(values) - len(clusters))
        excess = _squares_within(values, domains) - unit_variance * (len(values) - len(domains))
        multiplier = np.sum(domains.sizes - domains.sum(clusters.spread(clusters.sizes)) / domains.sizes)
        cluster_variance = float(excess / multiplier)
        if cluster_variance <= 0:
            return 0.0
        return min(cluster_variance / (cluster_variance + unit_variance), c.HIGHEST_CORRELATION)

    def decorrelated(self, columns: Array, correlation: float) -> Array:
        """(columns, units), transformed so that errors with that correlation in a cluster become independent."""
        if self.clusters is None or not correlation:
            return columns
        sizes = self.clusters.sizes
        removed = 1 - np.sqrt((1 - correlation) / (1 + (sizes - 1) * correlation))
        return (columns - self.clusters.spread(removed * self.clusters.sum(columns) / sizes)) / np.sqrt(1 - correlation)

    def neighbours(self, values: Array) -> Array:
        """As a column: what the mean of a unit's cluster adds to its own value. No column without clusters.

        With it in a model, the slope on the values is that of a whole domain, and not the one within clusters.
        """
        if self.clusters is None:
            return np.empty((0, len(values)))
        means = self.clusters.spread(self.clusters.sum(values) / self.clusters.sizes)
        slope = self.mean(means * values) / (self.mean(values**2) or 1.0)
        return (means - slope * values)[None]

    def bootstrap_weights(self, rng: np.random.Generator) -> Array:
        """One draw of the Bayesian bootstrap (Rubin 1981) of clusters or units. They add up to 1."""
        if self.clusters is None:
            weights = self.weights * rng.standard_exponential(len(self.y))
        else:
            weights = self.weights * self.clusters.spread(rng.standard_exponential(len(self.clusters)))
        return weights / weights.sum()
