"""Prediction for the census from any fit of the sample."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from saepipe._arrays import Array
from saepipe._resampling import Purpose, map_in_order, stream
from saepipe.options.unit import EbpOptions
from saepipe.unit.ebp.level_estimates import LevelEstimates, LevelPart
from saepipe.unit.ebp.predictive import ClusterEffects, Prediction, Predictive
from saepipe.unit.ebp.quadrature import BinnedParts, binned_parts, integrate
from saepipe.unit.ebp.simulation import simulate
from saepipe.unit.ebp.terms import CensusTerms
from saepipe.unit.nested.model import UnitModel
from saepipe.unit.population.census import Batch, Census, RowExtras
from saepipe.unit.population.levels import Levels
from saepipe.unit.population.wanted import Wanted

BatchOutcome = tuple[Prediction, LevelPart | None]


@dataclass
class Predictor:
    options: EbpOptions
    census: Census
    terms: CensusTerms
    levels: Levels | None
    sample_domains: Array  # for each census domain, its place among the sampled ones, or −1
    sample_clusters: Array | None  # the same for each census cluster
    precise: bool  # whether incomes need float64
    lines: dict[str, float]  # those of the survey itself

    @cached_property
    def histogram_of_patch(self) -> Array:
        """Patches share a histogram if they have the same domain, and the same group in every level."""
        assert self.levels and self.census.patches
        combinations = self.levels.combinations[0]
        return np.unique(self.census.patches.domains * (combinations.max() + 1) + combinations, return_inverse=True)[1]

    def predictive(self, model: UnitModel) -> Predictive:
        """Where the census has no clusters, a cluster's effect is part of the unit's error."""
        variances, clusters = model.variances, None
        if self.sample_clusters is not None and self.census.patches:
            means = np.append(model.cluster_effects, 0.0)[self.sample_clusters]
            gamma = np.append(model.cluster_gamma, 0.0)[self.sample_clusters]
            sds = np.sqrt(variances.cluster * (1 - gamma))
            clusters = ClusterEffects(np.asarray(self.census.patches.clusters), means, gamma, sds)
        effects = np.append(model.effects, 0.0)[self.sample_domains]
        gamma = np.append(model.gamma, 0.0)[self.sample_domains]
        return Predictive(
            transformation=model.transformation,
            origin=float(self.terms.to_origin @ model.beta),
            slopes=self.terms.to_slopes @ model.beta,
            effect_means=self.terms.to_offsets @ model.beta + effects,
            effect_sds=np.sqrt(variances.domain * (1 - gamma)),
            sigma_e=float(np.sqrt(variances.unit + (0 if clusters else variances.cluster))),
            dtype=np.float64 if self.precise else np.float32,
            clusters=clusters,
        )

    def predict(self, fitted: UnitModel) -> Prediction:
        estimation = Estimation(self, self.predictive(fitted), Wanted.of(self.options, self.lines))

        def work(index: int) -> BatchOutcome:
            batch = self.census.batches[index][0]
            (predictor,), extras = self.census.predictors(batch, estimation.model.slopes[None])
            return estimation.of_batch(index, predictor, extras, stream(self.options.seed, Purpose.PREDICTION, index))

        outcomes = list(map_in_order(work, range(len(self.census.batches)), self.options.cpus, "Predicting"))
        return estimation.joined(outcomes, stream(self.options.seed, Purpose.LEVELS))


@dataclass
class Estimation:
    """The estimates under one fit, batch by batch."""

    predictor: Predictor
    model: Predictive
    wanted: Wanted

    @cached_property
    def _by_overlap(self) -> Predictive:
        patches = self.predictor.census.patches
        assert patches is not None
        return self.model.pooled(patches, patches.overlaps)

    @cached_property
    def _levels(self) -> LevelEstimates | None:
        levels, patches = self.predictor.levels, self.predictor.census.patches
        if not (levels and patches):
            return None
        return LevelEstimates(
            levels, patches, self.predictor.histogram_of_patch, self.model, self.wanted, self.predictor.options.L
        )

    def _binned(self, batch: Batch, predictor: Array, extras: RowExtras) -> tuple[Predictive, BinnedParts]:
        """For quadrature, with the model whose effects its parts refer to."""
        if not self.model.clusters:
            return self.model, binned_parts(self.model, batch, predictor, extras.weights)
        overlaps = replace(batch, overlap_domains=batch.first_overlap + np.arange(len(batch.overlap_rows)))
        centred = self.model.at_cluster_means(predictor, extras.patches)
        return self._by_overlap, binned_parts(self._by_overlap, overlaps, centred, extras.weights)

    def of_batch(self, index: int, predictor: Array, extras: RowExtras, rng: np.random.Generator) -> BatchOutcome:
        """The targets' estimates, by quadrature or by simulation; and what the levels need."""
        batch, integrated = self.predictor.census.batches[index]
        n_draws, drawn, binned = self.predictor.options.L, self.wanted.needs_units, None
        if not integrated or drawn.all():
            targets = simulate(self.model, batch, predictor, extras, self.wanted, n_draws, rng)
        else:
            model, binned = self._binned(batch, predictor, extras)
            targets = integrate(model, binned, self.wanted.subset(~drawn))
            if drawn.any():
                simulated = simulate(self.model, batch, predictor, extras, self.wanted.subset(drawn), n_draws, rng)
                targets = targets.beside(simulated, from_other=drawn)
        return targets, self._levels.part(predictor, extras, binned) if self._levels else None

    def joined(self, outcomes: list[BatchOutcome], rng: np.random.Generator) -> Prediction:
        """Its estimates are those of the targets, in the store's order, and then those of the levels."""
        prediction = Prediction.of_parts(targets for targets, _ in outcomes)
        if not self._levels:
            return prediction
        groups = self._levels.values([part for _, part in outcomes if part], prediction.estimates, rng)
        return prediction._replace(estimates=np.concatenate([prediction.estimates, groups]))
