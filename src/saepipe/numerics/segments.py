"""Rows of a matrix cut into consecutive segments, one for each domain."""

from functools import cached_property

import numpy as np

from saepipe._arrays import Array, edges_of

DOT_LENGTH = 16_384  # BLAS adds float32 in a few running sums; longer ones would lose digits
LONG_SEGMENT = 50_000


class Segments:
    """Operations on (rows, units) matrices that give (rows, segments) answers. No segment is empty."""

    def __init__(self, sizes: Array) -> None:
        self.sizes = np.asarray(sizes, dtype=np.intp)
        edges = edges_of(self.sizes)
        self.starts, self.stops = edges[:-1], edges[1:]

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
        targets = np.asarray(targets, dtype=np.float64)
        if len(ascending) == len(self) == 1 and ascending.dtype == np.float64 and not np.isnan(targets).any():
            return np.broadcast_to(ascending[0].searchsorted(targets, "right" if inclusive else "left"), shape)
        flat, row_starts = ascending.ravel(), np.arange(len(ascending))[:, None] * ascending.shape[1]
        passed = np.broadcast_to(self.starts - 1 + row_starts, shape)
        last = self.stops - 1 + row_starts
        is_before = np.less_equal if inclusive else np.less
        for power in reversed(range(int(self.sizes.max()).bit_length())):
            probe = np.minimum(passed + (1 << power), last)
            passed = np.where(is_before(flat[probe], targets), probe, passed)
        return passed + 1 - row_starts

    def take(self, values: Array, columns: Array) -> Array:
        """The value in the given column of each row and segment, or in the segment's nearest column."""
        inside = np.minimum(np.maximum(columns, self.starts), self.stops - 1)
        return values.ravel()[inside + np.arange(len(values))[:, None] * values.shape[1]].astype(np.float64, copy=False)

    def sum_before(self, values: Array, columns: Array) -> Array:
        """The sum of each segment's values up to, but without, the given column."""
        row_starts, flat = np.arange(len(values))[:, None] * values.shape[1], values.ravel()
        starts, stops = np.broadcast_arrays(self.starts + row_starts, columns + row_starts)
        if flat.size > LONG_SEGMENT * stops.size:  # one at a time spares adding up what comes after the column
            ends = zip(starts.ravel().tolist(), stops.ravel().tolist(), strict=True)
            each = [np.add.reduceat(flat[start:stop], [0])[0] if stop > start else 0.0 for start, stop in ends]
            return np.array(each, dtype=np.float64).reshape(stops.shape)
        cuts = np.stack([starts, stops], axis=-1).ravel()
        sums = np.add.reduceat(flat, cuts[:-1] if cuts[-1] == flat.size else cuts)[::2].reshape(stops.shape)
        return np.where(stops > starts, sums.astype(np.float64), 0.0)

    @cached_property
    def slices(self) -> list[slice]:
        return list(map(slice, self.starts.tolist(), self.stops.tolist()))

    def rank_sums(self, values: Array) -> Array:
        """Σ (2j − n − 1) y_j over each segment's n units."""
        sums = np.zeros((len(self), len(values)))
        ramp = np.arange(1, 2 * self.sizes.max(), 2, dtype=values.dtype)
        for total, part in zip(sums, self.slices, strict=True):
            own, ranks = values[:, part], ramp[: part.stop - part.start] - (part.stop - part.start)
            for start in range(0, len(ranks), DOT_LENGTH):
                total += own[:, start : start + DOT_LENGTH] @ ranks[start : start + DOT_LENGTH]
        return sums.T
