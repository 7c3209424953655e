"""From a survey, a census and options to an EBP with its point estimates."""

import numpy as np

from saepipe._arrays import Array
from saepipe._errors import InputError, listing
from saepipe._resampling import Fitted
from saepipe.checks import unit_fits
from saepipe.checks.finding import Finding
from saepipe.checks.units import CLUSTERS_NOT_IN_CENSUS, few_values
from saepipe.inputs.domains import loose_key
from saepipe.inputs.table import Table
from saepipe.options.estimators import Outline
from saepipe.options.unit import EbpOptions
from saepipe.unit.data import UnitData, read_unit_data
from saepipe.unit.ebp.binomial import fit_binomial, read_binomial
from saepipe.unit.ebp.bootstrap import EbpBootstrap, EbpFit, WildErrors
from saepipe.unit.ebp.notes import prediction_notes, transformation_notes
from saepipe.unit.ebp.predictor import Predictor
from saepipe.unit.ebp.terms import model_terms
from saepipe.unit.nested import diagnostics
from saepipe.unit.nested.model import UnitModel, UnitSample, unit_sample
from saepipe.unit.reporting import FitDetails
from saepipe.unit.survey import Regression, Survey

FAR_PREDICTION = 10  # standard deviations of the response, beyond the survey's predictions


class _FirstFit:
    """The model without the census's means. It is known before the census is read, and orders its rows."""

    sample: UnitSample
    model: UnitModel

    def __init__(self, options: EbpOptions) -> None:
        self.options = options

    def __call__(self, survey: Survey) -> Array:
        self.sample = _sample(self.options, survey, survey.regression)
        self.model = self.sample.fit(survey.y)
        return survey.regression.to_terms @ self.model.beta

    def _origin(self, data: UnitData) -> float:
        return float(data.scaling.centre @ data.survey.regression.to_terms @ self.model.beta)

    def far_overlaps(self, data: UnitData) -> Array:
        """Which overlaps hold a prediction far beyond the survey's."""
        overlaps, fixed = data.population.overlaps, self.sample.design.basis @ self.model.beta - self._origin(data)
        beyond = np.maximum(fixed.min() - overlaps.lowest, overlaps.highest - fixed.max())
        return beyond > FAR_PREDICTION * self.sample.transformed(data.survey.y, self.model).std()

    def needs_float64(self, data: UnitData) -> bool:
        """Whether y varies too little for float32, or would overflow it."""
        transformation, variances = self.model.transformation, self.model.variances
        low, middle, high = np.quantile(data.survey.y, [0.25, 0.5, 0.75])
        reach = 10 * np.sqrt(variances.domain + variances.cluster + variances.unit)
        (top,) = transformation.invert(np.array([self._origin(data) + data.population.overlaps.highest.max() + reach]))
        too_narrow = high - low < max(0.01 * (abs(middle) + abs(transformation.shift)), 1e-20)
        return bool(too_narrow or not abs(top) < 1e20 or not self.sample.has_constant)


def _sample(options: EbpOptions, survey: Survey, regression: Regression) -> UnitSample:
    return unit_sample(survey, regression, options.transformation, options.interval, options.shift)


def _sample_clusters(data: UnitData, notes: list[Finding]) -> Array | None:
    """For each cluster of the census, its place among the sampled ones, or −1."""
    survey, population = data.survey, data.population
    if population.cluster_domains is None or survey.cluster_sizes is None:
        return None
    # A cluster is known by its domain's place among the sampled ones, and its id.
    survey_domains = survey.domain_codes[np.cumsum(survey.cluster_sizes) - 1]
    census_domains = data.sample_domains[population.cluster_domains]
    sampled = list(zip(survey_domains.tolist(), survey.cluster_ids, strict=True))
    listed = list(zip(census_domains.tolist(), population.cluster_ids, strict=True))
    # Each sampled cluster's place among the listed ones, or −1. Failing an exact match, 7 matches 007.
    exact = {key: at for at, key in enumerate(listed)}
    if all(key in exact for key in sampled):
        found = np.array([exact[key] for key in sampled])
    else:
        loose = {(domain, loose_key(text)): at for (domain, text), at in exact.items()}
        found = np.array([exact.get(key, loose.get((key[0], loose_key(key[1])), -1)) for key in sampled])
    if (found < 0).all():
        raise InputError(
            f"No cluster of the survey ({listing(survey.cluster_ids, 3)}) matches one in the same domain of the census "
            f"({listing(population.cluster_ids, 3)}). Check that both columns hold the same ids, or drop pop_cluster."
        )
    unlinked = (found < 0) & np.isin(survey_domains, census_domains)  # a domain that the census lacks has its own note
    if missing := [survey.cluster_ids[at] for at in np.flatnonzero(unlinked)]:
        notes.append(CLUSTERS_NOT_IN_CENSUS(domains=missing, total=len(found)))
    places = np.full(len(listed), -1)
    places[found[found >= 0]] = np.flatnonzero(found >= 0)
    return places


def outline_ebp(options: EbpOptions, smp_data: Table, pop_data: Table) -> Outline:
    if options.family == "binomial":
        data = read_binomial(options, smp_data, pop_data)
    else:
        data = read_unit_data(options, smp_data, pop_data)
        _sample(options, data.survey, data.survey.regression)
        _sample_clusters(data, data.reporting.notes)
        data.reporting.notes += few_values(data.survey.y, data.survey.response)
    model_terms(data, options.context)
    return data.reporting.outline()


def fit_ebp(options: EbpOptions, smp_data: Table, pop_data: Table) -> Fitted:
    """λ and REML on the survey, and each indicator's expectation over the census given the survey."""
    if options.family == "binomial":
        return fit_binomial(options, read_binomial(options, smp_data, pop_data))
    first = _FirstFit(options)
    data = read_unit_data(options, smp_data, pop_data, ordering=first)
    survey, census = data.survey, data.census
    regression, terms = model_terms(data, options.context)
    sample = _sample(options, survey, regression) if options.context else first.sample
    model = sample.fit(survey.y) if options.context else first.model

    notes = few_values(survey.y, survey.response)
    predictor = Predictor(
        options=options,
        census=census,
        terms=terms,
        levels=data.levels,
        sample_domains=data.sample_domains,
        sample_clusters=_sample_clusters(data, notes),
        precise=first.needs_float64(data),
        lines=data.lines,
    )
    prediction = predictor.predict(model)

    statistics, tables = diagnostics.describe(sample, model, survey, regression)
    statistics |= {
        "domains_simulation": census.n_simulated,
        "domains_quadrature": len(census.target_rows) - census.n_simulated,
        "undefined_draws": int(prediction.undefined.sum()),
    }
    if np.isfinite(model.transformation.cap):
        statistics["share_capped"] = prediction.capped / census.target_rows.sum()
    notes += unit_fits.residuals_not_normal(statistics) + unit_fits.no_domain_variance(statistics)
    notes += unit_fits.influential_samples(tables["influence"])
    notes += transformation_notes(sample, model, survey.y, tables, statistics.get("shift", 0))
    if not data.reporting.tables["covariates"]["far"].any():
        targets = np.repeat(np.array(data.population.targets), census.overlap_counts)
        if far := list(dict.fromkeys(targets[first.far_overlaps(data)])):
            notes.append(unit_fits.FAR_PREDICTIONS(domains=far))
    notes += prediction_notes(options, data.population, prediction)

    wild = None
    if options.boot_type == "wild":
        origin = float(terms.to_origin @ model.beta)
        values = sample.transformed(survey.y, model) - origin
        fitted = sample.design.basis @ model.beta - origin + sample.design.segments.spread(model.effects)
        if sample.two_fold:
            fitted += sample.two_fold.clusters.spread(model.cluster_effects)
        wild = WildErrors.of(fitted, values - fitted, np.sqrt(model.variances.unit))
    return EbpFit(
        bootstrap=EbpBootstrap(predictor, sample, model, wild, lowest=float(survey.y.min())),
        reporting=data.reporting,
        estimates=prediction.estimates,
        details=FitDetails(diagnostics.coefficients(sample, model, regression), statistics, tables, notes),
    )
