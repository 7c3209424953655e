"""Choropleth maps, and estimates for GIS."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from saepipe._errors import InputError, raise_warnings, suggestion
from saepipe.checks.finding import Finding
from saepipe.inputs.numbering import order_notes
from saepipe.inputs.shapes import read_shapes
from saepipe.inputs.table import TableLike
from saepipe.options.presentation import LabelOptions, MapOptions
from saepipe.report.figures.style import Figures, font_notes
from saepipe.report.maps.atlas import Atlas, dissolved, with_levels
from saepipe.report.maps.choropleth import Drawing, choropleth
from saepipe.report.maps.geopackage import export_geopackage
from saepipe.report.maps.labels import ShapeLabels, own_level, read_labels
from saepipe.report.meanings import headline_indicators
from saepipe.report.scales import colour_scale
from saepipe.report.views import at_level, threshold_notes
from saepipe.results.bare import described, has_mse
from saepipe.results.levels import level_names
from saepipe.results.result import Result


def choropleths(
    result: Result, direct: Result | None, atlases: Sequence[Atlas], options: MapOptions, direct_measures: Sequence[str]
) -> Figures:
    figures = Figures()
    for atlas in atlases:
        drawing = Drawing(atlas)
        every = at_level(result, direct, options.indicators or headline_indicators(result), level=atlas.level)
        for place, name in enumerate(dict.fromkeys(series.indicator for series in every)):
            own = [series for series in every if series.indicator == name]
            directs = list({series.direct.key: series.direct for series in own if series.direct}.values())
            on_one_scale = {measure: own + directs * (measure in direct_measures) for measure in options.measures}
            if "estimate" in options.measures:
                # For the chance of being among the poorest, further indicators would give much the same map.
                on_one_scale |= {"p_poorest_fifth": own if place == 0 else [], "change": own}
            for measure, group in on_one_scale.items():
                for series in group:
                    if series.has(measure):
                        scale = colour_scale(series, measure, group, options)
                        figures[f"{series.key}_{measure}"] = choropleth(drawing, series, measure, scale)
    return figures


def atlases_for(result: Result, polygons: Any, notes: Sequence[Finding], labels: ShapeLabels) -> list[Atlas]:
    """That of the domains, and then those of the levels."""
    domains, notes = result.estimates["domain"].unique(), [*notes, *labels.notes]
    is_model = described(result).is_model
    if level := own_level(result, labels.groups):
        atlas = Atlas.matched(dissolved(polygons, labels.groups[level]), domains, notes, is_model=is_model)
        return with_levels(replace(atlas, is_dissolved=True), result, {})
    notes += order_notes(list(polygons.index), list(domains), labels.id_columns, "the shapes' domain", "the estimates")
    return with_levels(
        Atlas.matched(polygons, domains, notes, names=labels.names, is_model=is_model), result, labels.groups
    )


def _read_atlases(
    result: Result,
    shapes: Any,
    domain: str | Sequence[str],
    map_tab: "TableLike | None",
    labels: LabelOptions,
    layer: str | None,
) -> list[Atlas]:
    if not isinstance(result, Result) or result.estimates.empty:
        raise InputError("A map needs a result with domains. For a Laeken indicator, give breakdown.")
    levels = labels.levels or {}
    known = [*level_names(result.tables), *filter(None, [own_level(result, levels)])]
    if unknown := [level for level in levels if level not in known]:
        raise InputError(f"levels: the result has no level '{unknown[0]}'. {suggestion(unknown[0], known)}")
    polygons, notes = read_shapes(shapes, domain, map_tab, layer)
    return atlases_for(result, polygons, notes, read_labels(shapes, domain, labels.name, levels, map_tab, layer))


def map_plot(
    result: Result,
    shapes: Any,
    domain: str | Sequence[str],
    *,
    indicator: str | Sequence[str] | None = None,
    mse: bool = False,
    cv: bool = False,
    direct: Result | None = None,
    map_tab: "TableLike | None" = None,
    color: str | Sequence[str] | None = None,
    scale_points: Mapping[str, Any] | None = None,
    shared_scale: bool = True,
    name: str | None = None,
    levels: Mapping[str, str | Sequence[str]] | None = None,
    layer: str | None = None,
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
    name : the shapes' column of the domains' names.
    levels : ``{level: column}``, where the shapes say to which group of a level each polygon belongs. Without it, a
        level's map is dissolved from the domains that nest in it.
    layer : which of the shapes to read, where their file, folder or archive holds several.

    Returns
    -------
    A dict of matplotlib figures, with names such as ``Mean_ebp_estimate`` and ``region_Mean_ebp_estimate``. Its
    method ``save(folder, formats)`` writes them all. Domains and polygons that do not match are listed in a
    warning.
    """
    measures = ["estimate"] + ["mse"] * mse + ["cv"] * cv
    options = MapOptions.among(locals() | {"indicators": indicator, "measures": measures})
    atlases = _read_atlases(result, shapes, domain, map_tab, LabelOptions.among(locals()), layer)
    if (mse or cv) and not has_mse(result):
        raise InputError(
            "This result has no MSE to map. Estimate again with mse=True (var=True for survey estimators)."
        )
    figures = choropleths(result, direct, atlases, options, options.measures)
    notes = [note for atlas in atlases for note in atlas.notes]
    raise_warnings(notes + threshold_notes(result, direct) + font_notes(figures))
    return figures


def write_geopackage(
    result: Result,
    path: str | os.PathLike[str],
    shapes: Any,
    domain: str | Sequence[str],
    *,
    map_tab: "TableLike | None" = None,
    name: str | None = None,
    levels: Mapping[str, str | Sequence[str]] | None = None,
    layer: str | None = None,
) -> None:
    """Write the layer ``estimates``: each polygon with columns such as ``Mean_ebp`` and ``Mean_ebp_cv``.

    Each level has a layer of its own, such as ``estimates_region``. The options are those of `map_plot`, so `layer`
    is that of the shapes. In a file that exists, an earlier result's layers are replaced, and all others stay.
    """
    atlases = _read_atlases(result, shapes, domain, map_tab, LabelOptions.among(locals()), layer)
    raise_warnings(note for atlas in atlases for note in atlas.notes)
    raise_warnings(export_geopackage(result, atlases, path))
