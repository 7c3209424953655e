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
from saepipe.unit.flex.sample import FlexSample

LARGEST_SHARE = 0.5  # the other draws keep the survey's own distribution within the intervals
SMALLEST_SAMPLE = 200  # in fewer records, any errors may look normal
LARGEST_DISTANCE = 1.03  # Lilliefors's 1% point
_LARGEST_LOG = 100  # far beyond the cap on incomes, and far from overflow
_LEVELS = (np.arange(1, 50) / 50).tolist()


def _distance(sample: FlexSample, z: Array, residuals: Array) -> float:
    """Kolmogorov's √n·D, between the survey's distribution of z and the one that normal errors would give it."""
    fitted, sd = z - residuals + sample.mean(residuals), sample.sd(residuals)
    gaps = [sample.mean((z <= at) - ndtr((at - fitted) / sd)) for at in sample.quantiles(z, _LEVELS)]
    return float(np.sqrt(sample.weights.sum()) * np.abs(gaps).max())


def normal_share(sample: FlexSample, z: Array, residuals: Array) -> float:
    """By Akaike's weight against a free skewness and kurtosis. Those miss steps and second peaks, which D shows."""
    if sample.weights.sum() < SMALLEST_SAMPLE or _distance(sample, z, residuals) > LARGEST_DISTANCE:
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
        """There are none if λ is on its bound, or clearly negative: normal errors then give incomes without a mean."""
        best = int(np.abs(POWERS - power.power).argmin())
        if best in (0, len(POWERS) - 1) or profile[best] <= max(profile[best - 1], profile[best + 1]):
            return cls(share=0.0, power_mean=power.power, power_sd=0.0)
        near = slice(best - 1, best + 2)
        curvature, slope, _ = np.polyfit(POWERS[near], profile[near], deg=2)
        mean, sd = float(-slope / (2 * curvature)), float((-2 * curvature) ** -0.5)
        return cls(share=share if mean + 2 * sd > 0 else 0.0, power_mean=mean, power_sd=sd)

    def incomes(self, z: Array, fitted: Power, sample: FlexSample, rng: np.random.Generator) -> Array:
        """For values on the `fitted` scale, under a λ that is drawn. The survey has one mean and spread on both."""
        drawn = fitted.with_power(np.clip(rng.normal(self.power_mean, self.power_sd), *POWERS[[0, -1]]), sample.y)
        old, new = fitted.apply(sample.y), drawn.apply(sample.y)
        standard = (z - sample.mean(old)) / sample.sd(old)
        values = sample.mean(new) + sample.sd(new) * standard
        if drawn.power >= 0:
            return drawn.invert(values)

        # A negative λ would run to infinity. Beyond the highest √n records, its curve goes on straight in logs.
        (start,) = sample.quantiles(new, [1 - len(new) ** -0.5])
        slope = drawn.unit * ((drawn.invert(start) + drawn.shift) / drawn.reference) ** -drawn.power
        growth = np.exp(np.minimum(slope * np.maximum(values - start, 0), _LARGEST_LOG))
        return np.asarray((drawn.invert(np.minimum(values, start)) + drawn.shift) * growth - drawn.shift)
