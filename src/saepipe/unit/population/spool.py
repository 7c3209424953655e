"""Census rows in the order they come, until it is known where each belongs."""

import numpy as np
import pandas as pd

from saepipe._arrays import Array, edges_of
from saepipe._errors import InputError
from saepipe._row_store import RowStore
from saepipe.inputs.domains import natural_order

MAX_CODES = 2**24  # float32 holds whole numbers up to here


class LabelCodes:
    """Numbers the labels of a column as its batches come."""

    def __init__(self, name: str) -> None:
        self.name, self.seen = name, pd.Index([], dtype=object)

    def codes(self, ids: pd.Categorical) -> Array:
        labels, is_used = ids.categories.astype(object), np.bincount(ids.codes, minlength=len(ids.categories)) > 0
        self.seen = self.seen.append(labels[is_used & (self.seen.get_indexer(labels) < 0)])
        if len(self.seen) > MAX_CODES:
            raise InputError(f"Column '{self.name}' has over {MAX_CODES:,} different values. Name a coarser one.")
        return self.seen.get_indexer(labels)[ids.codes]

    def in_natural_order(self) -> tuple[list[str], Array]:
        """The labels, and the place among them of each code."""
        order = natural_order(self.seen)
        return list(self.seen[order]), np.argsort(order)


class Spool:
    """Rows in the order they came, each batch sorted by overlap."""

    def __init__(self, width: int) -> None:
        self.store = RowStore(width)
        self.overlap_numbers: dict[tuple[str, str], int] = {}
        self.runs: list[tuple[Array, Array]] = []  # the overlaps and their row counts in each batch

    def add(self, targets: pd.Categorical, domains: pd.Categorical, block: Array) -> None:
        width = len(domains.categories)
        keys = targets.codes.astype(np.int64) * width + domains.codes
        order = np.argsort(keys.astype(np.min_scalar_type(keys.max())), kind="stable")
        starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        present = keys[order[starts]]
        labels = zip(targets.categories[present // width], domains.categories[present % width], strict=True)
        overlaps = [self.overlap_numbers.setdefault(pair, len(self.overlap_numbers)) for pair in labels]
        self.runs.append((np.array(overlaps, dtype=np.int32), np.diff(starts, append=len(keys)).astype(np.int32)))
        self.store.write(self.store.n_rows, block.take(order, axis=0))

    def overlap_rows(self) -> Array:
        sizes = np.zeros(len(self.overlap_numbers), dtype=np.int64)
        for overlaps, counts in self.runs:
            sizes[overlaps] += counts
        return sizes

    def gathered(self, overlap_starts: Array) -> RowStore:
        store, next_row, read = RowStore(self.store.width), overlap_starts.copy(), 0
        for overlaps, counts in self.runs:
            edges = edges_of(counts)
            block = self.store.read(slice(read, read + edges[-1]))
            for start, begin, end in zip(
                next_row[overlaps].tolist(), edges[:-1].tolist(), edges[1:].tolist(), strict=True
            ):
                store.write(start, block[begin:end])
            next_row[overlaps] += counts
            read += edges[-1]
        self.store.close()
        return store
