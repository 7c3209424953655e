"""Plots that check a model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from saepipe._arrays import Array
from saepipe.report.comparison import rank_plot
from saepipe.report.style import INK, Figures, Style, in_unit, point_size
from saepipe.results.result import Result

_PARTS = {"residual": "residuals", "effect": "domain effects"}
PARETO_POINTS = 3000


def _qq(style: Style, part: str, points: pd.DataFrame) -> Figure:
    figure, axes = style.axes(f"qq_{part}", f"Q-Q plot of the {_PARTS[part]}", "Normal quantile", "Standardised value")
    axes.axline((0, 0), slope=1, color=style.second, linewidth=1.2)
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
    axes.set_ylim(0, 1.12 * distances["distance"].max())
    axes.margins(x=0.08)
    return figure


def _profile(style: Style, profile: pd.DataFrame, best: float) -> Figure:
    figure, axes = style.axes("profile", "Profile likelihood of λ", "λ", "Log-likelihood, less its maximum")
    axes.plot(profile["lambda"], profile["loglik"] - profile["loglik"].max(), color=style.first)
    axes.axvline(best, color=style.second, linestyle="--", linewidth=1.2, label=f"λ = {best:,.4g}")
    axes.legend(frameon=False, fontsize=9)
    return figure


def diagnostic_plots(result: Result, label: Any = "orig", color: Sequence[str] | None = None) -> Figures:
    """A design-based result has no model to check, so it gets its ranked estimates."""
    style, tables, figures = Style(label, color), result.tables, dict[str, Figure]()
    if "shapes" not in tables:
        return rank_plot(result, label=label, color=color)
    curves = dict(list(tables["shapes"].groupby("curve")))
    for kind, draw in (("qq", _qq), ("density", _density)):
        figures |= {
            f"{kind}_{part}": draw(style, part, curves[f"{part}_{kind}"])
            for part in _PARTS
            if f"{part}_{kind}" in curves
        }
    if "cooks" in tables:
        figures["cooks"] = _cooks(style, tables["cooks"])
    if "profile" in tables:
        figures["profile"] = _profile(style, tables["profile"], result.statistics["lambda"])
    return style.finished(figures)


def pareto_plot(quantiles: Array, values: Array, fit: Mapping[str, float] | None) -> Figure:
    """`values` ascend. The crowded lower part is thinned; the tail is drawn in full."""
    style = Style()
    figure, axes = style.axes("pareto", "Pareto quantile plot", "Exponential quantile", "Value (log scale)")
    rank = np.arange(len(values))[::-1]
    shown = (values > 0) & ((rank < PARETO_POINTS) | (rank % max(len(values) // PARETO_POINTS, 1) == 0))
    outlying = values > (fit["cutoff"] if fit else np.inf)
    axes.scatter(
        quantiles[shown & ~outlying], values[shown & ~outlying], s=point_size(400), color=style.first, linewidths=0
    )
    axes.set_yscale("log")
    if fit:
        axes.scatter(quantiles[outlying], values[outlying], s=30, marker="x", color=style.second, label="Outliers")
        along = quantiles[[-int(fit["k"]) - 1, -1]]
        axes.plot(
            along,
            fit["x0"] * np.exp((along - along[0]) / fit["theta"]),
            color=INK,
            linewidth=1,
            label=f"Fit, θ = {fit['theta']:.2f}",
        )
        axes.axhline(fit["cutoff"], color=style.second, linestyle="--", linewidth=1, label="Cutoff")
        axes.axhline(fit["x0"], color=INK, linestyle=":", linewidth=1, label="Start of the tail")
        axes.legend(frameon=False, fontsize=9, loc="lower right")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 3) if values[-1] < 1e3 * values[shown][0] else (1,)))
    axes.yaxis.set_minor_formatter(NullFormatter())
    in_unit(axes.yaxis, "income")
    return style.finished({"pareto": figure})["pareto"]
