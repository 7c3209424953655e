"""From the draws of an indicator to its estimate, MSE and interval."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from saepipe._arrays import Array, spans
from saepipe._row_store import RowStore

_CHUNK = 1_000_000  # values
_ROUNDING = 2.0**-22  # of float32, in which populations are made and draws are kept


@dataclass
class Draws:
    """All draws, a measure at a time. They move to disk when they are many."""

    store: RowStore
    origins: Array  # (measures, rows), taken off so that float32 keeps the digits that vary
    units: Array  # for each measure, a power of two that brings it within float32's range
    n_draws: int

    @classmethod
    def gathered(cls, blocks: Iterable[Array], n_draws: int, n_rows: int, n_measures: int, precise: bool) -> Self:
        store, origins, units, done = RowStore(n_rows), np.zeros((n_measures, n_rows)), np.ones(n_measures), 0
        for block in blocks:
            values = block.reshape(len(block), n_rows, n_measures).transpose(2, 0, 1)
            if not done:
                first = np.nan_to_num(values[:, 0])
                origins, units = first * precise, np.ldexp(1.0, np.frexp(np.abs(first).max(axis=1))[1])
            for measure, own in enumerate(values):
                store.write(measure * n_draws + done, (own - origins[measure]) / units[measure])
            done += len(block)
        return cls(store, origins, units, n_draws)

    def of(self, measure: int) -> Array:
        """(draws, rows)."""
        values = self.store.read(slice(measure * self.n_draws, (measure + 1) * self.n_draws)).astype(np.float64)
        values *= self.units[measure]
        values += self.origins[measure]
        return values


def steadied(ginis: Array, highest: float, alpha: float) -> Array:
    """(draws, rows), with the draws that leave both [0, highest] and their own interval moved to the nearer end.

    With losses, a population's mean can come near 0. One such draw would make the estimate and the MSE.
    """
    outside = np.flatnonzero(((ginis < 0) | (ginis > highest)).any(axis=0))
    tail = min(alpha, 0.05) / 2
    lower = np.nanquantile(ginis[:, outside], tail, axis=0, method="higher")
    upper = np.nanquantile(ginis[:, outside], 1 - tail, axis=0, method="lower")
    ginis[:, outside] = np.clip(ginis[:, outside], np.minimum(lower, 0), np.maximum(upper, highest))
    return ginis


def _order_statistic(ascending: Array, counts: Array, share: float) -> Array:
    """The (count + 1)·share-th smallest, below which a further draw falls with just that probability."""
    place = np.clip((counts + 1) * share - 1, 0, np.maximum(counts - 1, 0))
    below, above = (ascending[np.arange(len(place)), end(place).astype(np.intp)] for end in (np.floor, np.ceil))
    return below + (place % 1) * (above - below)


def _summary(ascending: Array, alpha: float, rounding: float) -> Array:
    counts = np.isfinite(ascending).sum(axis=1)
    with np.errstate(all="ignore"):
        estimate = np.nansum(ascending, axis=1) / counts
        variance = np.nansum((ascending - estimate[:, None]) ** 2, axis=1) / (counts - 1)
        mse = variance * (1 + 1 / counts)  # with the Monte Carlo error of the estimate
    # A poverty rate that is 0 in nearly all draws has its mean above its upper quantile.
    lower = np.minimum(_order_statistic(ascending, counts, alpha / 2), estimate)
    upper = np.maximum(_order_statistic(ascending, counts, 1 - alpha / 2), estimate)
    # The truth can be an end itself, such as 3 poor in 70, and must not fall outside by rounding.
    return np.array([estimate, mse, lower - rounding * np.abs(lower), upper + rounding * np.abs(upper), counts])


def summarise(draws: Array, alpha: float, precise: bool) -> Array:
    """Estimate, MSE, the interval's ends, and the number of draws that are defined; each for every column."""
    chunks = spans(draws.shape[1], _CHUNK // len(draws))
    rounding = 0.0 if precise else _ROUNDING
    parts = [_summary(np.sort(np.ascontiguousarray(draws[:, columns].T)), alpha, rounding) for columns in chunks]
    return np.concatenate(parts, axis=1)
