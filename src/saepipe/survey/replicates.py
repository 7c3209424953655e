"""Variances from replicates: those that a bootstrap draws, and those that come with the file."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from saepipe._arrays import Array, edges_of
from saepipe._resampling import Purpose, stream
from saepipe.survey.calibration import is_met
from saepipe.survey.design import Design, Reweighting


@dataclass
class ClusterBootstrap:
    """Draws clusters with replacement within strata. A replicate is only a factor for each cluster."""

    design: Design
    rescaled: bool
    seed: int

    @cached_property
    def _draws(self) -> Array:
        sizes = self.design.stratum_sizes
        return np.maximum(sizes - 1, 1) if self.rescaled else sizes

    @cached_property
    def _first_and_choices(self) -> tuple[Array, Array]:
        sizes = self.design.stratum_sizes
        return np.repeat(edges_of(sizes)[:-1], self._draws), np.repeat(sizes, self._draws)

    @cached_property
    def _scale(self) -> Array:
        """Rao and Wu's n / (n − 1) for each cluster, or 1."""
        return (self.design.stratum_sizes / self._draws)[self.design.stratum_of_cluster]

    def reweighting(self, span: range) -> Reweighting:
        """Each cluster's number of draws: of n_h draws, or of n_h − 1 and times n_h/(n_h − 1) if rescaled."""
        design, (first, choices) = self.design, self._first_and_choices
        lonely = edges_of(design.stratum_sizes)[:-1][(design.stratum_sizes == 1) & design.adjust_lonely]
        copies = np.empty((len(span), design.n_clusters))
        for row, replicate in enumerate(span):
            random = stream(self.seed, Purpose.REPLICATE, replicate)
            drawn = first + (random.random(len(first)) * choices).astype(np.intp)
            copies[row] = np.bincount(drawn, minlength=design.n_clusters)
            if len(lonely):  # doubled or dropped, a cluster adds the square of its total to the variance
                copies[row, lonely] = 2 * random.integers(2, size=len(lonely))
        factors = copies * self._scale
        if not self.design.sampling_fractions.any():
            return Reweighting(factors, copies=copies)
        # Rao, Wu and Yue (1992): the factors keep only part of their distance from 1.
        kept = np.sqrt(1 - self.design.sampling_fractions)[self.design.stratum_of_cluster]
        return Reweighting(1 - kept + kept * factors)


def calibrated(reweighting: Reweighting, design: Design) -> tuple[Reweighting, Array]:
    """The replicates raked to the design's totals, and which of them could not be."""
    failed = np.zeros(len(reweighting.factors), dtype=bool)
    if design.calibration is None:
        return reweighting, failed
    auxiliaries = design.calibration.auxiliaries
    pattern_factors = np.ones((len(failed), len(auxiliaries.patterns)))
    for replicate in range(len(failed)):
        weights = design.weights * reweighting.row_factors(design, replicate)
        factors, missed = auxiliaries.factors(weights, design.calibration.totals)
        failed[replicate] = not is_met(missed)
        pattern_factors[replicate] = 1.0 if failed[replicate] else factors
    return replace(reweighting, pattern_factors=pattern_factors), failed


def bootstrap_deviations(replicates: Array) -> Array:
    """Their squares add up to the variance around the replicates' mean. An undefined replicate is left out."""
    successes = np.isfinite(replicates).sum(axis=0)
    mean = np.nansum(replicates, axis=0) / np.maximum(successes, 1)
    return np.nan_to_num(replicates - mean) / np.sqrt(np.where(successes > 1, successes - 1, np.nan))


def scaled_deviations(replicates: Array, estimate: Array, scales: Array) -> Array:
    """Their squares add up to Σ c_r (θ_r − θ̂)². The defined replicates stand in for the undefined ones."""
    defined = np.isfinite(replicates)
    scales = scales[:, None, None]
    scale_of_defined = np.where(defined.sum(axis=0) > 1, (scales * defined).sum(axis=0), np.nan)
    with np.errstate(all="ignore"):
        return np.nan_to_num(replicates - estimate) * np.sqrt(scales * scales.sum() / scale_of_defined)


def percentiles(replicates: Array, alpha: float) -> tuple[Array, Array]:
    """The (R + 1)α/2-th smallest and largest replicate, interpolated between ranks."""
    successes = np.isfinite(replicates).sum(axis=0)
    ascending, last = np.sort(replicates, axis=0), np.maximum(successes - 1, 0)

    def ranked(rank: Array) -> Array:
        return np.take_along_axis(ascending, np.minimum(rank, last).astype(int)[None], axis=0)[0]

    def at(p: float) -> Array:
        fraction, rank = np.modf(np.clip((successes + 1) * p - 1, 0, last))
        low, high = ranked(rank), ranked(rank + 1)
        return low + fraction * (high - low)

    return at(alpha / 2), at(1 - alpha / 2)
