"""What the summary and the plots say about a unit-level fit."""

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe.results import residuals
from saepipe.results.frames import coefficients_frame
from saepipe.unit.model import UnitModel, UnitSample
from saepipe.unit.transformations import WITH_PARAMETER, search_interval

HEAVY_TAILS = 6  # in kurtosis; about where the validation finds poverty rates off by a tenth


def coefficients(sample: UnitSample, model: UnitModel, to_terms: Array, names: list[str]) -> pd.DataFrame:
    """On the papers' scale, with the degrees of freedom between domains for terms that vary only there."""
    design = sample.design
    instruments = sample.equations(model.sigma2_u, model.sigma2_e, sample.weights).instruments
    sums = design.segments.sum(instruments.T)
    bread = to_terms @ np.linalg.inv(instruments.T @ design.basis)
    covariance = bread @ (model.sigma2_e * instruments.T @ instruments + model.sigma2_u * sums @ sums.T) @ bread.T
    offset, factor = model.transformation.to_paper_scale
    beta = to_terms @ (factor * model.beta + offset * design.basis.sum(axis=0))
    columns = np.linalg.inv(to_terms)
    between = np.einsum("ij,ik,kj->j", columns, design.within, columns) < 1e-12 * (columns**2).sum(axis=0)
    n_units, n_domains = len(design.basis), len(design.sizes)
    is_between = between & (np.array(names) != "Intercept")
    degrees = np.where(is_between, n_domains - between.sum(), n_units - n_domains - (~between).sum())
    return coefficients_frame(names, beta, factor**2 * covariance, np.maximum(degrees, 1))


def _cooks_distances(sample: UnitSample, marginal: Array, sigma2_u: float, sigma2_e: float) -> Array:
    """How far β moves when a unit is left out and the variances are held."""
    design, spread = sample.design, sample.design.segments.spread
    gamma, _, x = sample.equations(sigma2_u, sigma2_e, None)
    leverage = np.einsum("ij,ij->i", x @ np.linalg.inv(design.information(sigma2_u / sigma2_e)), x)
    conditional = marginal - spread(gamma * design.domain_means(marginal))
    free = spread(1 - gamma / design.sizes) - leverage
    return leverage * conditional**2 / (x.shape[1] * sigma2_e * np.where(free > 1e-9, free, np.inf) ** 2)


def describe(
    sample: UnitSample, model: UnitModel, y: Array, row_numbers: Array
) -> tuple[dict[str, float], dict[str, pd.DataFrame], list[str]]:
    """Statistics, tables and warnings. With survey weights, they describe the unweighted fit."""
    design, values = sample.design, sample.transformed(y, model)
    beta, sigma2_u, sigma2_e = design.fit(values)
    fixed = design.basis @ beta
    marginal = values - fixed
    effects = sigma2_u / (sigma2_u + sigma2_e / design.sizes) * design.domain_means(marginal)
    explained = float(fixed.var(ddof=1))
    total, factor = explained + sigma2_u + sigma2_e, model.transformation.to_paper_scale[1]
    statistics = {
        "sigma2_u": factor**2 * sigma2_u,
        "sigma2_e": factor**2 * sigma2_e,
        "icc": sigma2_u / (sigma2_u + sigma2_e),
        "r2_marginal": explained / total,
        "r2_conditional": (explained + sigma2_u) / total,
        **({"shift": model.transformation.shift} if sample.transformation != "no" else {}),
        **residuals.shape_statistics("residual", marginal),
        **residuals.shape_statistics("effect", effects),
    }
    tables = {
        "shapes": residuals.shape_curves(residual=marginal, effect=effects),
        "cooks": residuals.largest_by_position(row_numbers, _cooks_distances(sample, marginal, sigma2_u, sigma2_e)),
    }
    notes = []
    if statistics["residual_kurtosis"] > HEAVY_TAILS:
        notes.append(
            f"The residuals have heavy tails (kurtosis {statistics['residual_kurtosis']:.1f}, against 3 for a "
            "normal). That "
            "biases poverty rates, and MSEs of inequality need boot_type 'wild'. "
            "Check for outliers, and compare with direct estimates."
        )
    if sigma2_u == 0:
        notes.append(
            "The variance of the domain effects is estimated as 0. The estimates then rest on the covariates alone, "
            "and their MSEs are likely too small."
        )
    if model.transformation.shift and sample.transformation != "log.shift":
        notes.append(
            f"{(y <= 0).sum():,} sampled values are zero or negative, so all were shifted by "
            f"{model.transformation.shift:,.6g} before the transformation. Check the residuals; "
            "'log.shift' may fit better."
        )
    if sample.transformation in WITH_PARAMETER:
        low, high = search_interval(sample.transformation, y, sample.interval)
        grid = np.union1d(np.linspace(low, high, 25), [model.parameter])
        statistics["lambda"] = model.parameter
        tables["profile"] = pd.DataFrame({"lambda": grid, "loglik": [-sample.deviance(y, at) / 2 for at in grid]})
        if model.parameter in (low, high):
            notes.append(
                f"The transformation parameter lambda ended on a bound of its interval, {low:g} to {high:g}. "
                "Widen the interval, or try another transformation."
            )
    return statistics, tables, notes
