"""Weighted quantiles of a single array, and the poverty line that comes from them."""

import numpy as np

from saepipe._arrays import Array
from saepipe.indicators.distributions import Weighted
from saepipe.numerics.segments import Segments

POVERTY_SHARE_OF_MEDIAN = 0.6


def quantiles(y: Array, weights: Array | None, p: Array | float) -> Array:
    order = np.argsort(y, kind="stable")
    # Scaled so that equal weights are exactly 1, and their running sum meets p exactly.
    scaled = np.ones(len(y)) if weights is None else weights[order] / weights.max()
    sample = Weighted(y[order][None], scaled[None], Segments(np.array([len(y)])))
    return sample.quantile(np.reshape(p, (-1, 1)))[:, 0]


def default_threshold(y: Array, weights: Array | None) -> float:
    return POVERTY_SHARE_OF_MEDIAN * float(quantiles(y, weights, 0.5)[0])
