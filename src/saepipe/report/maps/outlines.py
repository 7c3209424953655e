"""Polygons cut down to what a page can show, and flattened for drawing."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
import shapely

from saepipe._arrays import Array

DETAIL = 4000  # steps across a map; an outline strays from its polygon by about one
MOST_POINTS = 700_000  # in all outlines together; beyond it they stray further


def in_degrees(polygons: Any) -> bool:
    west, south, east, north = polygons.total_bounds
    if max(-west, east) > 360.001 or max(-south, north) > 90.001:
        return False  # whatever the file says
    if polygons.crs is not None:
        return bool(polygons.crs.is_geographic)
    # Without a CRS, small coordinates are degrees, unless they are round, as in a drawn grid.
    return bool((2 * polygons.bounds.to_numpy() % 1 != 0).any())


def _step(polygons: Any) -> float:
    """One step of a map, in the polygons' own units."""
    bounds = polygons.bounds.to_numpy()
    eastings, northings = bounds[:, [0, 2]], bounds[:, [1, 3]]
    width = np.ptp(eastings)
    if in_degrees(polygons):
        width = min(width, np.ptp(eastings % 360)) * np.cos(np.radians(northings.mean()))  # also across the date line
    return float(max(width, np.ptp(northings))) / DETAIL


def thinned(polygons: Any) -> Any:
    """The GeoSeries without the vertices that a map cannot show."""
    exact, tolerance = np.array(polygons.array), _step(polygons)
    thin = exact
    for _ in range(4):
        coarser = shapely.simplify(thin, tolerance, preserve_topology=False)
        vanished = shapely.is_empty(coarser)
        coarser[vanished] = shapely.simplify(thin[vanished], tolerance)  # slower, but keeps the smallest domains
        thin, tolerance = coarser, 1.6 * tolerance
        if shapely.get_num_coordinates(thin).sum() <= MOST_POINTS:
            break
    return type(polygons)(thin, index=polygons.index, crs=polygons.crs)


def without_seams(polygons: Any) -> Any:
    """Dissolved polygons without the slivers that are left where their parts did not quite meet."""
    width = _step(polygons) / 2
    grown = shapely.buffer(np.array(polygons.array), width, join_style="mitre")
    closed = shapely.buffer(grown, -width, join_style="mitre")
    return type(polygons)(np.where(shapely.is_empty(closed), polygons.array, closed), polygons.index, polygons.crs)


def _projected(polygons: Any) -> Array:
    """From degrees to a plane with true shapes."""
    longitudes, latitudes = np.radians(shapely.get_coordinates(polygons.array)).T
    middle = np.angle(np.exp(1j * longitudes).mean())  # also across the date line
    centre = latitudes.mean()

    def lambert_azimuthal(points: Array) -> Array:
        """The equal-area projection of a sphere, about the country's centre."""
        east, north = np.radians(points[:, 0]) - middle, np.radians(points[:, 1])
        nearness = np.sin(centre) * np.sin(north) + np.cos(centre) * np.cos(north) * np.cos(east)
        stretch = np.sqrt(2 / np.maximum(1 + nearness, 1e-9))
        x = np.cos(north) * np.sin(east)
        y = np.cos(centre) * np.sin(north) - np.sin(centre) * np.cos(north) * np.cos(east)
        return stretch[:, None] * np.column_stack([x, y])

    return shapely.transform(np.array(polygons.array), lambert_azimuthal)


@dataclass(frozen=True)
class Outlines:
    """Closed rings of whole numbers from 0 to at most DETAIL, with y upwards."""

    points: Array
    ring_starts: Array  # in `points`, and then its length
    domain_starts: Array  # in the rings, and then their number
    centres: Array  # a point inside each domain

    @classmethod
    def of(cls, polygons: Any, *, degrees: bool) -> Self:
        flat = _projected(polygons) if degrees else np.array(polygons.array)
        corner, far = np.reshape(shapely.total_bounds(flat), (2, 2))
        scaled = shapely.transform(flat, lambda points: (points - corner) * DETAIL / (far - corner).max())
        parts, domain_of_part = shapely.get_parts(shapely.orient_polygons(scaled), return_index=True)
        rings, part_of_ring = shapely.get_rings(parts, return_index=True)
        centres = shapely.point_on_surface(scaled)
        return cls(
            points=np.round(shapely.get_coordinates(rings)),
            ring_starts=np.append(0, np.cumsum(shapely.get_num_coordinates(rings))),
            domain_starts=np.searchsorted(domain_of_part[part_of_ring], np.arange(len(flat) + 1)),
            centres=shapely.bounds(centres)[:, :2],
        )

    @cached_property
    def extent(self) -> list[int]:
        return [max(int(size), 1) for size in self.points.max(axis=0)]

    @cached_property
    def svg_paths(self) -> list[str]:
        """For each domain, in small relative steps, with y downwards."""
        points = (self.points * [1, -1] + [0, self.extent[1]]).astype(int)
        steps = np.diff(points, axis=0)
        rings = []
        for start, end in pairwise(self.ring_starts.tolist()):
            (x, y), moves = points[start].tolist(), steps[start : end - 2].ravel().tolist()
            rings.append(f"M{x} {y}l{' '.join(map(str, moves)).replace(' -', '-')}z")
        return ["".join(rings[first:last]) for first, last in pairwise(self.domain_starts.tolist())]
