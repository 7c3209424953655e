"""Fitting `fh`, and what is known of its result before any replicate."""

from typing import Any

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe.area import mse
from saepipe.area.core.areas import AreaFit
from saepipe.area.core.model import AreaModel
from saepipe.area.criteria import information_criteria, r_squared
from saepipe.area.data.aggregates import aggregates, changing_groups
from saepipe.area.data.layout import Layout
from saepipe.area.data.reading import AreaData
from saepipe.area.data.tables import domains_table
from saepipe.area.estimator import FhFit
from saepipe.area.limits import limit_findings
from saepipe.area.preparing import Prepared, prepare
from saepipe.area.spatial.autocorrelation import autocorrelation
from saepipe.checks import areas as checks
from saepipe.checks.finding import Finding
from saepipe.inputs.table import Table
from saepipe.options.area import AreaOptions, FhOptions
from saepipe.options.area_variants import ROBUST
from saepipe.options.estimators import Outline
from saepipe.results import residuals


def domain_counts(model: AreaModel, layout: Layout) -> dict[str, float]:
    sampled = int(model.areas.sampled.reshape(len(layout.domains), -1).any(axis=1).sum())
    return {"domains_in_sample": sampled, "domains_out_of_sample": len(layout.domains) - sampled}


def residual_diagnostics(model: AreaModel, y: Array, fit: AreaFit) -> tuple[dict[str, float], pd.DataFrame]:
    """Statistics, and the curves to plot."""
    errors, effects = model.standardised_errors(y, fit), model.standardised_effects(fit)
    statistics = residuals.shape_statistics("residual", errors) | residuals.shape_statistics("effect", effects)
    return statistics, residuals.shape_curves(residual=errors, effect=effects)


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
        # Of each domain's mean over the years in which it was sampled.
        counts = model.areas.sampled.reshape(len(layout.domains), -1).sum(axis=1)
        sums = model.areas.padded(y).reshape(len(layout.domains), -1).sum(axis=1)
        statistics |= autocorrelation(sums / np.where(counts, counts, np.nan), layout.domains, prepared.links)
    return statistics | prepared.data.sample.statistics


def input_tables(responses: list[AreaData], table: Table, options: AreaOptions) -> dict[str, pd.DataFrame]:
    first = responses[0]
    domains = domains_table(first.layout, [data.direct for data in responses], first.population)
    return {"domains": domains, "areas": first.stored(table, options)}


def fit_fh(options: FhOptions, table: Table, cor_matrix: Any = None, ci: Any = None) -> FhFit:
    """The variance parameters, β and the EBLUPs, with the MSE method that is ready for its replicates."""
    prepared = prepare(options, table, cor_matrix, ci)
    options, data, model = prepared.options, prepared.data, prepared.model
    y, layout = prepared.response.y, data.layout
    wanted = aggregates(layout, data.population, data.levels)
    fit = model.fit(y)
    of_residuals, curves = residual_diagnostics(model, y, fit)
    statistics = _statistics(prepared, fit, of_residuals)
    tables = input_tables([data], table, options) | {"shapes": curves}
    notes = data.notes + limit_findings(
        fit, model.limits_reached(y, fit), statistics, options.maxit, options.is_standard
    )
    if wanted.groups:
        notes += checks.of_groups([data.response], changing_groups(wanted, layout), options.mse_method)
    combinations = wanted.combinations(layout.size)
    method = mse.METHODS[options.mse_method](model, prepared.scale, y, fit, combinations, options.B, options.seed)
    settings = options.result_settings() | {  # with what was left to a default, as it was resolved
        "method": "ml" if options.family == "binomial" else options.method,
        "backtransformation": options.variant.backtransformation,
        "mse_type": options.mse_method,
    }
    return FhFit(
        kind="fh",
        method=method,
        layout=layout,
        aggregates=wanted,
        responses=[data.direct],
        is_robust=options.method in ROBUST,
        settings={key: value for key, value in settings.items() if key != "temporal" or options.years},
        coefficients=prepared.response.coefficients(data.design.names, fit),
        statistics=statistics,
        tables=tables | ({} if prepared.links is None else {"links": prepared.links}),
        notes=notes,
    )


def outline_of(responses: list[AreaData], notes: list[Finding], table: Table, options: AreaOptions) -> Outline:
    first = responses[0]
    aggregates(first.layout, first.population, first.levels)  # for its errors
    domains, names = list(dict.fromkeys(first.layout.keys["domain"])), [data.response for data in responses]
    return Outline(domains, names, notes, input_tables(responses, table, options))
