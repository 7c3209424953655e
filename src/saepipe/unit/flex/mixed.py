"""A linear mixed model with known error precisions, from its cross-products.

The coefficients come in named blocks, and each domain has named effects. Every block and effect is normal around 0,
with a standard deviation of its own.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Self

import numpy as np
from scipy.linalg import lapack

from saepipe._arrays import Array
from saepipe.unit.flex.outlying import redrawn
from saepipe.unit.flex.priors import COARSE, FINE, Prior
from saepipe.unit.flex.sample import Sample

VAGUE = 10.0  # the standard deviation of a coefficient without a prior, on standardised scales
Deviations = dict[str, float]


@dataclass
class Design:
    """(columns, units) for each block, a value for each unit for each effect, and the priors of both."""

    blocks: dict[str, Array]
    effects: dict[str, Array]
    priors: dict[str, Prior]

    def stacked(self) -> Array:
        return np.vstack([*self.effects.values(), *self.blocks.values()])

    def predict(self, values: Mapping[str, Array], sample: Sample) -> Array:
        fixed = sum(values[name] @ columns for name, columns in self.blocks.items())
        return np.asarray(fixed + sum(sample.domains.spread(values[name]) * z for name, z in self.effects.items()))


@dataclass
class _Reduced:
    """The cross-products once the effects are integrated out, one after the other."""

    products: Array
    rows: list[Array]  # of each effect, at its turn
    variances: list[Array]  # of each effect, given the coefficients and the later effects
    log_determinant: float


@dataclass
class _Factored:
    """With the coefficients in units of their prior deviations, which may then be 0."""

    cholesky: Array
    projected: Array
    units: Array
    log_likelihood: float


def _solve(cholesky: Array, right: Array, transposed: bool = False) -> Array:
    return np.asarray(lapack.dtrtrs(cholesky, right, lower=1, trans=int(transposed))[0])


@dataclass
class MixedModel:
    effects: list[str]
    widths: dict[str, int]  # of the blocks
    priors: dict[str, Prior]
    products: Array  # of the blocks' columns and, last, the response
    by_domain: Array  # (effects, domains, effects + columns + 1)
    posteriors: dict[str, Array]  # the distribution function of each standard deviation, with the others at their means
    deviations: Deviations  # those means

    @classmethod
    def of(
        cls, sample: Sample, design: Design, response: Array, precisions: Array, correlation: float, start: Deviations
    ) -> Self:
        """`correlation` is that of two errors in one cluster. `start` holds any earlier estimates."""
        k = len(design.effects)
        white = sample.decorrelated(np.vstack([design.stacked(), response]) * np.sqrt(precisions), correlation)
        widths = {name: len(columns) for name, columns in design.blocks.items()}
        priors = {name: prior for name, prior in design.priors.items() if widths.get(name, 1)}
        return cls(
            effects=list(design.effects),
            widths=widths,
            priors=priors,
            products=white[k:] @ white[k:].T,
            by_domain=np.array([sample.domains.sum(white * z).T for z in white[:k]]),
            posteriors={},
            deviations={name: start.get(name, prior.scale / 2) for name, prior in priors.items()},
        )

    def _reduce(self, deviations: Deviations) -> _Reduced:
        k, products, rows = len(self.effects), self.products, list(self.by_domain)
        variances, log_determinant = [], 0.0
        for at, name in enumerate(self.effects):
            inflation = 1 + deviations[name] ** 2 * rows[at][:, at]
            variances.append(deviations[name] ** 2 / inflation)
            log_determinant += np.log(inflation).sum()
            scaled = rows[at][:, k:] * np.sqrt(variances[at])[:, None]
            products = products - scaled.T @ scaled
            for later in range(at + 1, k):
                rows[later] = rows[later] - (variances[at] * rows[at][:, later])[:, None] * rows[at]
        return _Reduced(products, rows, variances, log_determinant)

    def _factor(self, deviations: Deviations, reduced: _Reduced) -> _Factored:
        units = np.repeat([deviations.get(name, VAGUE) for name in self.widths], list(self.widths.values()))
        precision = reduced.products[:-1, :-1] * units * units[:, None]
        # The prior's precision is 1. The rest keeps collinear columns positive definite whatever the rounding.
        precision.flat[:: len(units) + 1] += 1 + 1e-12 * self.products.diagonal()[:-1] * units**2
        cholesky = np.linalg.cholesky(precision)
        projected = _solve(cholesky, reduced.products[:-1, -1] * units)
        squares = reduced.products[-1, -1] - projected @ projected
        log_likelihood = -(squares + reduced.log_determinant) / 2 - np.log(cholesky.diagonal()).sum()
        return _Factored(cholesky, projected, units, float(log_likelihood))

    def learn(self, name: str) -> float:
        """Update one standard deviation. Returns the log-likelihood with it integrated out."""
        prior, current, log_likelihoods = self.priors[name], self._reduce(self.deviations), []
        for value in prior.scale * COARSE:
            trial = self.deviations | {name: value}
            reduced = self._reduce(trial) if name in self.effects else current
            log_likelihoods.append(self._factor(trial, reduced).log_likelihood)
        masses, evidence = prior.posterior(np.array(log_likelihoods))
        self.posteriors[name], self.deviations[name] = masses.cumsum(), float(prior.scale * masses @ FINE)
        return evidence

    def learn_all(self) -> Self:
        for name in self.priors:
            self.learn(name)
        return self

    def _values(self, deviations: Deviations, rng: np.random.Generator | None) -> dict[str, Array]:
        def noise(count: int) -> Array:
            return rng.standard_normal(count) if rng else np.zeros(count)

        reduced, k = self._reduce(deviations), len(self.effects)
        factored = self._factor(deviations, reduced)
        beta = factored.units * _solve(factored.cholesky, factored.projected + noise(len(factored.units)), True)
        effects = np.zeros((self.by_domain.shape[1], k))
        for at in reversed(range(k)):
            row, variance = reduced.rows[at], reduced.variances[at]
            score = row[:, -1] - row[:, k:-1] @ beta - np.sum(row[:, :k] * effects, axis=1)
            effects[:, at] = variance * score + np.sqrt(variance) * noise(len(score))
        blocks = [beta[start:stop] for start, stop in pairwise(accumulate(self.widths.values(), initial=0))]
        return dict(zip([*self.widths, *self.effects], [*blocks, *effects.T], strict=True))

    def estimates(self) -> dict[str, Array]:
        """The posterior means of each block's coefficients and of each effect."""
        return self._values(self.deviations, rng=None)

    def draw(self, rng: np.random.Generator, places: Array, n_domains: int) -> dict[str, Array]:
        """One draw from the posterior, with effects for all domains. `places` are those of the sampled ones."""
        deviations = {}
        for name, distribution in self.posteriors.items():
            at = min(int(distribution.searchsorted(rng.random(), side="right")), len(FINE) - 1)
            deviations[name] = self.priors[name].scale * FINE[at]
        values = self._values(deviations, rng)
        for name in self.effects[1:]:
            everywhere = deviations[name] * rng.standard_normal(n_domains)
            everywhere[places] = values[name]
            values[name] = everywhere

        # The first effect is drawn again given the rest, this time with room for outlying domains.
        first, row, k = self.effects[0], self.by_domain[0], len(self.effects)
        scores = row[:, -1] - row[:, k:-1] @ np.concatenate([values[name] for name in self.widths])
        for at, name in enumerate(self.effects[1:], start=1):
            scores -= row[:, at] * values[name][places]
        values[first] = redrawn(rng, deviations[first], row[:, 0], scores, places, n_domains)
        return values

    def fitted_variances(self, sample: Sample, design: Design) -> Array:
        """The posterior variance of each unit's fitted value."""
        reduced = self._reduce(self.deviations)
        factored = self._factor(self.deviations, reduced)
        columns, total = design.stacked(), np.zeros(len(sample.y))
        for at, (row, variance) in enumerate(zip(reduced.rows, reduced.variances, strict=True)):
            gain = sample.domains.spread(variance) * columns[at]
            total += gain * columns[at]
            columns = columns - gain * sample.domains.spread(row[:, :-1].T)
        white = _solve(factored.cholesky, columns[len(self.effects) :] * factored.units[:, None])
        return total + np.sum(white**2, axis=0)
