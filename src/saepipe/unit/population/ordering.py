"""One pass over a stored census: its rows into a canonical order, and what is known of each overlap and patch."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from saepipe._arrays import Array, edges_of, group_runs, spans
from saepipe._row_store import RowStore
from saepipe.unit.population.census import BATCH_ROWS


@dataclass
class OverlapSummary:
    populations: Array  # the sums of weights
    squared_weights: Array
    lowest: Array  # the extreme predictions
    highest: Array
    sums: Array  # (overlaps, design columns), on the store's scale
    weighted_sums: Array
    squares: Array  # of each design column, over the whole census
    weighted_squares: Array
    column_ranges: Array  # (2, design columns)
    tied_rows: int  # those that predict the same as another row of their overlap


@dataclass
class FoundPatches:
    overlaps: Array
    codes: Array  # (coded columns, patches)
    rows: Array
    populations: Array


def _sort(block: Array, predictions: Array, edges: Array, n_features: int) -> int:
    """Sorts each overlap in place, ties by the further columns in their order. Returns the number of ties."""
    ties = 0
    for start, stop in pairwise(edges.tolist()):
        rows, key = block[start:stop], predictions[start:stop]
        order, further = key.argsort(), rows[:, n_features:].T
        own_ties = int(np.count_nonzero(np.diff(key[order]) == 0))
        if own_ties and len(further):
            order = np.lexsort([*further[::-1], key])
        rows[:] = rows.take(order, axis=0)
        ties += own_ties
    return ties


def _patches(overlap_of_row: Array, codes: Array, weights: Array) -> tuple[Array, FoundPatches]:
    """Each row's patch, and the patches."""
    patch_of_row = overlap_of_row
    for column in codes:
        pairs = patch_of_row * (int(column.max()) + 1) + column
        _, first, patch_of_row = np.unique(pairs, return_index=True, return_inverse=True)
    sizes, populations = np.bincount(patch_of_row), np.bincount(patch_of_row, weights)
    return patch_of_row, FoundPatches(overlap_of_row[first], codes[:, first], sizes, populations)


def sort_overlaps(
    store: RowStore, overlap_rows: Array, slopes: Array, weighted: bool, ranks: Sequence[Array]
) -> tuple[RowStore, OverlapSummary, FoundPatches]:
    """Order each overlap's rows by their prediction, so that the file's row order cannot show in any number.

    The store's last columns hold codes in the order they came, which `ranks` make canonical. In the store that is
    returned, one column of patches stands for them all.
    """
    n_features, first_code, edges = len(slopes), store.width - len(ranks), edges_of(overlap_rows)
    ordered = RowStore(first_code + 1) if ranks else store
    by_overlap, sums, weighted_sums, found = [], [], [], list[FoundPatches]()
    (squares, weighted_squares), tied_rows, n_patches = np.zeros((2, n_features)), 0, 0
    low, high = np.full(n_features, np.inf), np.full(n_features, -np.inf)
    for overlaps in group_runs(overlap_rows, BATCH_ROWS // 4):
        block = store.read(slice(edges[overlaps.start], edges[overlaps.stop]))
        local = edges[overlaps.start : overlaps.stop + 1] - edges[overlaps.start]
        for column, rank in enumerate(ranks, start=first_code):
            block[:, column] = rank[block[:, column].astype(np.intp)]
        predictions = np.zeros(len(block))
        for column, slope in enumerate(slopes):  # not by BLAS, whose rounding depends on a row's position
            predictions += block[:, column] * slope
        tied_rows += _sort(block, predictions, local, n_features)
        weights = block[:, n_features].astype(np.float64) if weighted else np.ones(len(block))
        if ranks:
            overlap_of_row = np.repeat(np.arange(overlaps.start, overlaps.stop), overlap_rows[overlaps])
            patch_of_row, patches = _patches(overlap_of_row, block[:, first_code:].T.astype(np.int64), weights)
            block[:, first_code] = n_patches + patch_of_row
            n_patches += len(patches.overlaps)
            found.append(patches)
        ordered.write(edges[overlaps.start], block[:, : ordered.width])

        reductions = (np.add, weights), (np.add, weights**2), (np.minimum, predictions), (np.maximum, predictions)
        by_overlap.append([reduction.reduceat(values, local[:-1]) for reduction, values in reductions])
        plain, by_weight = np.empty((2, len(local) - 1, n_features))
        for some in spans(n_features, max(4_000_000 // len(block), 1)):
            values = block[:, some].T.astype(np.float64, order="C")
            squares[some] += np.einsum("ij,ij->i", values, values)
            plain[:, some] = np.add.reduceat(values, local[:-1], axis=1).T
            low[some], high[some] = np.fmin(low[some], values.min(axis=1)), np.fmax(high[some], values.max(axis=1))
            if weighted:
                products = values * weights
                weighted_squares[some] += np.einsum("ij,ij->i", products, values)
            by_weight[:, some] = np.add.reduceat(products, local[:-1], axis=1).T if weighted else plain[:, some]
        sums.append(plain)
        weighted_sums.append(by_weight)
    if ranks:
        store.close()

    populations, squared_weights, lowest, highest = np.hstack(by_overlap)
    summary = OverlapSummary(
        populations=populations,
        squared_weights=squared_weights,
        lowest=lowest,
        highest=highest,
        sums=np.concatenate(sums),
        weighted_sums=np.concatenate(weighted_sums),
        squares=squares,
        weighted_squares=weighted_squares if weighted else squares,
        column_ranges=np.array([low, high]),
        tied_rows=tied_rows,
    )
    none = np.empty(0, dtype=int)
    parts = [(part.overlaps, part.codes, part.rows, part.populations) for part in found] or [(none, none, none, none)]
    return ordered, summary, FoundPatches(*(np.concatenate(column, axis=-1) for column in zip(*parts, strict=True)))
