"""The EBP of a share: the mean probability over a domain's census units and over its effect, given its sample."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np
import pandas as pd

from saepipe._arrays import Array, RunningMean
from saepipe._errors import InputError, listing
from saepipe._resampling import Purpose, stream
from saepipe.inputs.table import Table
from saepipe.options.unit import EbpOptions
from saepipe.results import residuals
from saepipe.results.frames import coefficients_frame
from saepipe.results.result import Result
from saepipe.unit import diagnostics, fit_notes
from saepipe.unit.census import Batch, Census, Patches, Units
from saepipe.unit.data import UnitData, read_unit_data
from saepipe.unit.draws import shared_effects
from saepipe.unit.ebp.terms import CensusTerms, model_terms
from saepipe.unit.lattice import masses_by
from saepipe.unit.logistic import Logistic, LogisticFit, inverse_logit
from saepipe.unit.reporting import Reporting
from saepipe.unit.survey_reading import Regression, Survey

STEPS_PER_LOGIT = 20  # binning then moves a share by under 0.03% of itself
SEPARATED = 12  # a logit that no finite sample supports
LOGISTIC_VARIANCE = np.pi**2 / 3


def _logit(p: Array) -> Array:
    return np.log(p / (1 - p))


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


@dataclass
class BinomialFit:
    options: EbpOptions
    design: Logistic
    fit: LogisticFit
    predictor: SharePredictor
    totals: Array
    reporting: Reporting
    coefficients: pd.DataFrame
    statistics: dict[str, float]
    tables: dict[str, pd.DataFrame]
    notes: list[str]

    @property
    def n_replicates(self) -> int:
        return self.options.planned_replicates

    @property
    def block_size(self) -> int:
        return 1

    @cached_property
    def _populations(self) -> Array:
        return self.predictor.by_row(self.predictor.parts.populations)

    @cached_property
    def _half_a_unit(self) -> Array:
        return 0.5 / self.predictor.by_row(self.predictor.parts.sizes)

    def _logits(self, shares: Array) -> Array:
        """With half a unit added on either side, since a population may have no case at all."""
        return _logit((shares + self._half_a_unit) / (1 + 2 * self._half_a_unit))

    def _errors(self, replicate: int) -> Array:
        """Of the share, and of its logit."""
        rng, design = stream(self.options.seed, Purpose.REPLICATE, replicate), self.design
        in_sample, in_census = shared_effects(rng, self.fit.sigma**2, len(design.sizes), self.predictor.sample_domains)
        chances = inverse_logit(design.basis @ self.fit.beta + design.segments.spread(in_sample))
        refit = design.fit((rng.random(len(chances)) < chances).astype(float), start=self.fit)
        estimate, truth = (
            total / self._populations for total in self.predictor.totals(refit, World(self.fit, in_census, rng))
        )
        return np.concatenate([estimate - truth, self._logits(estimate) - self._logits(truth)])

    def replicates(self, span: range) -> Array:
        return np.array([self._errors(replicate) for replicate in span])

    def combine(self, blocks: Iterable[Array]) -> Result:
        squares = RunningMean(2 * len(self.totals))
        for block in blocks:
            squares.add(block**2)
        shares, (mse, logit_mse) = self.totals / self._populations, np.split(squares.mean, 2)
        # The error of a share grows with the share, but that of its logit hardly does.
        reach, half = NormalDist().inv_cdf(0.975) * np.sqrt(logit_mse), self._half_a_unit
        lower, upper = (inverse_logit(self._logits(shares) + side * reach) * (1 + 2 * half) - half for side in (-1, 1))
        factors = np.column_stack(
            [self._populations if name == "Total" else np.ones(len(shares)) for name in self.options.labels]
        )
        return self.reporting.result(
            "ebp",
            shares[:, None] * factors,
            mse=mse[:, None] * factors**2,
            interval=(lower.clip(0, 1)[:, None] * factors, upper.clip(0, 1)[:, None] * factors),
            successes=np.broadcast_to(squares.count[: len(shares), None], factors.shape),
            n_replicates=self.n_replicates,
            coefficients=self.coefficients,
            statistics=self.statistics,
            tables=self.tables,
            notes=self.notes,
        )


def read_binomial(options: EbpOptions, smp_data: Table, pop_data: Table) -> UnitData:
    data = read_unit_data(options, smp_data, pop_data)
    if not np.isin(data.survey.y, (0, 1)).all():
        raise InputError(
            f"family 'binomial' needs a response of 0 and 1, but '{data.survey.response}' has "
            f"{len(np.unique(data.survey.y)):,} different values, not all of them 0 or 1. Recode it, as in "
            f"I({data.survey.response} == 1)."
        )
    del data.reporting.statistics["threshold"]
    return data


def _likelihood_weights(survey: Survey) -> Array:
    """Scaled to add up to each domain's effective sample size (Pfeffermann et al. 1998)."""
    if survey.weights is None:
        return np.ones(len(survey.y))
    segments = survey.regression.nested.segments
    return survey.weights * segments.spread(segments.sum(survey.weights) / segments.sum(survey.weights**2))


def _share_predictor(data: UnitData, terms: CensusTerms) -> SharePredictor:
    census = data.census
    cells = np.arange(len(census.cell_sizes))
    parts = census.patches or Patches(
        cells, census.cell_domains, None, census.cell_sizes, data.population.cells.populations
    )
    targets = np.repeat(np.arange(len(census.cell_counts)), census.cell_counts)[parts.cells]
    groups = [level.of_patch for level in data.levels.levels] if data.levels else []
    return SharePredictor(census, parts, [targets, *groups], terms, data.sample_domains)


def _separation_notes(regression: Regression, fit: LogisticFit, coefficients: pd.DataFrame) -> list[str]:
    if fit.converged and np.abs(regression.nested.basis @ fit.beta).max() < SEPARATED:
        return []
    vague = coefficients.index[~(coefficients["t_value"].abs() > 0.1)].drop("Intercept", errors="ignore")
    return [
        "Some sampled units are predicted as certain, so a coefficient has no finite estimate"
        + (f" ({listing(vague)})" if len(vague) else "")
        + ". Such a group has no case, or only cases, in the survey. Merge it with another, or drop the term."
    ]


def fit_binomial(options: EbpOptions, data: UnitData) -> BinomialFit:
    survey = data.survey
    regression, terms = model_terms(data, options.context)
    design = Logistic(regression.nested.basis, survey.sizes, _likelihood_weights(survey))
    fit, predictor = design.fit(survey.y), _share_predictor(data, terms)

    to_terms, fixed = regression.to_terms, design.basis @ fit.beta
    coefficients = coefficients_frame(regression.names, to_terms @ fit.beta, to_terms @ fit.covariance @ to_terms.T)
    explained, sigma2_u = float(fixed.var(ddof=1)), fit.sigma**2
    total = explained + sigma2_u + LOGISTIC_VARIANCE  # on the latent scale, after Nakagawa and Schielzeth (2013)
    statistics = {
        "sigma2_u": sigma2_u,
        "icc": sigma2_u / (sigma2_u + LOGISTIC_VARIANCE),
        "r2_marginal": explained / total,
        "r2_conditional": (explained + sigma2_u) / total,
        "loglik": fit.posterior.log_likelihood,
    }
    effects = fit.sigma * (fit.posterior.weights * fit.posterior.nodes).sum(axis=0)
    return BinomialFit(
        options=options,
        design=design,
        fit=fit,
        predictor=predictor,
        totals=predictor.totals(fit)[0],
        reporting=data.reporting,
        coefficients=coefficients,
        statistics=statistics,
        tables={
            "shapes": residuals.shape_curves(effect=effects),
            "vif": diagnostics.inflation_factors(regression, survey.design.term_columns),
        },
        notes=_separation_notes(regression, fit, coefficients) + fit_notes.no_domain_variance(statistics),
    )
