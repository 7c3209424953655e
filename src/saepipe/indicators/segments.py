"""Rows of a matrix cut into consecutive segments, one for each domain."""

from functools import cached_property
from itertools import pairwise

import numpy as np

from saepipe._arrays import Array, edges_of


class Segments:
    """Operations on (rows, units) matrices that give (rows, segments) answers. No segment is empty."""

    def __init__(self, sizes: Array) -> None:
        self.sizes = np.asarray(sizes, dtype=np.intp)
        edges = edges_of(self.sizes)
        self.starts, self.stops = edges[:-1], edges[1:]
        self.slices = [slice(start, stop) for start, stop in pairwise(edges.tolist())]

    def __len__(self) -> int:
        return len(self.sizes)

    def sum(self, values: Array) -> Array:
        # NumPy adds pairwise, so even float32 sums of millions keep about seven digits.
        return np.add.reduceat(values, self.starts, axis=-1).astype(np.float64, copy=False)

    def running_sum(self, values: Array) -> Array:
        # Segment by segment, so that a small domain loses no digits to the large ones before it.
        sums = np.empty(values.shape)
        for part in self.slices:
            np.add.accumulate(values[:, part], axis=1, out=sums[:, part])
        return sums

    def spread(self, values: Array) -> Array:
        """One value for each segment, repeated for its units."""
        return np.repeat(values, self.sizes, axis=-1)

    def search(self, ascending: Array, targets: Array | float, inclusive: bool) -> Array:
        """The first column of each segment whose value is not below (inclusive: is above) the target."""
        shape = np.broadcast_shapes((len(ascending), len(self)), np.shape(targets))
        flat, row_starts = ascending.ravel(), np.arange(len(ascending))[:, None] * ascending.shape[1]
        passed = np.broadcast_to(self.starts - 1 + row_starts, shape)
        last = self.stops - 1 + row_starts
        is_before = np.less_equal if inclusive else np.less
        targets = np.asarray(targets, dtype=np.float64)
        for power in reversed(range(int(self.sizes.max()).bit_length())):
            probe = np.minimum(passed + (1 << power), last)
            passed = np.where(is_before(flat[probe], targets), probe, passed)
        return passed + 1 - row_starts

    def take(self, values: Array, columns: Array) -> Array:
        """The value in the given column of each row and segment, or in the segment's nearest column."""
        inside = np.minimum(np.maximum(columns, self.starts), self.stops - 1)
        return values[np.arange(len(values))[:, None], inside].astype(np.float64, copy=False)

    def sum_before(self, running: Array, columns: Array) -> Array:
        return np.where(columns > self.starts, self.take(running, columns - 1), 0.0)

    @cached_property
    def centred_ranks(self) -> Array:
        """2j − n − 1 for the j-th of a segment's n units."""
        doubled = np.arange(1, 2 * self.stops[-1], 2, dtype=np.int32)
        return (doubled - self.spread((self.starts + self.stops).astype(np.int32))).astype(np.float32)
