"""What a fitted model says about census units, and what is to be computed from them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from saepipe._arrays import Array
from saepipe.indicators.catalogue import evaluate
from saepipe.indicators.custom import custom_values
from saepipe.indicators.distributions import Unweighted, Weighted
from saepipe.indicators.segments import Segments
from saepipe.unit.transformations import Transformation


@dataclass(frozen=True)
class Predictive:
    """A unit's transformed value is origin + features·slopes + its domain's effect + an error."""

    transformation: Transformation
    origin: float
    slopes: Array
    effect_means: Array  # for each census domain
    effect_sds: Array
    sigma_e: float
    dtype: type  # float32, unless y varies too little for it or would overflow

    def incomes(self, deviations: Array) -> Array:
        return self.transformation.invert(deviations.astype(self.dtype, copy=False), self.origin)

    @property
    def never_negative(self) -> bool:
        return self.transformation.name != "no" and self.transformation.shift <= 0


class Prediction(NamedTuple):
    estimates: Array  # (targets, indicators)
    undefined: Array  # how many draws gave no value, likewise
    lowest: Array  # the least value in any draw, likewise
    capped: float  # the expected number of units at the transformation's cap

    @classmethod
    def of_parts(cls, parts: Iterable["Prediction"]) -> "Prediction":
        estimates, undefined, lowest, capped = zip(*parts, strict=True)
        return cls(np.concatenate(estimates), np.concatenate(undefined), np.concatenate(lowest), sum(capped))


@dataclass(frozen=True)
class Wanted:
    built_in: Sequence[str]
    custom: Mapping[str, Callable[..., Any]]
    line: float

    def __len__(self) -> int:
        return len(self.built_in) + len(self.custom)

    def of_sorted(self, y: Array, weights: Array | None, segments: Segments) -> Array:
        """The indicators of (draws, units) incomes and weights, as (draws, targets, indicators)."""
        values = np.empty((len(y), len(segments), len(self)))
        if self.built_in:
            of = Unweighted(y, segments) if weights is None else Weighted(y, weights, segments)
            values[..., : len(self.built_in)] = evaluate(self.built_in, of, self.line)
        for draw, target in np.ndindex(values.shape[:2]) if self.custom else ():
            units = draw, segments.slices[target]
            own = None if weights is None else weights[units]
            values[draw, target, len(self.built_in) :] = custom_values(self.custom, y[units], own, self.line)
        return values
