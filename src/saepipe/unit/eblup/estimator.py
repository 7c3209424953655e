"""The EBLUP of domain means (Battese, Harter and Fuller 1988), and its parametric bootstrap."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from saepipe._arrays import Array, RunningMean
from saepipe._resampling import Purpose, stream
from saepipe.numerics.random import shared_effects
from saepipe.options.unit import EblupOptions
from saepipe.results.result import Result
from saepipe.unit.nested.model import UnitModel, UnitSample
from saepipe.unit.reporting import UnitFit


@dataclass
class MeanPredictor:
    sample: UnitSample
    means: Array  # X̄ of each domain, in the sample's basis
    sample_domains: Array  # for each domain, its place among the sampled ones, or −1
    sizes: Array  # N; infinite where it is not given
    levels: list[Array]  # each domain's group in each level, the whole population last

    def _of_sampled(self, values: Array) -> Array:
        return np.append(values, 0.0)[self.sample_domains]

    @property
    def sampling_fractions(self) -> Array:
        return self._of_sampled(self.sample.design.sizes) / self.sizes

    def with_levels(self, values: Array) -> Array:
        means = [np.bincount(groups, self.sizes * values) / np.bincount(groups, self.sizes) for groups in self.levels]
        return np.concatenate([values, *means])

    def predict(self, y: Array, model: UnitModel) -> Array:
        """X̄′β̂ + f (ȳ − x̄′β̂) + (1 − f) û: the sampled units are known, and the others get the effect."""
        design, f = self.sample.design, self.sampling_fractions
        mean_residuals = self._of_sampled(design.domain_means(y - design.basis @ model.beta))
        return self.means @ model.beta + f * mean_residuals + (1 - f) * self._of_sampled(model.effects)

    def bootstrap_errors(self, model: UnitModel, rng: np.random.Generator) -> Array:
        """Estimate minus true mean in each domain, for one sample and population from the model."""
        design, variances, f = self.sample.design, model.variances, self.sampling_fractions
        in_sample, effects = shared_effects(rng, variances.domain, len(design.sizes), self.sample_domains)
        errors = np.sqrt(variances.unit) * rng.standard_normal(len(design.basis))
        if two_fold := self.sample.two_fold:
            errors += two_fold.clusters.spread(np.sqrt(variances.cluster) * rng.standard_normal(len(two_fold.clusters)))
        y = design.basis @ model.beta + design.segments.spread(in_sample) + errors
        # The mean of N errors, of which n are the sample's.
        others = np.sqrt((variances.unit + variances.cluster) * (1 - f) / self.sizes) * rng.standard_normal(len(f))
        truth = self.means @ model.beta + effects + f * self._of_sampled(design.domain_means(errors)) + others
        return self.predict(y, self.sample.fit(y)) - truth


@dataclass
class EblupFit(UnitFit):
    options: EblupOptions
    predictor: MeanPredictor
    model: UnitModel
    estimates: Array

    @property
    def n_replicates(self) -> int:
        return self.options.planned_replicates

    @property
    def block_size(self) -> int:
        return 10

    def replicates(self, span: range) -> Array:
        streams = (stream(self.options.seed, Purpose.REPLICATE, replicate) for replicate in span)
        return np.array(
            [self.predictor.with_levels(self.predictor.bootstrap_errors(self.model, rng)) for rng in streams]
        )

    def combine(self, blocks: Iterable[Array]) -> Result:
        squares = RunningMean(len(self.estimates))
        for block in blocks:
            squares.add(block**2)
        estimate, mse, successes = self.estimates[:, None], squares.mean[:, None], squares.count[:, None]
        return self.reporting.result("eblup", self.details, estimate, mse, successes, self.n_replicates)
