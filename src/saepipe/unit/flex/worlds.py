"""Draws from the posterior, complete with their errors and income scales, and the populations that they make."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import Self

import numpy as np

from saepipe._arrays import Array, edges_of, group_runs, spans
from saepipe.unit.flex.incomes import NODES, IncomeScale
from saepipe.unit.flex.model import FlexModel, Parameters, Units

POOL = 4096  # equally likely errors
DECK = 16 * POOL  # they are shuffled once; each piece of a population takes a run from a random place
ERRORS_PER_UNIT = 8  # for the model's distribution in the survey
PIECE_UNITS = 1_200  # populations are made in pieces that fit the core's cache
CHUNK_UNITS = 8_000  # the units whose columns are made at once
_SHARES = (np.arange(POOL) + 0.5) / POOL


def error_pool(residuals: Array, weights: Array) -> Array:
    """The residuals' quantiles. Beyond the highest √n they are exponential, which in log income is Pareto's law."""
    order = np.argsort(residuals)
    pool = np.interp(_SHARES, weights[order].cumsum() - weights[order] / 2, residuals[order])
    tail_share = max(len(residuals) ** -0.5, 4 / POOL)
    start, in_tail = np.interp(1 - tail_share, _SHARES, pool), tail_share > 1 - _SHARES
    pool[in_tail] = start - np.mean(pool[in_tail] - start) * np.log((1 - _SHARES[in_tail]) / tail_share)
    return pool.astype(np.float32)


def _pieces(domains: Array, sizes: Array, limit: int) -> Iterator[tuple[slice, Array, Array]]:
    """Rows, with the domains and sizes of their runs: several short runs together, or a part of a long one."""
    edges = edges_of(sizes).tolist()
    for runs in group_runs(sizes, limit):
        first, count = edges[runs.start], edges[runs.stop] - edges[runs.start]
        for rows in spans(count, ceil(count / ceil(count / limit))):
            own_sizes = np.minimum(sizes[runs], rows.stop - rows.start)
            yield slice(first + rows.start, first + rows.stop), domains[runs], own_sizes


@dataclass
class Worlds:
    """Several draws. Each says how every household's income comes about."""

    model: FlexModel
    scale: IncomeScale
    parameters: Parameters
    decks: Array  # (draws, DECK + PIECE_UNITS); the end repeats the start
    tables: Array  # (draws, NODES)

    @classmethod
    def draw(
        cls, model: FlexModel, scale: IncomeScale, rngs: Sequence[np.random.Generator], shuffle: np.random.Generator
    ) -> Self:
        sample, parameters = model.sample, model.draw(rngs)
        z = model.power.apply(sample.y)
        moments = parameters.moments(model.units(sample.x, sample.unit_places), sample.places, sample.sizes)
        stride = POOL // ERRORS_PER_UNIT
        pools, tables = [], []
        for rng, location, spread, skews in zip(rngs, *moments, strict=True):
            # The residuals under this draw's parameters, so that they hold none of the effects' estimation error.
            weights = sample.bootstrap_weights(rng)
            pool = error_pool(model.unskewed((z - location) / spread, skews), weights)

            # Each sampled unit takes one error from each of a few equal slices of the pool.
            errors = pool.reshape(ERRORS_PER_UNIT, stride).take(rng.integers(stride, size=len(z)), axis=1)
            nodes = scale.nodes(location + spread * model.skewed(errors, skews))
            masses = np.bincount(nodes.ravel(), np.tile(weights / ERRORS_PER_UNIT, ERRORS_PER_UNIT), NODES)
            pools.append(pool)
            tables.append(scale.table(masses, weights))
        order = np.resize(shuffle.permutation(DECK) % POOL, DECK + PIECE_UNITS)
        return cls(model, scale, parameters, np.array(pools).take(order, axis=1), np.array(tables))

    @cached_property
    def _runs(self) -> Array:
        return np.lib.stride_tricks.sliding_window_view(self.decks, PIECE_UNITS, axis=1)

    def _piece(self, units: Units, domains: Array, sizes: Array, rng: np.random.Generator) -> Array:
        location, spread, skews = self.parameters.moments(units, domains, sizes)
        (n_draws, n_units), draws = location.shape, np.arange(len(location))
        errors = self._runs[draws, rng.integers(DECK, size=n_draws), :n_units]
        z = self.model.skewed(errors, skews)
        z *= spread
        z += location
        return self.scale.nodes(z)

    def incomes(self, x: Array, used: Array, domains: Array, sizes: Array, rng: np.random.Generator) -> Array:
        """(draws, units) for the `used` ones of (units, columns), which come in runs of given domains and sizes."""
        nodes = np.empty((len(self.tables), len(x)), dtype=np.uint16)
        for chunk, own_domains, own_sizes in _pieces(domains, sizes, CHUNK_UNITS):
            units = self.model.units(x[chunk].T[used], np.repeat(own_domains, own_sizes))
            for rows, piece_domains, piece_sizes in _pieces(own_domains, own_sizes, PIECE_UNITS):
                nodes[:, chunk][:, rows] = self._piece(units.part(rows), piece_domains, piece_sizes, rng)
        y = np.empty(nodes.shape, dtype=self.tables.dtype)
        for table, places, out in zip(self.tables, nodes, y, strict=True):
            table.take(places, out=out, mode="clip")  # a table at a time, which then stays in the cache
        return y
