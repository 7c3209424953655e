"""Which domains are neighbours: from polygons, and from the forms that `cor_matrix` can take."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import InputError, counted, listing, raise_warnings
from saepipe.inputs.contiguity import contiguity
from saepipe.inputs.domains import match_ids, require_some_match, with_near_matches
from saepipe.inputs.edge_lists import edge_list
from saepipe.inputs.shapes import read_shapes
from saepipe.inputs.table import TableLike
from saepipe.options.base import checked_choice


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


def read_links(cor_matrix: Any, domains: Array, notes: list[str]) -> pd.DataFrame:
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
    from scipy import sparse

    first, second = (pd.Index(domains).get_indexer(links[key]) for key in ("domain", "neighbour"))
    kept = (first >= 0) & (second >= 0)
    matrix = sparse.csr_array(
        (links["weight"].to_numpy()[kept], (first[kept], second[kept])), shape=(len(domains),) * 2
    )
    matrix.sort_indices()
    matrix.data /= np.repeat(matrix.sum(axis=1), np.diff(matrix.indptr))
    return matrix
