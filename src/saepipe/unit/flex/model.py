"""The fitted model, and draws of its parameters.

    z = m(x) + [domain's terms] + σ(x, domain) · (e + k·(|e| − c))

Three mixed models hold the posterior: of the mean, of log σ, and of the skew k.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from saepipe._arrays import Array
from saepipe.unit.flex import constants as c
from saepipe.unit.flex.mixed import MixedModel
from saepipe.unit.flex.power import Power
from saepipe.unit.flex.sample import FlexSample
from saepipe.unit.flex.terms import Contexts, Terms

# The columns that all domains' coefficients share, and then those whose coefficients differ by domain.
OF_MEAN = (Terms.OF_MEAN, ("offset", "centred_index", "excess_exposure", "level_exposure"))
OF_SPREAD = (Terms.OF_SPREAD, ("offset",))
Order = tuple[tuple[str, ...], tuple[str, ...]]


@dataclass
class Exposure:
    """s: a unit's expected spread over the survey's mean. What is unexplained may well be what domains differ in."""

    coefficients: Array
    offsets: Array  # for each domain
    power: float  # κ: a domain's level counts s^κ times

    def of(self, spread_columns: Array, domains: Array) -> Array:
        dtype = spread_columns.dtype
        logs = self.coefficients.astype(dtype) @ spread_columns + self.offsets[domains].astype(dtype)
        return np.exp(np.clip(logs, -c.LARGEST_LOG_RATIO, c.LARGEST_LOG_RATIO))


@dataclass
class UnitColumns:
    """(columns, units), in the orders `OF_MEAN` and `OF_SPREAD`."""

    of_mean: Array
    of_spread: Array

    def part(self, rows: slice) -> "UnitColumns":
        return UnitColumns(self.of_mean[:, rows], self.of_spread[:, rows])


@dataclass
class Coefficients:
    """Several draws of one linear predictor, in float32."""

    shared: Array  # (draws, columns); the first column is the constant
    local: Array  # (domains, draws, columns)

    @classmethod
    def of(cls, order: Order, shared: Mapping[str, Array], local: Mapping[str, Array]) -> Self:
        """From (draws, columns) for each shared block, and (draws, domains) for each local column."""
        by_domain = np.stack([local[name].T for name in order[1]], axis=-1, dtype=np.float32)
        return cls(np.hstack([shared[name] for name in order[0]], dtype=np.float32), np.ascontiguousarray(by_domain))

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
        exposure = self.exposure.of(columns.spread_matrix, domains)
        local = {
            "offset": columns.of_mean["constant"],
            "centred_index": columns.index - self.contexts.index_means[domains].astype(np.float32),
            "excess_exposure": exposure - 1,
            "level_exposure": exposure**self.exposure.power,
        }

        def stacked(order: Order, shared: Mapping[str, Array]) -> Array:
            return np.vstack([*(shared[name] for name in order[0]), *(local[name] for name in order[1])])

        return UnitColumns(stacked(OF_MEAN, columns.of_mean), stacked(OF_SPREAD, columns.of_spread))

    def draw(self, rng: np.random.Generator, count: int) -> Parameters:
        """Step 1 of a draw: all coefficients, and every domain's effects."""
        places, n_domains = self.sample.places, len(self.mean_levels)
        mean, spread, skew = (part.draw(rng, count, places, n_domains) for part in (self.mean, self.spread, self.skew))
        # A sampled domain's level is in its covariate already. Another's is only known once it is drawn.
        surprise = mean["level"].copy()
        surprise[:, places] = 0
        mean_levels, spread_levels = self.mean_levels + surprise, self.spread_levels + surprise
        local = {
            "offset": self.contexts.predict(mean),  # c_d′δ
            "centred_index": mean["slope"] + mean["slope_by_level"] * mean_levels,  # b_d + β₁ℓ_d
            "excess_exposure": mean["exposure_by_level"] * mean_levels,  # β₂ℓ_d
            "level_exposure": mean["level"],  # u_d
        }
        log_spreads = spread["spread"] + spread["by_level"] * spread_levels + self.contexts.predict(spread)
        log_spreads = np.clip(log_spreads, -c.LARGEST_LOG_RATIO, c.LARGEST_LOG_RATIO)
        return Parameters(
            mean=Coefficients.of(OF_MEAN, mean, local),
            log_spread=Coefficients.of(OF_SPREAD, spread, {"offset": log_spreads}),
            skews=np.clip(skew["skew"], -c.LARGEST_SKEW, c.LARGEST_SKEW).astype(np.float32),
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
