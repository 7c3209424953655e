"""Which polygons touch."""

from typing import Any

import numpy as np
import pandas as pd

from saepipe._arrays import Array

SLIVER = 1e-7  # of the map's extent: borders digitised twice can miss each other by a hair
SEAM = 1e-6  # of the way round the globe: files often stop at 179.9999°
_MERCATOR_EQUATOR = 40_075_016.68557849


def _way_round(polygons: Any) -> float | None:
    """The width of the globe in the map's units, if the map reaches from one edge to the other."""
    west, south, east, north = polygons.total_bounds
    in_degrees = polygons.crs.is_geographic if polygons.crs else max(-south, north) <= 90 and west < 0
    width = 360 if in_degrees else _MERCATOR_EQUATOR
    return width if east - west >= (0.5 if in_degrees else 0.99) * width and east - west <= 1.1 * width else None


def _moved(geometry: Array, eastwards: float) -> Array:
    import shapely

    return shapely.transform(geometry, lambda points: points + np.array([eastwards, 0]))


def _across_the_seam(tree: Any, width: float) -> Array:
    """The pairs that meet where the map is cut, which is usually at 180°."""
    import shapely

    bounds = shapely.bounds(tree.geometries)
    western = np.flatnonzero(bounds[:, 0] + width <= bounds[:, 2].max() + SEAM * width)
    at, eastern = tree.query(_moved(tree.geometries[western], width), predicate="dwithin", distance=SEAM * width)
    return np.hstack([[western[at], eastern], [eastern, western[at]]])


def _nearest(tree: Any, island: int, width: float | None) -> int:
    found = []
    for shift in (0, width, -width) if width else (0,):
        shape = _moved(tree.geometries[island], shift) if shift else tree.geometries[island]
        others, distances = tree.query_nearest(shape, exclusive=True, return_distance=True, all_matches=False)
        found += [(distance, other) for distance, other in zip(distances, others, strict=True) if other != island]
    return min(found)[1] if found else -1


def contiguity(polygons: Any, link_islands: bool = False) -> tuple[pd.DataFrame, list[str]]:
    """The edge list of a GeoSeries, and the islands' ids."""
    import shapely

    geometry, ids = np.array(polygons.array), polygons.index.to_numpy(dtype=object)
    tree, extent = shapely.STRtree(geometry), np.ptp(polygons.total_bounds.reshape(2, 2), axis=0).max()
    pairs = tree.query(geometry, predicate="dwithin", distance=SLIVER * extent)
    if width := _way_round(polygons):
        pairs = np.hstack([pairs, _across_the_seam(tree, width)])
    pairs = pairs[:, pairs[0] != pairs[1]]
    islands = np.setdiff1d(np.arange(len(ids)), pairs[0])
    partners = np.array([_nearest(tree, island, width) if link_islands else -1 for island in islands], dtype=np.intp)
    linked = partners >= 0
    first, second = np.unique(np.hstack([pairs, [islands, partners], [partners[linked], islands[linked]]]), axis=1)
    return pd.DataFrame({"domain": ids[first], "neighbour": np.append(ids, [None])[second]}), list(ids[islands])
