"""Plots that check a model."""

from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from saepipe._arrays import Array
from saepipe.report.figures.ranking import rank_plot
from saepipe.report.figures.style import INK, Figures, Style, in_unit, point_size
from saepipe.results.bare import BareResult, described
from saepipe.results.residuals import POOLED

_PARTS = {"residual": "residuals", "effect": "domain effects"}
PARETO_POINTS = 3000


def _qq(style: Style, part: str, points: pd.DataFrame) -> Figure:
    figure, axes = style.axes(f"qq_{part}", f"Q-Q plot of the {_PARTS[part]}", "Normal quantile", "Standardised value")
    axes.axline((0, 0), slope=1, color=style.second, linewidth=1.2)
    points = points.groupby("y", as_index=False)["x"].mean()  # pooled residuals share their value
    axes.scatter(points["x"], points["y"], s=14, color=style.first, linewidths=0, zorder=3)
    return figure


def _density(style: Style, part: str, curve: pd.DataFrame) -> Figure:
    figure, axes = style.axes(f"density_{part}", f"Density of the {_PARTS[part]}", "Standardised value", "Density")
    axes.fill_between(curve["x"], curve["y"], color=style.first, alpha=0.45, linewidth=0, label="Observed")
    axes.plot(curve["x"], np.exp(-(curve["x"] ** 2) / 2) / np.sqrt(2 * np.pi), color=style.second, label="Normal")
    axes.set_ylim(bottom=0)
    axes.legend(frameon=False, fontsize=9)
    return figure


def _cooks(style: Style, distances: pd.DataFrame) -> Figure:
    figure, axes = style.axes("cooks", "Cook's distance", "Row of the survey", "Largest distance among nearby rows")
    axes.vlines(distances["row"], 0, distances["distance"], color=style.first, linewidth=0.9)
    largest = distances.nlargest(3, "distance").sort_values("row")
    axes.scatter(largest["row"], largest["distance"], s=16, color=style.second, zorder=3)
    for (row, distance), side in zip(largest.itertuples(index=False), ("right", "center", "left"), strict=False):
        axes.annotate(str(row), (row, distance), (0, 4), textcoords="offset points", ha=side, fontsize=8.5, color=INK)
    axes.set_ylim(0, 1.12 * distances["distance"].max() or 1)
    axes.margins(x=0.08)
    return figure


def _profile(style: Style, profile: pd.DataFrame, best: float) -> Figure:
    figure, axes = style.axes("profile", "Profile likelihood of λ", "λ", "Log-likelihood, less its maximum")
    axes.plot(profile["lambda"], profile["loglik"] - profile["loglik"].max(), color=style.first)
    axes.axvline(best, color=style.second, linestyle="--", linewidth=1.2, label=f"λ = {best:,.4g}")
    axes.legend(frameon=False, fontsize=9)
    return figure


def _by_fit(style: Style, bins: pd.DataFrame) -> Figure:
    figure, axes = style.axes("fitted", "Residuals against fitted values", "Fitted value", "Standardised residual")
    axes.axhline(0, color=style.second, linewidth=1.2)
    axes.fill_between(
        bins["fitted"], bins["lower"], bins["upper"], color=style.first, alpha=0.2, linewidth=0, label="Middle 80%"
    )
    axes.plot(bins["fitted"], bins["mean"], color=style.first, marker="o", markersize=3, linewidth=1, label="Mean")
    axes.margins(y=0.18)
    axes.legend(frameon=False, fontsize=9, ncols=2, loc="upper center")
    return figure


def model_checks(style: Style, result: BareResult, published: bool = False) -> dict[str, Figure]:
    """Q-Q plots, densities, Cook's distances, the profile of λ and residuals by fit, where the result has them."""
    tables, figures = result.tables, dict[str, Figure]()
    curves = dict(list(tables["shapes"].groupby("curve"))) if "shapes" in tables else {}
    if published and described(result).approach == "unit" and "residual_qq" in curves:
        # With few covariates, the largest residual tells the largest income.
        limit = NormalDist().inv_cdf(1 - min(POOLED / result.statistics["units_in_sample"], 0.1))
        curves["residual_qq"] = curves["residual_qq"][curves["residual_qq"]["x"].abs() < limit]
    for kind, draw in (("qq", _qq), ("density", _density)):
        for part in _PARTS:
            if f"{part}_{kind}" in curves:
                figures[f"{kind}_{part}"] = draw(style, part, curves[f"{part}_{kind}"])
    if len(tables.get("cooks", ())):
        figures["cooks"] = _cooks(style, tables["cooks"])
    if len(tables.get("profile", ())):
        figures["profile"] = _profile(style, tables["profile"], result.statistics["lambda"])
    if len(tables.get("residuals_by_fit", ())) > 1:
        figures["fitted"] = _by_fit(style, tables["residuals_by_fit"])
    return figures


def diagnostic_plots(result: BareResult, label: Any = "orig", color: Sequence[str] | None = None) -> Figures:
    """A result with no model to check gets its ranked estimates."""
    style = Style(label, color)
    figures = model_checks(style, result)
    return style.finished(figures) if figures else rank_plot(result, label=label, color=color)


def pooled_points(quantiles: Array, values: Array) -> tuple[Array, Array]:
    """Means of neighbouring points. The lowest and highest values, and any equal to them, have no part in them."""
    inner = np.flatnonzero((values > values[0]) & (values < values[-1]))
    inner = inner[(inner >= POOLED) & (inner < len(values) - POOLED)]
    groups = inner[len(inner) % POOLED :].reshape(-1, POOLED)
    return quantiles[groups].mean(axis=1), np.exp(np.log(values[groups]).mean(axis=1))


def pareto_plot(quantiles: Array, values: Array, fit: Mapping[str, float] | None, pooled: bool = False) -> Figure:
    """`values` ascend. The crowded lower part is thinned. A `pooled` plot shows no single value."""
    style = Style()
    title = "Pareto quantile plot" + f", in groups of {POOLED}" * pooled
    figure, axes = style.axes("pareto", title, "Exponential quantile", "Value (log scale)")
    x, y = quantiles[values > 0], values[values > 0]
    x, y = pooled_points(x, y) if pooled and len(y) else (x, y)
    rank = np.arange(len(y))[::-1]
    shown = (rank < PARETO_POINTS) | (rank % max(len(y) // PARETO_POINTS, 1) == 0)
    outlying = y > (fit["cutoff"] if fit else np.inf)
    axes.set_yscale("log")
    axes.scatter(x[shown & ~outlying], y[shown & ~outlying], s=point_size(400), color=style.first, linewidths=0)
    if fit:
        label = "Outliers" if outlying.any() or not pooled else None
        axes.scatter(x[outlying], y[outlying], s=30, marker="x", color=style.second, label=label)
        along = quantiles[[-int(fit["k"]) - 1, -1]]
        line = fit["x0"] * np.exp((along - along[0]) / fit["theta"])
        axes.plot(along, line, color=INK, linewidth=1, label=f"Fit, θ = {fit['theta']:.2f}")
        axes.axhline(fit["cutoff"], color=style.second, linestyle="--", linewidth=1, label="Cutoff")
        axes.axhline(fit["x0"], color=INK, linestyle=":", linewidth=1, label="Start of the tail")
        axes.legend(frameon=False, fontsize=9, loc="lower right")
    low, high = axes.get_ylim()
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 3) if high < 2e3 * low else (1,)))
    axes.yaxis.set_minor_locator(NullLocator())
    in_unit(axes.yaxis, "income")
    return style.finished({"pareto": figure})["pareto"]
