"""Choropleth maps, and estimates for GIS."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.path import Path as Outline

from saepipe._errors import InputError, raise_warnings
from saepipe.inputs.shapes import read_shapes
from saepipe.inputs.table import TableLike
from saepipe.options.presentation import MapOptions
from saepipe.report.atlas import MEASURE_NAMES, NO_VALUE_FILL, Atlas, colour_scale, measure_unit, no_value_label
from saepipe.report.series import Series, direct_counterpart, headline_indicators, series_of, threshold_notes
from saepipe.report.style import INK, Figures, Plot, in_unit, literal
from saepipe.results.result import Result, chosen_indicators, has_mse

_WIDTH, _ABOVE, _BELOW = 7.0, 0.75, 0.85  # inches


def _choropleth(atlas: Atlas, outlines: list[Outline], series: Series, measure: str, scale: ScalarMappable) -> Figure:
    values, (width, height) = atlas.rows(series)[measure].to_numpy(dtype=float), atlas.extent
    tall = float(np.clip(_WIDTH * height / width, 2.0, 7.0)) + _ABOVE + _BELOW
    figure = Plot(figsize=(_WIDTH, tall))
    axes = figure.add_axes((0.03, _BELOW / tall, 0.94, 1 - (_ABOVE + _BELOW) / tall), aspect="equal")
    axes.set(xlim=(-2, width + 2), ylim=(-2, height + 2))
    axes.set_axis_off()
    known, border = np.isfinite(values), float(np.clip(4 / np.sqrt(len(values)), 0.05, 0.5))
    filled, blank = (
        [outline for outline, flag in zip(outlines, known, strict=True) if flag == has] for has in (True, False)
    )
    axes.add_collection(
        PathCollection(filled, facecolors=scale.to_rgba(values[known]), edgecolors="#5b6570", linewidths=border),
        autolim=False,
    )
    if blank:
        look: dict[str, Any] = {
            "facecolor": NO_VALUE_FILL,
            "edgecolor": "#7d8791",
            "hatch": "////",
            "linewidth": border,
        }
        axes.add_collection(PathCollection(blank, **look), autolim=False)
        figure.legend(
            handles=[Patch(label=no_value_label(measure), **look)],
            loc="center left",
            bbox_to_anchor=(0.74, 0.5 / tall),
            frameon=False,
            fontsize=9,
        )
    figure.text(0.03, 1 - 0.14 / tall, literal(series.label[:80]), va="top", fontsize=12, fontweight="bold", color=INK)
    unit = " (squared units of the estimate)" * (measure == "mse")
    figure.text(0.03, 1 - 0.4 / tall, MEASURE_NAMES[measure] + unit, va="top", fontsize=10, color=INK)
    beyond = (values[known] < scale.norm.vmin).any(), (values[known] > scale.norm.vmax).any()
    extend = ("neither", "min", "max", "both")[beyond[0] + 2 * beyond[1]]
    bar = figure.colorbar(
        scale, figure.add_axes((0.08, 0.43 / tall, 0.6, 0.14 / tall)), orientation="horizontal", extend=extend
    )
    bar.ax.locator_params(nbins=5)
    bar.ax.tick_params(labelsize=9, colors=INK)
    bar.ax.spines[:].set_linewidth(0.4)
    in_unit(bar.ax.xaxis, measure_unit(series, measure))
    return figure


def choropleths(
    result: Result, direct: Result | None, atlas: Atlas, options: MapOptions, direct_measures: Sequence[str]
) -> Figures:
    outlines = [Outline.make_compound_path(*(Outline(ring, closed=True) for ring in rings)) for rings in atlas.rings]
    figures = Figures()
    for name in chosen_indicators(result, options.indicators or headline_indicators(result)):
        own = series_of(result, name)
        counterpart = direct_counterpart(own[0], result, direct)
        for measure in options.measures:
            group = own + ([counterpart] if counterpart and measure in direct_measures else [])
            for series in group:
                if series.rows[measure].notna().any():
                    scale = colour_scale(series, measure, group, options)
                    figures[f"{series.key}_{measure}"] = _choropleth(atlas, outlines, series, measure, scale)
    return figures


def atlas_for(result: Result, shapes: Any, domain: str, map_tab: "TableLike | None") -> Atlas:
    if not isinstance(result, Result) or result.estimates.empty:
        raise InputError("A map needs a result with domains. For a Laeken indicator, give breakdown.")
    polygons, notes = read_shapes(shapes, domain, map_tab)
    return Atlas.matched(polygons, result.estimates["domain"].unique(), notes)


def map_plot(
    result: Result,
    shapes: Any,
    domain: str,
    *,
    indicator: str | Sequence[str] | None = None,
    mse: bool = False,
    cv: bool = False,
    direct: Result | None = None,
    map_tab: "TableLike | None" = None,
    color: str | Sequence[str] | None = None,
    scale_points: Mapping[str, Any] | None = None,
    shared_scale: bool = True,
) -> Figures:
    """Maps of the estimates, and of their MSE and CV if asked.

    Parameters
    ----------
    shapes, domain : a GeoDataFrame or any file that geopandas reads, and its column of ids.
    indicator : names or groups; by default the poverty rate and the mean.
    direct : direct estimates to map as well. An `fh` result has its own.
    map_tab : a table whose first column has the result's ids, and whose second has those of the shapes.
    color : a matplotlib colour map's name, or a list of colours from low to high.
    scale_points : fixed limits, as ``{"estimate": (low, high), "cv": …}`` or ``{indicator: {…}}``.
    shared_scale : whether the maps of one indicator share their scale, so that estimators and years compare.

    Returns
    -------
    A dict of matplotlib figures, with names such as ``Mean_ebp_estimate``. Its method ``save(folder, formats)``
    writes them all. Domains and polygons that do not match are listed in a warning.
    """
    options = MapOptions.among(
        locals() | {"indicators": indicator, "measures": ["estimate"] + ["mse"] * mse + ["cv"] * cv}
    )
    atlas = atlas_for(result, shapes, domain, map_tab)
    if (mse or cv) and not has_mse(result):
        raise InputError(
            "This result has no MSE to map. Estimate again with mse=True (var=True for survey estimators)."
        )
    raise_warnings(atlas.notes + threshold_notes(result, direct))
    return choropleths(result, direct, atlas, options, options.measures)


def export_geopackage(result: Result, atlas: Atlas, path: str | os.PathLike[str]) -> None:
    import geopandas

    columns: dict[str, Any] = {}
    for series in series_of(result, direct_too=True):
        rows = atlas.rows(series)
        # GeoPackage ignores letter case, and an analysis can have both Gini and gini.
        stem = series.key + "_2" * (series.key.casefold() in map(str.casefold, columns))
        columns |= {stem: rows["estimate"]} | {
            f"{stem}_{name}": rows[name] for name in ("mse", "cv", "ci_lower", "ci_upper")
        }
    frame = geopandas.GeoDataFrame(
        columns | {"n_sample": rows["n_sample"]}, geometry=atlas.polygons, crs=atlas.polygons.crs
    )
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        frame.rename_axis("domain").reset_index().to_file(path, layer="estimates", driver="GPKG")


def write_geopackage(
    result: Result, path: str | os.PathLike[str], shapes: Any, domain: str, *, map_tab: "TableLike | None" = None
) -> None:
    """Write the layer ``estimates``: each polygon with columns such as ``Mean_ebp`` and ``Mean_ebp_cv``."""
    atlas = atlas_for(result, shapes, domain, map_tab)
    raise_warnings(atlas.notes)
    export_geopackage(result, atlas, path)
