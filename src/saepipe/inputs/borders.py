"""Borders that do not fit: gaps between polygons, and overlaps. A polygon's size is the root of its area."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import shapely

from saepipe._arrays import Array
from saepipe.checks.finding import Finding
from saepipe.checks.places import BORDER_GAPS, POLYGONS_OVERLAP, SLIVERS_CLOSED

NEAR = 0.01  # of the smaller polygon's size
ALONGSIDE = 0.15  # of that size: the length of near borders that is more than two corners make
SLIVER_METRES, SLIVER_SHARE = 2.0, 1e-3  # a gap within both is no river or road
OVERLAP = 0.2  # of the smaller polygon's area
_PROBES = (np.indices((6, 6)).reshape(2, -1).T + 0.5) / 6
_DEGREE = 111_320.0  # metres


def _units(polygons: Any) -> tuple[float, bool]:
    """Metres to a unit, and whether units are degrees. Without a CRS, they are if they can be, and else metres."""
    west, south, east, north = polygons.total_bounds
    if polygons.crs.is_geographic if polygons.crs else max(-west, east) <= 360 and max(-south, north) <= 90:
        return _DEGREE, True
    return polygons.crs.axis_info[0].unit_conversion_factor if polygons.crs else 1.0, False


def _metres_apart(first: Array, second: Array, unit: float, in_degrees: bool) -> Array:
    ends = shapely.get_coordinates(shapely.shortest_line(first, second)).reshape(-1, 2, 2)
    east, north = (ends[:, 1] - ends[:, 0]).T
    return unit * np.hypot(east * np.cos(np.radians(ends[:, 0, 1])) if in_degrees else east, north)


def _run_alongside(tree: Any, sizes: Array, pairs: Array) -> Array:
    """For each pair, with the smaller polygon first, whether their borders stay near with nothing between them."""
    geometry, (small, places) = tree.geometries, np.unique(pairs[0], return_inverse=True)
    reach = NEAR * sizes[small]
    margins = shapely.buffer(shapely.simplify(geometry[small], reach / 10), reach, quad_segs=2)
    near = shapely.intersection(margins[places], shapely.boundary(geometry[pairs[1]]))
    long = np.flatnonzero(shapely.length(near) >= ALONGSIDE * sizes[pairs[0]])
    halfway = shapely.line_interpolate_point(shapely.line_merge(near[long]), 0.5, normalized=True)
    between = shapely.centroid(shapely.shortest_line(geometry[pairs[0, long]], halfway))
    return np.isin(np.arange(len(near)), np.delete(long, tree.query(between, predicate="intersects")[0]))


def _rounded_up(value: float) -> float:
    """To two digits, so that it serves as `snap`."""
    step = 10 ** (np.floor(np.log10(value)) - 1)
    return float(f"{np.ceil(value / step) * step:.2g}")


def _of_pairs(check: Callable[..., Finding], polygons: Any, pairs: Array) -> list[Finding]:
    if not pairs.size:
        return []
    return [check(count=pairs.shape[1], domains=polygons.index[pd.unique(pairs.T.ravel())])]


def across_gaps(polygons: Any, tree: Any, touching: Array, snap: float | None) -> tuple[Array, list[Finding]]:
    """The pairs that are neighbours though they do not touch, each once: those within `snap` metres, or a sliver."""
    geometry, (unit, in_degrees) = tree.geometries, _units(polygons)
    shapely.prepare(geometry)  # or a distance takes every vertex of one polygon with every one of the other
    sizes, count = np.sqrt(shapely.area(geometry)), len(geometry)
    latitudes = np.abs(shapely.bounds(geometry)[:, [1, 3]]).max(axis=1).clip(max=89) * in_degrees
    reach = np.maximum(NEAR * sizes, (snap or 0) / unit / np.cos(np.radians(latitudes)))
    west, south, east, north = shapely.bounds(geometry).T
    # Boxes first, so that no distance is measured between polygons that are known to touch.
    pairs = tree.query(shapely.box(west - reach, south - reach, east + reach, north + reach))
    rank = np.argsort(np.argsort(sizes, kind="stable"))
    is_new = ~np.isin(pairs[0] * count + pairs[1], touching[0] * count + touching[1])
    pairs = pairs[:, is_new & (rank[pairs[0]] < rank[pairs[1]])]
    pairs = pairs[:, shapely.dwithin(geometry[pairs[0]], geometry[pairs[1]], reach[pairs[0]])]
    metres = _metres_apart(geometry[pairs[0]], geometry[pairs[1]], unit, in_degrees)
    alongside = _run_alongside(tree, sizes, pairs)
    if snap is None:
        linked = metres <= np.minimum(SLIVER_METRES, SLIVER_SHARE * unit * sizes[pairs[0]])
        # Corners may truly miss each other by a hair. Only where borders do so too are the shapes at fault.
        linked &= (linked & alongside).any()
    else:
        linked = metres <= snap * (1 + 1e-9)
    notes = []
    for check, chosen in ((SLIVERS_CLOSED, linked & (snap is None)), (BORDER_GAPS, alongside & ~linked)):
        if chosen.any():
            notes += _of_pairs(partial(check, metres=_rounded_up(metres[chosen].max())), polygons, pairs[:, chosen])
    return pairs[:, linked], notes


def overlaps(polygons: Any, touching: Array) -> list[Finding]:
    geometry, pairs = np.array(polygons.array), touching[:, touching[0] < touching[1]]
    least, bounds = OVERLAP * shapely.area(geometry)[pairs].min(axis=0), shapely.bounds(geometry)[pairs]
    corners = bounds[..., :2].max(axis=0)
    spans = (bounds[..., 2:].min(axis=0) - corners).clip(min=0)
    # Intersections are slow, so a few points in the box that both share tell where one is worth it.
    possible, is_hit = np.flatnonzero(spans.prod(axis=1) > least), np.zeros(len(least), dtype=bool)
    shapely.prepare(geometry)
    for probe in _PROBES:
        inside = possible
        for side in pairs:
            inside = inside[shapely.contains_xy(geometry[side[inside]], *(corners[inside] + probe * spans[inside]).T)]
        is_hit[inside] = True
    pairs, least = pairs[:, is_hit], least[is_hit]
    shared = shapely.area(shapely.intersection(geometry[pairs[0]], geometry[pairs[1]]))
    return _of_pairs(POLYGONS_OVERLAP, polygons, pairs[:, shared > least])
