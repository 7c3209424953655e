"""Fitting `fh`, and what is known of its result before any replicate."""

from typing import Any

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe.area import mse
from saepipe.area import notes as wording
from saepipe.area.core.areas import AreaFit
from saepipe.area.core.model import AreaModel
from saepipe.area.criteria import information_criteria, r_squared
from saepipe.area.data.aggregates import aggregates, changing_groups
from saepipe.area.data.layout import Layout
from saepipe.area.data.reading import AreaData
from saepipe.area.data.tables import domains_table
from saepipe.area.estimator import FhFit
from saepipe.area.preparing import Prepared, prepare
from saepipe.area.spatial.autocorrelation import autocorrelation
from saepipe.inputs.table import Table
from saepipe.options.area import AreaOptions, FhOptions
from saepipe.options.area_variants import ROBUST
from saepipe.options.estimators import Outline
from saepipe.results import residuals
from saepipe.results.frames import coefficients_frame


def domain_counts(model: AreaModel, layout: Layout) -> dict[str, float]:
    sampled = int(model.areas.sampled.reshape(len(layout.domains), -1).any(axis=1).sum())
    return {"domains_in_sample": sampled, "domains_out_of_sample": len(layout.domains) - sampled}


def residual_diagnostics(model: AreaModel, y: Array, fit: AreaFit) -> tuple[dict[str, float], pd.DataFrame]:
    """Statistics, and the curves to plot."""
    errors, effects = model.standardised_errors(y, fit), model.standardised_effects(fit)
    statistics = residuals.shape_statistics("residual", errors) | residuals.shape_statistics("effect", effects)
    return statistics, residuals.shape_curves(residual=errors, effect=effects)


def _domain_means(prepared: Prepared) -> Array:
    """Of the response, over the years in which each domain was sampled."""
    areas, shape = prepared.model.areas, (len(prepared.data.layout.domains), -1)
    counts = areas.sampled.reshape(shape).sum(axis=1)
    return areas.padded(prepared.response.y).reshape(shape).sum(axis=1) / np.where(counts, counts, np.nan)


def _statistics(prepared: Prepared, fit: AreaFit, of_residuals: dict[str, float]) -> dict[str, float]:
    options, model, y, layout = prepared.options, prepared.model, prepared.response.y, prepared.data.layout
    statistics = domain_counts(model, layout) | model.parameters(fit) | model.tests(y)
    if options.has_likelihood:
        statistics |= information_criteria(model, y, fit, options.B_criteria, options.seed)
    synthetic = model.areas.x @ fit.beta
    if options.family == "binomial":
        synthetic = prepared.scale.inverse(synthetic)
    else:
        statistics |= r_squared(model.areas, y)
    statistics |= of_residuals
    varies = synthetic.std() > 1e-9 * y.std()
    statistics["synthetic_correlation"] = float(np.corrcoef(synthetic, y)[0, 1]) if varies else np.nan
    if prepared.links is not None:
        statistics |= autocorrelation(_domain_means(prepared), layout.domains, prepared.links)
    return statistics | prepared.data.sample.statistics


def _settings(options: FhOptions) -> dict[str, Any]:
    """With what was left to a default, as it was resolved."""
    settings = options.result_settings() | {
        "method": "ml" if options.family == "binomial" else options.method,
        "backtransformation": options.variant.backtransformation,
        "mse_type": options.mse_method,
    }
    return {key: value for key, value in settings.items() if key != "temporal" or options.years}


def fit_fh(options: FhOptions, table: Table, cor_matrix: Any = None, ci: Any = None) -> FhFit:
    prepared = prepare(options, table, cor_matrix, ci)
    options, data, model = prepared.options, prepared.data, prepared.model
    y, to_terms, layout = prepared.response.y, prepared.response.to_terms, data.layout
    wanted = aggregates(layout, data.population, data.levels)
    fit = model.fit(y)
    of_residuals, curves = residual_diagnostics(model, y, fit)
    statistics = _statistics(prepared, fit, of_residuals)
    tables = {
        "domains": domains_table(layout, [data.direct], data.population),
        "areas": data.stored(table, options),
        "shapes": curves,
    }
    notes = data.notes + wording.of_fit(
        fit, model.limits_reached(y, fit), statistics, options.maxit, options.is_standard
    )
    if wanted.groups:
        notes += wording.of_groups([data.response], changing_groups(wanted, layout), options.mse_method)
    method = mse.METHODS[options.mse_method](
        model=model,
        scale=prepared.scale,
        y=y,
        fit=fit,
        combinations=wanted.combinations(layout.size),
        B=options.B,
        seed=options.seed,
    )
    return FhFit(
        kind="fh",
        method=method,
        layout=layout,
        aggregates=wanted,
        responses=[data.direct],
        is_robust=options.method in ROBUST,
        settings=_settings(options),
        coefficients=coefficients_frame(
            data.design.names, beta=to_terms @ fit.beta, covariance=to_terms @ fit.beta_covariance @ to_terms.T
        ),
        statistics=statistics,
        tables=tables | ({} if prepared.links is None else {"links": prepared.links}),
        notes=notes,
    )


def outline_of(responses: list[AreaData], notes: list[str], table: Table, options: AreaOptions) -> Outline:
    first = responses[0]
    aggregates(first.layout, first.population, first.levels)  # for its errors
    tables = {
        "domains": domains_table(first.layout, [data.direct for data in responses], first.population),
        "areas": first.stored(table, options),
    }
    return Outline(
        list(dict.fromkeys(first.layout.keys["domain"])), [data.response for data in responses], notes, tables
    )
