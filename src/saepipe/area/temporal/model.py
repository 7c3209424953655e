"""The model of Rao and Yu (1994): an effect u for each domain, and an effect v for each of its years.

The search runs over (a, b, c). The standard deviations of u and v are √(typical ψ) times sinh a and sinh b, so that
0 is no bound, and tanh c is the correlation of v over one step of the calendar.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from saepipe._arrays import Array
from saepipe.area.core.areas import RHO_LIMIT, AreaFit
from saepipe.area.core.block_model import BlockModel
from saepipe.area.core.blocks import error_blocks
from saepipe.area.core.model import Limit
from saepipe.area.temporal.calendar import Calendar
from saepipe.numerics.newton import Deviance, Minimum, minimise

DOMAIN, TIME, CORRELATION = range(3)
ANGLE_LIMIT = float(np.arctanh(RHO_LIMIT))
SMALL = 0.05  # a coordinate of a standard deviation that may stand for 0
TRIAL_CORRELATIONS = (-0.95, -0.6, 0.0, 0.6, 0.9)


@dataclass
class Temporal(BlockModel):
    calendar: Calendar
    is_autoregressive: bool

    @cached_property
    def errors(self) -> Array:
        return error_blocks(self.areas, len(self.calendar.times))

    def variance(self, coordinate: float) -> float:
        return self.areas.typical_variance * float(np.sinh(coordinate)) ** 2

    def step_correlation(self, point: Array) -> float:
        return float(np.tanh(point[CORRELATION])) if self.is_autoregressive else 0.0

    def time_effects(self, point: Array) -> Array:
        """The covariance of v."""
        return self.variance(point[TIME]) * self.calendar.correlations(self.step_correlation(point))

    def effects(self, point: Array) -> Array:
        return self.variance(point[DOMAIN]) + self.time_effects(point)

    def _shapes(self, point: Array) -> Array:
        """The derivatives of G by the two variances, and by the correlation but for a factor."""
        correlation = self.step_correlation(point)
        shapes = [np.ones_like(self.calendar.lags), self.calendar.correlations(correlation)]
        return np.array([*shapes, self.calendar.correlation_slopes(correlation)] if self.is_autoregressive else shapes)

    def slopes(self, point: Array) -> Array:
        of_variances = self.areas.typical_variance * np.sinh(2 * point[:CORRELATION])
        of_correlation = self.variance(point[TIME]) * (1 - self.step_correlation(point) ** 2)
        return np.append(of_variances, of_correlation)[: len(point), None, None] * self._shapes(point)

    def directions(self, point: Array) -> Array:
        return self._shapes(point)[: None if point[TIME] else CORRELATION]

    @property
    def correlation_of(self) -> dict[int, int]:
        """For the coordinate of a standard deviation, that of the same effects' correlation."""
        return {TIME: CORRELATION} if self.is_autoregressive else {}

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        high = np.array([np.inf, np.inf] + [ANGLE_LIMIT] * len(self.correlation_of))
        low = -high
        if self.is_autoregressive and not self.calendar.is_signed:
            low[CORRELATION] = 0.0
        return low, high

    def starts(self, y: Array) -> list[Array]:
        """Three divisions of a rough variance between u and v."""
        total = self.areas.rough_variance(y) / self.areas.typical_variance
        sds = [np.arcsinh(np.sqrt(total * np.array([share, 1 - share]))) for share in (0.2, 0.6, 0.95)]
        shortest = self.calendar.shortest_seen_lag
        angles = [[np.arctanh(0.4 ** (1 / shortest))]] if self.is_autoregressive else [[]]
        return [np.append(*pair) for pair in product(sds, angles)]

    def _settled(self, found: Minimum, deviance: Deviance) -> Minimum:
        """A variance that does no better than 0 is 0, and its effects then have no correlation."""
        found.point[:CORRELATION] = np.abs(found.point[:CORRELATION])
        for sd in (TIME, DOMAIN):
            if found.point[sd] < SMALL:
                without = found.point.copy()
                without[[sd, self.correlation_of.get(sd, sd)]] = 0.0
                if (value := deviance(without)) <= found.value + 1e-7:
                    found = Minimum(without, value, found.converged)
        return found

    def _ways_out(self, point: Array) -> list[Array]:
        """Effects that vanish at one correlation may show at another."""
        points = []
        for (sd, angle), correlation in product(self.correlation_of.items(), TRIAL_CORRELATIONS):
            if point[sd] == 0:
                points.append(point.copy())
                points[-1][[sd, angle]] = SMALL * np.sqrt(1 - correlation**2), np.arctanh(correlation)
        return [np.clip(other, *self.bounds) for other in points]

    def estimate(self, y: Array, start: Array | None = None) -> Minimum:
        deviance, derivatives = self.objective(y)
        low, high = self.bounds

        def search(start: Array) -> Minimum:
            found = minimise(deviance, derivatives, start, low=low, high=high, tol=self.tol, maxit=self.maxit)
            return self._settled(found, deviance)

        if start is None:
            start = min(self.starts(y), key=deviance)
        # At 0 a standard deviation has no slope to follow.
        found = search(np.append(np.where(start[:CORRELATION], start[:CORRELATION], SMALL), start[CORRELATION:]))
        better = [point for point in self._ways_out(found.point) if deviance(point) < found.value - 1e-7]
        return search(min(better, key=deviance)) if better else found

    def parameters(self, fit: AreaFit) -> dict[str, float]:
        """With ρ over one unit of time, whatever the calendar's step."""
        per_step = self.step_correlation(fit.point)
        rho = float(np.sign(per_step) * abs(per_step) ** (1 / self.calendar.step))
        found = {
            "sigma2_u": self.variance(fit.point[DOMAIN]),
            "sigma2_time": self.variance(fit.point[TIME]) * (1 - rho**2),  # of the innovations
        }
        return found | ({"rho_time": rho} if self.is_autoregressive else {})

    def limits_reached(self, y: Array, fit: AreaFit) -> list[Limit]:
        point, (low, high) = fit.point, self.bounds
        on_bound = np.isclose(point, low, rtol=0, atol=1e-3) | np.isclose(point, high, rtol=0, atol=1e-3)
        if not point[:CORRELATION].any():
            return [Limit.NO_DOMAIN_EFFECTS, Limit.NO_TIME_EFFECTS]
        reached = {
            Limit.NO_LASTING_EFFECTS: point[DOMAIN] == 0,
            Limit.NO_TIME_EFFECTS: point[TIME] == 0,
            Limit.TIME_CORRELATION: self.is_autoregressive and point[TIME] > 0 and on_bound[CORRELATION],
            Limit.SPATIAL_CORRELATION: DOMAIN in self.correlation_of and on_bound[self.correlation_of[DOMAIN]],
        }
        return [limit for limit, is_reached in reached.items() if is_reached]
