"""Plots of a model's estimates against the direct ones."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from saepipe._errors import InputError, raise_warnings
from saepipe.report.figures.style import INK, NAMED_UP_TO, Figures, Style, font_notes, in_unit, name_ticks, point_size
from saepipe.report.meanings import headline_indicators
from saepipe.report.series import Series
from saepipe.report.views import at_level, leading, of_whole_population, threshold_notes
from saepipe.results.bare import described, has_mse, main_estimator
from saepipe.results.levels import level_names
from saepipe.results.result import Result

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
            axis.set_minor_locator(NullLocator())
            axis.set_label_text(axis.get_label_text() and f"{axis.get_label_text()} (log scale)")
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
        regression = np.polynomial.Polynomial.fit(x, y, 1)
        axes.plot(ends, regression(ends), color=style.second, linestyle="--", label="Regression")
    axes.legend(frameon=False, fontsize=9, loc="upper left")
    return figure


def _both(axes: Any, style: Style, direct: Any, model: Any, unit: str, lines: bool) -> None:
    """The direct and the model's values of the same domains, in the order given."""
    places, size = np.arange(1, len(direct) + 1), np.sqrt(point_size(len(direct)))
    look = {"markersize": size, "markeredgewidth": 0, "linewidth": 0.8 if lines and len(direct) <= 300 else 0}
    for values, name, colour, marker in ((direct, "Direct", style.second, "^"), (model, "Model", style.first, "o")):
        axes.plot(places, values, marker=marker, color=colour, label=name, **look)
    axes.legend(frameon=False, fontsize=9, markerscale=5 / size, ncols=2, loc="upper center")
    axes.margins(y=0.12)
    if not _set_axes(axes, "y", unit, direct, model) and not lines:
        axes.set_ylim(bottom=0)


def _line(style: Style, model: Series, direct: Series) -> Figure:
    key, rising = ("mse", False) if direct.rows["mse"].notna().any() else ("n_sample", True)
    # A variance of 0 is a sign of a tiny sample, not of precision.
    positive = direct.rows[key].where(direct.rows[key] > 0)
    order = positive.sort_values(ascending=rising, na_position="first", kind="stable").index
    x = f"Domains, by {'rising sample size' if rising else 'falling variance of the direct estimate'}"
    figure, axes = style.axes("line", f"{model.title}: in order of precision", x, "Estimate")
    _both(axes, style, direct.rows["estimate"][order], model.rows["estimate"][order], model.unit, lines=True)
    return figure


def _precision(style: Style, model: Series, direct: Series, measure: str) -> dict[str, Figure]:
    """A box plot and an ordered plot of the model's and the direct estimates' MSE or CV."""
    name, unit = _MEASURES[measure], "share" if measure == "cv" else "number"
    in_both = model.rows[measure].notna() & (direct.rows[measure] > 0)
    order = direct.rows[measure][in_both].sort_values(kind="stable").index
    if order.empty:
        return {}
    values = direct.rows[measure][order], model.rows[measure][order]
    box, axes = style.axes(f"box_{measure}", f"{model.title}: {name}", "", name)
    look: dict[str, Any] = {"widths": 0.5, "medianprops": {"color": INK}, "flierprops": {"markersize": 3}}
    drawn = axes.boxplot(values, tick_labels=["Direct", "Model"], patch_artist=True, **look)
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


def against_survey(style: Style, model: Series, whole: Series | None) -> Figure:
    """A level's estimates, and the whole population's, on the survey's intervals."""
    parts = [series for series in (model, whole) if series and series.direct]
    columns = ["estimate", "ci_lower", "ci_upper"]
    ours = pd.concat([series.rows[columns] for series in parts], ignore_index=True)
    theirs = pd.concat([series.direct.rows[columns] for series in parts if series.direct], ignore_index=True)
    count = len(model.rows)
    places = np.append(np.argsort(np.argsort(model.values("estimate"))), [count + 0.3] * (len(parts) - 1))
    named = count <= NAMED_UP_TO
    height = max(min(1.9 + 0.3 * len(places), 4.0), 1.2 + 0.2 * len(places)) if named else 4.0
    figure, axes = style.axes("survey", f"{model.title}: model and survey", "Estimate", "" if named else "Rank", height)
    width, size = float(np.clip(110 / len(places), 0.3, 9)), 1.5 * point_size(len(places))
    axes.hlines(places, theirs["ci_lower"], theirs["ci_upper"], style.second, alpha=0.3, linewidth=width)
    axes.scatter(
        theirs["estimate"], places, s=2 * size, marker="|", color=style.second, label="Survey, with its interval"
    )
    axes.hlines(places, ours["ci_lower"], ours["ci_upper"], style.first, linewidth=min(width, 1.2))
    axes.scatter(ours["estimate"], places, s=size, color=style.first, linewidths=0, zorder=3, label="Model")
    if named:
        name_ticks(figure, axes.yaxis, places, [*model.captions, "Whole population"][: len(places)])
    axes.set_ylim(-0.7, places.max() + 1 + 0.07 * len(places))
    axes.legend(frameon=False, fontsize=9, ncols=2, loc="upper center", borderaxespad=0)
    axes.locator_params(axis="x", nbins=5)
    in_unit(axes.xaxis, model.unit)
    return figure


def levels_against_survey(
    style: Style, model: Result, direct: Result | None, indicators: Sequence[str]
) -> dict[str, Figure]:
    """Before any benchmarking, which would make the two agree."""
    own = main_estimator(model)
    wholes = {(s.indicator, s.year): s for s in of_whole_population(model, direct, indicators) if s.estimator == own}
    figures = {}
    for level in level_names(model.tables):
        for series in leading([s for s in at_level(model, direct, indicators, level=level) if s.estimator == own]):
            if series.direct and 2 * series.direct.rows["estimate"].count() >= len(series.rows):
                whole = wholes.get((series.indicator, series.year))
                figures[f"survey_{series.key}"] = against_survey(style, series, whole)
    return figures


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

    A model with `levels` also gets a plot of each level's estimates on the survey's intervals.

    Parameters
    ----------
    direct : the result of `direct`. An `fh` result has its own.
    indicator : names or groups; by default the poverty rate and the mean.
    mse, cv : whether to add a box plot and an ordered plot of each.
    label : ``orig``, ``no_title``, ``blank``, or ``{plot: {"title": …, "x_lab": …, "y_lab": …}}``, where a plot is
        ``scatter``, ``line``, ``survey``, ``box_cv``, ``ordered_mse`` and so on.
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
    chosen = at_level(model, direct, indicator or headline_indicators(model))
    if (mse or cv) and not (has_mse(model) and has_mse(direct or model)):
        raise InputError("Precision can be compared only if both have it. Estimate with mse=True and var=True.")
    for series in chosen:
        if series.direct:
            figures |= compared(style, series, series.direct, ["mse"] * mse + ["cv"] * cv)
    figures |= levels_against_survey(style, model, direct, [series.indicator for series in chosen])
    if not figures:
        raise InputError(
            "There is nothing to compare. Pass direct: a result of direct() with the same domains and indicators."
        )
    raise_warnings(threshold_notes(model, direct) + font_notes(figures))
    return style.finished(figures)
