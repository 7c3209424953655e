"""The working scale: a Box–Cox power that is defined for any income, and the likelihood of its λ."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from saepipe._arrays import Array
from saepipe.numerics.segments import Segments
from saepipe.numerics.two_fold import ClusterSums
from saepipe.unit.flex import constants as c
from saepipe.unit.flex.sample import FlexSample


def _boxcox(r: Array | float, power: float) -> Array:
    """SciPy has this and its inverse, but without vector instructions, and every draw needs thousands of values."""
    return np.asarray(np.expm1(power * np.log(r)) / power if power else np.log(r))


@dataclass(frozen=True)
class Power:
    """Box–Cox of r = (y + shift)/reference. Below the knee it goes on as a mirrored log, with the same slope.

    The lowest incomes, zeros and losses among them, therefore decide neither the shift nor λ.
    """

    power: float
    shift: float
    reference: float
    knee: float  # in r
    unit: float = 1.0  # divides the values, so that their standard deviation is 1

    @classmethod
    def logarithm(cls, sample: FlexSample) -> Self:
        """At λ = 0, with the survey's shift, reference and knee."""
        low, high = sample.quantiles(sample.y, [c.LOW_SHARE, 1 - c.LOW_SHARE])
        above = sample.mean(np.clip(sample.y, low, high) - low) or sample.mean(np.abs(sample.y - low))
        shift = 0.0 if low > 0 else c.SHIFT * above - low
        reference = low + above + shift
        knee = max(c.KNEE * (low + shift) / reference, 1e-6)
        return cls(power=0.0, shift=float(shift), reference=float(reference), knee=float(knee))

    def with_power(self, power: float, y: Array) -> Self:
        unscaled = replace(self, power=float(power), unit=1.0)
        return replace(unscaled, unit=float(unscaled.apply(y).std()))

    def likeliest(self, profile: Array, y: Array) -> Self:
        """With many zeros the likelihood would rise without end as λ falls, so a shifted income's λ stops at 0."""
        allowed = (c.POWERS >= 0) | (self.shift == 0)
        return self.with_power(c.POWERS[allowed][profile[allowed].argmax()], y)

    def _parts(self, y: Array) -> tuple[Array, Array]:
        """r from the knee up, and the mirrored log below it."""
        relative = (y + self.shift) / self.reference
        return np.maximum(relative, self.knee), np.log1p(np.maximum(1 - relative / self.knee, 0))

    def apply(self, y: Array) -> Array:
        upper, lower = self._parts(y)
        return (_boxcox(upper, self.power) - self.knee**self.power * lower) / self.unit

    def log_slopes(self, y: Array) -> Array:
        upper, lower = self._parts(y)
        return (self.power - 1) * np.log(upper) - lower - np.log(self.reference * self.unit)

    def invert(self, z: Array) -> Array:
        """Infinite beyond the range of a negative power."""
        values, at_knee = z * self.unit, _boxcox(self.knee, self.power)
        with np.errstate(all="ignore"):
            above = np.maximum(values, at_knee)
            upper = np.exp(np.log1p(self.power * above) / self.power if self.power else above)
            lower = self.knee * np.expm1(np.maximum(at_knee - values, 0) / self.knee**self.power)
            return (np.where(np.isnan(upper), np.inf, upper) - lower) * self.reference - self.shift


def profile_likelihood(sample: FlexSample, family: Power, columns: Array) -> Array:
    """For each of `POWERS`, the restricted log-likelihood of a weighted nested-error model with these columns."""
    powers = [replace(family, power=power, unit=1.0) for power in c.POWERS]
    responses = np.array([each.apply(sample.y) for each in powers])
    responses -= responses.mean(axis=1, keepdims=True)
    # The mean log slope is linear in λ.
    first, last = (sample.mean(powers[end].log_slopes(sample.y)) for end in (0, -1))
    log_slopes = np.linspace(first, last, len(c.POWERS)) + np.log(family.reference)

    both, p = np.concatenate([columns, responses]), len(columns)
    products = (both * sample.weights) @ both.T
    sums, sizes = sample.domains.sum(both * sample.weights), sample.domains.sum(sample.weights)
    of_domains = ClusterSums.of(products, sums, sizes, Segments(np.ones(len(sizes))))
    degrees = max(sizes.sum() - p, 1)
    deviances = []
    for ratio in c.VARIANCE_RATIOS:
        reduced, log_determinant = of_domains.whitened(ratio)[:2]
        information = reduced[:p, :p] + 1e-3 * np.eye(p)  # the columns may be collinear
        explained = np.sum(reduced[:p, p:] * np.linalg.solve(information, reduced[:p, p:]), axis=0)
        squares = np.maximum(reduced.diagonal()[p:] - explained, 1e-12 * products.diagonal()[p:])
        determinants = log_determinant + np.linalg.slogdet(information)[1]
        deviances.append(degrees * (np.log(squares) - 2 * log_slopes) + determinants)
    return -np.min(deviances, axis=0) / 2
