"""Which domains are neighbours: from polygons, and from the forms that `cor_matrix` can take."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from saepipe._arrays import Array
from saepipe._errors import InputError, counted, listing, raise_warnings
from saepipe.checks.finding import Finding
from saepipe.inputs.domains import match_ids, require_some_match, with_near_matches
from saepipe.inputs.edge_lists import edge_list
from saepipe.inputs.shapes import read_shapes
from saepipe.inputs.table import TableLike
from saepipe.options.base import checked_choice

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
    return shapely.transform(geometry, lambda points: points + np.array([eastwards, 0]))


def _nearest(tree: Any, island: int, width: float | None) -> int:
    """The position of the polygon nearest to an island, across the map's seam too; −1 if there is none."""
    found = []
    for shift in (0, width, -width) if width else (0,):
        shape = _moved(tree.geometries[island], shift) if shift else tree.geometries[island]
        others, distances = tree.query_nearest(shape, exclusive=True, return_distance=True, all_matches=False)
        found += [(distance, other) for distance, other in zip(distances, others, strict=True) if other != island]
    return min(found)[1] if found else -1


def contiguity(polygons: Any, link_islands: bool = False) -> tuple[pd.DataFrame, list[str]]:
    """The edge list of a GeoSeries, and the islands' ids."""
    geometry, ids = np.array(polygons.array), polygons.index.to_numpy(dtype=object)
    tree, extent = shapely.STRtree(geometry), np.ptp(polygons.total_bounds.reshape(2, 2), axis=0).max()
    pairs = tree.query(geometry, predicate="dwithin", distance=SLIVER * extent)
    if width := _way_round(polygons):  # the pairs that meet where the map is cut, which is usually at 180°
        bounds = shapely.bounds(geometry)
        western = np.flatnonzero(bounds[:, 0] + width <= bounds[:, 2].max() + SEAM * width)
        at, eastern = tree.query(_moved(geometry[western], width), predicate="dwithin", distance=SEAM * width)
        pairs = np.hstack([pairs, [western[at], eastern], [eastern, western[at]]])
    pairs = pairs[:, pairs[0] != pairs[1]]
    islands = np.setdiff1d(np.arange(len(ids)), pairs[0])
    partners = np.array([_nearest(tree, island, width) if link_islands else -1 for island in islands], dtype=np.intp)
    linked = partners >= 0
    first, second = np.unique(np.hstack([pairs, [islands, partners], [partners[linked], islands[linked]]]), axis=1)
    return pd.DataFrame({"domain": ids[first], "neighbour": np.append(ids, [None])[second]}), list(ids[islands])


def neighbours(
    shapes: Any, domain: str | Sequence[str], *, map_tab: "TableLike | None" = None, islands: str = "isolated"
) -> pd.DataFrame:
    """Queen contiguity: domains are neighbours if their polygons share a point.

    Parameters
    ----------
    shapes : a GeoDataFrame, or any file that geopandas reads.
    domain : its column of ids, or several whose values are joined by a slash.
    map_tab : as in `map_plot`.
    islands : ``isolated`` lists an island with a missing neighbour; ``nearest`` links it to the nearest domain.

    Returns
    -------
    An edge list with the columns ``domain`` and ``neighbour``, each link in both directions, for `cor_matrix`.
    """
    link = checked_choice("islands", islands, ("isolated", "nearest")) == "nearest"
    polygons, notes = read_shapes(shapes, domain, map_tab)
    edges, alone = contiguity(polygons, link)
    if alone:
        fate = "They have no neighbours; islands='nearest' links them."
        if link:
            fate = "Each was linked to the nearest domain."
        notes.append(f"The shapes have {counted(len(alone), 'island')}: {listing(alone)}. {fate}")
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
        notes.append(
            f"cor_matrix has {counted(len(extra), 'domain')} that the data lack, and their links were left out: "
            f"{with_near_matches(extra, unlisted)}."
        )
    first, second = (np.append(found, -1)[ids.get_indexer(edges[key])] for key in ("domain", "neighbour"))
    kept = (first >= 0) & (second >= 0) & (first != second) & (edges["weight"] > 0).to_numpy()
    if not kept.any():
        raise InputError("cor_matrix links no two domains of the data. Check its ids and weights.")
    if alone := list(np.delete(domains, first[kept])):
        notes.append(
            f"cor_matrix gives no neighbours for {counted(len(alone), 'domain')}, taken as islands: {listing(alone)}."
        )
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
