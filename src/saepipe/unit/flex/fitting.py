"""From a survey, a census and options to a fit of flex."""

import numpy as np

from saepipe._arrays import Array, spans
from saepipe._errors import InputError
from saepipe.checks.unit_fits import FAR_PREDICTIONS, influential_samples
from saepipe.checks.units import flex_response, flex_sizes
from saepipe.inputs.table import Table
from saepipe.options.estimators import Outline
from saepipe.options.unit import FlexOptions
from saepipe.unit.data import UnitData, read_unit_data
from saepipe.unit.flex import constants as c
from saepipe.unit.flex.diagnostics import describe
from saepipe.unit.flex.estimator import FlexFit, block_size
from saepipe.unit.flex.incomes import IncomeScale
from saepipe.unit.flex.normal import NormalDraws
from saepipe.unit.flex.sample import FlexSample, effective_weights
from saepipe.unit.flex.terms import Contexts, Terms
from saepipe.unit.flex.training import FirstFit, train
from saepipe.unit.flex.worlds import SPAN_UNITS
from saepipe.unit.population.wanted import Wanted
from saepipe.unit.reporting import FitDetails


def _read(options: FlexOptions, smp_data: Table, pop_data: Table) -> UnitData:
    data = read_unit_data(options, smp_data, pop_data)
    survey = data.survey
    if len(np.unique(survey.y)) == 2:
        raise InputError(
            f"'{survey.response}' has only two values, and flex is for incomes and the like. For a share, code it as 0 "
            "and 1, and use ebp with family 'binomial'."
        )
    if not survey.regression.has_constant:
        raise InputError(
            "flex chooses its own scale, and so needs an intercept. Take '0 +' or '- 1' out of the formula."
        )
    n_clusters = None if survey.cluster_sizes is None else len(survey.cluster_sizes)
    data.reporting.notes += flex_response(survey.y, survey.response, survey.row_numbers)
    data.reporting.notes += flex_sizes(len(survey.sizes), n_clusters, options.draws, options.alpha)
    return data


def outline_flex(options: FlexOptions, smp_data: Table, pop_data: Table) -> Outline:
    return _read(options, smp_data, pop_data).reporting.outline()


def _scaled(data: UnitData, matrix: Array, covariates: Array) -> Array:
    return np.ascontiguousarray(((matrix - data.scaling.centre) / data.scaling.scale).T[covariates])


def _index_in_census(data: UnitData, terms: Terms, covariates: Array, usual: Array) -> tuple[Array, Array]:
    """For each domain the count, the sum and the sum of squares of the index; and how many are outside its usual range.

    Such units count as if they were at its end, so that a wrong code cannot move its whole domain.
    """
    sums = np.zeros((4, len(data.sample_domains)))
    for batch, _ in data.census.batches:
        x, domains = data.census.rows(batch)[0], np.repeat(batch.overlap_domains, batch.overlap_rows)
        for rows in spans(len(x), SPAN_UNITS):
            index = terms.index(x[rows].T[covariates]).astype(np.float64)
            inner = np.clip(index, *usual)
            for total, values in zip(sums, (None, inner, inner**2, inner != index), strict=True):
                total += np.bincount(domains[rows], values, len(total))
    return sums[:3], sums[3]


def _contexts(data: UnitData, sample: FlexSample, first: FirstFit, covariates: Array) -> tuple[Contexts, Array]:
    """For all domains; one that the census lacks is described by its sample. And those with far predictions."""
    index, reach = first.terms.index(sample.x), c.FAR_PREDICTION / max(first.index_slope, 1e-6)
    usual = np.array([index.min() - reach, index.max() + reach])
    in_census, n_far = _index_in_census(data, first.terms, covariates, usual)
    absent = sample.places >= len(data.sample_domains)
    in_sample = sample.domains.sum(np.array([np.ones(len(index)), index, index**2]))
    counts, sums, squares = np.hstack([in_census, in_sample[:, absent]])
    contexts = Contexts.of(
        index_means=sums / counts,
        index_sds=np.sqrt(np.maximum(squares / counts - (sums / counts) ** 2, 0)),
        covariate_means=_scaled(data, np.vstack([data.domain_means, data.sampled_domain_means[absent]]), covariates),
        sizes=np.append(units := data.census.domain_units, np.full(absent.sum(), np.median(units))),
    )
    return contexts, np.flatnonzero(n_far)


def fit_flex(options: FlexOptions, smp_data: Table, pop_data: Table) -> FlexFit:
    """A first fit for the index, a pass over the census for each domain's context, and then the model itself."""
    data = _read(options, smp_data, pop_data)
    covariates = np.flatnonzero(np.ptp(data.survey.matrix, axis=0) > 0)
    survey, listed = data.survey, np.flatnonzero(data.sample_domains >= 0)
    places = np.full(len(survey.sizes), -1)
    places[data.sample_domains[listed]] = listed
    places[places < 0] = len(data.sample_domains) + np.arange(len(places) - len(listed))
    sample = FlexSample(
        y=survey.y,
        x=_scaled(data, survey.matrix, covariates),
        weights=effective_weights(survey.weights, survey.sizes),
        sizes=survey.sizes,
        cluster_sizes=survey.cluster_sizes,
        places=places,
    )
    first = FirstFit.of(sample)
    contexts, far_domains = _contexts(data, sample, first, covariates)
    training = train(sample, first, contexts)

    coefficients, statistics, tables = describe(training, data.survey)
    notes = influential_samples(tables["influence"])
    if len(far_domains) and not data.reporting.tables["covariates"]["far"].any():
        notes.append(FAR_PREDICTIONS(domains=[data.population.domains[at] for at in far_domains]))
    wanted, scale = Wanted.of(options, data.lines), IncomeScale.of(sample, training.model.power)
    share = 0.0 if scale.is_heap.any() else training.normality.share_of_draws
    normal = NormalDraws.of(share, training.model.power, training.profile)
    statistics["share_normal_draws"] = normal.share
    return FlexFit(
        options=options,
        model=training.model,
        scale=scale,
        normal=normal,
        census=data.census,
        covariates=covariates,
        levels=data.levels,
        lines=data.lines,
        block_size=block_size(options, data.census, data.levels, wanted, data.reporting.n_rows),
        reporting=data.reporting,
        details=FitDetails(coefficients, statistics, tables, notes),
    )
