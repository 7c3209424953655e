"""The forms that `cor_matrix` can take, each as a list of links with their weights."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from saepipe._arrays import Array
from saepipe._errors import InputError, listing
from saepipe.checks.finding import Finding
from saepipe.checks.places import LINKS_BOTH_WAYS, MATRIX_WITHOUT_IDS, ONE_WAY_LINKS
from saepipe.inputs.checks import not_negative
from saepipe.inputs.domains import id_text, match_ids
from saepipe.inputs.table import Table, is_table, open_table
from saepipe.options.reading import ReadOptions

_ENDS = (("from", "to"), ("focal", "neighbor"), ("origin", "destination"), ("source", "target"))


def _without_blank_triangle(matrix: Array) -> Array:
    """A symmetric matrix is often written as one triangle, with nothing in the other or on the diagonal."""
    if matrix.shape != (len(matrix),) * 2 or not (blank := np.isnan(matrix)).any():
        return matrix
    unwritten = np.eye(len(matrix), dtype=bool)
    lower = np.tri(len(matrix), k=-1, dtype=bool)
    for triangle in (lower, ~lower & ~unwritten):
        if blank[triangle].all():
            unwritten = unwritten | triangle
    return np.where(blank & unwritten, 0, matrix)


def _edges_of_matrix(matrix: Any, rows: Collection[Any], columns: Collection[Any]) -> pd.DataFrame:
    """A link for each weight of a square matrix, after a row without a neighbour for each of its domains."""
    try:
        matrix = matrix if sparse.issparse(matrix) else _without_blank_triangle(np.asarray(matrix, dtype=float))
        links = sparse.coo_array(matrix)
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


def _edges_of_table(table: Table) -> pd.DataFrame:
    """The links in a table that has columns for their two ends, or else is a square matrix."""
    ends = next((pair for pair in _ENDS if all(map(table.lookup, pair))), None)
    if not ends and (neighbour := table.lookup("neighbour") or table.lookup("neighbor")):
        ends = "domain", neighbour
    if not ends:
        rows = table.read(table.columns)
        n_label_columns = len(table.columns) - len(rows)
        labels = table.columns[max(n_label_columns, 0) :]
        row_labels = rows.ids(table.columns[0]) if n_label_columns > 0 else labels
        matrix = np.transpose([rows.numbers(name) for name in labels]) if n_label_columns in (0, 1) else None
        return _edges_of_matrix(matrix, row_labels, labels)
    domain, neighbour = ends
    weight = table.lookup("weight") or table.lookup("weights")
    rows = table.read([domain, neighbour, weight])
    edges = pd.DataFrame({"domain": np.asarray(rows.ids(domain)), "neighbour": np.asarray(rows.ids(neighbour))})
    edges["weight"] = not_negative(rows, weight, "weights") if weight else 1.0
    linked = edges["neighbour"].notna().to_numpy()
    rows.refuse(edges["domain"].isna().to_numpy(), domain, "no id", "Name the domain, or remove the row.")
    rows.refuse(linked & edges["weight"].isna().to_numpy(), weight or "", "no weight", "Fill it in.")
    clash = edges.duplicated(["domain", "neighbour"]) & ~edges.duplicated()
    rows.refuse(linked & clash.to_numpy(), neighbour, "a repeated link with another weight", "Keep one of them.")
    return edges.drop_duplicates()


def _as_given(cor_matrix: Any, domains: Array, notes: list[Finding]) -> pd.DataFrame:
    """The links of a frame, a matrix or a file, in the directions that it gives."""
    is_square = isinstance(cor_matrix, pd.DataFrame) and cor_matrix.shape[0] == cor_matrix.shape[1]
    has_ends = is_square and any(first in cor_matrix for first in ("domain", *dict(_ENDS)))
    is_numbers = is_square and not has_ends and all(map(pd.api.types.is_numeric_dtype, cor_matrix.dtypes))
    if is_numbers:
        axes = [axis for axis in cor_matrix.axes if not axis.equals(pd.RangeIndex(len(cor_matrix)))]
        if len(axes) == 1 and set(axes[0]) == set(range(len(cor_matrix))):
            axes = cor_matrix.axes  # the domains are numbered from 0, and only one axis is in that order
        if axes:
            return _edges_of_matrix(cor_matrix, axes[0], axes[-1])
    if is_numbers or not is_table(cor_matrix):
        notes.append(MATRIX_WITHOUT_IDS())
        return _edges_of_matrix(cor_matrix, domains, domains)
    table = open_table(cor_matrix, "cor_matrix", ReadOptions(keep_totals=True))
    edges = _edges_of_table(table)
    notes += table.notes
    return edges


def edge_list(cor_matrix: Any, domains: Array, notes: list[Finding]) -> pd.DataFrame:
    """With the columns domain, neighbour and weight. `domains` label a matrix that has no labels."""
    edges = _as_given(cor_matrix, domains, notes)
    # Where no link has its reverse, each stands for a pair. Where only some lack it, that may be meant.
    links = edges[edges["neighbour"].notna() & (edges["domain"] != edges["neighbour"]) & (edges["weight"] > 0)]
    pairs = list(zip(links["domain"].tolist(), links["neighbour"].tolist(), strict=True))
    given = set(pairs)
    one_way = links[np.array([(second, first) not in given for first, second in pairs], dtype=bool)]
    if one_way.empty:
        return edges
    if len(one_way) == len(links):
        notes.append(LINKS_BOTH_WAYS())
        reverse = links.rename(columns={"domain": "neighbour", "neighbour": "domain"})
        return pd.concat([edges, reverse], ignore_index=True)
    notes.append(ONE_WAY_LINKS(count=len(one_way), domains=one_way[["domain", "neighbour"]].iloc[0]))
    return edges
