"""The EBP's bootstrap. A replicate is a population, a sample from the same effects, and the estimator's errors."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from saepipe._arrays import Array, RunningMean
from saepipe._resampling import Purpose, stream
from saepipe.numerics.random import normal_errors, random_signs, shared_effects
from saepipe.results.result import Result
from saepipe.unit.ebp.predictive import Predictive
from saepipe.unit.ebp.predictor import Estimation, Predictor
from saepipe.unit.nested.model import UnitModel, UnitSample
from saepipe.unit.population.census import Batch, RowExtras
from saepipe.unit.population.levels import LevelTally
from saepipe.unit.population.wanted import Wanted, function_lines
from saepipe.unit.reporting import UnitFit


@dataclass
class WildErrors:
    own: Array  # each sampled unit's absolute residual
    ordered: Array  # the same, in the order of the fitted values
    borders: Array  # halfway between neighbouring distinct fitted values
    firsts: Array  # where each distinct fitted value starts in that order, and how many units share it
    counts: Array

    @classmethod
    def of(cls, fitted: Array, residuals: Array, sigma_e: float) -> Self:
        sizes = np.abs(residuals - residuals.mean()) * (sigma_e / residuals.std(ddof=1))
        order = np.argsort(fitted, kind="stable")
        firsts = np.flatnonzero(np.diff(fitted[order], prepend=-np.inf) > 1e-9 * sigma_e)
        distinct = fitted[order][firsts]
        return cls(sizes, sizes[order], (distinct[1:] + distinct[:-1]) / 2, firsts, np.diff(firsts, append=len(order)))

    def for_census(self, rng: np.random.Generator, predicted: Array) -> Array:
        """Each unit takes the residual of the sampled unit whose fitted value is nearest.

        Where several share that value, as with categorical covariates, it takes one of theirs at random:
        one residual for all would give a whole group of households two incomes.
        """
        nearest = np.searchsorted(self.borders, predicted)
        if len(self.firsts) < len(self.ordered):
            nearest = self.firsts[nearest] + (rng.random(len(nearest)) * self.counts[nearest]).astype(np.intp)
        return (self.ordered[nearest] * random_signs(rng, len(nearest))).astype(np.float32)


@dataclass
class _World:
    """The true effects of one replicate."""

    model: Predictive
    fitted: UnitModel
    wild: WildErrors | None
    domain_effects: Array
    patch_effects: Array | None

    def population(self, batch: Batch, predictor: Array, extras: RowExtras, rng: np.random.Generator) -> Array:
        """Household by household. Overwrites the predictor."""
        predictor += np.repeat(self.domain_effects[batch.overlap_domains].astype(np.float32), batch.overlap_rows)
        if self.patch_effects is not None:
            predictor += self.patch_effects[extras.patches]
        if not self.wild:
            predictor += normal_errors(rng, predictor.shape, self.model.sigma_e)
            return self.model.incomes(predictor)
        if self.patch_effects is None and self.fitted.variances.cluster:
            predictor += normal_errors(rng, predictor.shape, float(np.sqrt(self.fitted.variances.cluster)))
        predictor += self.wild.for_census(rng, predictor)
        return self.model.incomes(predictor)


@dataclass
class EbpBootstrap:
    predictor: Predictor
    sample: UnitSample
    fitted: UnitModel
    wild: WildErrors | None
    lowest: float  # the survey's least value, which stands in for draws that a fixed shift cannot transform

    @cached_property
    def _truth(self) -> Predictive:
        return self.predictor.predictive(self.fitted)

    def _draw(self, rng: np.random.Generator) -> tuple[_World, Array]:
        """The effects, and the sample's values."""
        predictor, design, variances = self.predictor, self.sample.design, self.fitted.variances
        in_sample, in_census = shared_effects(rng, variances.domain, len(design.sizes), predictor.sample_domains)
        n = len(design.basis)
        errors = self.wild.own * random_signs(rng, n) if self.wild else np.sqrt(variances.unit) * rng.standard_normal(n)
        values = design.basis @ self.fitted.beta + design.segments.spread(in_sample) + errors
        patch_effects = None
        if two_fold := self.sample.two_fold:
            places = np.empty(0, dtype=int) if predictor.sample_clusters is None else predictor.sample_clusters
            sampled, listed = shared_effects(rng, variances.cluster, len(two_fold.cluster_sizes), places)
            values += two_fold.clusters.spread(sampled)
            if self._truth.clusters:
                patch_effects = listed[self._truth.clusters.of_patch].astype(np.float32)
        y = self.fitted.transformation.invert(values)
        if self.sample.shift is not None:
            y = np.where(y + self.sample.shift > 0, y, self.lowest)
        domain_effects = predictor.terms.to_offsets @ self.fitted.beta + in_census
        return _World(self._truth, self.fitted, self.wild, domain_effects, patch_effects), y

    def _population_stream(self, replicate: int, index: int) -> np.random.Generator:
        return stream(self.predictor.options.seed, Purpose.REPLICATE, replicate, index)

    def _population_lines(self, world: _World, replicate: int) -> dict[str, float]:
        """A threshold function needs the whole population at once; its batches are drawn again afterwards."""
        options, census, incomes, parts = self.predictor.options, self.predictor.census, [], []
        if not options.has_line_function:
            return {}
        for index, (batch, _) in enumerate(census.batches):
            (predictor,), extras = census.predictors(batch, world.model.slopes[None])
            incomes.append(world.population(batch, predictor, extras, self._population_stream(replicate, index)))
            parts.append(RowExtras(extras.weights, None, None))
        return function_lines(options, np.concatenate(incomes), RowExtras.joined(parts).weights)

    def errors(self, replicate: int) -> Array:
        """Estimate minus truth, as (targets and then groups of the levels, measures)."""
        predictor, options, census = self.predictor, self.predictor.options, self.predictor.census
        rng = stream(options.seed, Purpose.REPLICATE, replicate)
        world, y = self._draw(rng)
        model = predictor.predictive(self.sample.fit(y))
        sample_lines = predictor.lines | function_lines(options, y, self.sample.weights)
        estimation = Estimation(predictor, model, Wanted.of(options, sample_lines))
        wanted = Wanted.of(options, predictor.lines | self._population_lines(world, replicate))
        tally = LevelTally(predictor.levels, wanted, n_draws=1) if predictor.levels else None

        outcomes, true_parts = [], []
        for index, (batch, _) in enumerate(census.batches):
            (true_predictor, own), extras = census.predictors(batch, np.array([world.model.slopes, model.slopes]))
            own_stream = self._population_stream(replicate, index)
            population = world.population(batch, true_predictor, extras, own_stream)[None]
            if tally:
                tally.add(population, extras)
            true_parts.append(wanted.of_units(population, extras, batch.target_rows, world.model.never_negative))
            outcomes.append(estimation.of_batch(index, own, extras, rng))
        truth = np.concatenate(true_parts, axis=1)
        if tally:
            truth = np.concatenate([truth, tally.values(truth)], axis=1)
        return estimation.joined(outcomes, rng).estimates - truth[0]


@dataclass
class EbpFit(UnitFit):
    bootstrap: EbpBootstrap
    estimates: Array

    @property
    def n_replicates(self) -> int:
        return self.bootstrap.predictor.options.planned_replicates

    @property
    def block_size(self) -> int:
        return 1

    def replicates(self, span: range) -> Array:
        return np.array([self.bootstrap.errors(replicate).ravel() for replicate in span])

    def combine(self, blocks: Iterable[Array]) -> Result:
        squares = RunningMean(self.estimates.shape)
        for block in blocks:
            squares.add(block.reshape(-1, *self.estimates.shape) ** 2)
        return self.reporting.result(
            "ebp", self.details, self.estimates, squares.mean, squares.count, self.n_replicates
        )
