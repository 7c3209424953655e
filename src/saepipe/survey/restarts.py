"""Telling cluster ids that start again in each domain from clusters that really hold several domains."""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from saepipe._arrays import Array
from saepipe.survey.sample import Sample

MANY_IDS = 50  # with more, every id in every domain rather means groups such as women and men


class Squares(NamedTuple):
    total: float
    degrees: int

    def exceed(self, other: "Squares", level: float) -> bool:
        """By the F test."""
        if min(self.degrees, other.degrees) < 1 or self.total < 1e-6:
            return False
        ratio = (self.total / self.degrees) / max(other.total / other.degrees, 1e-12)
        return bool(fdtrc(self.degrees, other.degrees, ratio) < level)


def _group_means(values: Array, group: Array) -> Array:
    return (np.bincount(group, values) / np.maximum(np.bincount(group), 1))[group]


def _numbered(*columns: Array) -> tuple[Array, int]:
    """Each row's combination of the columns, and how many there are."""
    codes = np.ravel_multi_index(columns, [column.max() + 1 for column in columns])
    distinct, numbers = np.unique(codes, return_inverse=True)
    return numbers, len(distinct)


def cluster_ids_restart(sample: Sample) -> bool:
    """Rows of a real cluster are alike across domains. Where ids restart, they are alike only within a domain."""
    used = sample.used
    domain, ids = sample.domain.codes[used], sample.cluster.codes[used]
    stratum, n_strata = _numbered(sample.year.codes[used], sample.stratum.codes[used])
    cluster, n_clusters = _numbered(stratum, ids)
    cell, n_cells = _numbered(cluster, domain)
    if n_cells < 1.2 * n_clusters:
        return False
    part, n_parts = _numbered(stratum, domain)

    def variation(values: Array) -> tuple[Squares, Squares, Squares]:
        """Of the ranks: between clusters, between the domains' cells within clusters, and within cells."""
        ranks = np.unique(values, return_inverse=True)[1].astype(float)
        residuals = ranks - _group_means(ranks, part)
        cluster_means, cell_means = _group_means(residuals, cluster), _group_means(residuals, cell)
        return (
            Squares(np.sum(cluster_means**2), n_clusters - n_strata),
            Squares(np.sum((cell_means - cluster_means) ** 2), n_cells - n_clusters - (n_parts - n_strata)),
            Squares(np.sum((residuals - cell_means) ** 2), len(values) - n_cells),
        )

    clusters, cells, rows = variation(sample.y[used])
    clusters_by_weight, cells_by_weight, _ = variation(sample.weights[used])
    if clusters.exceed(cells, level=0.005) or clusters_by_weight.exceed(cells_by_weight, level=0.001):
        return False
    # Ids that count from the first: nearly every domain has the first few, without a gap.
    width = ids.max() + 1
    domains, own_ids = np.divmod(np.unique(domain * width + ids), width)
    last = np.flatnonzero(np.diff(domains, append=-1))
    counts = np.diff(last, prepend=-1)
    from_first = np.mean(own_ids[last] == counts - 1) >= 0.9 and (width <= MANY_IDS or counts.min() < 0.9 * width)
    return bool(from_first) or cells.exceed(rows, level=0.0001)
