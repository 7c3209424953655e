"""The draws that take the errors as normal and the Box–Cox scale as true, as the EBP does.

Where that holds, the survey's own distribution would only add noise, above all to the Gini coefficient.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import expit, ndtr

from saepipe._arrays import Array
from saepipe.unit.flex.power import POWERS, Power
from saepipe.unit.flex.priors import jarque_bera
from saepipe.unit.flex.sample import Sample

LARGEST_SHARE = 0.5  # the other draws keep the survey's own distribution within the intervals
LARGEST_DISTANCE = 1.03  # Lilliefors's 1% point
_LEVELS = (np.arange(1, 50) / 50).tolist()


def _distance(sample: Sample, z: Array, residuals: Array) -> float:
    """Kolmogorov's √n·D, between the survey's distribution of z and the one that normal errors would give it."""
    fitted, sd = z - residuals + sample.mean(residuals), sample.sd(residuals)
    gaps = [sample.mean((z <= at) - ndtr((at - fitted) / sd)) for at in sample.quantiles(z, _LEVELS)]
    return float(np.sqrt(sample.weights.sum()) * np.abs(gaps).max())


def normal_share(sample: Sample, z: Array, residuals: Array) -> float:
    """By Akaike's weight against a free skewness and kurtosis. Those miss steps and second peaks, which D shows."""
    if _distance(sample, z, residuals) > LARGEST_DISTANCE:
        return 0.0
    return LARGEST_SHARE * float(expit(2 - jarque_bera(sample, residuals) / 2))


@dataclass
class NormalDraws:
    share: float  # of all draws
    # The normal approximation to the posterior of λ.
    power_mean: float
    power_sd: float

    @classmethod
    def of(cls, share: float, power: Power, profile: Array) -> Self:
        """There are none if λ is on its bound."""
        best = int(np.abs(POWERS - power.power).argmin())
        if best in (0, len(POWERS) - 1) or profile[best] <= max(profile[best - 1], profile[best + 1]):
            return cls(share=0.0, power_mean=power.power, power_sd=0.0)
        near = slice(best - 1, best + 2)
        curvature, slope, _ = np.polyfit(POWERS[near], profile[near], deg=2)
        return cls(share, power_mean=float(-slope / (2 * curvature)), power_sd=float((-2 * curvature) ** -0.5))

    def incomes(self, z: Array, fitted: Power, sample: Sample, rng: np.random.Generator) -> Array:
        """For values on the `fitted` scale, under a λ that is drawn. The survey has one mean and spread on both."""
        drawn = fitted.with_power(np.clip(rng.normal(self.power_mean, self.power_sd), *POWERS[[0, -1]]), sample.y)
        old, new = fitted.apply(sample.y), drawn.apply(sample.y)
        standard = (z - sample.mean(old)) / sample.sd(old)
        return drawn.invert(sample.mean(new) + sample.sd(new) * standard)
