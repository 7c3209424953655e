"""What a fitted model says about census units."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from saepipe._arrays import Array
from saepipe.numerics.transformations import Transformation
from saepipe.unit.population.census import Patches


@dataclass(frozen=True)
class ClusterEffects:
    """Given that its domain's effect is d above its mean, a census cluster's effect is N(mean − γd, sd²)."""

    of_patch: Array
    means: Array
    gamma: Array
    sds: Array


@dataclass(frozen=True)
class Predictive:
    """A unit's transformed value is origin + features·slopes + its domain's effect + its cluster's + an error."""

    transformation: Transformation
    origin: float
    slopes: Array
    effect_means: Array  # for each census domain
    effect_sds: Array
    sigma_e: float
    dtype: type  # float32, unless y varies too little for it or would overflow
    clusters: ClusterEffects | None = None
    extra_variances: Array | None = None  # of the errors, beside each effect

    def incomes(self, deviations: Array) -> Array:
        return self.transformation.invert(deviations.astype(self.dtype, copy=False), self.origin)

    @property
    def never_negative(self) -> bool:
        return self.transformation.name != "no" and self.transformation.shift <= 0

    def at_cluster_means(self, predictor: Array, patches: Array | None) -> Array:
        if not self.clusters:
            return predictor
        return predictor + self.clusters.means[self.clusters.of_patch].astype(np.float32)[patches]

    def pooled(self, patches: Patches, areas: Array) -> "Predictive":
        """One effect for each area (the overlaps or the domains of the patches) in place of its clusters' many.

        It is the mean over the area of u + v, about the clusters' means. The rest of their variance joins the error.
        """
        assert self.clusters is not None
        n_clusters = len(self.clusters.means)
        pairs, pair_of_patch = np.unique(areas * n_clusters + self.clusters.of_patch, return_inverse=True)
        area, cluster = pairs // n_clusters, pairs % n_clusters
        shares = np.bincount(pair_of_patch, patches.populations) / np.bincount(areas, patches.populations)[area]
        domains = np.zeros(area.max() + 1, dtype=np.intp)
        domains[areas] = patches.domains

        from_domain = (1 - self.clusters.gamma[cluster]) * self.effect_sds[domains[area]]
        own = self.clusters.sds[cluster]
        common = np.bincount(area, shares * from_domain) ** 2 + np.bincount(area, (shares * own) ** 2)
        total = np.bincount(area, shares * (from_domain**2 + own**2))
        return replace(
            self,
            effect_means=self.effect_means[domains],
            effect_sds=np.sqrt(common),
            clusters=None,
            extra_variances=np.maximum(total - common, 0),
        )


class Prediction(NamedTuple):
    estimates: Array  # (targets, measures)
    undefined: Array  # how many draws gave no value, likewise
    lowest: Array  # the least value in any draw, likewise
    capped: float  # the expected number of units at the transformation's cap

    @classmethod
    def of_parts(cls, parts: Iterable["Prediction"]) -> "Prediction":
        estimates, undefined, lowest, capped = zip(*parts, strict=True)
        return cls(np.concatenate(estimates), np.concatenate(undefined), np.concatenate(lowest), sum(capped))

    def beside(self, other: "Prediction", from_other: Array) -> "Prediction":
        """With another's measures in the columns that are marked."""
        columns = np.argsort(np.argsort(from_other, kind="stable"))
        estimates, undefined, lowest = (np.hstack(pair)[:, columns] for pair in zip(self[:3], other[:3], strict=True))
        return Prediction(estimates, undefined, lowest, self.capped)
