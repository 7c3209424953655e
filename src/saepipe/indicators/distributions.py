"""Many income distributions at once: one for each row (a draw or replicate) and segment (a domain).

Indicators are written against these few operations, so they are defined once for survey replicates,
simulated populations and quadrature grids. Values ascend within each segment.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from saepipe._arrays import Array
from saepipe.numerics.segments import Segments

Level = Array | float
TIE_TOLERANCE = 1e-12


class Distributions(ABC):
    def __init__(self, values: Array, segments: Segments) -> None:
        self.values, self.segments = values, segments
        self._below: dict[float, tuple[Array, Array]] = {}

    @property
    @abstractmethod
    def size(self) -> Array:
        """The number of units, or the sum of their weights."""

    @abstractmethod
    def average(self, per_unit: Array) -> Array: ...

    @abstractmethod
    def quantile(self, p: Level) -> Array:
        """The weighted quantile of Alfons and Templ (2013)."""

    @abstractmethod
    def _split(self, level: Level, inclusive: bool) -> tuple[Array, Array]:
        """The share of units below a level, and their contribution to the mean."""

    @abstractmethod
    def half_mean_difference(self) -> Array:
        """Half the mean absolute difference between two units: the numerator of the Gini coefficient."""

    @cached_property
    def mean(self) -> Array:
        return self.average(self.values)

    def reported_quantile(self, p: float) -> Array:
        return self.quantile(p)

    def below(self, level: Level) -> tuple[Array, Array]:
        """The share of units with y < level, and their contribution to the mean."""
        if isinstance(level, np.ndarray):
            return self._split(level, False)
        if level not in self._below:
            self._below[level] = self._split(level, False)
        return self._below[level]

    def share_below(self, level: Level) -> Array:
        return self.below(level)[0]

    def _up_to_quantile(self, p: float) -> tuple[Array, Array]:
        return self._split(self.quantile(p), True)

    @cached_property
    def fifths(self) -> tuple[Array, Array, Array, Array]:
        """Share and contribution to the mean of y ≤ q₀.₂, then of y > q₀.₈."""
        bottom_share, bottom = self._up_to_quantile(0.2)
        rest_share, rest = self._up_to_quantile(0.8)
        return bottom_share, bottom, 1 - rest_share, np.where(rest_share < 1, self.mean - rest, 0.0)

    def expect(self, function: Callable[[Array, Array], Array], parameter: Level) -> Array:
        """The mean of function(y, parameter), where the parameter may differ by row and segment."""
        shape = np.broadcast_shapes(np.shape(parameter), (1, len(self.segments)))
        per_unit = self.segments.spread(np.broadcast_to(parameter, shape))
        return self.average(function(self.values, per_unit))


class Weighted(Distributions):
    """Units with weights. Either matrix may have a single row, which all rows share. A weight may be zero."""

    def __init__(self, values: Array, weights: Array, segments: Segments) -> None:
        super().__init__(values, segments)
        self.weights = weights

    @cached_property
    def running_weight(self) -> Array:
        return self.segments.running_sum(self.weights)

    @cached_property
    def total(self) -> Array:
        total = self.segments.sum(self.weights)
        return np.where(total > 0, total, np.nan)

    @property
    def size(self) -> Array:
        return self.total

    @cached_property
    def amounts(self) -> Array:
        return self.weights * self.values

    @cached_property
    def mean(self) -> Array:
        return self.segments.sum(self.amounts) / self.total

    def average(self, per_unit: Array) -> Array:
        return self.segments.sum(np.where(self.weights != 0, self.weights * per_unit, 0.0)) / self.total

    def quantile(self, p: Level) -> Array:
        # The two searches end on different units only where the running share equals p.
        segments, running = self.segments, self.running_weight
        total = running[:, segments.stops - 1]
        lower = segments.search(running, np.maximum(p - TIE_TOLERANCE, 0) * total, inclusive=True)
        upper = segments.search(running, np.minimum(p + TIE_TOLERANCE, 1) * total, inclusive=False)
        middle = (segments.take(self.values, lower) + segments.take(self.values, upper)) / 2
        return np.where(np.isnan(self.total * p), np.nan, middle)

    def _weight_before(self, columns: Array) -> Array:
        if len(self.weights) >= len(columns):
            return self.segments.sum_before(self.weights, columns)
        return np.where(columns > self.segments.starts, self.segments.take(self.running_weight, columns - 1), 0.0)

    def share_below(self, level: Level) -> Array:
        columns = self.segments.search(self.values, level, inclusive=False)
        return self._weight_before(columns) / self.total

    def _split(self, level: Level, inclusive: bool) -> tuple[Array, Array]:
        columns = self.segments.search(self.values, level, inclusive)
        share = self._weight_before(columns) / self.total
        return share, self.segments.sum_before(self.amounts, columns) / self.total

    def half_mean_difference(self) -> Array:
        ranks = 2 * self.running_weight
        ranks -= self.weights
        terms = np.multiply(self.amounts, ranks, out=ranks if ranks.shape == self.amounts.shape else None)
        return self.segments.sum(terms) / self.total**2 - self.mean


class Unweighted(Distributions):
    """Units that count alike, possibly in float32. Its quantiles need no search, which makes it the fast path."""

    @property
    def size(self) -> Array:
        return self.segments.sizes

    def average(self, per_unit: Array) -> Array:
        return self.segments.sum(per_unit) / self.segments.sizes

    def _between(self, lower: Array, upper: Array, fraction: Level) -> Array:
        low, high = (
            self.segments.take(self.values, self.segments.starts + rank.astype(np.intp)) for rank in (lower, upper)
        )
        return low + fraction * (high - low)

    def quantile(self, p: Level) -> Array:
        sizes = self.segments.sizes
        return self._between(np.floor((p - TIE_TOLERANCE) * sizes), np.floor((p + TIE_TOLERANCE) * sizes), 0.5)

    def reported_quantile(self, p: float) -> Array:
        """Interpolated between order statistics: type 7 of Hyndman and Fan."""
        fraction, lower = np.modf(p * (self.segments.sizes - 1))
        return self._between(lower, lower + 1, fraction)

    def _up_to_quantile(self, p: float) -> tuple[Array, Array]:
        level, segments = self.quantile(p), self.segments
        columns = segments.starts + np.floor((p - TIE_TOLERANCE) * segments.sizes).astype(np.intp) + 1
        tied = (segments.take(self.values, columns) <= level).any()
        return self._split(level, True) if tied else self._before(np.broadcast_to(columns, level.shape))

    def _split(self, level: Level, inclusive: bool) -> tuple[Array, Array]:
        return self._before(self.segments.search(self.values, level, inclusive))

    def _before(self, columns: Array) -> tuple[Array, Array]:
        segments = self.segments
        return (columns - segments.starts) / segments.sizes, segments.sum_before(self.values, columns) / segments.sizes

    def half_mean_difference(self) -> Array:
        return self.segments.rank_sums(self.values) / self.segments.sizes**2


class Gridded(Weighted):
    """A continuous distribution on a grid: each point's mass is spread evenly halfway to its neighbours."""

    def _cell(self, columns: Array) -> tuple[Array, Array]:
        before, centre, after = (self.segments.take(self.values, columns + step) for step in (-1, 0, 1))
        return (before + centre) / 2, (centre + after) / 2

    def quantile(self, p: Level) -> Array:
        segments, target = self.segments, p * self.total
        columns = segments.search(self.running_weight, target, inclusive=False)
        inside = (target - self._weight_before(columns)) / segments.take(self.weights, columns)
        low, high = self._cell(columns)
        return low + inside * (high - low)

    def share_below(self, level: Level) -> Array:
        return self.below(level)[0]

    def _split(self, level: Level, inclusive: bool) -> tuple[Array, Array]:
        segments = self.segments
        columns = np.minimum(segments.search(self.values, level, inclusive), segments.stops - 1)
        columns = np.maximum(columns - (level < self._cell(columns)[0]), segments.starts)
        low, high = self._cell(columns)
        # A cell without width is a tie, at the floor or the cap of a transformation.
        inside = np.where(high > low, np.clip((level - low) / (high - low), 0, 1), low < level)
        mass = inside * segments.take(self.weights, columns)
        share = self._weight_before(columns) + mass
        amount = segments.sum_before(self.amounts, columns) + mass * (low + np.minimum(level, high)) / 2
        return share / self.total, amount / self.total
