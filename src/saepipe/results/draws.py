"""From joint draws of the indicators to estimates, MSEs, intervals and ranks, for any model that makes draws."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from saepipe._arrays import Array, spans
from saepipe._row_store import RowStore
from saepipe.indicators.catalogue import CATALOGUE
from saepipe.options.base import Measure

_CHUNK = 1_000_000  # values
_ROUNDING = 2.0**-22  # of float32, in which populations are made and draws are kept
POOREST_SHARE = 0.2
GINIS = ("Gini", "gini")


@dataclass
class Draws:
    """All draws, a measure at a time. They move to disk when they are many."""

    store: RowStore
    origins: Array  # (measures, rows), taken off so that float32 keeps the digits that vary
    units: Array  # for each measure, a power of two that brings it within float32's range
    n_draws: int
    precise: bool  # whether the values vary too little for float32

    @classmethod
    def gathered(cls, blocks: Iterable[Array], n_draws: int, n_rows: int, n_measures: int, precise: bool) -> Self:
        """From blocks of (draws, rows × measures)."""
        store, origins, units, done = RowStore(n_rows), np.zeros((n_measures, n_rows)), np.ones(n_measures), 0
        for block in blocks:
            values = block.reshape(len(block), n_rows, n_measures).transpose(2, 0, 1)
            if not done:
                first = np.nan_to_num(values[:, 0])
                origins, units = first * precise, np.ldexp(1.0, np.frexp(np.abs(first).max(axis=1))[1])
            for measure, own in enumerate(values):
                store.write(measure * n_draws + done, (own - origins[measure]) / units[measure])
            done += len(block)
        return cls(store, origins, units, n_draws, precise)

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


def summarise(draws: Array, alpha: float, precise: bool) -> Array:
    """Estimate, MSE, the interval's ends, and the number of draws that are defined; each for every column."""
    parts, rounding = [], 0.0 if precise else _ROUNDING
    for columns in spans(draws.shape[1], _CHUNK // len(draws)):
        ascending = np.sort(np.ascontiguousarray(draws[:, columns].T))
        counts = np.isfinite(ascending).sum(axis=1)
        with np.errstate(all="ignore"):
            estimate = np.nansum(ascending, axis=1) / counts
            variance = np.nansum((ascending - estimate[:, None]) ** 2, axis=1) / (counts - 1)
            mse = variance * (1 + 1 / counts)  # with the Monte Carlo error of the estimate
        # A poverty rate that is 0 in nearly all draws has its mean above its upper quantile.
        lower = np.minimum(_order_statistic(ascending, counts, alpha / 2), estimate)
        upper = np.maximum(_order_statistic(ascending, counts, 1 - alpha / 2), estimate)
        # The truth can be an end itself, such as 3 poor in 70, and must not fall outside by rounding.
        lower, upper = lower - rounding * np.abs(lower), upper + rounding * np.abs(upper)
        parts.append(np.array([estimate, mse, lower, upper, counts]))
    return np.concatenate(parts, axis=1)


def direction(measure: Measure) -> int:
    """1 if low values mean poor, −1 if high ones do, and 0 if the indicator does not say who is poor."""
    if measure.is_custom or CATALOGUE[measure.indicator].is_total:
        return 0
    return {"poverty": -1, "mean": 1, "quantiles": 1}.get(CATALOGUE[measure.indicator].group, 0)


def _tied_ranks(values: Array) -> tuple[Array, Array]:
    """In each row, the first and the last rank that a value shares with its equals. An undefined one comes last."""
    values = np.where(np.isnan(values), np.inf, values)
    order = np.argsort(values, axis=1)
    ascending = np.take_along_axis(values, order, axis=1)
    count = values.shape[1]
    places = np.arange(1, count + 1, dtype=np.int32)
    starts = np.ones((len(values), count + 1), dtype=bool)
    starts[:, 1:-1] = ascending[:, 1:] != ascending[:, :-1]
    first, last = np.empty((2, *values.shape), dtype=np.int32)
    np.put_along_axis(first, order, np.maximum.accumulate(places * starts[:, :-1], axis=1), axis=1)
    ends = np.where(starts[:, 1:], places, count)
    np.put_along_axis(last, order, np.minimum.accumulate(ends[:, ::-1], axis=1)[:, ::-1], axis=1)
    return first, last


def rank_columns(draws: Array, estimates: Array, alpha: float) -> dict[str, Array]:
    """For (draws, domains) values that rise from the poorest domain, of rank 1. Tied domains share their places."""
    n_draws, n_domains = draws.shape
    first, last = np.empty((2, n_draws, n_domains), dtype=np.int32)
    among_poorest = np.zeros(n_domains)
    for rows in spans(n_draws, _CHUNK // n_domains):
        first[rows], last[rows] = _tied_ranks(draws[rows])
        places_within = POOREST_SHARE * n_domains - (first[rows] - 1)
        among_poorest += np.clip(places_within / (last[rows] - first[rows] + 1), 0, 1).sum(axis=0)

    outside = max(int((n_draws + 1) * alpha / 2) - 1, 0)
    first.partition(outside, axis=0)
    last.partition(n_draws - 1 - outside, axis=0)
    rank = _tied_ranks(estimates[None])[0][0].astype(np.int64)
    return {
        "rank": rank,
        "rank_lower": np.minimum(first[outside], rank),
        "rank_upper": np.maximum(last[n_draws - 1 - outside], rank),
        "p_poorest_fifth": among_poorest / n_draws,
    }


@dataclass
class DrawSummaries:
    """Arrays are (rows, measures)."""

    estimate: Array
    mse: Array
    interval: tuple[Array, Array]
    defined: Array  # in how many draws
    lowest: Array  # of any draw
    highest: Array
    ranks: pd.DataFrame | None  # of the measures that say who is poor

    @classmethod
    def of(cls, draws: Draws, measures: Sequence[Measure], domains: pd.Series, rows: Array, alpha: float) -> Self:
        """The domains come first in the draws, where `rows` are their places. Groups of them may follow."""
        summaries, ranks = [], []
        for at, measure in enumerate(measures):
            values = draws.of(at)
            if not measure.is_custom and measure.indicator in GINIS:
                values = steadied(values, highest=CATALOGUE[measure.indicator].bounds[1], alpha=alpha)
            summaries.append([*summarise(values, alpha, draws.precise), np.fmin.reduce(values), np.fmax.reduce(values)])
            if sign := direction(measure):
                values *= sign
                columns = rank_columns(values[:, : len(rows)], sign * summaries[-1][0][: len(rows)], alpha)
                in_order = {name: column[rows] for name, column in columns.items()}
                ranks.append(pd.DataFrame({"domain": domains, "indicator": measure.label, **in_order}))
        estimate, mse, lower, upper, defined, lowest, highest = np.stack(summaries, axis=-1)
        table = pd.concat(ranks, ignore_index=True) if ranks else None
        return cls(estimate, mse, (lower, upper), defined.astype(np.int64), lowest, highest, table)
