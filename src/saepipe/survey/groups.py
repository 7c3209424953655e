"""The rows of an estimate in groups, and how those groups lie in the design."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from saepipe._arrays import Array
from saepipe.indicators.distributions import Weighted
from saepipe.numerics.segments import Segments
from saepipe.survey.design import Design, Reweighting


@dataclass
class Partition:
    """Rows in groups (years, or domains within years), ascending in y within each."""

    order: Array
    sizes: Array
    year: Array  # each group's position among the years
    keys: dict[str, list[str]]


class SortedGroups:
    """A partition in the order of one variable: worked out once, it serves every replicate."""

    def __init__(self, partition: Partition, variable: Array, design: Design, is_sorted: bool = True) -> None:
        self.year, self.segments, self.design = partition.year, Segments(partition.sizes), design
        self.order = partition.order
        if not is_sorted:
            group_of_row = self.segments.spread(np.arange(len(self.segments)))
            self.order = self.order[np.lexsort([variable[self.order], group_of_row])]
        self.values, self.weights = variable[self.order], design.weights[self.order]
        # Equal weights become exactly 1, so that their running sum meets p exactly.
        self.weight_unit = np.maximum.reduceat(self.weights, self.segments.starts)
        self._scaled = self.weights / self.segments.spread(self.weight_unit)
        self._columns = design.column_of_row[self.order]
        self._pattern = design.calibration.auxiliaries.pattern_of_row[self.order] if design.calibration else None

    @cached_property
    def sample(self) -> Weighted:
        return Weighted(self.values[None], self._scaled[None], self.segments)

    @cached_property
    def population(self) -> Array:
        return self.segments.sum(self.weights)

    @cached_property
    def kish_size(self) -> Array:
        """(Σw)² / Σw²."""
        return self.population**2 / self.segments.sum(self.weights**2)

    def reweighted(self, by: Reweighting) -> Weighted:
        """Its weights are in each group's `weight_unit`."""
        weights = by.factors.take(self._columns, axis=1)
        weights *= self._scaled
        if by.pattern_factors is not None and self._pattern is not None:
            weights *= by.pattern_factors.take(self._pattern, axis=1)
        return Weighted(self.values[None], weights, self.segments)


class ClusterParts:
    """A cell is a group's part of a cluster, and a slice its part of a stratum. Cells ascend by group and cluster."""

    def __init__(self, partition: Partition, design: Design) -> None:
        self.partition, self.design, self.n_groups = partition, design, len(partition.sizes)
        group_of_row = np.repeat(np.arange(self.n_groups), partition.sizes)
        keys = group_of_row * design.n_clusters + design.cluster_of_row[partition.order]
        cells, cell_of_sorted, self.sizes = np.unique(keys, return_inverse=True, return_counts=True)
        self.of_row = np.zeros(len(design.weights), dtype=np.intp)
        self.of_row[partition.order] = cell_of_sorted
        self.group, self.cluster = np.divmod(cells, design.n_clusters)
        self.stratum = design.stratum_of_cluster[self.cluster]
        opens_slice = (np.diff(self.group, prepend=-1) != 0) | (np.diff(self.stratum, prepend=-1) != 0)
        self.slice = np.cumsum(opens_slice) - 1
        self.slice_group, self.slice_stratum = self.group[opens_slice], self.stratum[opens_slice]

    def by_group(self, per_cell: Array) -> Array:
        return np.bincount(self.group, per_cell, self.n_groups)

    @cached_property
    def n_clusters(self) -> Array:
        """With replicate weights, no more than those can tell apart."""
        return np.minimum(np.bincount(self.group), self._replicate_rank + 1)

    @cached_property
    def degrees_of_freedom(self) -> Array:
        """Clusters less strata, counting those that hold some of the group."""
        return np.minimum(np.bincount(self.group) - np.bincount(self.slice_group), self._replicate_rank)

    @cached_property
    def is_enumerated(self) -> Array:
        return self.by_group(~self.design.is_enumerated[self.stratum]) == 0

    @cached_property
    def is_sampled(self) -> Array:
        """Whether any of the group's clusters could have been another."""
        if self.design.replicate_weights:
            return np.ones(self.n_groups, dtype=bool)
        return self.by_group(self.design.stratum_factors[self.stratum]) > 0

    @cached_property
    def share_in_lone_clusters(self) -> Array:
        """Of each group's weight, in clusters that are their stratum's only one and hold a sample."""
        design, rows = self.design, self.partition.order
        weights = np.bincount(self.of_row[rows], design.weights[rows])
        is_lone = (design.stratum_sizes == 1) & ~design.is_enumerated
        return self.by_group(weights * is_lone[self.stratum]) / self.by_group(weights)

    @cached_property
    def _replicate_rank(self) -> Array:
        if self.design.replicate_weights is None:
            return self.partition.sizes
        given = self.design.replicate_weights
        groups = (self.partition.order[part] for part in Segments(self.partition.sizes).slices)
        return np.array([given.rank(rows) for rows in groups])
