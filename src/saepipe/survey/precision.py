"""Each estimate's variance, and what follows from it: the design effect and the effective sample size."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from saepipe._arrays import Array
from saepipe.survey.groups import ClusterParts
from saepipe.survey.linearisation import ClusterTotals, Linearisation
from saepipe.survey.measures import Estimands

ROUNDING = 1e-13  # a standard error below this share of the estimate is none


@dataclass
class Precision:
    """Of one partition, as (groups, measures)."""

    variance: Array
    design_effect: Array
    covariances: Array  # (groups, pairs of measures), if they were asked for


def precision_of(
    linear: Linearisation,
    partition: int,
    cells: ClusterParts,
    estimate: Array,
    deviations: Array | None,
    with_pairs: bool,
) -> Precision:
    """From the replicates' `deviations`, whose squares add up to the variance, or else by linearisation."""
    measures = linear.estimands.measures
    variance = np.empty(estimate.shape) if deviations is None else (deviations**2).sum(axis=0)
    simple, totals = np.full(estimate.shape, np.nan), dict[int, ClusterTotals]()
    for column, measure in enumerate(measures):
        if measure.function is not None:
            continue
        influence = linear.influence(partition, measure)
        simple[:, column] = linear.simple_variance(influence)
        if deviations is None:
            own = linear.cluster_totals(influence, cells)
            variance[:, column] = linear.covariance(own, own, cells)
            totals |= {column: own} if with_pairs else {}

    # Rounding must not pass for sampling variance: a model would trust such a domain without limit.
    variance = np.where(variance < (ROUNDING * estimate) ** 2, 0.0, variance)
    # One cluster cannot show how a mean varies. A total varies with the clusters that hold none of the group too.
    is_total = np.array([measure.is_total for measure in measures])
    can_vary = (cells.n_clusters[:, None] > 1) | is_total
    has_variance = (can_vary & cells.is_sampled[:, None]) | cells.is_enumerated[:, None]
    variance = np.where(has_variance & np.isfinite(estimate), variance, np.nan)
    is_known = (variance > 0) & (simple > (ROUNDING * estimate) ** 2)
    design_effect = np.where(is_known, variance, np.nan) / np.where(is_known, simple, np.nan)

    pairs = list(combinations(range(len(measures)), 2)) if with_pairs else []
    covariances = np.empty((cells.n_groups, len(pairs)))
    for column, (first, second) in enumerate(pairs):
        if deviations is None:
            found = linear.covariance(totals[first], totals[second], cells)
        else:
            found = (deviations[..., first] * deviations[..., second]).sum(axis=0)
        limit = np.sqrt(variance[:, first] * variance[:, second])  # missing or 0 where either variance is
        covariances[:, column] = np.clip(found, -limit, limit)
    return Precision(variance, design_effect, covariances)


def _weighting_effect(estimands: Estimands, partition: int) -> Array:
    """Kish's n Σw²/(Σw)²."""
    groups = estimands.groups(partition)
    return groups.segments.sizes / groups.kish_size


def _cluster_mates(cells: ClusterParts) -> Array:
    """How many other rows of its group a row's cluster holds, on average."""
    return cells.by_group(cells.sizes**2) / cells.partition.sizes - 1


def expected_design_effect(estimands: Estimands, cells: list[ClusterParts], partition: int, of_years: Array) -> Array:
    """For a group whose own sample does not vary: Kish's effect of its weights, times 1 + (b − 1)ρ.

    ρ is the correlation within clusters that the design effects `of_years`, those of the whole sample, imply.
    """
    whole = estimands.partitions[0]
    year = np.searchsorted(whole.year, estimands.partitions[partition].year)
    excess = np.fmax(of_years / _weighting_effect(estimands, 0)[:, None] - 1, 0)[year]
    mates, whole_mates = _cluster_mates(cells[partition]), _cluster_mates(cells[0])[year]
    # Replicate weights may hide the clusters. The group is then taken to be as clustered as the whole.
    relative_mates = np.divide(mates, whole_mates, out=np.ones_like(mates), where=whole_mates > 0)
    return _weighting_effect(estimands, partition)[:, None] * (1 + excess * relative_mates[:, None])
