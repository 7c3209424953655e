"""The map of a report, as SVG paths and the layers that colour them."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from saepipe.options.presentation import MapOptions
from saepipe.report.analyst.web_data import WebData, WebTable
from saepipe.report.scales import MEASURES, NO_VALUE_FILL, PLAIN_FROM, ColourScale, blank_label, colour_scale
from saepipe.report.series import Series

GEOPACKAGE, OUTLINES = "estimates.gpkg", "outlines.json"


@dataclass(frozen=True)
class WebShapes:
    """The outlines of the domains, or of a level's groups."""

    level: str
    domains: list[str]
    paths: list[str]
    extent: list[int]


def read_web_shapes(folder: Path) -> list[WebShapes]:
    """As the pipeline stored them, or else from the folder's GeoPackage."""
    if (folder / OUTLINES).exists():
        return [WebShapes(**shapes) for shapes in json.loads((folder / OUTLINES).read_text(encoding="utf-8"))]
    from saepipe.report.maps.geopackage import stored_atlases

    return [WebShapes(**atlas.for_page()) for atlas in stored_atlases(folder / GEOPACKAGE)]


@dataclass(frozen=True)
class MapLayer:
    table: int  # its place in the page's data
    column: str
    series: Series
    measure: str
    scale: ColourScale

    @property
    def label(self) -> str:
        measure = "" if self.measure == "estimate" else f": {MEASURES[self.measure].name.lower()}"
        return f"{self.series.meaning} ({self.series.method}){measure}"

    @property
    def beyond(self) -> bool:
        values = self.series.values(self.measure)
        return bool((values < self.scale.low).any() or (values > self.scale.high).any())

    def fills(self, domains: Sequence[str]) -> list[str]:
        values = self.series.rows[self.measure].reindex(domains).to_numpy(dtype=float)
        return np.where(np.isfinite(values), np.array(self.scale.codes)[self.scale.steps(values)], "").tolist()

    def blank(self, domains: Sequence[str]) -> str:
        has_gaps = self.series.rows[self.measure].reindex(domains).isna().any()
        return blank_label(self.series, self.measure) if has_gaps else ""


def map_parts(data: WebData, every: Sequence[WebShapes], options: MapOptions) -> dict[str, Any]:
    """What map.html shows."""
    shapes = {own.level: own for own in every if own.level in data.domains}
    groups: dict[tuple[str, str], dict[int, WebTable]] = {}
    for place, table in enumerate(data.tables):
        if (level := table.series.level or "") in shapes:
            groups.setdefault((level, table.series.indicator), {})[place] = table
    layers = []
    for tables in groups.values():  # those of one indicator and level share their scales
        peers = [series for table in tables.values() for series in (table.series, table.series.direct) if series]
        for place, table in tables.items():
            shown = {column.key for column in table.columns}
            for prefix, series in (("", table.series), ("direct_", table.series.direct)):
                for measure in ("estimate", "cv", "p_poorest_fifth", "change"):
                    if series and series.has(measure) and prefix + measure in shown:
                        scale = colour_scale(series, measure, peers, options)
                        layers.append(MapLayer(place, prefix + measure, series, measure, scale))
    palettes = {layer.measure: layer.scale.codes for layer in layers}
    described = [
        {"label": layer.label, "level": layer.series.level or "", "year": layer.series.year or ""}
        | {"table": layer.table, "column": layer.column, "palette": layer.measure}
        | {"low": layer.scale.low, "high": layer.scale.high}
        for layer in layers
    ]
    rows = {
        level: data.domains[level].index.get_indexer(pd.Index(own.domains)).tolist() for level, own in shapes.items()
    }
    script = {"layers": described, "palettes": palettes}
    look = {"grey": NO_VALUE_FILL, "plain_from": PLAIN_FROM}
    return {"layers": layers, "shapes": shapes, "rows": rows, "script": script, **look}
