"""From a survey, a table of means and options to an EBLUP with its point estimates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import InputError, listing
from saepipe.checks.finding import gathered
from saepipe.checks.unit_covariates import CensusColumns
from saepipe.checks.unit_fits import eblup_doubts, influential_samples, no_domain_variance
from saepipe.checks.units import Tails, census_codes, coded_columns, without_chance_repeats
from saepipe.inputs.design import ModelMatrix
from saepipe.inputs.table import Table
from saepipe.options.estimators import Outline
from saepipe.options.unit import EblupOptions
from saepipe.results.frames import bounds_of
from saepipe.unit import covariates, matching
from saepipe.unit.eblup.estimator import EblupFit, MeanPredictor
from saepipe.unit.eblup.means_table import MeansTable, columns_as_shares, read_means, unsampled_category_notes
from saepipe.unit.nested import diagnostics
from saepipe.unit.nested.model import unit_sample
from saepipe.unit.population.domain_means import DomainMeans, OwnDesign
from saepipe.unit.reporting import FitDetails, LevelListing, Reporting
from saepipe.unit.selection.candidates import choose_terms
from saepipe.unit.survey import Survey, read_survey, require_estimable


@dataclass
class _Data:
    survey: Survey
    population: MeansTable
    places: Array
    reporting: Reporting


def _domain_means(population: MeansTable) -> DomainMeans:
    national = np.average(population.means, axis=0, weights=population.sizes)
    unknown = np.full(len(national), np.nan)
    return DomainMeans(population.domains, [CensusColumns(population.means, national, unknown, unknown, unknown)])


def _read(options: EblupOptions, smp_data: Table, pop_data: Table) -> _Data:
    """As `read_unit_data`, for a population that is a table of domain means."""

    def candidate_means(design: ModelMatrix, _: OwnDesign) -> DomainMeans:
        return _domain_means(read_means(pop_data, options, design))

    chosen = choose_terms(options, smp_data, pop_data, candidate_means, columns_as_shares(smp_data, pop_data))
    survey = read_survey(smp_data, options, chosen.formula)
    require_estimable(survey.regression, survey.y, survey.response)
    population = read_means(pop_data, options, survey.design)
    category_notes = unsampled_category_notes(pop_data, survey.design)
    notes = chosen.notes + survey.notes + pop_data.notes + category_notes
    for name, means in zip(survey.design.names, population.means.T, strict=True):
        notes += census_codes(Tails().add(means), name, pop_data.name)
    places = matching.sample_places(survey, population.domains, "table of means", notes)
    n_sample = np.append(survey.sizes, 0)[places]
    domains = pd.DataFrame({"domain": population.domains, "n": n_sample})
    if (sizes := population.sizes) is not None:
        if len(short := domains["domain"][sizes < n_sample]):
            raise InputError(
                f"pop_size '{options.pop_size}' is below the sample size in {listing(short)}. "
                "Give the number of units in the population, not thousands or shares."
            )
        domains = matching.group_frame(population.domains, n_sample, sizes, sizes)
        notes = without_chance_repeats(gathered(notes), n_sample, sizes)

    nested = {name: (list(groups.categories), groups.codes.astype(int)) for name, groups in population.groups.items()}
    tables, gaps = covariates.compare(
        survey, places, _domain_means(population).versions, nested, coded_columns(gathered(notes))
    )
    notes += gaps
    listings = []
    for name, groups in population.groups.items():
        n, total = np.bincount(groups.codes, n_sample).astype(int), np.bincount(groups.codes, population.sizes)
        frame = matching.group_frame(list(groups.categories), n, total, total)
        listings.append(LevelListing(name=name, domains=frame, in_sample=n > 0, of_domain=list(groups)))
    reporting = Reporting(
        labels=options.labels,
        bounds=bounds_of(options.labels),
        order=np.arange(len(places)),
        levels=listings,
        settings=options.result_settings() | chosen.settings,
        statistics=matching.sample_statistics(survey, places, options.na_rm),
        tables={"domains": domains, **tables, **chosen.tables},
        notes=notes,
    )
    return _Data(survey, population, places, reporting)


def outline_eblup(options: EblupOptions, smp_data: Table, pop_data: Table) -> Outline:
    data = _read(options, smp_data, pop_data)
    unit_sample(data.survey, data.survey.regression, "no")
    return data.reporting.outline()


def fit_eblup(options: EblupOptions, smp_data: Table, pop_data: Table) -> EblupFit:
    """REML for the untransformed nested-error model, and the EBLUP of each domain's mean."""
    data = _read(options, smp_data, pop_data)
    survey, population, regression = data.survey, data.population, data.survey.regression
    sample = unit_sample(survey, regression, "no")
    model = sample.fit(survey.y)
    groups = [labels.codes.astype(np.intp) for labels in population.groups.values()]
    predictor = MeanPredictor(
        sample=sample,
        means=population.means @ regression.to_terms,
        sample_domains=data.places,
        sizes=np.full(len(data.places), np.inf) if population.sizes is None else population.sizes,
        levels=[*groups, np.zeros_like(groups[0])] if groups else [],
    )
    statistics, tables = diagnostics.describe(sample, model, survey, regression)
    estimates = predictor.predict(survey.y, model)
    notes = no_domain_variance(statistics) + influential_samples(tables["influence"])
    notes += eblup_doubts(statistics, survey.y, estimates, options.mse)
    return EblupFit(
        options=options,
        predictor=predictor,
        model=model,
        estimates=predictor.with_levels(estimates),
        reporting=data.reporting,
        details=FitDetails(diagnostics.coefficients(sample, model, regression), statistics, tables, notes),
    )
