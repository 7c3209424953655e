"""What a standardised residual says about its unit's mean, log spread and skew.

Each function gives a step of Fisher scoring: to first order, its expectation is the error in that parameter.
"""

import numpy as np

from saepipe._arrays import Array
from saepipe.unit.flex import constants as c
from saepipe.unit.flex.sample import FlexSample

_MEAN_ABSOLUTE = np.sqrt(2 / np.pi)  # of a standard normal


def bounded_sd(sample: FlexSample, residuals: Array) -> float:
    """The root mean square, with each residual bounded by a multiple of the scale that mean |r| gives."""
    bound = c.SPREAD_BOUND * sample.mean(np.abs(residuals)) / _MEAN_ABSOLUTE
    return max(float(np.sqrt(sample.mean(np.minimum(residuals**2, bound**2)))), 1e-6)


def mean_steps(sample: FlexSample, residuals: Array) -> Array:
    """ψ(r): Huber's function over its mean slope."""
    return np.clip(residuals, -c.MEAN_BOUND, c.MEAN_BOUND) / sample.mean(np.abs(residuals) < c.MEAN_BOUND)


def spread_steps(sample: FlexSample, residuals: Array) -> Array:
    """(r² − 1)/2, with r bounded, and the 2 lowered by what the bound takes from the slope."""
    squares = np.minimum(residuals**2, c.SPREAD_BOUND**2)
    squares /= sample.mean(squares)
    slope = 2 * sample.mean(squares * (np.abs(residuals) < c.SPREAD_BOUND))
    return (squares - 1) / max(slope, c.LEAST_SPREAD_SLOPE)


def skew_steps(sample: FlexSample, residuals: Array) -> Array:
    """The centre of the residuals moves against the skew. What the mean and the spread tell is projected out."""

    def basis(values: Array) -> Array:
        bounded = np.clip(values, -c.MEAN_BOUND, c.MEAN_BOUND)
        return np.array([np.ones(len(values)), bounded, np.minimum(values**2, c.SPREAD_BOUND**2)])

    root = np.sqrt(sample.weights)
    projection = np.linalg.lstsq((basis(residuals) * root).T, np.clip(residuals, -c.SKEW_BOUND, c.SKEW_BOUND) * root)[0]

    def score(values: Array) -> Array:
        return projection @ basis(values) - np.clip(values, -c.SKEW_BOUND, c.SKEW_BOUND)

    step = 0.1
    tilt = step * (np.abs(residuals) - sample.mean(np.abs(residuals)))
    slope = sample.mean(score(residuals + tilt) - score(residuals - tilt)) / (2 * step)
    return score(residuals) / max(slope, c.LEAST_SKEW_SLOPE)
