"""Sorting the rows of a block of simulated incomes.

NumPy sorts up to 512 float32 values inside AVX-512 registers. Longer rows need an instruction that some processors
(AMD's Zen 4) emulate slowly; there it is over twice as fast to sort long rows through short windows.
Both ways give the same array, so choosing by a timing changes no result.
"""

import timeit
from collections.abc import Callable
from functools import cache
from itertools import pairwise

import numpy as np

from saepipe._arrays import Array, edges_of

WINDOW = 512
WINDOWED_LENGTHS = range(800, 25_000)


def sorted_by_windows(rows: Array) -> Array:
    """Sort interleaved subsets, which leaves each value near its place; then overlapping windows until done."""
    count, length = rows.shape
    stride, last = -(-length // WINDOW), np.iinfo(np.int32).max if rows.dtype == np.int32 else np.inf
    depth = -(-length // stride)
    subsets, padded = np.empty((count, stride, depth), rows.dtype), np.empty((count, stride * WINDOW), rows.dtype)
    subsets[..., -1], padded[:, stride * depth :] = last, last
    for first in range(stride):
        subsets[:, first, : len(range(first, length, stride))] = rows[:, first::stride]
    subsets.sort()
    for first in range(stride):
        padded[:, first : stride * depth : stride] = subsets[:, first]
    while True:
        padded.reshape(count, -1, WINDOW).sort()
        padded[:, WINDOW // 2 : -WINDOW // 2].reshape(count, -1, WINDOW).sort()
        if not (padded[:, WINDOW // 2 - 1 :: WINDOW] > padded[:, WINDOW // 2 :: WINDOW]).any():
            return padded[:, :length]


@cache
def _windows_are_faster() -> bool:
    rows = np.random.default_rng(0).random((25, 2000), dtype=np.float32)

    def seconds(sort: Callable[[Array], object]) -> float:
        return min(timeit.repeat(lambda: sort(rows.copy()), number=1, repeat=5))

    return seconds(sorted_by_windows) < seconds(np.ndarray.sort)


def sort_targets(y: Array, weights: Array | None, sizes: Array, never_negative: bool, out: Array) -> Array | None:
    """Sort each row of y within each target into `out`, which may be y. Returns the weights in each row's new order."""
    ordered = None if weights is None else np.empty(y.shape)
    if never_negative and y.dtype == np.float32:
        y, out = y.view(np.int32), out.view(np.int32)  # such floats order as their bits do, and integers sort faster
    for start, stop in pairwise(edges_of(sizes).tolist()):
        rows = y[:, start:stop]
        if weights is not None and ordered is not None:
            ordered[:, start:stop] = weights[start:stop][rows.argsort()]
        if stop - start in WINDOWED_LENGTHS and rows.size > 10 * WINDOW and y.itemsize == 4 and _windows_are_faster():
            rows = sorted_by_windows(rows)
        else:
            rows.sort()
        out[:, start:stop] = rows
    return ordered
