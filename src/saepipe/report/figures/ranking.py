"""Plots of the domains in order: by their estimates, their ranks and their changes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from saepipe._arrays import Array
from saepipe._errors import raise_warnings
from saepipe.report.figures.style import (
    INK,
    NAMED_UP_TO,
    Figures,
    Plot,
    Style,
    font_notes,
    in_unit,
    name_ticks,
    point_size,
)
from saepipe.report.meanings import headline_indicators
from saepipe.report.series import Series
from saepipe.report.views import at_level, checked_names
from saepipe.results.bare import BareResult

INTERVALS = 1000  # that are drawn, evenly spread; more would merge into one block
_GREY = "#7d8791"


def _in_order(
    style: Style,
    plot: str,
    title: str,
    y: str,
    series: Series,
    columns: Sequence[str],
    kinds: dict[str, tuple[Array, str, str]],
) -> tuple[Plot, Axes]:
    """Values with their intervals. `kinds` has, by its label, which rows are of a kind, their colour and marker."""
    values, lower, upper = map(series.values, columns)
    order = np.argsort(values, kind="stable")[: np.isfinite(values).sum()]
    places, named = np.arange(1, len(order) + 1), len(order) <= NAMED_UP_TO
    figure, axes = style.axes(plot, title, "" if named else "Domains, by rank", y)
    width, size = float(np.clip(130 / max(len(order), 1), 0.15, 2)), point_size(len(order))
    present = {label: kind for label, kind in kinds.items() if kind[0][order].any()}
    for label, (is_of_kind, colour, marker) in present.items():
        x, rows = places[is_of_kind[order]], order[is_of_kind[order]]
        some = slice(None, None, -(-len(order) // INTERVALS))
        axes.vlines(x[some], lower[rows[some]], upper[rows[some]], color=colour, alpha=0.4, linewidth=width)
        axes.scatter(x, values[rows], s=0.6 * size, color=colour, marker=marker, linewidths=0, label=label, zorder=3)
    if list(present) not in ([], ["Sampled"]):
        axes.legend(frameon=False, fontsize=9, loc="upper left", markerscale=np.sqrt(35 / size))
    if named:
        captions = series.captions.iloc[order]
        name_ticks(figure, axes.xaxis, places, captions, rotation=45, ha="right", rotation_mode="anchor")
    else:
        in_unit(axes.xaxis, "count")
    return figure, axes


def ranked(style: Style, series: Series) -> Figure:
    sampled = series.rows["in_sample"].to_numpy(dtype=bool)
    kinds = {"Sampled": (sampled, style.first, "o"), "Not sampled": (~sampled, style.second, "D")}
    title = series.label + ", with intervals" * series.has("ci_lower")
    figure, axes = _in_order(style, "ranked", title, "Estimate", series, ["estimate", "ci_lower", "ci_upper"], kinds)
    in_unit(axes.yaxis, series.unit)
    return figure


def rank_intervals(style: Style, series: Series) -> Figure:
    likely, unlikely = series.among_poorest
    kinds = {
        "Very likely in the poorest fifth": (likely, style.second, "D"),
        "May be": (~likely & ~unlikely, _GREY, "o"),
        "Very likely not": (unlikely, style.first, "o"),
    }
    title, columns = f"{series.title}: ranks{series.stage or ', with intervals'}", ["rank", "rank_lower", "rank_upper"]
    figure, axes = _in_order(style, "ranks", title, "Rank (1 is the poorest)", series, columns, kinds)
    count = len(series.rows)
    axes.axhline(count / 5, color=INK, linestyle=":", linewidth=1)
    axes.set_ylim(0, 1.3 * count)  # with room for the legend
    axes.set_yticks([tick for tick in axes.get_yticks() if tick <= count and tick % 1 == 0])
    in_unit(axes.yaxis, "count")
    return figure


def changes(style: Style, series: Series) -> Figure:
    fell, rose = series.clear_changes
    kinds = {
        "Rose": (rose, style.second, "^"),
        "No clear change": (~fell & ~rose, _GREY, "o"),
        "Fell": (fell, style.first, "v"),
    }
    title = f"{series.title}: c{series.change_name[1:]}{series.stage}"
    columns = ["change", "change_lower", "change_upper"]
    y = "Change" + ", in percentage points" * (series.unit in ("share", "percent"))
    figure, axes = _in_order(style, "changes", title, y, series, columns, kinds)
    axes.axhline(0, color=INK, linewidth=1)
    in_unit(axes.yaxis, series.unit)
    return figure


def rank_plot(
    result: BareResult,
    indicator: str | Sequence[str] | None = None,
    *,
    label: Any = "orig",
    color: Sequence[str] | None = None,
    names: Any = None,
) -> Figures:
    """The estimates in rising order, with their intervals; and the ranks or changes, if the result has them.

    `label` and `color` are as in `compare_plot`, and `names` as in `write_excel`.
    """
    style, figures = Style(label, color), {}
    for series in at_level(result, None, indicator or headline_indicators(result), names=checked_names(names, result)):
        figures[f"ranked_{series.key}"] = ranked(style, series)
        if series.has("rank"):
            figures[f"ranks_{series.key}"] = rank_intervals(style, series)
        if series.has("change"):
            figures[f"changes_{series.key}"] = changes(style, series)
    raise_warnings(font_notes(figures))
    return style.finished(figures)
