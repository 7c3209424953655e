"""The expected and the simulated number of cases in a census, under a logistic model."""

from dataclasses import dataclass

import numpy as np

from saepipe._arrays import Array
from saepipe.numerics.logistic import Logistic, LogisticFit, inverse_logit
from saepipe.unit.data import UnitData
from saepipe.unit.ebp.terms import CensusTerms
from saepipe.unit.population.census import Batch, Census, Patches, Units
from saepipe.unit.population.lattice import masses_by

STEPS_PER_LOGIT = 20  # binning then moves a share by under 0.03% of itself


@dataclass
class SharePredictor:
    census: Census
    parts: Patches  # the patches, or the cells if there are no levels
    rows_of_parts: list[Array]  # for the targets and then each level, the row of the result that a part counts in
    terms: CensusTerms
    sample_domains: Array

    def _parts_of(self, batch: Batch, units: Units) -> Array:
        cells = batch.first_cell + np.arange(len(batch.cell_sizes))
        return np.repeat(cells, batch.cell_sizes) if units.patches is None else units.patches

    def by_row(self, of_parts: Array) -> Array:
        return np.concatenate([np.bincount(rows, of_parts) for rows in self.rows_of_parts])

    def variances_by_row(self, of_sampled: Array) -> Array:
        """Of each row's mean effect, given that of each sampled domain's and last of an unsampled one's."""
        by_domain, found = of_sampled[self.sample_domains], []
        for rows in self.rows_of_parts:
            pairs, pair_of_part = np.unique(rows * len(by_domain) + self.parts.domains, return_inverse=True)
            row, domain = np.divmod(pairs, len(by_domain))
            shares = np.bincount(pair_of_part, self.parts.populations) / np.bincount(rows, self.parts.populations)[row]
            found.append(np.bincount(row, shares**2 * by_domain[domain]))
        return np.concatenate(found)

    def _offsets(self, fit: LogisticFit) -> Array:
        return self.terms.to_origin @ fit.beta + self.terms.to_offsets @ fit.beta

    def totals(self, fit: LogisticFit, world: "World | None" = None) -> tuple[Array, Array]:
        """The expected number of cases in each row of the result, and the number in the world's population."""
        prior_nodes, prior_weights = Logistic.prior()
        nodes = np.column_stack([fit.posterior.nodes, prior_nodes])[:, self.sample_domains]
        weights = np.column_stack([fit.posterior.weights, prior_weights])[:, self.sample_domains]
        shifts = self._offsets(fit) + fit.sigma * nodes
        n_parts = len(self.parts.cells)
        slopes = np.array([self.terms.to_slopes @ model.beta for model in (fit, world.fit if world else fit)])
        expected, actual = np.zeros((2, n_parts))
        for batch, _ in self.census.batches:
            (predictor, true_predictor), units = self.census.predictors(batch, slopes)
            parts = self._parts_of(batch, units)
            points = masses_by(np.arange(n_parts), parts, predictor * np.float32(STEPS_PER_LOGIT), units.weights)
            domains = self.parts.domains[points.codes]
            chances = inverse_logit(points.positions / STEPS_PER_LOGIT + shifts[:, domains])
            expected += np.bincount(points.codes, points.masses * (weights[:, domains] * chances).sum(axis=0), n_parts)
            if world:
                offsets = (self._offsets(world.fit) + world.effects)[batch.cell_domains].astype(np.float32)
                chances = inverse_logit(true_predictor + np.repeat(offsets, batch.cell_sizes))
                cases = world.rng.random(len(chances), dtype=np.float32) < chances
                actual += np.bincount(parts[cases], None if units.weights is None else units.weights[cases], n_parts)
        return self.by_row(expected), self.by_row(actual)


@dataclass
class World:
    """The truth of one bootstrap replicate."""

    fit: LogisticFit
    effects: Array
    rng: np.random.Generator


def share_predictor(data: UnitData, terms: CensusTerms) -> SharePredictor:
    census = data.census
    cells = np.arange(len(census.cell_sizes))
    parts = census.patches or Patches(
        cells, census.cell_domains, None, census.cell_sizes, data.population.cells.populations
    )
    targets = np.repeat(np.arange(len(census.cell_counts)), census.cell_counts)[parts.cells]
    groups = [level.of_patch for level in data.levels.levels] if data.levels else []
    return SharePredictor(census, parts, [targets, *groups], terms, data.sample_domains)
