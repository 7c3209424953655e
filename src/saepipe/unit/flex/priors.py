"""Priors and posteriors of the standard deviations that say how much of each ingredient the data call for."""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
from scipy.special import expit, stdtr

from saepipe._arrays import Array
from saepipe.unit.flex.sample import FlexSample

# In multiples of a prior's scale. The likelihood is computed on the first grid, and interpolated on the second.
COARSE = np.concatenate([[0], np.geomspace(0.005, 8, 18)])
FINE = np.concatenate([[0], np.geomspace(0.005, 8, 600)])
DEGREES = 4  # of the half-t prior
DEPARTURE = 0.25  # its scale: a slope or a spread may well differ by a quarter
ABSENT_IF_NORMAL = 0.9


@cache
def _half_t() -> Array:
    """Its mass around each positive point of `FINE`."""
    edges = np.concatenate([[0], np.sqrt(FINE[1:-1] * FINE[2:]), [np.inf]])
    return 2 * np.diff(stdtr(DEGREES, edges))


@cache
def _interpolation() -> Array:
    """From the positive points of `COARSE` to those of `FINE`, by the quintic through the nearest six, in logs."""
    known, count = len(COARSE) - 1, 6
    matrix = np.zeros((len(FINE) - 1, known))
    from_values = np.linalg.inv(np.vander(np.arange(count)))
    for row, place in zip(matrix, np.linspace(0, known - 1, len(matrix)), strict=True):
        first = min(max(int(place) - 2, 0), known - count)
        row[first : first + count] = np.vander([place - first], count) @ from_values
    return matrix


@dataclass(frozen=True)
class Prior:
    """A standard deviation is 0 with probability `absent`, and otherwise half-t."""

    scale: float
    absent: float = 0.0

    def posterior(self, log_likelihoods: Array) -> tuple[Array, float]:
        """The masses on `FINE`, given the likelihood on `COARSE`; and the log of the marginal likelihood."""
        between = _interpolation() @ log_likelihoods[1:]
        prior = np.concatenate([[self.absent], (1 - self.absent) * _half_t()])
        with np.errstate(divide="ignore"):
            logs = np.concatenate([log_likelihoods[:1], between]) + np.log(prior)
        masses = np.exp(logs - logs.max())
        return masses / masses.sum(), float(logs.max() + np.log(masses.sum()))


def jarque_bera(sample: FlexSample, residuals: Array) -> float:
    """About twice the log-likelihood that a free skewness and kurtosis would gain over the normal."""
    standard = (residuals - sample.mean(residuals)) / sample.sd(residuals)
    departure = sample.mean(standard**3) ** 2 / 6 + (sample.mean(standard**4) - 3) ** 2 / 24
    return float(sample.weights.sum() * departure)


@dataclass(frozen=True)
class Beliefs:
    """Where the errors are normal, any departure from the standard model is rare.

    Where they are not, domains differ in slope, spread and skew, and each further term is as likely as not.
    """

    normal: float  # the probability that the errors are normal

    @classmethod
    def given(cls, sample: FlexSample, residuals: Array) -> Self:
        """From even odds, by the Schwarz approximation to the Bayes factor for a free skewness and kurtosis."""
        return cls(float(expit(np.log(sample.weights.sum()) - jarque_bera(sample, residuals) / 2)))

    def on_effects(self, factor: float = 1.0) -> Prior:
        return Prior(factor * DEPARTURE, absent=self.normal * ABSENT_IF_NORMAL)

    def on_terms(self, factor: float = 1.0) -> Prior:
        return Prior(factor * DEPARTURE, absent=self.normal * ABSENT_IF_NORMAL + (1 - self.normal) / 2)

    def on_many(self, columns: Array) -> Prior:
        """For columns that together, rather than each, make one departure."""
        return self.on_terms(factor=max(len(columns), 1) ** -0.5)
