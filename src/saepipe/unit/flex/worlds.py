"""Draws from the posterior, complete with their errors and income scales, and the populations that they make."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from saepipe._arrays import Array, edges_of, group_runs, spans
from saepipe.unit.flex.incomes import NODES, IncomeScale
from saepipe.unit.flex.model import FlexModel, Parameters, Units

POOL = 4096  # equally likely errors; a power of two
ERRORS_PER_UNIT = 8  # for the model's distribution in the survey
PIECE_VALUES = 50_000  # populations are made in pieces that fit the core's cache
_SHARES = (np.arange(POOL) + 0.5) / POOL


def error_pool(residuals: Array, weights: Array) -> Array:
    """The residuals' quantiles. Beyond the highest √n they are exponential, which in log income is Pareto's law."""
    order = np.argsort(residuals)
    pool = np.interp(_SHARES, weights[order].cumsum() - weights[order] / 2, residuals[order])
    tail_share = max(len(residuals) ** -0.5, 4 / POOL)
    start, in_tail = np.interp(1 - tail_share, _SHARES, pool), tail_share > 1 - _SHARES
    pool[in_tail] = start - np.mean(pool[in_tail] - start) * np.log((1 - _SHARES[in_tail]) / tail_share)
    return pool.astype(np.float32)


def _pieces(sizes: Array, limit: int) -> Iterator[tuple[slice, slice]]:
    """Rows and their runs: several short runs together, or a part of a long one."""
    edges = edges_of(sizes).tolist()
    for runs in group_runs(sizes, limit):
        first, count = edges[runs.start], edges[runs.stop] - edges[runs.start]
        n_parts = -(-count // limit)
        for rows in spans(count, -(-count // n_parts)):
            yield slice(first + rows.start, first + rows.stop), runs


@dataclass
class Worlds:
    """Several draws. Each says how every household's income comes about."""

    model: FlexModel
    scale: IncomeScale
    parameters: Parameters
    pools: Array  # (draws, POOL)
    tables: Array  # (draws, NODES)

    @classmethod
    def draw(cls, model: FlexModel, scale: IncomeScale, rngs: Sequence[np.random.Generator]) -> Self:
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
        return cls(model, scale, parameters, np.array(pools), np.array(tables))

    def _errors(self, rng: np.random.Generator, n_units: int) -> Array:
        count = len(self.pools) * n_units
        bits = np.asarray(rng.bit_generator.random_raw(-(-count // 4))).view(np.uint16)[:count]
        picks = (bits & (POOL - 1)).reshape(-1, n_units).astype(np.intp)
        return _looked_up(self.pools, picks)

    def _piece(self, units: Units, domains: Array, sizes: Array, rng: np.random.Generator) -> Array:
        location, spread, skews = self.parameters.moments(units, domains, sizes)
        z = self.model.skewed(self._errors(rng, location.shape[1]), skews)
        z *= spread
        z += location
        return _looked_up(self.tables, self.scale.nodes(z))

    def incomes(self, x: Array, used: Array, domains: Array, sizes: Array, rng: np.random.Generator) -> Array:
        """(draws, units) for (units, columns) that come in runs of the given domains and sizes."""
        y, of_unit = np.empty((len(self.pools), len(x)), dtype=self.tables.dtype), np.repeat(domains, sizes)
        for rows, runs in _pieces(sizes, min(PIECE_VALUES // len(y), 10_000)):
            y[:, rows] = self._piece(self.model.units(x[rows].T[used], of_unit[rows]), domains[runs], sizes[runs], rng)
        return y


def _looked_up(tables: Array, places: Array) -> Array:
    """Each row of places in its own table. Overwrites the places."""
    places += np.arange(0, tables.size, tables.shape[1])[:, None]
    return tables.ravel().take(places, mode="wrap")
