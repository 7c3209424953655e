"""The fitted model, and draws of its parameters.

    z = m(x) + [domain's terms] + σ(x, domain) · (e + k·(|e| − c))

Three mixed models hold the posterior: of the mean, of log σ, and of the skew k.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from saepipe._arrays import Array
from saepipe.unit.flex.mixed import MixedModel
from saepipe.unit.flex.power import Power
from saepipe.unit.flex.sample import Sample
from saepipe.unit.flex.terms import Contexts, Terms

LARGEST_SKEW = 0.7  # at 1, one side of the errors would collapse
LOG_SPREADS = -20, 5  # of a response with standard deviation 1; only float32 needs the limits


def joined(values: dict[str, Array], names: Sequence[str]) -> Array:
    return np.concatenate([values[name] for name in names])


@dataclass
class Exposure:
    """s: a unit's expected spread over the survey's mean. What is unexplained may well be what domains differ in."""

    coefficients: Array
    offsets: Array  # for each domain
    power: float  # κ: a domain's level counts s^κ times

    def of(self, spread_columns: Array, domains: Array) -> Array:
        dtype = spread_columns.dtype
        logs = self.coefficients.astype(dtype) @ spread_columns + self.offsets[domains].astype(dtype)
        return np.exp(np.clip(logs, -3, 3))


@dataclass
class Units:
    """Some units' columns, as the draws need them."""

    of_mean: Array
    of_spread: Array
    local: Array  # what each of `Parameters.local` multiplies, but for the constant


@dataclass
class Parameters:
    """Several draws, in float32. The last axis of the domains' arrays runs over domains."""

    mean: Array  # (draws, columns)
    spread: Array
    local: Array  # (draws, 4, domains): a constant, and slopes on the centred index, s − 1 and s^κ
    log_spreads: Array  # (draws, domains)
    skews: Array

    @classmethod
    def stacked(cls, draws: Sequence[tuple[Array, ...]]) -> Self:
        return cls(*(np.array(values, dtype=np.float32) for values in zip(*draws, strict=True)))

    def moments(self, units: Units, domains: Array, sizes: Array) -> tuple[Array, Array, Array]:
        """Location, spread and skew as (draws, units), for units that come in runs of the given domains and sizes."""

        def own(values: Array) -> Array:
            return values[:, domains] if len(domains) == 1 else np.repeat(values[:, domains], sizes, axis=1)

        location = self.mean @ units.of_mean
        location += own(self.local[:, 0])
        if len(domains) == 1:
            location += self.local[:, 1:, domains[0]] @ units.local
        else:
            for at, column in enumerate(units.local, start=1):
                location += own(self.local[:, at]) * column
        spread = self.spread @ units.of_spread
        spread += own(self.log_spreads)
        return location, np.exp(spread.clip(*LOG_SPREADS, out=spread), out=spread), own(self.skews)


@dataclass
class FlexModel:
    sample: Sample
    power: Power
    terms: Terms
    contexts: Contexts
    exposure: Exposure
    mean: MixedModel
    spread: MixedModel
    skew: MixedModel
    # Each domain's expected level, as the model of the mean and as that of the spread took it for a covariate.
    mean_levels: Array
    spread_levels: Array
    error_size: float  # c, the mean of |e|

    def units(self, x: Array, domains: Array) -> Units:
        """For (covariates, units), and each unit's domain."""
        columns = self.terms.columns(x.astype(np.float32, order="C"))
        of_mean, of_spread = joined(columns.of_mean, Terms.OF_MEAN), joined(columns.of_spread, Terms.OF_SPREAD)
        exposure = self.exposure.of(of_spread, domains)
        centred = columns.index - self.contexts.index_means[domains].astype(np.float32)
        return Units(of_mean, of_spread, np.array([centred, exposure - 1, exposure**self.exposure.power]))

    def _draw(self, rng: np.random.Generator) -> tuple[Array, ...]:
        places, n_domains = self.sample.places, len(self.mean_levels)
        mean, spread, skew = (part.draw(rng, places, n_domains) for part in (self.mean, self.spread, self.skew))
        # A sampled domain's level is in its covariate already. Another's is only known once it is drawn.
        surprise = mean["level"].copy()
        surprise[places] = 0
        mean_levels, spread_levels = self.mean_levels + surprise, self.spread_levels + surprise
        local = [
            self.contexts.predict(mean),
            mean["slope"] + mean["slope_by_level"] * mean_levels,
            mean["exposure_by_level"] * mean_levels,
            mean["level"],
        ]
        log_spreads = spread["spread"] + spread["by_level"] * spread_levels + self.contexts.predict(spread)
        skews = np.clip(skew["skew"], -LARGEST_SKEW, LARGEST_SKEW)
        return joined(mean, Terms.OF_MEAN), joined(spread, Terms.OF_SPREAD), np.array(local), log_spreads, skews

    def draw(self, rngs: Sequence[np.random.Generator]) -> Parameters:
        return Parameters.stacked([self._draw(rng) for rng in rngs])

    def skewed(self, errors: Array, skews: Array) -> Array:
        """e + k·(|e| − c), in place."""
        tilt = np.abs(errors)
        tilt -= self.error_size
        tilt *= skews
        errors += tilt
        return errors

    def unskewed(self, residuals: Array, skews: Array) -> Array:
        moved = residuals + skews * self.error_size
        return moved / (1 + skews * np.sign(moved))
