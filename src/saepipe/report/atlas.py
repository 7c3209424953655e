"""Polygons matched to a result's domains and flattened for drawing; and the colours of a map."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import shapely
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize

from saepipe._arrays import Array
from saepipe._errors import counted
from saepipe.inputs.domains import match_ids, require_some_match, with_near_matches
from saepipe.options.presentation import MapOptions
from saepipe.report.series import Series

DETAIL = 1500  # distinguishable points across a map
NO_VALUE_FILL = "#d9d9d9"
# Sequential ColorBrewer schemes, which are safe for colour-blind readers and in grey print.
_PALETTES = {"estimate": "YlGnBu", "mse": "YlOrBr", "cv": "YlOrBr"}
FENCES = {"estimate": 8, "mse": 4, "cv": 3}  # in interquartile ranges beyond the quartiles
MEASURE_NAMES = {"estimate": "Estimate", "mse": "Mean squared error", "cv": "Coefficient of variation"}


def _flattened(polygons: Any) -> Array:
    """In a plane with true shapes."""
    points = shapely.get_coordinates(polygons.array)
    if polygons.crs is None:
        in_range = np.abs(points[:, 0]).max() <= 360 and np.abs(points[:, 1]).max() <= 90
        # Without a CRS, small coordinates are degrees, unless they are round, as in a drawn grid.
        if in_range and (2 * points % 1 != 0).any():
            return shapely.transform(
                np.array(polygons.array), lambda xy: xy * [np.cos(np.radians(points[:, 1].mean())), 1]
            )
    elif polygons.crs.is_geographic:
        longitude = np.degrees(np.angle(np.exp(1j * np.radians(points[:, 0])).mean()))  # also across the date line
        polygons = polygons.to_crs(f"+proj=laea +lat_0={points[:, 1].mean()} +lon_0={longitude}")
    return np.array(polygons.array)


@dataclass
class Atlas:
    polygons: Any  # a GeoSeries, indexed by the result's spelling of each domain
    notes: list[str]

    @classmethod
    def matched(cls, polygons: Any, domains: Iterable[str], notes: Sequence[str] = ()) -> Self:
        domains, names, notes = list(domains), polygons.index.to_numpy(dtype=object).copy(), list(notes)
        found = match_ids(domains, names, "the estimates", "the shapes", notes)
        remedy = "Name the shapes' column with these ids, or pair them in map_tab, with the data's id first."
        require_some_match(found, domains, names, "the estimates", "the shapes", remedy)
        homeless = [domain for domain, at in zip(domains, found, strict=True) if at < 0]
        empty = list(np.delete(names, found[found >= 0]))
        if homeless:
            notes.append(
                f"The maps lack {counted(len(homeless), 'domain')} without a polygon: "
                f"{with_near_matches(homeless, empty, 30)}. Correct the ids, or pair them in map_tab."
            )
        if empty:
            notes.append(
                f"The maps have {counted(len(empty), 'polygon')} without an estimate: "
                f"{with_near_matches(empty, homeless, 30)}."
            )
        names[found[found >= 0]] = np.array(domains, dtype=object)[found >= 0]
        return cls(polygons.set_axis(pd.Index(names, name="domain")), notes)

    @cached_property
    def rings(self) -> list[list[Array]]:
        """Each domain's outlines, with x and y from 0 to at most DETAIL."""
        flat = _flattened(self.polygons)
        corner, far = np.reshape(shapely.total_bounds(flat), (2, 2))
        scaled = shapely.simplify(
            shapely.transform(flat, lambda xy: (xy - corner) * DETAIL / (far - corner).max()), 0.4
        )
        parts = map(shapely.get_parts, shapely.orient_polygons(scaled))
        return [[shapely.get_coordinates(ring) for ring in shapely.get_rings(part)] for part in parts]

    @cached_property
    def extent(self) -> Array:
        return np.concatenate([ring for rings in self.rings for ring in rings]).max(axis=0)

    def rows(self, series: Series) -> pd.DataFrame:
        return series.rows.reindex(self.polygons.index)


def _reach(values: pd.Series, fence: float) -> tuple[float, float]:
    """The range, short of far outliers, which would leave all other domains in one colour."""
    if values.empty:
        return 0, 1
    first, third = values.quantile([0.25, 0.75])
    room = fence * (third - first) or np.inf
    return max(values.min(), first - room), min(values.max(), third + room)


def colour_scale(series: Series, measure: str, peers: Sequence[Series], options: MapOptions) -> ScalarMappable:
    """The user's limits if there are any; else the range of the series and, if shared, of its peers."""
    limits = options.scale_points or {}
    fixed = limits.get(series.indicator, {}).get(measure) or limits.get("all", {}).get(measure)
    values = pd.concat([other.rows[measure] for other in (series, *(peers if options.shared_scale else ()))]).dropna()
    low, high = fixed or _reach(values, FENCES[measure])
    margin = 0 if high > low else 0.05 * (abs(low) or 1)
    colours = options.color or _PALETTES[measure]
    palette = colormaps[colours] if isinstance(colours, str) else LinearSegmentedColormap.from_list("own", colours)
    if not options.color:
        palette = LinearSegmentedColormap.from_list(colours, palette(np.linspace(0.06, 0.95, 64)))  # white is no colour
    return ScalarMappable(Normalize(low - margin, high + margin), palette)


def measure_unit(series: Series, measure: str) -> str:
    return {"estimate": series.unit, "cv": "share", "mse": "number"}[measure]


def no_value_label(measure: str) -> str:
    return {"estimate": "No estimate", "mse": "No MSE", "cv": "No CV"}[measure]
