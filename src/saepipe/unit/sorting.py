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


def sort_by_windows(rows: Array) -> None:
    """Sort interleaved subsets, which leaves each value near its place; then overlapping windows until done."""
    count, length = rows.shape
    stride = -(-length // WINDOW)
    depth = -(-length // stride)
    padded = np.empty((count, stride * WINDOW), dtype=rows.dtype)
    padded[:, :length], padded[:, length:] = rows, np.iinfo(np.int32).max if rows.dtype == np.int32 else np.inf
    subsets = padded[:, : stride * depth].reshape(count, depth, stride).transpose(0, 2, 1).copy()
    subsets.sort()
    for first in range(stride):
        padded[:, first : stride * depth : stride] = subsets[:, first]
    while True:
        padded.reshape(count, -1, WINDOW).sort()
        padded[:, WINDOW // 2 : -WINDOW // 2].reshape(count, -1, WINDOW).sort()
        if not (padded[:, WINDOW // 2 - 1 :: WINDOW] > padded[:, WINDOW // 2 :: WINDOW]).any():
            break
    rows[:] = padded[:, :length]


@cache
def _windows_are_faster() -> bool:
    rows = np.random.default_rng(0).random((25, 2000), dtype=np.float32)

    def seconds(sort: Callable[[Array], None]) -> float:
        return min(timeit.repeat(lambda: sort(rows.copy()), number=1, repeat=5))

    return seconds(sort_by_windows) < seconds(np.ndarray.sort)


def sort_targets(y: Array, weights: Array | None, sizes: Array, never_negative: bool) -> Array | None:
    """Sort each row of y within each target, in place. Returns the units' weights in each row's new order."""
    ordered = None if weights is None else np.empty(y.shape)
    # Floats without a sign order as their bits do, and integers sort faster.
    keys = y.view(np.int32) if never_negative and y.dtype == np.float32 else y
    for start, stop in pairwise(edges_of(sizes).tolist()):
        rows = keys[:, start:stop]
        if weights is not None and ordered is not None:
            ordered[:, start:stop] = weights[start:stop][rows.argsort()]
        if (
            stop - start in WINDOWED_LENGTHS
            and rows.size > 10 * WINDOW
            and rows.itemsize == 4
            and _windows_are_faster()
        ):
            sort_by_windows(rows)
        else:
            rows.sort()
    return ordered
