"""A linear mixed model with known error precisions, from its cross-products.

The coefficients come in named blocks, and each domain has named effects. Every block and effect is normal around 0,
with a standard deviation of its own. Several *trials* of those deviations are worked through at once; they are the
first axis.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from scipy.linalg import lapack

from saepipe._arrays import Array, edges_of, spans
from saepipe.unit.flex import constants as c
from saepipe.unit.flex.priors import Prior, redrawn
from saepipe.unit.flex.sample import FlexSample

TRIAL_VALUES = 300_000  # bounds the cross-products of the trials that are taken together
Deviations = dict[str, float]
Trials = dict[str, Array]  # deviations, with a value for each trial


@dataclass
class Regressors:
    """(columns, units) for each block, a value for each unit for each effect, and the priors of both."""

    blocks: dict[str, Array]
    effects: dict[str, Array]
    priors: dict[str, Prior]

    def stacked(self) -> Array:
        return np.vstack([*self.effects.values(), *self.blocks.values()])

    def predict(self, values: Mapping[str, Array], sample: FlexSample) -> Array:
        fixed = sum(values[name] @ columns for name, columns in self.blocks.items())
        return np.asarray(fixed + sum(sample.domains.spread(values[name]) * z for name, z in self.effects.items()))


@dataclass
class _Reduced:
    """The cross-products once the effects are integrated out, one after the other."""

    products: Array
    rows: list[Array]  # of each effect, at its turn
    variances: list[Array]  # of each effect, given the coefficients and the later effects
    log_determinant: Array


@dataclass
class _Factored:
    """With the coefficients in units of their prior deviations, which may then be 0."""

    cholesky: Array
    projected: Array
    units: Array
    log_likelihood: Array


def _solve(cholesky: Array, right: Array, transposed: bool = False) -> Array:
    pairs = zip(cholesky, right, strict=True)
    return np.array([lapack.dtrtrs(factor, values, lower=1, trans=int(transposed))[0] for factor, values in pairs])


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
        cls,
        sample: FlexSample,
        design: Regressors,
        response: Array,
        precisions: Array,
        correlation: float,
        start: Deviations,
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

    def _groups(self, count: int) -> Iterator[slice]:
        return spans(count, TRIAL_VALUES // self.by_domain.size)

    def _trials(self, count: int) -> Trials:
        return {name: np.full(count, value) for name, value in self.deviations.items()}

    def _reduce(self, trials: Trials) -> _Reduced:
        k, products, rows = len(self.effects), self.products, list(self.by_domain[:, None])
        variances, log_determinant = [], np.zeros(1)
        for at, name in enumerate(self.effects):
            prior_variance = trials[name][:, None] ** 2
            inflation = 1 + prior_variance * rows[at][..., at]
            variances.append(prior_variance / inflation)
            log_determinant = log_determinant + np.log(inflation).sum(axis=1)
            scaled = rows[at][..., k:] * np.sqrt(variances[at])[..., None]
            products = products - scaled.mT @ scaled
            for later in range(at + 1, k):
                rows[later] = rows[later] - (variances[at] * rows[at][..., later])[..., None] * rows[at]
        return _Reduced(products, rows, variances, log_determinant)

    def _factor(self, trials: Trials, reduced: _Reduced) -> _Factored:
        """The Cholesky factor of the coefficients' posterior precision, and each trial's marginal log-likelihood."""
        vague = np.full(len(trials[self.effects[0]]), c.VAGUE)
        of_blocks = np.column_stack([trials.get(name, vague) for name in self.widths])
        units = np.repeat(of_blocks, list(self.widths.values()), axis=1)
        precision = reduced.products[:, :-1, :-1] * units[:, None, :] * units[:, :, None]
        # The prior's precision is 1. The rest keeps collinear columns positive definite whatever the rounding.
        diagonal = np.arange(units.shape[1])
        precision[:, diagonal, diagonal] += 1 + 1e-12 * self.products.diagonal()[:-1] * units**2
        cholesky = np.linalg.cholesky(precision)
        projected = _solve(cholesky, reduced.products[:, :-1, -1] * units)
        squares = reduced.products[:, -1, -1] - np.sum(projected**2, axis=1)
        log_likelihood = -(squares + reduced.log_determinant) / 2 - np.log(cholesky[:, diagonal, diagonal]).sum(axis=1)
        return _Factored(cholesky, projected, units, log_likelihood)

    def _log_likelihoods(self, name: str, values: Array) -> Array:
        trials = self._trials(len(values)) | {name: values}
        reduced = self._reduce(trials if name in self.effects else self._trials(1))
        return self._factor(trials, reduced).log_likelihood

    def learn(self, name: str) -> float:
        """Update one standard deviation. Returns the log-likelihood with it integrated out."""
        prior = self.priors[name]
        groups = self._groups(len(c.COARSE)) if name in self.effects else [slice(None)]
        log_likelihoods = np.concatenate([self._log_likelihoods(name, prior.scale * c.COARSE[some]) for some in groups])
        masses, evidence = prior.posterior(log_likelihoods)
        self.posteriors[name], self.deviations[name] = masses.cumsum(), float(prior.scale * masses @ c.FINE)
        return evidence

    def learn_all(self) -> Self:
        for name in self.priors:
            self.learn(name)
        return self

    def _values(self, trials: Trials, noise: Callable[[tuple[int, ...]], Array]) -> dict[str, Array]:
        """The coefficients, and then each effect given what came before: their means, plus noise times their spread."""
        reduced, k = self._reduce(trials), len(self.effects)
        factored = self._factor(trials, reduced)
        shocks = noise(factored.projected.shape)
        beta = factored.units * _solve(factored.cholesky, factored.projected + shocks, transposed=True)
        effects = dict[str, Array]()
        for at in reversed(range(k)):
            score, variance = self._scores(reduced.rows[at], beta, effects), reduced.variances[at]
            effects[self.effects[at]] = variance * score + np.sqrt(variance) * noise(score.shape)
        ends = pairwise(edges_of(np.array(list(self.widths.values()))))
        blocks = {name: beta[:, start:stop] for name, (start, stop) in zip(self.widths, ends, strict=True)}
        return blocks | {name: effects[name] for name in self.effects}

    def _scores(self, row: Array, beta: Array, others: dict[str, Array]) -> Array:
        """An effect's cross-product with what the coefficients and the other effects leave of the response."""
        scores = row[..., -1] - (row[..., len(self.effects) : -1] @ beta[..., None])[..., 0]
        for name, values in others.items():
            scores -= row[..., self.effects.index(name)] * values
        return np.asarray(scores)

    def estimates(self) -> dict[str, Array]:
        """The posterior means of each block's coefficients and of each effect."""
        return {name: values[0] for name, values in self._values(self._trials(1), noise=np.zeros).items()}

    def draw(self, rng: np.random.Generator, count: int, places: Array, n_domains: int) -> dict[str, Array]:
        """Draws from the posterior, with effects for all domains. `places` are those of the sampled ones."""
        trials = {}
        for name, distribution in self.posteriors.items():
            at = distribution.searchsorted(rng.random(count), side="right")
            trials[name] = self.priors[name].scale * c.FINE[np.minimum(at, len(c.FINE) - 1)]
        groups = ({name: values[some] for name, values in trials.items()} for some in self._groups(count))
        parts = [self._values(group, rng.standard_normal) for group in groups]
        values = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

        # The first effect is drawn again given the rest, this time with room for outlying domains.
        (first, *later), row = self.effects, self.by_domain[0]
        beta = np.hstack([values[name] for name in self.widths])
        scores = self._scores(row, beta, {name: values[name] for name in later})
        values[first] = redrawn(rng, trials[first], row[:, 0], scores, places, n_domains)
        for name in later:
            everywhere = trials[name][:, None] * rng.standard_normal((count, n_domains))
            everywhere[:, places] = values[name]
            values[name] = everywhere
        return values

    def fitted_variances(self, sample: FlexSample, design: Regressors) -> Array:
        """The posterior variance of each unit's fitted value."""
        trial = self._trials(1)
        reduced = self._reduce(trial)
        factored = self._factor(trial, reduced)
        columns, total = design.stacked(), np.zeros(len(sample.y))
        for at, (row, variance) in enumerate(zip(reduced.rows, reduced.variances, strict=True)):
            gain = sample.domains.spread(variance[0]) * columns[at]
            total += gain * columns[at]
            columns = columns - gain * sample.domains.spread(row[0, :, :-1].T)
        white = _solve(factored.cholesky, columns[len(self.effects) :] * factored.units[..., None])[0]
        return total + np.sum(white**2, axis=0)
