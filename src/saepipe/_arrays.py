"""Array types and helpers used throughout."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import numpy.typing as npt

Array = npt.NDArray[Any]


def spans(total: int, size: int) -> Iterator[slice]:
    """Consecutive slices of at most `size` that cover `total` items."""
    size = max(size, 1)
    return (slice(start, min(start + size, total)) for start in range(0, total, size))


def edges_of(sizes: Array) -> Array:
    """Where consecutive runs of the given sizes start, followed by where the last one ends."""
    return np.concatenate([[0], np.cumsum(sizes)]).astype(np.intp)


def group_runs(sizes: Array, limit: int) -> Iterator[slice]:
    """Slices of consecutive runs that hold at most `limit` items together; a longer run stands alone."""
    edges = edges_of(sizes)
    start = 0
    while start < len(sizes):
        stop = max(start + 1, int(np.searchsorted(edges, edges[start] + limit, side="right")) - 1)
        yield slice(start, stop)
        start = stop


class RunningMean:
    """The mean of the finite values in a stream of arrays, summed in the order given."""

    def __init__(self, shape: int | tuple[int, ...]) -> None:
        self.total = np.zeros(shape)
        self.count = np.zeros(shape, dtype=np.int64)

    def add(self, rows: Array) -> None:
        finite = np.isfinite(rows)
        self.total += np.where(finite, rows, 0.0).sum(axis=0)
        self.count += finite.sum(axis=0)

    @property
    def mean(self) -> Array:
        return np.where(self.count > 0, self.total / np.maximum(self.count, 1), np.nan)
