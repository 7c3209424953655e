"""Variances by Taylor linearisation, for all groups of a partition at once.

A group's influence values have a local part, on its own rows. An estimated poverty line and calibration add a part on
all rows, which is a combination of a few columns that the groups share. Neither is ever spread over groups × rows.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from saepipe._arrays import Array, edges_of
from saepipe.survey.groups import ClusterParts, SortedGroups
from saepipe.survey.influence import INFLUENCE, SLOPE_BY_LINE, Group
from saepipe.survey.measures import Estimand, Estimands

CANCELLATION = 1e-12  # what is left of a variance that calibration removes in full


@dataclass
class Influence:
    groups: SortedGroups
    local: Array  # z_i for the groups' rows, at a fixed line
    by_median: Array  # each group's derivative by its year's national median


@dataclass
class ClusterTotals:
    """A measure's influence values, added up by cluster and centred within strata."""

    cells: Array  # t_hc − t̄_h, where the group has rows
    elsewhere: Array  # −t̄_h, for each slice's other clusters
    coefficients: Array  # (groups, shared columns)
    products: Array  # (groups, shared columns): the covariance of the local part with each column


def _sums(rows: Array, columns: Array, values: Array, matrix: Array, n_rows: int) -> Array:
    """The product of a sparse matrix, given by its entries, with a dense one."""
    return csr_array((values, (rows, columns)), shape=(n_rows, len(matrix))) @ matrix


def _local_values(groups: SortedGroups, group: Group, indicator: str, is_total: bool) -> Array:
    """z_i = w_i (u_i − ū)/N̂ for the influence function u; for a total, w_i u_i."""
    with np.errstate(all="ignore"):
        function = INFLUENCE[indicator](group)
        if is_total:
            return groups.weights * function[0]
        function = group.centred(function)[0]
    segments = groups.segments
    varies = groups.values[segments.starts] < groups.values[segments.stops - 1]
    # An undefined indicator gets no variance later on, and must not spoil the sums until then.
    function = np.where(segments.spread(varies) & np.isfinite(function), function, 0.0)
    return groups.weights * function / segments.spread(groups.population)


class Linearisation:
    def __init__(self, estimands: Estimands) -> None:
        self.estimands, self.design = estimands, estimands.design
        self._has_relative_line = any(line.share_of_median for line in estimands.lines.values())

    def influence(self, partition: int, measure: Estimand) -> Influence:
        groups = self.estimands.groups(partition, measure.line)
        line = None if measure.line is None else self.estimands.lines[measure.line]
        female = self.estimands.female[groups.order]
        group = Group(groups.sample, line.by_year[None, groups.year] if line else np.nan, female)
        by_median = np.zeros(len(groups.segments))
        if line and line.share_of_median:
            with np.errstate(all="ignore"):
                slope = SLOPE_BY_LINE[measure.indicator](group)[0]
            by_median = line.share_of_median * np.where(np.isfinite(slope), slope, 0.0)
        return Influence(groups, _local_values(groups, group, measure.indicator, measure.is_total), by_median)

    @cached_property
    def on_median(self) -> Array:
        """Each row's influence value for its year's national median."""
        nation, values = self.estimands.nation, np.zeros(len(self.design.weights))
        values[nation.order] = _local_values(nation, Group(nation.sample), "Median", is_total=False)
        return values

    def _regression(self, groups: SortedGroups, values: Array) -> Array:
        """For each group, B of the weighted regression of its influence function on the calibration variables."""
        if self.design.calibration is None:
            return np.empty((len(groups.segments), 0))
        auxiliaries, n_groups = self.design.calibration.auxiliaries, len(groups.segments)
        group_of_row = groups.segments.spread(np.arange(n_groups))
        moments = _sums(group_of_row, auxiliaries.pattern_of_row[groups.order], values, auxiliaries.patterns, n_groups)
        return moments @ self._inverse_moments

    @cached_property
    def _inverse_moments(self) -> Array:
        """(X′WX)⁻, a pseudo-inverse since dummies are redundant."""
        if self.design.calibration is None:
            return np.empty((0, 0))
        auxiliaries = self.design.calibration.auxiliaries
        moments = (auxiliaries.patterns.T * auxiliaries.by_pattern(self.design.weights)) @ auxiliaries.patterns
        norms = np.sqrt(np.maximum(np.diag(moments), 1e-100))
        units = np.outer(norms, norms)
        return np.linalg.pinv(moments / units, rcond=1e-12, hermitian=True) / units

    @cached_property
    def _median_regression(self) -> Array:
        nation = self.estimands.nation
        return self._regression(nation, self.on_median[nation.order])

    @cached_property
    def _shared(self) -> Array:
        """Cluster totals, centred within strata, of each year's influence on the median and of w·x."""
        design = self.design
        columns: list[Array] = [np.empty((design.n_clusters, 0))]
        if self._has_relative_line:
            nation = self.estimands.nation
            for rows in (nation.order[part] for part in nation.segments.slices):
                columns.append(np.bincount(design.cluster_of_row[rows], self.on_median[rows], design.n_clusters))
        if design.calibration:
            x = design.calibration.auxiliaries
            columns.append(
                _sums(design.cluster_of_row, x.pattern_of_row, design.weights, x.patterns, design.n_clusters)
            )
        totals = np.column_stack(columns)
        means = np.add.reduceat(totals, edges_of(design.stratum_sizes)[:-1]) * self._centring[:, None]
        totals -= means[design.stratum_of_cluster]
        return totals

    @cached_property
    def _centring(self) -> Array:
        """1 / n_h, but a lone cluster is compared with 0."""
        return np.where(self.design.stratum_sizes > 1, 1 / self.design.stratum_sizes, 0.0)

    @cached_property
    def _shared_covariance(self) -> Array:
        return (self._shared.T * self.design.stratum_factors[self.design.stratum_of_cluster]) @ self._shared

    def cluster_totals(self, influence: Influence, cells: ClusterParts) -> ClusterTotals:
        groups = influence.groups
        totals = np.bincount(cells.of_row[groups.order], influence.local)
        means = np.bincount(cells.slice, totals) * self._centring[cells.slice_stratum]
        coefficients = -self._regression(groups, influence.local)
        if self._has_relative_line:
            on_medians = np.eye(len(self.estimands.nation.segments))[groups.year] * influence.by_median[:, None]
            coefficients = np.hstack([on_medians, coefficients - on_medians @ self._median_regression])
        products = np.empty((cells.n_groups, 0))
        if coefficients.size:
            scaled = self.design.stratum_factors[cells.stratum] * totals
            products = _sums(cells.group, cells.cluster, scaled, self._shared, cells.n_groups)
        return ClusterTotals(totals - means[cells.slice], -means, coefficients, products)

    def covariance(self, first: ClusterTotals, second: ClusterTotals, cells: ClusterParts) -> Array:
        """Σ_h (1 − n_h/N_h) n_h/(n_h − 1) Σ_c (t_hc − t̄_h)(t′_hc − t̄′_h), over all clusters of the design."""
        other_clusters = self.design.stratum_sizes[cells.slice_stratum] - np.bincount(cells.slice)
        by_slice = np.bincount(cells.slice, first.cells * second.cells)
        by_slice += other_clusters * first.elsewhere * second.elsewhere
        local = np.bincount(cells.slice_group, self.design.stratum_factors[cells.slice_stratum] * by_slice)
        if not first.coefficients.size:
            return local
        mixed = (first.coefficients * second.products + second.coefficients * first.products).sum(axis=1)
        shared = (first.coefficients @ self._shared_covariance * second.coefficients).sum(axis=1)
        total = local + mixed + shared
        return np.where(np.abs(total) > CANCELLATION * (np.abs(local) + np.abs(shared)), total, 0.0)

    def simple_variance(self, influence: Influence) -> Array:
        """What a simple random sample of as many rows, drawn with replacement, would give."""
        groups = influence.groups
        if not influence.by_median.any():
            return _simple_variance(groups, influence.local)
        nation, slope = self.estimands.nation, influence.by_median
        on_median = self.on_median[groups.order]
        own_rows = _simple_variance(groups, influence.local + groups.segments.spread(slope) * on_median)
        all_rows = _simple_variance(nation, self.on_median[nation.order])[groups.year]
        other_rows = np.maximum(all_rows - _simple_variance(groups, on_median), 0)
        return own_rows + slope**2 * other_rows


def _simple_variance(groups: SortedGroups, values: Array) -> Array:
    """N² S² / n, with S² the weighted variance of z_i / w_i."""
    segments, per_unit = groups.segments, values / groups.weights
    deviations = per_unit - segments.spread(segments.sum(values) / groups.population)
    squares = segments.sum(groups.weights * deviations**2)
    return groups.population * squares / np.where(segments.sizes > 1, segments.sizes - 1, np.nan)
