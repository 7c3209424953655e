"""The errors of the wild bootstrap."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from saepipe._arrays import Array
from saepipe.unit.draws import random_signs


@dataclass
class WildErrors:
    own: Array  # each sampled unit's absolute residual
    ordered: Array  # the same, in the order of the fitted values
    borders: Array  # halfway between neighbouring distinct fitted values
    firsts: Array  # where each distinct fitted value starts in that order, and how many units share it
    counts: Array

    @classmethod
    def of(cls, fitted: Array, residuals: Array, sigma_e: float) -> Self:
        sizes = np.abs(residuals - residuals.mean()) * (sigma_e / residuals.std(ddof=1))
        order = np.argsort(fitted, kind="stable")
        firsts = np.flatnonzero(np.diff(fitted[order], prepend=-np.inf) > 1e-9 * sigma_e)
        distinct = fitted[order][firsts]
        return cls(sizes, sizes[order], (distinct[1:] + distinct[:-1]) / 2, firsts, np.diff(firsts, append=len(order)))

    def for_sample(self, rng: np.random.Generator) -> Array:
        return self.own * random_signs(rng, len(self.own))

    def for_census(self, rng: np.random.Generator, predicted: Array) -> Array:
        """Each unit takes the residual of the sampled unit whose fitted value is nearest.

        Where several share that value, as with categorical covariates, it takes one of theirs at random:
        one residual for all would give a whole group of households two incomes.
        """
        nearest = np.searchsorted(self.borders, predicted)
        if len(self.firsts) < len(self.ordered):
            nearest = self.firsts[nearest] + (rng.random(len(nearest)) * self.counts[nearest]).astype(np.intp)
        return (self.ordered[nearest] * random_signs(rng, len(nearest))).astype(np.float32)
