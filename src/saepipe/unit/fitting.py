"""From a survey, a census and options to an EBP with its point estimates."""

import numpy as np
import pandas as pd

from saepipe._arrays import Array, edges_of
from saepipe._errors import counted, listing
from saepipe.indicators.custom import threshold_value
from saepipe.indicators.weighted import default_threshold, stray_line_notes
from saepipe.inputs.domains import match_ids, natural_order, require_some_match, with_near_matches
from saepipe.inputs.table import Table
from saepipe.options.estimators import Outline
from saepipe.options.unit import EbpOptions
from saepipe.unit import diagnostics
from saepipe.unit.census_reading import QUADRATURE_FROM, CensusReading, read_census
from saepipe.unit.estimator import EbpFit
from saepipe.unit.model import UnitModel
from saepipe.unit.predictive import Prediction
from saepipe.unit.predictor import Predictor
from saepipe.unit.survey_reading import SurveyReading, parse_formula, read_survey
from saepipe.unit.transformations import CAP_FACTOR
from saepipe.unit.wild import WildErrors

FAR_MEAN = 0.5  # standard deviations of the survey
FAR_SPREAD = 5  # as a factor
FAR_PREDICTION = 10  # standard deviations of the response, beyond the survey's predictions


def _sample_domains(survey: SurveyReading, population: CensusReading, notes: list[str]) -> Array:
    found = match_ids(survey.domains, population.domains, "the survey", "the census", notes)
    require_some_match(found, survey.domains, population.domains, "the survey", "the census")
    places = np.full(len(population.domains), -1)
    places[found[found >= 0]] = np.flatnonzero(found >= 0)
    if absent := [domain for domain, at in zip(survey.domains, found, strict=True) if at < 0]:
        unsampled = [domain for domain, at in zip(population.domains, places, strict=True) if at < 0]
        notes.append(
            f"The census lacks {counted(len(absent), 'sampled domain')}: {with_near_matches(absent, unsampled)}. "
            "Their units are used in the fit, but they get no estimate."
        )
    return places


def _sample_sizes(survey: SurveyReading, population: CensusReading, places: Array) -> Array:
    """The sampled units of each target: by the survey's own column if it has one, else those of its domains."""
    census = population.census
    by_cell = np.append(survey.sample.design.sizes, 0)[places][census.cell_domains]
    if survey.targets is not None and len(census.cell_domains) > len(population.domains):
        counts = survey.targets.value_counts()
        found = match_ids(counts.index, population.targets, "the survey", "the census", [])
        return np.bincount(found[found >= 0], counts[found >= 0], len(population.targets)).astype(int)
    return np.add.reduceat(by_cell, edges_of(census.cell_counts)[:-1])


def _covariate_table(survey: SurveyReading, population: CensusReading, centre: Array, scale: Array) -> pd.DataFrame:
    weights = survey.sample.weights
    table = pd.DataFrame(
        {
            "term": survey.design.names,
            "survey_mean": np.average(survey.matrix, axis=0, weights=weights),
            "census_mean": centre + scale * population.column_means,
            "survey_sd": survey.matrix.std(axis=0),
            "census_sd": scale * population.column_sds,
        }
    )
    gap = (table["census_mean"] - table["survey_mean"]).abs() / scale
    alike = population.column_sds.clip(1 / FAR_SPREAD, FAR_SPREAD) == population.column_sds
    table["far"] = (gap > max(FAR_MEAN, 4 / np.sqrt(len(survey.y)))) | (~alike & (population.column_sds > 0))
    return table[table["term"] != "Intercept"].reset_index(drop=True)


def _needs_float64(survey: SurveyReading, model: UnitModel, highest: float) -> bool:
    low, middle, high = np.quantile(survey.y, [0.25, 0.5, 0.75])
    top = model.transformation.invert(np.array([highest + 10 * np.sqrt(model.sigma2_u + model.sigma2_e)]))[0]
    too_narrow = high - low < 0.01 * (abs(middle) + abs(model.transformation.shift))
    return bool(too_narrow or not abs(top) < 1e20 or high - low < 1e-20 or not survey.sample.has_constant)


def _prediction_notes(options: EbpOptions, population: CensusReading, prediction: Prediction) -> list[str]:
    notes, census = [], population.census
    if (share := prediction.capped / census.target_sizes.sum()) > 1e-7:
        notes.append(
            f"With a negative lambda, {share:.2g} of the draws were capped at {CAP_FACTOR} times the survey's largest "
            "value. Means and inequality depend on that cap; consider transformation 'log' or 'dual'."
        )
    labels = np.array([*options.built_in, *options.custom])
    if partly := list(labels[(prediction.undefined > 0).any(axis=0)]):
        notes.append(
            f"{listing(partly, quote=False)} was undefined in some draws ({prediction.undefined.sum():,} values "
            "in all), "
            "which were left out of the average."
        )
    ratios = np.isin(labels, ["Quintile_Share", "S80_S20", "qsr"])
    if unstable := list(np.array(population.targets)[(prediction.lowest[:, ratios] < 0).any(axis=1)]):
        notes.append(
            f"The bottom fifth's income can be 0 or less in {listing(unstable)}, so "
            f"{listing(labels[ratios], quote=False)} "
            "is meaningless there. Use the Gini coefficient, or a transformation that keeps incomes positive."
        )
    if small := int((census.target_sizes[census.n_simulated :] < QUADRATURE_FROM).sum()):
        notes.append(
            f"The quadrature engine was forced on {counted(small, 'domain')} of under {QUADRATURE_FROM:,} units, where "
            "quantiles and inequality can be off by over 1%. engine 'auto' simulates those."
        )
    return notes


def _covariate_notes(covariates: pd.DataFrame) -> list[str]:
    return [
        f"The covariate {row.term} has mean {row.survey_mean:.4g} (sd {row.survey_sd:.4g}) in the survey but "
        f"{row.census_mean:.4g} (sd {row.census_sd:.4g}) in the census. Check that unit and coding are the same."
        for row in covariates[covariates["far"]].itertuples()
    ]


def _extrapolation_notes(population: CensusReading, fixed: Array, spread: float) -> list[str]:
    far = np.maximum(fixed.min() - population.lowest, population.highest - fixed.max()) > FAR_PREDICTION * spread
    if not far.any():
        return []
    return [
        f"In {listing(np.array(population.targets)[far])}, some census units have predictions far beyond any in the "
        "survey, and can dominate the mean and inequality. "
        "Look for outliers or missing-value codes among their covariates."
    ]


def _standardisation(survey: SurveyReading) -> tuple[Array, Array]:
    """The store holds float32, which is enough once the columns are centred and scaled."""
    return survey.matrix.mean(axis=0), np.where(np.ptp(survey.matrix, axis=0) > 0, survey.matrix.std(axis=0), 1)


def outline_ebp(options: EbpOptions, smp_data: Table, pop_data: Table) -> Outline:
    survey = read_survey(smp_data, options, parse_formula(options, smp_data, pop_data))
    centre, scale = _standardisation(survey)
    population = read_census(pop_data, options, survey.design, centre, scale, np.zeros(len(centre)))
    notes = survey.notes + population.notes
    _sample_domains(survey, population, notes)
    notes += _covariate_notes(_covariate_table(survey, population, centre, scale))
    return Outline(population.targets, options.labels, notes, {})


def fit_ebp(options: EbpOptions, smp_data: Table, pop_data: Table) -> EbpFit:
    survey = read_survey(smp_data, options, parse_formula(options, smp_data, pop_data))
    sample, y, notes = survey.sample, survey.y, list(survey.notes)
    model = sample.fit(y)
    statistics, tables, fit_notes = diagnostics.describe(sample, model, y, survey.row_numbers)

    centre, scale = _standardisation(survey)
    to_origin, to_slopes = centre @ survey.to_terms, scale[:, None] * survey.to_terms
    population = read_census(pop_data, options, survey.design, centre, scale, to_slopes @ model.beta)
    census, origin = population.census, float(to_origin @ model.beta)
    notes += population.notes
    places = _sample_domains(survey, population, notes)

    line = default_threshold(y, sample.weights) if options.threshold is None else options.threshold
    line = threshold_value(line, y, sample.weights) if callable(line) else line
    notes += stray_line_notes(line, y, options.built_in)
    precise = _needs_float64(survey, model, origin + population.highest.max())
    predictor = Predictor(options, sample, census, to_origin, to_slopes, places, precise, line)
    prediction = predictor.predict(model)

    order, n_sample = natural_order(population.targets), _sample_sizes(survey, population, places)
    shares = population.target_weights / population.target_weights.sum()
    domains = {"domain": population.targets, "n": n_sample, "N": census.target_sizes, "ratio_n": shares}
    tables["domains"] = pd.DataFrame(domains).iloc[order].reset_index(drop=True)
    tables["covariates"] = _covariate_table(survey, population, centre, scale)
    statistics |= {
        "threshold": line,
        "domains_in_sample": int((places >= 0).sum()),
        "domains_out_of_sample": int((places < 0).sum()),
        "units_in_sample": len(y),
        "units_in_population": int(census.target_sizes.sum()),
        "domains_simulation": census.n_simulated,
        "domains_quadrature": len(order) - census.n_simulated,
        "undefined_draws": int(prediction.undefined.sum()),
    }
    if np.isfinite(model.transformation.cap):
        statistics["share_capped"] = prediction.capped / statistics["units_in_population"]
    if options.na_rm:
        statistics |= {"sample_rows_dropped": survey.rows_dropped, "population_rows_dropped": population.rows_dropped}

    values, fixed = sample.transformed(y, model) - origin, sample.design.basis @ model.beta - origin
    notes += fit_notes
    notes += _covariate_notes(tables["covariates"]) or _extrapolation_notes(population, fixed, float(values.std()))
    notes += _prediction_notes(options, population, prediction)
    fitted = fixed + sample.design.segments.spread(model.effects)
    wild = WildErrors.of(fitted, values - fitted, np.sqrt(model.sigma2_e)) if options.boot_type == "wild" else None
    coefficients = diagnostics.coefficients(sample, model, survey.to_terms, survey.design.names)
    return EbpFit(predictor, model, wild, order, prediction.estimates[order], coefficients, statistics, tables, notes)
