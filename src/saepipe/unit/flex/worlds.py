"""Draws from the posterior, complete with their errors and income scales, and the populations that they make."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from math import ceil
from typing import Self

import numpy as np
from scipy.special import ndtri

from saepipe._arrays import Array, edges_of, group_runs, spans
from saepipe.numerics.sorting import sorted_codes
from saepipe.unit.flex import constants as c
from saepipe.unit.flex.incomes import IncomeScale
from saepipe.unit.flex.model import FlexModel, Parameters, UnitColumns
from saepipe.unit.flex.normal import NormalDraws

CHUNK_UNITS = 2_000  # populations are made in chunks that fit the core's cache
SPAN_UNITS = 10_000  # the units whose columns are made at once
_SHARES = (np.arange(c.POOL) + 0.5) / c.POOL
_NORMAL_SCORES = ndtri(_SHARES)


@dataclass
class Populations:
    nodes: Array  # (draws, units)
    tables: Array  # (draws, NODES): the income at each node, which never falls from one to the next

    def of_draw(self, draw: int) -> "Populations":
        return Populations(self.nodes[draw : draw + 1], self.tables[draw : draw + 1])

    def incomes(self) -> Array:
        y = np.empty(self.nodes.shape, dtype=self.tables.dtype)
        for table, nodes, out in zip(self.tables, self.nodes, y, strict=True):
            table.take(nodes, out=out, mode="wrap")  # nothing wraps, but the default would copy `out`
        return y

    def sorted(self, sizes: Array, weights: Array | None) -> tuple[Array, Array | None]:
        """The incomes, ascending within targets of the given sizes; and the weights in each draw's order."""
        nodes, ordered = np.empty_like(self.nodes), None if weights is None else np.empty(self.nodes.shape)
        for start, stop in pairwise(edges_of(sizes).tolist()):
            own = self.nodes[:, start:stop]
            nodes[:, start:stop] = sorted_codes(own)
            if weights is not None and ordered is not None:
                ordered[:, start:stop] = weights[start:stop].take(own.argsort(kind="stable"))
        return Populations(nodes, self.tables).incomes(), ordered


def error_pool(residuals: Array, weights: Array) -> Array:
    """The residuals' quantiles. Beyond the highest √n they are exponential, which in log income is Pareto's law."""
    order = np.argsort(residuals)
    pool = np.interp(_SHARES, weights[order].cumsum() - weights[order] / 2, residuals[order])
    tail_share = max(len(residuals) ** -0.5, 4 / c.POOL)
    start, in_tail = np.interp(1 - tail_share, _SHARES, pool), tail_share > 1 - _SHARES
    pool[in_tail] = start - np.mean(pool[in_tail] - start) * np.log((1 - _SHARES[in_tail]) / tail_share)
    return pool.astype(np.float32)


def _chunks(domains: Array, sizes: Array, limit: int) -> Iterator[tuple[slice, Array, Array]]:
    """Rows, with the domains and sizes of their runs: several short runs together, or a part of a long one."""
    edges = edges_of(sizes).tolist()
    for runs in group_runs(sizes, limit):
        first, count = edges[runs.start], edges[runs.stop] - edges[runs.start]
        for rows in spans(count, ceil(count / ceil(count / limit))):
            own_sizes = np.minimum(sizes[runs], rows.stop - rows.start)
            yield slice(first + rows.start, first + rows.stop), domains[runs], own_sizes


def _nodes(location: Array, spread: Array, errors: Array) -> Array:
    """The node of the grid that holds location + spread · error. Overwrites the errors."""
    errors *= spread
    errors += location
    return errors.clip(0, c.NODES - 1, out=errors).astype(np.uint16)


@dataclass
class Worlds:
    """Several draws. Each says how every household's income comes about."""

    model: FlexModel
    parameters: Parameters  # in steps of the grid
    decks: Array  # (draws, DECK + CHUNK_UNITS); the end repeats the start
    tables: Array  # (draws, NODES)

    @classmethod
    def draw(
        cls, model: FlexModel, scale: IncomeScale, normal: NormalDraws, rng: np.random.Generator, count: int
    ) -> Self:
        """Steps 1 and 2 of "One draw" in docs/flex.md."""
        sample, parameters = model.sample, model.draw(rng, count).in_units(scale.first_node, scale.step)
        z = (model.power.apply(sample.y) - scale.first_node) / scale.step
        moments = parameters.moments(model.units(sample.x, sample.unit_places), sample.places, sample.sizes)
        order = np.tile(rng.permutation(c.DECK) % c.POOL, 3)
        decks, tables = [], []
        for location, spread, skews in zip(*moments, strict=True):
            # The residuals under this draw's parameters, so that they hold none of the effects' estimation error.
            residuals, weights = model.unskewed((z - location) / spread, skews), sample.bootstrap_weights(rng)
            if rng.random() < normal.share:
                mean = weights @ residuals
                pool = (mean + np.sqrt(weights @ (residuals - mean) ** 2) * _NORMAL_SCORES).astype(np.float32)
                tables.append(scale.finished(normal.incomes(scale.grid, model.power, sample, rng)))
            else:
                pool = error_pool(residuals, weights)
                # For G, each unit takes one error from each of a few equal slices of the pool.
                slices = pool.reshape(c.ERRORS_PER_UNIT, -1)
                errors = slices.take(rng.integers(slices.shape[1], size=len(z)), axis=1)
                nodes = _nodes(location, spread, model.skewed(errors, skews))
                masses = np.bincount(nodes.ravel(), np.tile(weights / c.ERRORS_PER_UNIT, c.ERRORS_PER_UNIT), c.NODES)
                tables.append(scale.table(masses, weights))
            cut = rng.integers(c.DECK)
            decks.append(pool.take(order[cut : cut + c.DECK + CHUNK_UNITS]))
        return cls(model, parameters, np.array(decks), np.array(tables))

    def _chunk(self, units: UnitColumns, domains: Array, sizes: Array, rng: np.random.Generator) -> Array:
        location, spread, skews = self.parameters.moments(units, domains, sizes)
        start = rng.integers(c.DECK)
        errors = self.decks[:, start : start + location.shape[1]]
        return _nodes(location, spread, self.model.skewed(errors, skews))

    def populations(self, x: Array, used: Array, domains: Array, sizes: Array, rng: np.random.Generator) -> Populations:
        """For the `used` ones of (units, columns), which come in runs of the given domains and sizes."""
        nodes = np.empty((len(self.tables), len(x)), dtype=np.uint16)
        for span, own_domains, own_sizes in _chunks(domains, sizes, SPAN_UNITS):
            units = self.model.units(x[span].T[used], np.repeat(own_domains, own_sizes))
            for rows, chunk_domains, chunk_sizes in _chunks(own_domains, own_sizes, CHUNK_UNITS):
                nodes[:, span][:, rows] = self._chunk(units.part(rows), chunk_domains, chunk_sizes, rng)
        return Populations(nodes, self.tables)
