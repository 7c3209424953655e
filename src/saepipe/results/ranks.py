"""Each domain's rank, from the joint draws. Rank 1 is the poorest."""

import numpy as np

from saepipe._arrays import Array, spans
from saepipe.indicators.catalogue import CATALOGUE
from saepipe.options.base import Measure

POOREST_SHARE = 0.2
_CHUNK = 1_000_000  # values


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
    """For (draws, domains) values that rise from the poorest domain. Tied domains share the places they hold."""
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
