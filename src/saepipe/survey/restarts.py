"""Telling cluster ids that start again in each domain from clusters that really hold several domains."""

import numpy as np

from saepipe._arrays import Array
from saepipe.survey.sample import Sample

MANY_IDS = 50  # with more, every id in every domain rather means groups such as women and men


def _exceeds(squares: float, degrees: int, other_squares: float, other_degrees: int, level: float) -> bool:
    """The F test of one mean square against another."""
    from scipy.special import fdtrc

    if min(degrees, other_degrees) < 1 or squares <= 0:
        return False
    ratio = (squares / degrees) / max(other_squares / other_degrees, 1e-300)
    return bool(fdtrc(degrees, other_degrees, ratio) < level)


def _group_means(values: Array, group: Array) -> Array:
    return (np.bincount(group, values) / np.maximum(np.bincount(group), 1))[group]


def _numbered(*columns: Array) -> tuple[Array, int]:
    """Each row's combination of the columns, and how many there are."""
    codes = np.ravel_multi_index(columns, [column.max() + 1 for column in columns])
    distinct, numbers = np.unique(codes, return_inverse=True)
    return numbers, len(distinct)


def _counts_from_first_id(domain: Array, ids: Array) -> bool:
    """Whether nearly every domain has the first few ids, without a gap."""
    width = ids.max() + 1
    domains, own_ids = np.divmod(np.unique(domain * width + ids), width)
    last = np.flatnonzero(np.diff(domains, append=-1))
    counts = np.diff(last, prepend=-1)
    return bool(np.mean(own_ids[last] == counts - 1) >= 0.9 and (width <= MANY_IDS or counts.min() < 0.9 * width))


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
    ranks = np.searchsorted(sample.y[used], sample.y[used]).astype(float)
    residuals = ranks - _group_means(ranks, part)
    cluster_means, cell_means = _group_means(residuals, cluster), _group_means(residuals, cell)

    between_clusters = float(np.sum(cluster_means**2)), n_clusters - n_strata
    between_cells = float(np.sum((cell_means - cluster_means) ** 2)), n_cells - n_clusters - (n_parts - n_strata)
    within_cells = float(np.sum((residuals - cell_means) ** 2)), len(ranks) - n_cells
    if _exceeds(*between_clusters, *between_cells, level=0.001):
        return False
    return _counts_from_first_id(domain, ids) or _exceeds(*between_cells, *within_cells, level=0.0001)
