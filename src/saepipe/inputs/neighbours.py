"""Which domains are neighbours: from polygons, and from the forms that `cor_matrix` can take."""

import os
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import InputError, counted, listing, raise_warnings
from saepipe.inputs.checks import not_negative
from saepipe.inputs.domains import id_text, match_ids, require_some_match, with_near_matches
from saepipe.inputs.shapes import read_shapes
from saepipe.inputs.table import Table, TableLike, open_table
from saepipe.options.base import checked_choice

SLIVER = 1e-7  # of the map's extent: borders digitised twice can miss each other by a hair


def contiguity(polygons: Any, link_islands: bool = False) -> tuple[pd.DataFrame, list[str]]:
    """The edge list of a GeoSeries, and the islands' ids."""
    import shapely

    geometry, ids = np.array(polygons.array), polygons.index.to_numpy(dtype=object)
    tree, extent = shapely.STRtree(geometry), np.ptp(polygons.total_bounds.reshape(2, 2), axis=0).max()
    pairs = tree.query(geometry, predicate="dwithin", distance=SLIVER * extent)
    pairs = pairs[:, pairs[0] != pairs[1]]
    islands = np.setdiff1d(np.arange(len(ids)), pairs[0])
    if link_islands and len(islands):
        at, nearest = tree.query_nearest(geometry[islands], exclusive=True, all_matches=False)
        pairs = np.hstack([pairs, [islands[at], nearest], [nearest, islands[at]]])
    else:
        pairs = np.hstack([pairs, [islands, np.full(len(islands), -1)]])
    first, second = np.unique(pairs, axis=1)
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
        fate = (
            "Each was linked to the nearest domain."
            if link
            else "They have no neighbours; islands='nearest' links them."
        )
        notes.append(f"The shapes have {counted(len(alone), 'island')}: {listing(alone)}. {fate}")
    raise_warnings(notes)
    return edges


def _edges_of_matrix(matrix: Any, rows: Collection[Any], columns: Collection[Any]) -> pd.DataFrame:
    from scipy import sparse

    try:
        links = sparse.coo_array(matrix if sparse.issparse(matrix) else np.asarray(matrix, dtype=float))
    except (TypeError, ValueError):
        links = sparse.coo_array((0, 0))
    if links.shape != (len(rows), len(rows)) or len(columns) != len(rows):
        raise InputError(
            f"cor_matrix must be a square table of numbers for {len(rows):,} domains, or an edge list with the columns "
            "domain and neighbour."
        )
    row_ids, column_ids = (np.array([id_text(label) for label in labels], dtype=object) for labels in (rows, columns))
    found = match_ids(column_ids, row_ids, "the columns of cor_matrix", "its rows", [])
    if len(set(row_ids)) < len(rows) or len(set(found)) < len(rows) or (found < 0).any():
        raise InputError(
            "The rows and columns of cor_matrix must name the same domains, each once. Correct its labels."
        )
    if (bad := ~(np.isfinite(links.data) & (links.data >= 0))).any():
        at_fault = listing(pd.unique(row_ids[links.row[bad]]))
        raise InputError(f"cor_matrix has negative, infinite or missing weights for {at_fault}. Use 0 for no link.")
    listed = pd.DataFrame({"domain": row_ids, "neighbour": None, "weight": 0.0})
    linked = pd.DataFrame({"domain": row_ids[links.row], "neighbour": row_ids[found[links.col]], "weight": links.data})
    return pd.concat([listed, linked], ignore_index=True)


def _edges_of_table(table: Table, notes: list[str]) -> pd.DataFrame:
    neighbour = table.lookup("neighbour") or table.lookup("neighbor")
    if not neighbour:
        rows = table.read(table.columns)
        labels = table.columns[max(len(table.columns) - len(rows), 0) :]
        row_labels = rows.ids(table.columns[0]) if len(table.columns) > len(rows) else labels
        square = len(table.columns) - len(rows) in (0, 1)
        return _edges_of_matrix(np.transpose([rows.numbers(n) for n in labels]) if square else None, row_labels, labels)
    weight = table.lookup("weight")
    rows = table.read(["domain", neighbour, weight])
    edges = pd.DataFrame(
        {key: np.asarray(rows.ids(name)) for key, name in (("domain", "domain"), ("neighbour", neighbour))}
    )
    edges["weight"] = not_negative(rows, weight, "weights") if weight else 1.0
    linked = edges["neighbour"].notna().to_numpy()
    rows.refuse(edges["domain"].isna().to_numpy(), "domain", "no id", "Name the domain, or remove the row.")
    rows.refuse(linked & edges["weight"].isna().to_numpy(), weight or "", "no weight", "Fill it in.")
    clash = edges.duplicated(["domain", "neighbour"]) & ~edges.duplicated()
    rows.refuse(linked & clash.to_numpy(), neighbour, "a repeated link with another weight", "Keep one of them.")
    edges = edges.drop_duplicates()
    reverse = edges.dropna().rename(columns={"domain": "neighbour", "neighbour": "domain"})
    if len(reverse) and reverse.merge(edges, on=["domain", "neighbour"]).empty:
        notes.append("cor_matrix lists each pair of neighbours once, so every link was taken in both directions.")
        return pd.concat([edges, reverse], ignore_index=True)
    return edges


def _edges(cor_matrix: Any, domains: Array, notes: list[str]) -> pd.DataFrame:
    if (
        isinstance(cor_matrix, pd.DataFrame)
        and cor_matrix.shape[0] == cor_matrix.shape[1]
        and all(map(pd.api.types.is_numeric_dtype, cor_matrix.dtypes))
        and "domain" not in cor_matrix
    ):
        axes = [axis for axis in cor_matrix.axes if not axis.equals(pd.RangeIndex(len(cor_matrix)))]
        if len(axes) == 1 and set(axes[0]) == set(range(len(cor_matrix))):
            axes = cor_matrix.axes  # the domains are numbered from 0, and only one axis is in that order
        return _edges_of_matrix(cor_matrix, *((axes[0], axes[-1]) if axes else (domains, domains)))
    if isinstance(cor_matrix, pd.DataFrame | str | os.PathLike | Table):
        return _edges_of_table(open_table(cor_matrix, "cor_matrix"), notes)
    return _edges_of_matrix(cor_matrix, domains, domains)


def read_links(cor_matrix: Any, domains: Array, notes: list[str]) -> pd.DataFrame:
    """The links among `domains` (in the data's row order), as an edge list in their spelling."""
    edges = _edges(cor_matrix, domains, notes)
    notes += cor_matrix.notes if isinstance(cor_matrix, Table) else []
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
    from scipy import sparse

    first, second = (pd.Index(domains).get_indexer(links[key]) for key in ("domain", "neighbour"))
    kept = (first >= 0) & (second >= 0)
    matrix = sparse.csr_array(
        (links["weight"].to_numpy()[kept], (first[kept], second[kept])), shape=(len(domains),) * 2
    )
    matrix.sort_indices()
    matrix.data /= np.repeat(matrix.sum(axis=1), np.diff(matrix.indptr))
    return matrix
