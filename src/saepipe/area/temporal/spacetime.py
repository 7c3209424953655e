"""The spatio-temporal model of Marhuenda, Molina and Morales (2013). Its search has artanh ρ as a last coordinate."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from saepipe._arrays import Array
from saepipe.area.core.areas import AreaFit
from saepipe.area.core.blocks import Blocks, rows_of
from saepipe.area.core.combinations import Combinations, of_shared
from saepipe.area.spatial.covariance import Neighbourhood, Process
from saepipe.area.spatial.model import STARTING_CORRELATIONS, profiled_deviance
from saepipe.area.temporal import spacetime_mse
from saepipe.area.temporal.model import DOMAIN, SMALL, TIME, Temporal
from saepipe.area.temporal.spacetime_covariance import SpaceTime
from saepipe.numerics.newton import Derivatives, Deviance, by_differences


@dataclass
class SpatioTemporal(Temporal):
    neighbourhood: Neighbourhood

    @property
    def correlation_of(self) -> dict[int, int]:
        return super().correlation_of | {DOMAIN: -1}

    def _process(self, angle: float) -> Process:
        return Process(self.neighbourhood, float(np.tanh(angle)))

    def covariance(self, point: Array) -> SpaceTime:
        sigma2 = self.variance(point[DOMAIN])
        return SpaceTime(self.areas, self.time_effects(point), self.errors, self._process(point[-1]), sigma2)

    def covariance_at(self, fit: AreaFit) -> SpaceTime:
        return self.covariance(fit.point)

    def objective(self, y: Array) -> tuple[Deviance, Derivatives]:
        areas, process = self.areas, lru_cache(3)(self._process)
        residuals = y - areas.x @ (y @ areas.x)
        columns = areas.padded(np.column_stack([areas.x, residuals])).reshape(*self.errors.shape[:2], -1)

        @lru_cache(6)
        def within(*of_time: float) -> tuple[Blocks, Array, Array]:
            """B, and with the columns C, both C′B⁻¹C and Z′B⁻¹C."""
            blocks = Blocks(areas, self.time_effects(np.array([0.0, *of_time])), self.errors)
            weighted = blocks.inverse_times(columns)
            return blocks, rows_of(columns).T @ rows_of(weighted), weighted.sum(axis=1)

        def deviance(point: Array) -> float:
            blocks, products, sums = within(*point[TIME:-1])
            covariance = SpaceTime.around(blocks, process(point[-1]), sigma2=self.variance(point[DOMAIN]))
            explained = covariance.sigma2 * sums.T @ covariance.between.factor.solve(sums)
            return profiled_deviance(covariance.log_determinant, products - explained, self.method == "reml")

        return deviance, by_differences(deviance)

    def starts(self, y: Array) -> list[Array]:
        """The fit without correlation in space, which costs little, with a few such correlations."""
        independent = Temporal(self.areas, self.method, 1e-3, self.maxit, self.calendar, self.is_autoregressive)
        point = independent.estimate(y).point
        sd = np.sinh(max(point[DOMAIN], 4 * SMALL))
        others = np.clip(point[TIME:], -1.5, [np.inf, 1.5][: len(point) - 1])
        return [
            np.array([np.arcsinh(sd * np.sqrt(1 - rho**2)), *others, np.arctanh(rho)]) for rho in STARTING_CORRELATIONS
        ]

    def parameters(self, fit: AreaFit) -> dict[str, float]:
        return super().parameters(fit) | {"rho": float(np.tanh(fit.point[-1]))}

    def posterior_variance(self, fit: AreaFit) -> Array:
        return super().posterior_variance(fit) + spacetime_mse.from_domain_effects(self.covariance_at(fit))

    def analytical_mse(self, y: Array, fit: AreaFit, combinations: Combinations) -> tuple[Array, Array]:
        covariance = self.covariance_at(fit)
        terms = spacetime_mse.SecondOrder(covariance, self.directions(fit.point)[TIME:], y)
        g2 = of_shared(self.beta_loadings(covariance, fit), combinations)
        return terms.without_beta(combinations) + g2, np.zeros(len(g2))
