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
from saepipe.unit.flex.sample import FlexSample
from saepipe.unit.flex.terms import Contexts, Terms

LARGEST_SKEW = 0.7  # at 1, one side of the errors would collapse
LARGEST_LOG_RATIO = 3  # of a spread to the usual one, where it is extrapolated


@dataclass
class Exposure:
    """s: a unit's expected spread over the survey's mean. What is unexplained may well be what domains differ in."""

    coefficients: Array
    offsets: Array  # for each domain
    power: float  # κ: a domain's level counts s^κ times

    def of(self, spread_columns: Array, domains: Array) -> Array:
        dtype = spread_columns.dtype
        logs = self.coefficients.astype(dtype) @ spread_columns + self.offsets[domains].astype(dtype)
        return np.exp(np.clip(logs, -LARGEST_LOG_RATIO, LARGEST_LOG_RATIO))


@dataclass
class UnitColumns:
    """Some units' columns. The last ones are those whose coefficients differ by domain."""

    of_mean: Array  # ends with 1, the centred index, s − 1 and s^κ
    of_spread: Array  # ends with 1

    def part(self, rows: slice) -> "UnitColumns":
        return UnitColumns(self.of_mean[:, rows], self.of_spread[:, rows])


@dataclass
class Coefficients:
    """Several draws of one linear predictor, in float32."""

    shared: Array  # (draws, columns); the first column is the constant
    local: Array  # (domains, draws, columns)

    @classmethod
    def of(cls, blocks: Sequence[Array], by_domain: Sequence[Array]) -> Self:
        """From (draws, columns) for each shared block, and (draws, domains) for each local column."""
        local = np.stack([values.T for values in by_domain], axis=-1, dtype=np.float32)
        return cls(np.hstack(blocks, dtype=np.float32), np.ascontiguousarray(local))

    def affine(self, factor: float, offset: float) -> "Coefficients":
        """Those of factor · predictor + offset."""
        shared = self.shared * np.float32(factor)
        shared[:, 0] += offset
        return Coefficients(shared, self.local * np.float32(factor))

    def predict(self, columns: Array, domains: Array, sizes: Array) -> Array:
        """(draws, units), for units that come in runs of the given domains and sizes."""
        values, start = np.empty((len(self.shared), columns.shape[1]), dtype=np.float32), 0
        for domain, size in zip(domains.tolist(), sizes.tolist(), strict=True):
            own = np.concatenate([self.shared, self.local[domain]], axis=1)
            np.matmul(own, columns[:, start : start + size], out=values[:, start : start + size])
            start += size
        return values


@dataclass
class Parameters:
    mean: Coefficients
    log_spread: Coefficients
    skews: Array  # (draws, domains)

    def in_units(self, origin: float, unit: float) -> "Parameters":
        """Those of (z − origin)/unit."""
        mean, log_spread = self.mean.affine(1 / unit, -origin / unit), self.log_spread.affine(1, -np.log(unit))
        return Parameters(mean, log_spread, self.skews)

    def moments(self, units: UnitColumns, domains: Array, sizes: Array) -> tuple[Array, Array, Array]:
        """Location, spread and skew, for units that come in runs of the given domains and sizes."""
        log_spread, skews = self.log_spread.predict(units.of_spread, domains, sizes), self.skews[:, domains]
        return (
            self.mean.predict(units.of_mean, domains, sizes),
            np.exp(log_spread, out=log_spread),
            skews if len(domains) == 1 else np.repeat(skews, sizes, axis=1),
        )


@dataclass
class FlexModel:
    sample: FlexSample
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

    def units(self, x: Array, domains: Array) -> UnitColumns:
        """For (covariates, units), and each unit's domain."""
        columns = self.terms.columns(x.astype(np.float32, order="C", copy=False))
        ones = columns.of_mean["constant"]
        of_spread = np.vstack([*(columns.of_spread[name] for name in Terms.OF_SPREAD), ones])
        exposure = self.exposure.of(of_spread[:-1], domains)
        centred = columns.index - self.contexts.index_means[domains].astype(np.float32)
        local = [ones, centred, exposure - 1, exposure**self.exposure.power]
        return UnitColumns(np.vstack([*(columns.of_mean[name] for name in Terms.OF_MEAN), *local]), of_spread)

    def draw(self, rng: np.random.Generator, count: int) -> Parameters:
        places, n_domains = self.sample.places, len(self.mean_levels)
        mean, spread, skew = (part.draw(rng, count, places, n_domains) for part in (self.mean, self.spread, self.skew))
        # A sampled domain's level is in its covariate already. Another's is only known once it is drawn.
        surprise = mean["level"].copy()
        surprise[:, places] = 0
        mean_levels, spread_levels = self.mean_levels + surprise, self.spread_levels + surprise
        local = [
            self.contexts.predict(mean),
            mean["slope"] + mean["slope_by_level"] * mean_levels,
            mean["exposure_by_level"] * mean_levels,
            mean["level"],
        ]
        log_spreads = spread["spread"] + spread["by_level"] * spread_levels + self.contexts.predict(spread)
        log_spreads = np.clip(log_spreads, -LARGEST_LOG_RATIO, LARGEST_LOG_RATIO)
        return Parameters(
            mean=Coefficients.of([mean[name] for name in Terms.OF_MEAN], local),
            log_spread=Coefficients.of([spread[name] for name in Terms.OF_SPREAD], [log_spreads]),
            skews=np.clip(skew["skew"], -LARGEST_SKEW, LARGEST_SKEW).astype(np.float32),
        )

    def skewed(self, errors: Array, skews: Array) -> Array:
        """e + k·(|e| − c)."""
        tilt = np.abs(errors)
        tilt -= self.error_size
        tilt *= skews
        tilt += errors
        return tilt

    def unskewed(self, residuals: Array, skews: Array) -> Array:
        moved = residuals + skews * self.error_size
        return moved / (1 + skews * np.sign(moved))
