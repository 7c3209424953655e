"""Bins of income that are the same for every part of a population, so that histograms can be added."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from saepipe._arrays import Array

_DROPPED_BITS = 16  # of float32's 23, which leaves 128 bins for each doubling
_BITS_OF_ONE = int(np.float32(1).view(np.int32)) >> _DROPPED_BITS


@dataclass
class IncomeBins:
    """Even in the log of 1 + |y − centre|/unit, which the leading bits of a float give at almost no cost.

    A bin is at most 0.8% wide, and values within it are interpolated. Bins from 0 up lie above the centre.
    """

    centre: float
    unit: float

    @classmethod
    def around(cls, y: Array) -> Self:
        low, middle, high = np.quantile(y, [0.25, 0.5, 0.75])
        spread = float(high - low or y.std())
        # Relative precision serves incomes, but would put values such as 1,000 ± 1 into one bin.
        return cls(float(middle) if spread < 0.2 * abs(middle) else 0.0, spread / 64)

    def of(self, y: Array) -> Array:
        distances = ((y - self.centre if self.centre else y) * (1 / self.unit)).astype(np.float32, copy=False)
        below = distances.view(np.int32) >> 31  # −1 or 0
        np.abs(distances, out=distances)
        distances += 1
        bins = distances.view(np.int32)
        bins >>= _DROPPED_BITS
        bins -= _BITS_OF_ONE
        bins ^= below  # bin k above the centre mirrors bin −k − 1
        return bins

    def middles(self, bins: Array) -> Array:
        steps = np.where(bins < 0, -bins - 1, bins)
        bits = ((steps + _BITS_OF_ONE) << _DROPPED_BITS) + (1 << (_DROPPED_BITS - 1))
        distances = bits.astype(np.int32).view(np.float32).astype(np.float64) - 1
        return self.centre + self.unit * np.where(bins < 0, -distances, distances)
