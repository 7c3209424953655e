"""What a standardised residual says about its unit's mean, log spread and skew.

Each function gives a step of Fisher scoring: to first order, its expectation is the error in that parameter.
"""

import numpy as np

from saepipe._arrays import Array
from saepipe.unit.flex.sample import FlexSample

# Huber's bounds, in standard deviations. They only stop gross errors: the tails are part of every indicator.
MEAN_BOUND = 4.0
SPREAD_BOUND = 6.0
_MEAN_ABSOLUTE = np.sqrt(2 / np.pi)  # of a standard normal


def bounded_sd(sample: FlexSample, residuals: Array) -> float:
    bound = SPREAD_BOUND * sample.mean(np.abs(residuals)) / _MEAN_ABSOLUTE
    return max(float(np.sqrt(sample.mean(np.minimum(residuals**2, bound**2)))), 1e-6)


def mean_steps(sample: FlexSample, residuals: Array) -> Array:
    return np.clip(residuals, -MEAN_BOUND, MEAN_BOUND) / sample.mean(np.abs(residuals) < MEAN_BOUND)


def spread_steps(sample: FlexSample, residuals: Array) -> Array:
    squares = np.minimum(residuals**2, SPREAD_BOUND**2)
    squares /= sample.mean(squares)
    slope = 2 * sample.mean(squares * (np.abs(residuals) < SPREAD_BOUND))
    return (squares - 1) / max(slope, 0.5)


def skew_steps(sample: FlexSample, residuals: Array) -> Array:
    """The centre of the residuals moves against the skew. What the mean and the spread tell is projected out."""

    def basis(values: Array) -> Array:
        bounded = np.clip(values, -MEAN_BOUND, MEAN_BOUND)
        return np.array([np.ones(len(values)), bounded, np.minimum(values**2, SPREAD_BOUND**2)])

    root = np.sqrt(sample.weights)
    projection = np.linalg.lstsq((basis(residuals) * root).T, np.clip(residuals, -1, 1) * root)[0]

    def score(values: Array) -> Array:
        return projection @ basis(values) - np.clip(values, -1, 1)

    step = 0.1
    tilt = step * (np.abs(residuals) - sample.mean(np.abs(residuals)))
    slope = sample.mean(score(residuals + tilt) - score(residuals - tilt)) / (2 * step)
    return score(residuals) / max(slope, 0.01)
