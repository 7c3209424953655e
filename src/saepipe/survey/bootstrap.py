"""Bootstrap designs. A replicate is only a multiplicity for each cluster."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from saepipe._arrays import Array, edges_of
from saepipe._errors import counted, listing
from saepipe._resampling import Purpose, stream
from saepipe.options.survey import DesignOptions
from saepipe.survey.sample import Sample


@dataclass
class ClusterBootstrap:
    cluster_of_row: Array  # clusters are numbered stratum by stratum
    stratum_sizes: Array  # in clusters
    rescaled: bool
    seed: int

    @classmethod
    def of(cls, sample: Sample, options: DesignOptions) -> tuple[Self, list[str]]:
        """Years are resampled apart, and a cluster's id need only be unique within its stratum."""
        n_strata = max(len(sample.stratum.labels), 1)
        within = sample.cluster.codes if sample.cluster.labels else np.arange(len(sample.y))
        width = int(within.max()) + 1
        keys = (sample.year.codes * n_strata + sample.stratum.codes) * width + within
        clusters, cluster_of_row = np.unique(keys, return_inverse=True)
        strata, sizes = np.unique(clusters // width, return_counts=True)
        notes = []
        if options.var and (sizes == 1).any():
            labels = sample.stratum.labels or ["the whole sample"]
            lonely = list(dict.fromkeys(labels[stratum % n_strata] for stratum in strata[sizes == 1]))
            notes.append(
                f"A stratum with one cluster adds no variance, so variances are too small. This concerns "
                f"{counted(len(lonely), 'case')}: {listing(lonely, 30)}. Merge each with a similar stratum."
            )
        return cls(cluster_of_row, sizes, options.boot_type == "rescaled", options.seed), notes

    @property
    def n_clusters(self) -> int:
        return int(self.stratum_sizes.sum())

    @cached_property
    def _draws(self) -> Array:
        return np.maximum(self.stratum_sizes - 1, 1) if self.rescaled else self.stratum_sizes

    @cached_property
    def _first_and_choices(self) -> tuple[Array, Array]:
        return np.repeat(edges_of(self.stratum_sizes)[:-1], self._draws), np.repeat(self.stratum_sizes, self._draws)

    @cached_property
    def scale(self) -> Array:
        """Rao and Wu's n / (n − 1) for each cluster, or 1."""
        return np.repeat(self.stratum_sizes / self._draws, self.stratum_sizes)

    @cached_property
    def row_varies(self) -> Array:
        return np.repeat(self.stratum_sizes > 1, self.stratum_sizes)[self.cluster_of_row]

    def multiplicities(self, span: range) -> Array:
        first, choices = self._first_and_choices
        counts = np.empty((len(span), self.n_clusters))
        for row, replicate in enumerate(span):
            uniform = stream(self.seed, Purpose.REPLICATE, replicate).random(len(first))
            counts[row] = np.bincount(first + (uniform * choices).astype(np.intp), minlength=counts.shape[1])
        return counts


def variance(replicates: Array, successes: Array) -> Array:
    """Over the first axis, leaving out undefined replicates."""
    mean = np.nansum(replicates, axis=0) / np.maximum(successes, 1)
    spread = np.nansum((replicates - mean) ** 2, axis=0) / np.where(successes > 1, successes - 1, np.nan)
    # Rounding must not pass for sampling variance: a model would trust such a domain without limit.
    return np.where(spread < (1e-13 * mean) ** 2, 0.0, spread)


def percentiles(replicates: Array, successes: Array, alpha: float) -> tuple[Array, Array]:
    """The (R + 1)α/2-th smallest and largest replicate, interpolated between ranks."""
    ascending, last = np.sort(replicates, axis=0), np.maximum(successes - 1, 0)

    def at(p: float) -> Array:
        fraction, rank = np.modf(np.clip((successes + 1) * p - 1, 0, last))
        low, high = (
            np.take_along_axis(ascending, r.astype(int)[None], 0)[0] for r in (rank, np.minimum(rank + 1, last))
        )
        return low + fraction * (high - low)

    return at(alpha / 2), at(1 - alpha / 2)
