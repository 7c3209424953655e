"""The lags between the years of a panel, and the correlations of an AR(1) process over them.

The step is taken from the lags that the data show, so that a year which is only predicted does not change it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from saepipe._arrays import Array

SMALLEST_CORRELATION = 1e-100  # stands for 0, where a power below 1 has no slope


@dataclass
class Calendar:
    times: Array  # ascending
    sampled: Array  # (domains, years)

    @cached_property
    def _distances(self) -> Array:
        return np.abs(self.times[:, None] - self.times)

    @cached_property
    def seen_distances(self) -> Array:
        """Between two years in which one domain was sampled."""
        sampled = self.sampled.astype(float)
        domains_with_both = sampled.T @ sampled
        return self._distances[np.triu(domains_with_both, 1) > 0]

    @cached_property
    def _common_step(self) -> int | None:
        """Of distances that are small whole multiples of it."""
        seen = self.seen_distances
        if not _are_whole(seen):
            return None
        step = int(np.gcd.reduce(np.round(seen).astype(np.int64)))
        return step if seen.min() <= 10 * step else None

    @cached_property
    def step(self) -> float:
        return float(self._common_step or self.seen_distances.min())

    @cached_property
    def lags(self) -> Array:
        """In steps."""
        return self._distances / self.step

    @cached_property
    def shortest_seen_lag(self) -> float:
        return float(self.seen_distances.min() / self.step)

    @property
    def is_signed(self) -> bool:
        """A negative ρ has no fractional powers, and cannot be told from −ρ by even ones."""
        return self._common_step is not None and self._common_step % 2 == 1 and _are_whole(self.lags)

    def correlations(self, per_step: float) -> Array:
        return _power(per_step, self.lags)

    def correlation_slopes(self, per_step: float) -> Array:
        """By the correlation over a step. At a lag shorter than any seen, no steeper than at the shortest seen.

        Such a lag's correlation is a root of one that is estimated. Near 0 the root's slope has no bound, though its
        error has, so g₃ would explode. The likelihood has no such lag.
        """
        per_step, shortest = per_step or SMALLEST_CORRELATION, self.shortest_seen_lag
        slopes = self.lags * _power(per_step, self.lags - 1)
        steepest = shortest * abs(per_step) ** (shortest - 1)
        return np.where(self.lags < shortest, np.clip(slopes, -steepest, steepest), slopes)


def _are_whole(values: Array) -> bool:
    return bool(np.allclose(values, np.round(values), rtol=1e-9, atol=0))


def _power(base: float, exponents: Array) -> Array:
    """Defined just below 0 for any exponent, as differences on that bound need."""
    return abs(base) ** exponents * np.where((base < 0) & (np.round(exponents) % 2 == 1), -1, 1)
