"""What the summary and the plots say about a unit-level fit. None of it gives a record's value away."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe.numerics.equations import Equations
from saepipe.numerics.transformations import WITH_PARAMETER, coarse, search_interval
from saepipe.results import residuals
from saepipe.results.frames import coefficients_frame
from saepipe.unit.nested.model import UnitModel, UnitSample
from saepipe.unit.nested.spread import spread_by_domain, spread_by_fitted
from saepipe.unit.selection.inflation import variance_inflation
from saepipe.unit.survey import Regression, Survey

FITTED_BINS = 25
SMALLEST_BIN = 20


def coefficients(sample: UnitSample, model: UnitModel, regression: Regression) -> pd.DataFrame:
    """On the papers' scale, with the degrees of freedom between domains for terms that vary only there."""
    design, to_terms = sample.design, regression.to_terms
    equations = sample.equations(model.variances, sample.weights)
    bread = to_terms @ np.linalg.inv(equations.instruments.T @ design.basis)
    covariance = bread @ equations.score_covariance() @ bread.T
    offset, factor = model.transformation.to_paper_scale
    beta = to_terms @ (factor * model.beta + offset * design.basis.sum(axis=0))

    columns = np.linalg.inv(to_terms)
    variation_within = np.einsum("ij,ik,kj->j", columns, design.within, columns)
    between = variation_within < 1e-12 * (columns**2).sum(axis=0)
    n_units, n_domains = len(design.basis), len(design.sizes)
    is_between = between & (np.array(regression.names) != "Intercept")
    degrees = np.where(is_between, n_domains - between.sum(), n_units - n_domains - (~between).sum())
    return coefficients_frame(regression.names, beta, factor**2 * covariance, np.maximum(degrees, 1))


def inflation_factors(regression: Regression, terms: Mapping[str, list[int]] | None = None) -> pd.DataFrame:
    """Of each term, given its columns. Any other column but the intercept is a term of its own."""
    groups = dict(terms or {})
    taken = {column for columns in groups.values() for column in columns}
    groups |= {name: [at] for at, name in enumerate(regression.names) if at not in taken and name != "Intercept"}
    matrix = regression.nested.basis @ np.linalg.inv(regression.to_terms)
    factors = variance_inflation(matrix, list(groups.values()))
    return pd.DataFrame({"term": pd.array(list(groups), dtype="str"), "vif": factors})


def residuals_by_fit(fitted: Array, standardised: Array) -> pd.DataFrame:
    """The residuals in bins of the fitted value; `lower` and `upper` hold the middle 80%."""
    n_bins = int(np.clip(len(fitted) // SMALLEST_BIN, 1, FITTED_BINS))
    bins = np.searchsorted(np.quantile(fitted, np.arange(1, n_bins) / n_bins), fitted)
    groups = pd.DataFrame({"fitted": fitted, "residual": standardised}).groupby(bins)
    values = groups["residual"]
    columns = {"mean": values.mean(), "lower": values.quantile(0.1), "upper": values.quantile(0.9), "sd": values.std()}
    table = pd.DataFrame(
        {"fitted": groups["fitted"].mean(), **{k: v.round(2) for k, v in columns.items()}, "count": values.size()}
    )
    return table[table["count"] >= SMALLEST_BIN // 2].reset_index(drop=True)


def _cooks_distances(equations: Equations, marginal: Array) -> Array:
    """How far β moves when a unit is left out and the variances are held."""
    x = equations.instruments
    leverage = np.einsum("ij,ij->i", x @ np.linalg.inv(x.T @ equations.basis), x)
    free = equations.own_parts - leverage
    scale = x.shape[1] * equations.variances.unit * np.where(free > 1e-9, free, np.inf) ** 2
    return leverage * equations.conditional(marginal) ** 2 / scale


def _domain_distances(equations: Equations, marginal: Array) -> Array:
    """The same for a whole domain; undefined where the others cannot estimate every term."""
    x, basis = equations.instruments, equations.basis
    information = x.T @ basis
    to_white = np.linalg.inv(np.linalg.cholesky(information)).T
    x, basis, distances = x @ to_white, basis @ to_white, []
    for rows in equations.domains.slices:
        others = np.eye(len(information)) - x[rows].T @ basis[rows]
        shares, axes = np.linalg.eigh(others)
        moved = (marginal[rows] @ x[rows]) @ axes / np.where(shares > 1e-8, shares, np.nan)
        distances.append(moved @ moved)
    return np.array(distances) / (len(information) * equations.variances.unit)


def _lambda_profile(sample: UnitSample, model: UnitModel, y: Array) -> tuple[float, pd.DataFrame]:
    """The λ to publish, and the restricted log-likelihood over its interval."""
    low, high = search_interval(sample.transformation, y, sample.interval)
    best = model.parameter
    if sample.transformation == "log.shift" and (low, high) != sample.interval:
        # These ends are the lowest income and half the range.
        inner = coarse(low, math.ceil), coarse(high, math.floor)
        low, high = inner if inner[0] < inner[1] else (inner[0], 2 * inner[0] + 1)
        if sample.is_on_bound(model, y):
            best = low if best <= low else high
    grid = np.union1d(np.linspace(low, high, 25), [best])
    return best, pd.DataFrame({"lambda": grid, "loglik": [-sample.deviance(y, at) / 2 for at in grid]})


def describe(
    sample: UnitSample, model: UnitModel, survey: Survey, regression: Regression
) -> tuple[dict[str, float], dict[str, pd.DataFrame]]:
    """Statistics and tables. With survey weights, they describe the unweighted fit."""
    values = sample.transformed(survey.y, model)
    beta, variances = sample.reml(values)
    equations = sample.equations(variances, weights=None)
    fixed = sample.design.basis @ beta
    marginal = values - fixed
    effects = equations.domain_effects(marginal)
    standardised = equations.conditional(marginal) / np.sqrt(variances.unit * np.maximum(equations.own_parts, 1e-12))

    offset, factor = model.transformation.to_paper_scale
    explained, random = float(fixed.var(ddof=1)), variances.domain + variances.cluster
    total = explained + random + variances.unit
    statistics = {
        "sigma2_u": factor**2 * variances.domain,
        **({"sigma2_cluster": factor**2 * variances.cluster} if sample.two_fold else {}),
        "sigma2_e": factor**2 * variances.unit,
        "icc": variances.domain / (random + variances.unit),
        "r2_marginal": explained / total,
        "r2_conditional": (explained + random) / total,
        **residuals.shape_statistics("residual", marginal),
        **residuals.shape_statistics("effect", effects),
        "spread_domain_p": spread_by_domain(standardised, survey.sizes),
        "spread_fitted_p": spread_by_fitted(standardised, fixed),
    }
    effect_sds = np.sqrt(variances.domain * equations.gamma)
    influence = {
        "domain": survey.domains,
        "n": survey.sizes,
        "distance": _domain_distances(equations, marginal),
        "effect": np.round(effects / np.where(effect_sds > 0, effect_sds, np.inf), 1),
    }
    tables = {
        "shapes": residuals.shape_curves(residual=residuals.pooled(marginal), effect=effects),
        "cooks": residuals.largest_by_position(survey.row_numbers, _cooks_distances(equations, marginal)),
        "vif": inflation_factors(regression, survey.design.term_columns),
        "residuals_by_fit": residuals_by_fit(offset + factor * fixed, standardised),
        "influence": pd.DataFrame(influence),
    }
    if sample.transformation in WITH_PARAMETER:
        statistics["lambda"], tables["profile"] = _lambda_profile(sample, model, survey.y)
    if sample.transformation == "log.shift":
        statistics["shift"] = statistics["lambda"]
    elif sample.transformation != "no":
        statistics["shift"] = coarse(model.transformation.shift) if sample.shift is None else sample.shift
    return statistics, tables
