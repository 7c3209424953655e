"""Whether the errors are normal; and the draws that take them as normal and the Box–Cox scale as true, as the EBP does.

Where that holds, the survey's own distribution would only add noise, above all to the Gini coefficient.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import expit, ndtr

from saepipe._arrays import Array
from saepipe.unit.flex import constants as c
from saepipe.unit.flex.power import Power
from saepipe.unit.flex.sample import FlexSample

_LARGEST_LOG = 100  # far beyond the cap on incomes, and far from overflow


def _distance(sample: FlexSample, z: Array, residuals: Array) -> float:
    """Kolmogorov's √n·D, between the survey's distribution of z and the one that normal errors would give it."""
    fitted, sd = z - residuals + sample.mean(residuals), sample.sd(residuals)
    gaps = [sample.mean((z <= at) - ndtr((at - fitted) / sd)) for at in sample.quantiles(z, c.DISTANCE_SHARES)]
    return float(np.sqrt(sample.weights.sum()) * np.abs(gaps).max())


@dataclass(frozen=True)
class Normality:
    """One statistic, JB, judges the errors. It is about twice what a free skewness and kurtosis gain in log-likelihood.

    Those two parameters cost log n each (Schwarz) for the priors, where a wrong belief in normality only shrinks a
    little more; and 2 each (Akaike) for the draws, where it would bias every indicator.
    """

    probability: float  # from even odds
    share_of_draws: float  # at most; `NormalDraws` has further conditions

    @classmethod
    def of(cls, sample: FlexSample, z: Array, residuals: Array) -> Self:
        n, standard = sample.weights.sum(), (residuals - sample.mean(residuals)) / sample.sd(residuals)
        jb = n * (sample.mean(standard**3) ** 2 / 6 + (sample.mean(standard**4) - 3) ** 2 / 24)
        # Moments miss steps and second peaks, which D shows.
        may_be_drawn = n >= c.SMALLEST_NORMAL_SAMPLE and _distance(sample, z, residuals) <= c.LARGEST_DISTANCE
        share = c.LARGEST_NORMAL_SHARE * float(expit(2 - jb / 2)) if may_be_drawn else 0.0
        return cls(float(expit(np.log(n) - jb / 2)), share)


@dataclass
class NormalDraws:
    share: float  # of all draws
    # The normal approximation to the posterior of λ.
    power_mean: float
    power_sd: float

    @classmethod
    def of(cls, share: float, power: Power, profile: Array) -> Self:
        """There are none if λ is on its bound, or clearly negative: normal errors then give incomes without a mean."""
        best = int(np.abs(c.POWERS - power.power).argmin())
        if best in (0, len(c.POWERS) - 1) or profile[best] <= max(profile[best - 1], profile[best + 1]):
            return cls(share=0.0, power_mean=power.power, power_sd=0.0)
        near = slice(best - 1, best + 2)
        curvature, slope, _ = np.polyfit(c.POWERS[near], profile[near], deg=2)
        mean, sd = float(-slope / (2 * curvature)), float((-2 * curvature) ** -0.5)
        return cls(share=share if mean + c.CLEARLY_NEGATIVE * sd > 0 else 0.0, power_mean=mean, power_sd=sd)

    def incomes(self, z: Array, fitted: Power, sample: FlexSample, rng: np.random.Generator) -> Array:
        """For values on the `fitted` scale, under a λ that is drawn. The survey has one mean and spread on both."""
        drawn = fitted.with_power(np.clip(rng.normal(self.power_mean, self.power_sd), *c.POWERS[[0, -1]]), sample.y)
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
