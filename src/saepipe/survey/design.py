"""The sampling design: one object, which every statistic and every method of variance takes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe.survey.calibration import Auxiliaries

RANK_TOLERANCE = 1e-4  # on eigenvalues; well above what the rounding of published weights leaves


def fingerprints(replicates: Array) -> Array:
    """One number for each row of the survey, which is the same for rows that agree in all replicates."""
    total = np.zeros(replicates.shape[1])
    for number, replicate in enumerate(replicates):
        total += np.sin((number + 1) ** 2) * replicate
    return total


@dataclass
class Calibration:
    auxiliaries: Auxiliaries
    totals: Array


@dataclass
class ReplicateWeights:
    factors: Array  # (replicates, columns): a replicate's weight over the full sample's
    column_of_row: Array
    scales: Array  # c_r, the factor on each replicate's squared deviation

    @cached_property
    def _fingerprints(self) -> Array:
        return fingerprints(self.factors).round(9)

    def rank(self, rows: Array) -> int:
        """In how many independent ways the replicates move these rows against each other: their clusters less one."""
        count, columns = len(self.factors), self.column_of_row[rows]
        codes, prints = pd.factorize(self._fingerprints[columns])
        representatives = np.empty(len(prints), dtype=np.intp)
        representatives[codes] = columns
        distinct = representatives[np.argsort(prints)]
        enough = distinct[:: max(len(distinct) // (5 * count), 1)]
        moves = self.factors[:, enough] - 1
        common = moves.mean(axis=1, keepdims=True)
        apart = moves - common
        eigenvalues = np.linalg.eigvalsh(apart @ apart.T if count < len(enough) else apart.T @ apart)
        largest = max(eigenvalues[-1], len(enough) * float((common**2).sum()), 1e-12)
        return min(int((eigenvalues > RANK_TOLERANCE * largest).sum()), count - 1)


@dataclass
class Design:
    """It holds all rows, those that no estimate uses too. Without clusters, each row is one."""

    weights: Array
    cluster_of_row: Array  # clusters are numbered stratum by stratum
    stratum_sizes: Array  # n_h, in clusters
    sampling_fractions: Array  # n_h / N_h, or 0 without a finite-population correction
    adjust_lonely: bool  # whether a stratum of one cluster is compared with 0, for want of its own mean
    calibration: Calibration | None = None
    replicate_weights: ReplicateWeights | None = None

    @property
    def n_clusters(self) -> int:
        return int(self.stratum_sizes.sum())

    @property
    def column_of_row(self) -> Array:
        """Where each row's factor is in a `Reweighting`: with its cluster, unless the file has replicate weights."""
        return self.replicate_weights.column_of_row if self.replicate_weights else self.cluster_of_row

    @cached_property
    def stratum_of_cluster(self) -> Array:
        return np.repeat(np.arange(len(self.stratum_sizes)), self.stratum_sizes)

    @cached_property
    def stratum_factors(self) -> Array:
        """(1 − n_h/N_h) n_h/(n_h − 1): the factor on each stratum's sum of squares."""
        sizes = self.stratum_sizes
        with_replacement = np.where(sizes > 1, sizes / np.maximum(sizes - 1, 1), float(self.adjust_lonely))
        return (1 - self.sampling_fractions) * with_replacement

    @cached_property
    def is_enumerated(self) -> Array:
        """The strata whose rows are the whole population, and not a sample within clusters."""
        rows = np.bincount(self.stratum_of_cluster[self.cluster_of_row])
        return (self.sampling_fractions == 1) & (rows == self.stratum_sizes)


@dataclass
class Reweighting:
    """Some replicates, as factors on the design's weights."""

    factors: Array  # (replicates, columns); see `Design.column_of_row`
    copies: Array | None = None  # how often a bootstrap drew each cluster, where that is all it did
    pattern_factors: Array | None = None  # from calibration: (replicates, patterns)

    def row_factors(self, design: Design, replicate: int) -> Array:
        factors = self.factors[replicate, design.column_of_row]
        if design.calibration and self.pattern_factors is not None:
            return factors * self.pattern_factors[replicate, design.calibration.auxiliaries.pattern_of_row]
        return factors

    def as_rows(self, design: Design, replicate: int) -> tuple[Array, Array]:
        """How often each row appears, and its weight then: users' functions may ignore the weights."""
        weights = design.weights * self.row_factors(design, replicate)
        if self.copies is None:
            return (weights != 0).astype(np.intp), weights
        repeats = self.copies[replicate, design.cluster_of_row].astype(np.intp)
        return repeats, weights / np.maximum(repeats, 1)
