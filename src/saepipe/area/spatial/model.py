"""The spatial model with SAR(1) effects, by ML or REML."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from saepipe._arrays import Array
from saepipe.area.core.areas import RHO_LIMIT, AreaFit
from saepipe.area.core.combinations import Combinations
from saepipe.area.core.model import Pools, WithFormula, best_linear
from saepipe.area.spatial import mse as spatial_mse
from saepipe.area.spatial.covariance import Autoregressive, Neighbourhood, Process
from saepipe.area.standard.likelihood import Likelihood
from saepipe.numerics.newton import by_differences, minimise

SMALLEST_VARIANCE = 1e-9  # of the typical sampling variance
STARTING_CORRELATIONS = (-0.6, 0.0, 0.5, 0.85)


def profiled_deviance(log_determinant: float, products: Array, restricted: bool) -> float:
    """−2 log-likelihood at the GLS estimate, but for a constant, from log|V| and [X y]′V⁻¹[X y]."""
    log_roots = np.log(np.diag(np.linalg.cholesky(products)))
    restriction = 2 * log_roots[:-1].sum() if restricted else 0.0
    squares = np.exp(2 * log_roots[-1])
    return float(log_determinant + restriction + squares)


@dataclass
class Spatial(WithFormula):
    neighbourhood: Neighbourhood

    def covariance(self, sigma2: float, rho: float) -> Autoregressive:
        return Autoregressive(self.areas, Process(self.neighbourhood, rho), sigma2)

    def covariance_at(self, fit: AreaFit) -> Autoregressive:
        return self.covariance(fit.sigma2, fit.rho)

    def parameters(self, fit: AreaFit) -> dict[str, float]:
        return {"sigma2_u": fit.sigma2, "rho": fit.rho}

    def effects_from(self, innovations: Array, fit: AreaFit) -> Array:
        return self.covariance_at(fit).effects_from(innovations)

    def best_linear(self, y: Array, sigma2: float, rho: float) -> AreaFit:
        return best_linear(self.areas, self.covariance(sigma2, rho), y, sigma2=sigma2, rho=rho)

    def fit(self, y: Array) -> AreaFit:
        """Searches over log(σ²/unit) and artanh ρ."""
        areas, unit = self.areas, self.areas.typical_variance
        residuals = y - areas.x @ (y @ areas.x)
        columns = np.column_stack([areas.x, residuals])
        process = lru_cache(3)(lambda angle: Process(self.neighbourhood, float(np.tanh(angle))))

        def deviance(point: Array) -> float:
            covariance = Autoregressive(areas, process(point[1]), sigma2=unit * float(np.exp(point[0])))
            products = columns.T @ covariance.solve(columns)
            return profiled_deviance(covariance.log_determinant, products, restricted=self.method == "reml")

        moment = areas.rough_variance(y) / unit
        starts = [np.array([np.log(moment * (1 - rho**2)), np.arctanh(rho)]) for rho in STARTING_CORRELATIONS]
        found = minimise(
            deviance,
            by_differences(deviance),
            start=min(starts, key=deviance),
            low=np.array([np.log(SMALLEST_VARIANCE), -np.arctanh(RHO_LIMIT)]),
            high=np.array([np.inf, np.arctanh(RHO_LIMIT)]),
            tol=self.tol,
            maxit=self.maxit,
        )
        # Without effects there is no correlation to speak of.
        if deviance(np.array([-np.inf, 0.0])) <= found.value + 1e-7:
            return self.best_linear(y, sigma2=0.0, rho=0.0)
        fit = self.best_linear(y, sigma2=unit * float(np.exp(found.point[0])), rho=float(np.tanh(found.point[1])))
        fit.converged = found.converged
        return fit

    def blup_mse(self, fit: AreaFit, combinations: Combinations) -> Array:
        """g₁ + g₂: the MSE if σ² and ρ were known."""
        return spatial_mse.of_blup(self.covariance_at(fit), fit.beta_covariance, combinations)

    def analytical_mse(self, y: Array, fit: AreaFit, combinations: Combinations) -> tuple[Array, Array]:
        if fit.sigma2 == 0:
            return Likelihood(self.areas, self.method, self.tol, self.maxit).analytical_mse(y, fit, combinations)
        return spatial_mse.second_order(
            self.covariance_at(fit), fit.beta_covariance, combinations, by_ml=self.method == "ml"
        )

    def whitened(self, y: Array, fit: AreaFit) -> Pools:
        """Innovations and residuals of unit variance, for the non-parametric bootstrap. This alone is dense."""
        areas, covariance = self.areas, self.covariance_at(fit)
        weighted = covariance.solve(areas.x)
        projection = covariance.solve(np.eye(len(y))) - weighted @ fit.beta_covariance @ weighted.T  # P
        rank = len(y) - areas.x.shape[1]

        def white(matrix: Array) -> Array:
            """matrix·Py, times the pseudo-inverse square root of its covariance."""
            sizes, axes = np.linalg.eigh(matrix @ projection @ matrix.T)
            sizes, axes = sizes[-rank:], axes[:, -rank:]
            values = matrix @ (projection @ y)
            return axes @ (values @ axes / np.sqrt(np.maximum(sizes, 1e-16 * sizes[-1])))

        to_innovations = covariance.process.factor.solve(areas.padded(np.eye(len(y))), transposed=True)
        innovations = white(to_innovations)[areas.sampled]  # from (I − ρW)û
        errors = white(np.diag(areas.psi))  # from y − θ̂
        return (innovations - innovations.mean()) / innovations.std(), (errors - errors.mean()) / errors.std()
