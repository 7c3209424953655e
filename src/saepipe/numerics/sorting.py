"""Sorting the rows of a block of simulated incomes.

NumPy sorts up to 512 values inside AVX-512 registers. Which way is fastest for longer rows depends on the processor:
NumPy's own sort needs an instruction that AMD's Zen 4 emulates slowly, and has no vector code for two-byte values on
most others. So a few milliseconds of timing choose; docs/performance.md says what that gains. All ways give one array.
"""

import timeit
from collections.abc import Callable
from functools import cache
from itertools import pairwise
from math import ceil

import numpy as np

from saepipe._arrays import Array, edges_of

WINDOW = 512
WINDOWED_LENGTHS = range(800, 25_000)
RADIX_FROM = 4_000  # two-byte values
_PACKET = np.dtype("V16")  # neighbours that are dealt together, which is faster than one by one


def sorted_by_windows(rows: Array) -> Array:
    """Sort interleaved subsets, which leaves each value near its place; then overlapping windows until done."""
    count, length = rows.shape
    n_subsets = ceil(length / WINDOW)
    per_round = n_subsets * _PACKET.itemsize // rows.itemsize
    padded = np.empty((count, ceil(length / per_round) * per_round), rows.dtype)
    padded[:, :length] = rows
    padded[:, length:] = np.inf if rows.dtype.kind == "f" else np.iinfo(rows.dtype).max

    interleaved = padded.view(_PACKET).reshape(count, -1, n_subsets).swapaxes(1, 2)
    subsets = interleaved.copy()
    subsets.view(rows.dtype).sort()
    interleaved[...] = subsets
    while True:
        for first in (0, WINDOW // 2):
            end = first + (padded.shape[1] - first) // WINDOW * WINDOW
            padded[:, first:end].reshape(count, -1, WINDOW).sort()
            padded[:, end:].sort()
        if not (padded[:, WINDOW // 2 - 1 : -1 : WINDOW] > padded[:, WINDOW // 2 :: WINDOW]).any():
            return padded[:, :length]


def radix_sorted(rows: Array) -> Array:
    return np.sort(rows, kind="stable")


@cache
def fastest(dtype: np.dtype, *sorts: Callable[[Array], Array]) -> Callable[[Array], Array]:
    rows = np.random.default_rng(0).uniform(0, 8000, (25, 2000)).astype(dtype)
    return min(sorts, key=lambda sort: min(timeit.repeat(lambda: sort(rows), number=1, repeat=5)))


def sorted_codes(rows: Array) -> Array:
    """For uint16."""
    if (length := rows.shape[1]) <= WINDOW:
        return np.sort(rows.astype(np.int32))
    suits_windows = length < RADIX_FROM and rows.size > 10 * WINDOW
    return fastest(rows.dtype, np.sort, radix_sorted, *[sorted_by_windows] * suits_windows)(rows)


def sort_targets(y: Array, weights: Array | None, sizes: Array, never_negative: bool, out: Array) -> Array | None:
    """Sort each row of y within each target into `out`, which may be y. Returns the weights in each row's new order."""
    ordered = None if weights is None else np.empty(y.shape)
    if never_negative and y.dtype == np.float32:
        y, out = y.view(np.int32), out.view(np.int32)  # such floats order as their bits do, and integers sort faster
    for start, stop in pairwise(edges_of(sizes).tolist()):
        rows = y[:, start:stop]
        if weights is not None and ordered is not None:
            ordered[:, start:stop] = weights[start:stop][rows.argsort()]
        suits_windows = stop - start in WINDOWED_LENGTHS and rows.size > 10 * WINDOW and y.itemsize == 4
        if suits_windows and fastest(y.dtype, np.sort, sorted_by_windows) is sorted_by_windows:
            rows = sorted_by_windows(rows)
        else:
            rows.sort()
        out[:, start:stop] = rows
    return ordered
