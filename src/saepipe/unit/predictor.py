"""Prediction for the census from any fit of the sample, and the bootstrap, which does it again and again."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from saepipe._arrays import Array
from saepipe._resampling import Purpose, map_in_order, stream
from saepipe.indicators.custom import threshold_value
from saepipe.indicators.segments import Segments
from saepipe.options.unit import EbpOptions
from saepipe.unit.census import Batch, Census
from saepipe.unit.draws import normal_errors
from saepipe.unit.model import UnitModel, UnitSample
from saepipe.unit.predictive import Prediction, Predictive, Wanted
from saepipe.unit.quadrature import integrate
from saepipe.unit.simulation import simulate
from saepipe.unit.sorting import sort_targets
from saepipe.unit.wild import WildErrors


@dataclass
class Predictor:
    options: EbpOptions
    sample: UnitSample
    census: Census
    to_origin: Array  # from a model's coefficients to the origin and the slopes of the store's columns
    to_slopes: Array
    sample_domains: Array  # for each census domain, its place among the sampled ones, or −1
    precise: bool  # whether incomes need float64
    line: float  # the poverty line of the survey itself

    def _predictive(self, model: UnitModel) -> Predictive:
        means, gamma = (np.append(values, 0.0)[self.sample_domains] for values in (model.effects, model.gamma))
        return Predictive(
            transformation=model.transformation,
            origin=float(self.to_origin @ model.beta),
            slopes=self.to_slopes @ model.beta,
            effect_means=means,
            effect_sds=np.sqrt(model.sigma2_u * (1 - gamma)),
            sigma_e=float(np.sqrt(model.sigma2_e)),
            dtype=np.float64 if self.precise else np.float32,
        )

    def _wanted(self, line: float) -> Wanted:
        return Wanted(self.options.built_in, self.options.custom, line)

    def _predict(
        self,
        model: Predictive,
        index: int,
        predictor: Array,
        weights: Array | None,
        line: float,
        rng: np.random.Generator,
    ) -> Prediction:
        (batch, integrated), wanted = self.census.batches[index], self._wanted(line)
        if not integrated:
            return simulate(model, batch, predictor, weights, wanted, self.options.L, rng)
        exact = integrate(model, batch, predictor, weights, wanted)
        if not wanted.custom:
            return exact
        custom = simulate(model, batch, predictor, weights, replace(wanted, built_in=()), self.options.L, rng)
        estimates, undefined, lowest = (np.hstack(pair) for pair in zip(exact[:3], custom[:3], strict=True))
        return Prediction(estimates, undefined, lowest, exact.capped)

    def predict(self, fitted: UnitModel) -> Prediction:
        """The estimates for all targets, in the store's order."""
        model = self._predictive(fitted)

        def work(index: int) -> Prediction:
            (predictor,), weights = self.census.predictors(self.census.batches[index][0], model.slopes[None])
            rng = stream(self.options.seed, Purpose.PREDICTION, index)
            return self._predict(model, index, predictor, weights, self.line, rng)

        batches = range(len(self.census.batches))
        return Prediction.of_parts(map_in_order(work, batches, self.options.cpus, "Predicting"))

    def _population(
        self, truth: Predictive, batch: Batch, predictor: Array, wild: WildErrors | None, rng: np.random.Generator
    ) -> Array:
        """A bootstrap population, household by household. Overwrites the predictor."""
        predictor += np.repeat(truth.effect_means[batch.cell_domains].astype(np.float32), batch.cell_sizes)
        predictor += wild.for_census(rng, predictor) if wild else normal_errors(rng, predictor.shape, truth.sigma_e)
        return truth.incomes(predictor)

    def _population_line(
        self, truth: Predictive, wild: WildErrors | None, streams: Iterator[np.random.Generator]
    ) -> float:
        """A threshold function needs the whole population at once; its batches are drawn again afterwards."""
        assert callable(self.options.threshold)
        incomes, weights = [], []
        for (batch, _), rng in zip(self.census.batches, streams, strict=True):
            (predictor,), own = self.census.predictors(batch, truth.slopes[None])
            incomes.append(self._population(truth, batch, predictor, wild, rng))
            weights += [] if own is None else [own]
        return threshold_value(
            self.options.threshold, np.concatenate(incomes), np.concatenate(weights) if weights else None
        )

    def bootstrap_errors(self, fitted: UnitModel, wild: WildErrors | None, replicate: int) -> Array:
        """Estimate minus truth in one replicate, as (targets, indicators)."""
        options, design, truth = self.options, self.sample.design, self._predictive(fitted)
        rng = stream(options.seed, Purpose.REPLICATE, replicate)
        # One effect for each domain: a sampled domain has the same in the sample and in the population.
        in_sample, others = (
            np.sqrt(fitted.sigma2_u) * rng.standard_normal(len(a)) for a in (design.sizes, self.sample_domains)
        )
        truth = replace(truth, effect_means=np.where(self.sample_domains >= 0, in_sample[self.sample_domains], others))
        errors = wild.for_sample(rng) if wild else truth.sigma_e * rng.standard_normal(len(design.basis))
        y = fitted.transformation.invert(design.basis @ fitted.beta + design.segments.spread(in_sample) + errors)
        model = self._predictive(self.sample.fit(y))

        def population_streams() -> Iterator[np.random.Generator]:
            return (stream(options.seed, Purpose.REPLICATE, replicate, at) for at in range(len(self.census.batches)))

        line = true_line = self.line
        if callable(options.threshold):
            line = threshold_value(options.threshold, y, self.sample.weights)
            true_line = self._population_line(truth, wild, population_streams())
        differences = []
        for index, population_rng in enumerate(population_streams()):
            batch = self.census.batches[index][0]
            (true_predictor, predictor), weights = self.census.predictors(batch, np.array([truth.slopes, model.slopes]))
            population = self._population(truth, batch, true_predictor, wild, population_rng)[None]
            ordered = sort_targets(population, weights, batch.target_sizes, truth.never_negative, out=population)
            actual = self._wanted(true_line).of_sorted(population, ordered, Segments(batch.target_sizes))[0]
            differences.append(self._predict(model, index, predictor, weights, line, rng).estimates - actual)
        return np.concatenate(differences)
