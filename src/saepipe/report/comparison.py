"""Plots of estimates: against the direct ones, and ranked."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from saepipe._errors import InputError, raise_warnings
from saepipe.report.series import Series, direct_counterpart, headline_indicators, series_of, threshold_notes
from saepipe.report.style import INK, Figures, Style, in_unit, literal, point_size
from saepipe.results.result import Result, described, has_mse

NAMED_UP_TO = 30  # domains whose names fit on an axis
LOPSIDED = 12  # times the median
_MEASURES = {"mse": "MSE", "cv": "CV"}


def _set_axes(axes: Any, names: str, unit: str, *values: pd.Series) -> bool:
    """Ticks in the indicator's unit. Returns whether a few large values called for a log scale."""
    both = pd.concat(values)
    lopsided = bool(both.min() > 0 and both.max() > LOPSIDED * both.median())
    for name in names:
        axis = getattr(axes, f"{name}axis")
        if lopsided:
            axes.set(**{f"{name}scale": "log"})
            axis.set_major_locator(LogLocator(subs=(1, 3) if both.max() < 300 * both.min() else (1,)))
            axis.set_minor_formatter(NullFormatter())
            axis.set_label_text(axis.get_label_text() and f"{axis.get_label_text()} (log scale)")
        else:
            axes.locator_params(axis=name, nbins=6)
        in_unit(axis, unit)
    return lopsided


def _scatter(style: Style, model: Series, direct: Series) -> Figure:
    figure, axes = style.axes("scatter", f"{model.title}: model against direct", "Direct estimate", "Model estimate")
    x, y = direct.rows["estimate"], model.rows["estimate"]
    axes.scatter(x, y, s=point_size(len(x)), color=style.first, alpha=0.75, linewidths=0)
    spacing = np.geomspace if _set_axes(axes, "xy", model.unit, x, y) else np.linspace
    ends = spacing(min(x.min(), y.min()), max(x.max(), y.max()), 100)
    axes.plot(ends, ends, color=INK, linewidth=1, label="Identity")
    if x.nunique() > 1:
        axes.plot(
            ends, np.polynomial.Polynomial.fit(x, y, 1)(ends), color=style.second, linestyle="--", label="Regression"
        )
    axes.legend(frameon=False, fontsize=9, loc="upper left")
    return figure


def _both(axes: Any, style: Style, direct: Any, model: Any, unit: str, lines: bool) -> None:
    size = np.sqrt(point_size(len(direct)))
    for values, name, colour, marker in ((direct, "Direct", style.second, "^"), (model, "Model", style.first, "o")):
        width = 0.8 if lines and len(values) <= 300 else 0
        axes.plot(
            np.arange(1, len(values) + 1),
            values,
            marker=marker,
            markersize=size,
            markeredgewidth=0,
            linewidth=width,
            color=colour,
            label=name,
        )
    axes.legend(frameon=False, fontsize=9, markerscale=5 / size, ncols=2, loc="upper center")
    axes.margins(y=0.12)
    if not _set_axes(axes, "y", unit, direct, model) and not lines:
        axes.set_ylim(bottom=0)


def _line(style: Style, model: Series, direct: Series) -> Figure:
    key, rising = ("mse", False) if direct.rows["mse"].notna().any() else ("n_sample", True)
    # A variance of 0 is a sign of a tiny sample, not of precision.
    order = (
        direct.rows[key]
        .where(direct.rows[key] > 0)
        .sort_values(ascending=rising, na_position="first", kind="stable")
        .index
    )
    x = f"Domains, by {'rising sample size' if rising else 'falling variance of the direct estimate'}"
    figure, axes = style.axes("line", f"{model.title}: in order of precision", x, "Estimate")
    _both(axes, style, direct.rows["estimate"][order], model.rows["estimate"][order], model.unit, lines=True)
    return figure


def _precision(style: Style, model: Series, direct: Series, measure: str) -> dict[str, Figure]:
    name, unit = _MEASURES[measure], "share" if measure == "cv" else "number"
    order = (
        direct.rows[measure][model.rows[measure].notna() & (direct.rows[measure] > 0)].sort_values(kind="stable").index
    )
    if order.empty:
        return {}
    values = direct.rows[measure][order], model.rows[measure][order]
    box, axes = style.axes(f"box_{measure}", f"{model.title}: {name}", "", name)
    drawn = axes.boxplot(
        values,
        tick_labels=["Direct", "Model"],
        patch_artist=True,
        widths=0.5,
        medianprops={"color": INK},
        flierprops={"markersize": 3},
    )
    for patch, colour in zip(drawn["boxes"], (style.second, style.first), strict=True):
        patch.set(facecolor=colour, alpha=0.6)
    _set_axes(axes, "y", unit, *values)
    ordered, axes = style.axes(
        f"ordered_{measure}", f"{model.title}: {name} by domain", f"Domains, by rising direct {name}", name
    )
    _both(axes, style, *values, unit, lines=False)
    return {f"box_{measure}_{model.key}": box, f"ordered_{measure}_{model.key}": ordered}


def compared(style: Style, model: Series, direct: Series, measures: Sequence[str]) -> dict[str, Figure]:
    both = direct.rows["estimate"].notna() & model.rows["estimate"].notna()
    if not both.any():
        return {}
    model, direct = (replace(series, rows=series.rows[both]) for series in (model, direct))
    figures = {f"scatter_{model.key}": _scatter(style, model, direct), f"line_{model.key}": _line(style, model, direct)}
    for measure in measures:
        figures |= _precision(style, model, direct, measure)
    return figures


def ranked(style: Style, series: Series) -> Figure:
    rows = series.rows.dropna(subset="estimate").sort_values("estimate", kind="stable")
    ranks, named = np.arange(1, len(rows) + 1), len(rows) <= NAMED_UP_TO
    title = series.label + (", with intervals" if rows["ci_lower"].notna().any() else "")
    figure, axes = style.axes("ranked", title, "" if named else "Domains, by rank", "Estimate")
    width = float(np.clip(130 / max(len(rows), 1), 0.15, 2))
    for sampled, name, colour, marker in (
        (True, "Sampled", style.first, "o"),
        (False, "Not sampled", style.second, "D"),
    ):
        if (chosen := (rows["in_sample"] == sampled).to_numpy()).any():
            part = rows[chosen]
            axes.vlines(ranks[chosen], part["ci_lower"], part["ci_upper"], color=colour, alpha=0.4, linewidth=width)
            axes.scatter(
                ranks[chosen],
                part["estimate"],
                s=0.6 * point_size(len(rows)),
                color=colour,
                marker=marker,
                linewidths=0,
                label=name,
                zorder=3,
            )
    if not rows["in_sample"].all():
        axes.legend(frameon=False, fontsize=9, loc="upper left", markerscale=np.sqrt(35 / point_size(len(rows))))
    if named:
        axes.set_xticks(
            ranks,
            [literal(name if len(name) < 20 else name[:18] + "…") for name in rows.index],
            rotation=45,
            ha="right",
            rotation_mode="anchor",
        )
    in_unit(axes.yaxis, series.unit)
    return figure


def compare_plot(
    model: Result,
    direct: Result | None = None,
    *,
    indicator: str | Sequence[str] | None = None,
    mse: bool = False,
    cv: bool = False,
    label: Any = "orig",
    color: Sequence[str] | None = None,
) -> Figures:
    """A model's estimates against the direct ones: a scatter plot and a line plot for each indicator.

    Parameters
    ----------
    direct : the result of `direct`. An `fh` result has its own.
    indicator : names or groups; by default the poverty rate and the mean.
    mse, cv : whether to add a box plot and an ordered plot of each.
    label : ``orig``, ``no_title``, ``blank``, or ``{plot: {"title": …, "x_lab": …, "y_lab": …}}``, where a plot is
        ``scatter``, ``line``, ``box_cv``, ``ordered_mse`` and so on.
    color : the model's colour and the direct estimates'.

    Returns
    -------
    A dict of matplotlib figures by name. Its method ``save(folder, formats)`` writes them all.
    """
    if (
        isinstance(direct, Result)
        and isinstance(model, Result)
        and described(direct).is_model
        and not described(model).is_model
    ):
        model, direct = direct, model  # the order of the 2019 paper
    style, figures = Style(label, color), dict[str, Figure]()
    chosen = series_of(model, indicator or headline_indicators(model))
    if (mse or cv) and not (has_mse(model) and has_mse(direct or model)):
        raise InputError("Precision can be compared only if both have it. Estimate with mse=True and var=True.")
    for series in chosen:
        if counterpart := direct_counterpart(series, model, direct):
            figures |= compared(style, series, counterpart, ["mse"] * mse + ["cv"] * cv)
    if not figures:
        raise InputError(
            "There is nothing to compare. Pass direct: a result of direct() with the same domains and indicators."
        )
    raise_warnings(threshold_notes(model, direct))
    return style.finished(figures)


def rank_plot(
    result: Result,
    indicator: str | Sequence[str] | None = None,
    *,
    label: Any = "orig",
    color: Sequence[str] | None = None,
) -> Figures:
    """The estimates in rising order, with their intervals. The options are those of `compare_plot`."""
    style = Style(label, color)
    return style.finished(
        {f"ranked_{s.key}": ranked(style, s) for s in series_of(result, indicator or headline_indicators(result))}
    )
