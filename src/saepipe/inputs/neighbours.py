"""Which domains are neighbours: from polygons, and from the forms that `cor_matrix` can take."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from saepipe._arrays import Array
from saepipe._errors import InputError, raise_warnings
from saepipe.checks.finding import Finding
from saepipe.checks.places import (
    ISLANDS,
    ISLANDS_LINKED,
    LINKS_IN_PARTS,
    LINKS_LEFT_OUT,
    MAP_IN_PARTS,
    NO_NEIGHBOURS,
    numbered_from_zero,
    separate_parts,
)
from saepipe.inputs.borders import across_gaps, overlaps
from saepipe.inputs.domains import loose_key, match_ids, near_matches, require_some_match
from saepipe.inputs.edge_lists import edge_list
from saepipe.inputs.shapes import read_shapes
from saepipe.inputs.table import TableLike
from saepipe.options.base import checked_choice

HAIR = 1e-7  # of the map's extent: borders digitised twice can miss each other by a hair
SEAM = 1e-6  # of the way round the globe: files often stop at 179.9999°
_MERCATOR_EQUATOR = 40_075_016.68557849


def _way_round(polygons: Any) -> float | None:
    """The width of the globe in the map's units, if the map reaches from one edge to the other."""
    west, south, east, north = polygons.total_bounds
    in_degrees = polygons.crs.is_geographic if polygons.crs else max(-south, north) <= 90 and west < 0
    width = 360 if in_degrees else _MERCATOR_EQUATOR
    return width if east - west >= (0.5 if in_degrees else 0.99) * width and east - west <= 1.1 * width else None


def _moved(geometry: Array, eastwards: float) -> Array:
    return shapely.transform(geometry, lambda points: points + np.array([eastwards, 0]))


def _nearest(tree: Any, island: int, width: float | None) -> int:
    """The position of the polygon nearest to an island, across the map's seam too; −1 if there is none."""
    found = []
    for shift in (0, width, -width) if width else (0,):
        shape = _moved(tree.geometries[island], shift) if shift else tree.geometries[island]
        others, distances = tree.query_nearest(shape, exclusive=True, return_distance=True, all_matches=False)
        found += [(distance, other) for distance, other in zip(distances, others, strict=True) if other != island]
    return min(found)[1] if found else -1


def _parts(first: Array, second: Array, count: int) -> Array:
    """The number of the connected part that each domain lies in."""
    links = sparse.csr_array((np.ones(len(first)), (first, second)), shape=(count, count))
    return connected_components(links, directed=False)[1]


def contiguity(
    polygons: Any, link_islands: bool = False, notes: list[Finding] | None = None, snap: float | None = None
) -> tuple[pd.DataFrame, list[str]]:
    """The edge list of a GeoSeries, and the islands' ids. What is amiss with the borders is added to `notes`."""
    geometry, ids = np.array(polygons.array), polygons.index.to_numpy(dtype=object)
    tree, extent = shapely.STRtree(geometry), np.ptp(polygons.total_bounds.reshape(2, 2), axis=0).max()
    pairs = tree.query(geometry, predicate="dwithin", distance=HAIR * extent)
    if width := _way_round(polygons):  # the pairs that meet where the map is cut, which is usually at 180°
        bounds = shapely.bounds(geometry)
        western = np.flatnonzero(bounds[:, 0] + width <= bounds[:, 2].max() + SEAM * width)
        at, eastern = tree.query(_moved(geometry[western], width), predicate="dwithin", distance=SEAM * width)
        pairs = np.hstack([pairs, [western[at], eastern], [eastern, western[at]]])
    bridged, gaps = across_gaps(polygons, tree, pairs, snap)
    pairs = np.hstack([np.unique(pairs[:, pairs[0] != pairs[1]], axis=1), bridged, bridged[::-1]])
    islands = np.setdiff1d(np.arange(len(ids)), pairs[0])
    partners = np.array([_nearest(tree, island, width) if link_islands else -1 for island in islands], dtype=np.intp)
    linked = partners >= 0
    first, second = np.unique(np.hstack([pairs, [islands, partners], [partners[linked], islands[linked]]]), axis=1)
    if notes is not None:
        parts = _parts(first[second >= 0], second[second >= 0], len(ids))
        notes += gaps + overlaps(polygons, pairs) + separate_parts(MAP_IN_PARTS, ids, parts)
    return pd.DataFrame({"domain": ids[first], "neighbour": np.append(ids, [None])[second]}), list(ids[islands])


def neighbours(
    shapes: Any,
    domain: str | Sequence[str],
    *,
    map_tab: "TableLike | None" = None,
    islands: str = "isolated",
    layer: str | None = None,
    snap: float | None = None,
) -> pd.DataFrame:
    """Queen contiguity: domains are neighbours if their polygons share a point.

    Parameters
    ----------
    shapes : a GeoDataFrame, or any file that geopandas reads.
    domain : its column of ids, or several whose values are joined by a slash.
    map_tab, layer : as in `map_plot`.
    islands : ``isolated`` lists an island with a missing neighbour; ``nearest`` links it to the nearest domain.
    snap : the widest gap between neighbours, in metres. By default, only slivers of up to 2 m between borders that run
        side by side are closed.

    Returns
    -------
    An edge list with the columns ``domain`` and ``neighbour``, each link in both directions, for `cor_matrix`.
    """
    link = checked_choice("islands", islands, ("isolated", "nearest")) == "nearest"
    if snap is not None and (isinstance(snap, bool) or not isinstance(snap, Real) or not 0 <= snap < np.inf):
        raise InputError(f"snap: {snap!r} is no distance. Give a number of metres, 0 or more.")
    polygons, notes = read_shapes(shapes, domain, map_tab, layer)
    edges, alone = contiguity(polygons, link, notes, snap)
    if alone:
        notes.append((ISLANDS_LINKED if link else ISLANDS)(domains=alone))
    raise_warnings(notes)
    return edges


def read_links(cor_matrix: Any, domains: Array, notes: list[Finding]) -> pd.DataFrame:
    """The links among `domains` (in the data's row order), as an edge list in their spelling."""
    edges = edge_list(cor_matrix, domains, notes)
    ids = pd.Index(pd.concat([edges["domain"], edges["neighbour"].dropna()]).unique())
    found = match_ids(ids, domains, "cor_matrix", "the data", notes)
    require_some_match(found, ids, domains, "cor_matrix", "the data")
    unlisted = list(np.delete(domains, found[found >= 0]))
    if extra := list(ids[found < 0]):
        notes += numbered_from_zero(list(map(loose_key, ids)), list(map(loose_key, domains)))
        notes.append(LINKS_LEFT_OUT(domains=extra, details=near_matches(extra, unlisted)))
    first, second = (np.append(found, -1)[ids.get_indexer(edges[key])] for key in ("domain", "neighbour"))
    kept = (first >= 0) & (second >= 0) & (first != second) & (edges["weight"] > 0).to_numpy()
    if not kept.any():
        raise InputError("cor_matrix links no two domains of the data. Check its ids and weights.")
    if alone := list(np.delete(domains, first[kept])):
        notes.append(NO_NEIGHBOURS(domains=alone))
    notes += separate_parts(LINKS_IN_PARTS, domains, _parts(first[kept], second[kept], len(domains)))
    return pd.DataFrame(
        {"domain": domains[first[kept]], "neighbour": domains[second[kept]], "weight": edges["weight"].to_numpy()[kept]}
    )


def standardised(links: pd.DataFrame, domains: Array) -> Any:
    """The sparse, row-standardised matrix of the links among `domains`, in that order."""
    first, second = (pd.Index(domains).get_indexer(links[key]) for key in ("domain", "neighbour"))
    kept = (first >= 0) & (second >= 0)
    matrix = sparse.csr_array(
        (links["weight"].to_numpy()[kept], (first[kept], second[kept])), shape=(len(domains),) * 2
    )
    matrix.sort_indices()
    matrix.data /= np.repeat(matrix.sum(axis=1), np.diff(matrix.indptr))
    return matrix
