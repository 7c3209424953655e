"""The spatial model with SAR(1) effects, by ML or REML."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from saepipe._arrays import Array
from saepipe.area.covariance import RHO_LIMIT, Autoregressive, Inverse, Neighbourhood, Process, unit_columns
from saepipe.area.likelihood import Likelihood
from saepipe.area.model import AreaFit, AreaModel

DIFFERENCE_STEP = 1e-3
SMALLEST_VARIANCE = 1e-9  # of the typical sampling variance


def _derivatives(function: Callable[[Array], float], point: Array, value: float) -> tuple[Array, Array]:
    step = DIFFERENCE_STEP * np.eye(2)
    up, down = (np.array([function(point + sign * row) for row in step]) for sign in (1, -1))
    mixed = function(point + DIFFERENCE_STEP) - up.sum() + value
    curvature = np.diag(up + down - 2 * value) + mixed * (1 - np.eye(2))
    return (up - down) / (2 * DIFFERENCE_STEP), curvature / DIFFERENCE_STEP**2


def _minimise(
    function: Callable[[Array], float], point: Array, low: Array, high: Array, tol: float, maxit: int
) -> tuple[Array, float, bool]:
    """Newton's method in a box. Exact derivatives need traces of inverses; differences need only factorisations."""
    value = function(point)
    for _ in range(maxit):
        gradient, curvature = _derivatives(function, point, value)
        free = ~(((point <= low) & (gradient > 0)) | ((point >= high) & (gradient < 0)))
        sizes, axes = np.linalg.eigh(curvature[np.ix_(free, free)])
        step = np.zeros(2)
        step[free] = -axes @ ((gradient[free] @ axes) / np.maximum(np.abs(sizes), 1e-6))
        # Convergence is quadratic: after a step this short, the error is about its square.
        if np.abs(step).max() < max(np.sqrt(tol), 1e-5) or -gradient @ step < 1e-10:
            return np.clip(point + step * (np.abs(step).max() < 0.01), low, high), value, True
        step /= max(1, np.abs(step).max() / 1.5)
        for _ in range(12):
            trial = np.clip(point + step, low, high)
            if (trial_value := function(trial)) < value:
                break
            step /= 3
        else:
            return point, value, bool(np.abs(gradient[free]).max() < 1e-3)
        point, value = trial, trial_value
    return point, value, False


@dataclass
class Spatial(AreaModel):
    neighbourhood: Neighbourhood

    def covariance(self, sigma2: float, rho: float) -> Autoregressive:
        return Autoregressive(self.areas, Process(self.neighbourhood, rho), sigma2)

    def _deviance(self, y: Array, covariance: Autoregressive) -> float:
        columns = np.column_stack([self.areas.x, y])
        diagonal = np.log(np.diag(np.linalg.cholesky(columns.T @ covariance.solve(columns))))
        restriction = 2 * diagonal[:-1].sum() if self.method == "reml" else 0.0
        return float(covariance.log_determinant + restriction + np.exp(2 * diagonal[-1]))

    def fit(self, y: Array) -> AreaFit:
        areas, unit = self.areas, self.areas.typical_variance
        residuals = y - areas.x @ (y @ areas.x)
        process = lru_cache(3)(lambda angle: Process(self.neighbourhood, float(np.tanh(angle))))

        def deviance(point: Array) -> float:
            return self._deviance(residuals, Autoregressive(areas, process(point[1]), unit * float(np.exp(point[0]))))

        moment = max(np.mean(residuals**2 - areas.psi), 0.2 * np.median(residuals**2), 0.05 * unit) / unit
        starts = [np.array([np.log(moment * (1 - rho**2)), np.arctanh(rho)]) for rho in (-0.6, 0.0, 0.5, 0.85)]
        low, high = (
            np.array([np.log(SMALLEST_VARIANCE), -np.arctanh(RHO_LIMIT)]),
            np.array([np.inf, np.arctanh(RHO_LIMIT)]),
        )
        point, value, converged = _minimise(deviance, min(starts, key=deviance), low, high, self.tol, self.maxit)
        # Without effects there is no correlation to speak of.
        if deviance(np.array([-np.inf, 0.0])) <= value + 1e-7:
            return self.best_linear(y, 0.0)
        fit = self.best_linear(y, unit * float(np.exp(point[0])), float(np.tanh(point[1])))
        fit.converged = converged
        return fit

    def _from_beta(self, covariance: Autoregressive, fit: AreaFit) -> Array:
        rest = covariance.unexplained(self.areas.basis)
        return np.einsum("ij,ij->i", rest @ fit.beta_covariance, rest)

    def blup_mse(self, fit: AreaFit) -> Array:
        """g₁ + g₂: the MSE if σ² and ρ were known."""
        covariance = self.covariance(fit.sigma2, fit.rho)
        inverse, blocks = Inverse(covariance.posterior, covariance.factor.solve), unit_columns(len(self.areas.sampled))
        diagonal = np.concatenate([inverse.columns(some, unit)[some].diagonal().copy() for some, unit in blocks])
        return fit.sigma2 * diagonal + self._from_beta(covariance, fit)

    def _column_terms(self, covariance: Autoregressive) -> dict[str, Array]:
        """For each column m of M⁻¹, the quadratic forms that the MSE and the traces tr(V⁻¹V_jV⁻¹V_k) are made of."""
        process, d, blocks = covariance.process, covariance.data_precision, []
        by_m = Inverse(covariance.posterior, covariance.factor.solve)
        by_k = Inverse(process.precision, process.omega)
        for some, unit in unit_columns(len(d)):
            m = by_m.columns(some, unit)
            sloped, stiff = process.slope @ m, process.precision @ m
            spread = by_k.times(sloped)
            first, second = (by_m.times(d[:, None] * columns) for columns in (m, spread))
            pairs = {
                "mKm": (stiff, m),
                "mSm": (sloped, m),
                "mSOSm": (sloped, spread),
                "mWWm": (process.squared @ m, m),
                "g11": (stiff, first),
                "g12": (sloped, first),
                "g22": (sloped, second),
                "t22": (process.slope @ second, by_k.columns(some, unit)),
            }
            forms = {name: np.einsum("ij,ij->j", *pair) for name, pair in pairs.items()}
            blocks.append(
                forms | {name: v[some].diagonal().copy() for name, v in (("m", m), ("t11", first), ("t12", second))}
            )
        return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}

    def analytical_mse(self, fit: AreaFit) -> tuple[Array, Array]:
        """g₁ + g₂ + 2g₃ of Singh, Shukla and Kundu (2005), and the corrections for the bias of g₁ and of ML."""
        areas, sigma2, q = self.areas, fit.sigma2, fit.beta_covariance
        if sigma2 == 0:
            return Likelihood(areas, self.method, self.tol, self.maxit).analytical_mse(fit)
        covariance = self.covariance(sigma2, fit.rho)
        process, d, c = covariance.process, covariance.data_precision, self._column_terms(covariance)
        weighted = covariance.solve(areas.x)
        by_variance = process.omega(areas.padded(weighted))
        derived = [v[areas.sampled] for v in (by_variance, -sigma2 * process.omega(process.slope @ by_variance))]
        projected, solved = [q @ weighted.T @ v for v in derived], [covariance.solve(v) for v in derived]
        traces = np.array([[d @ c["t11"], -sigma2 * d @ c["t12"]], [-sigma2 * d @ c["t12"], sigma2**2 * d @ c["t22"]]])
        for j, k in np.ndindex(2, 2):
            traces[j, k] += np.trace(projected[j] @ projected[k]) - 2 * np.trace(q @ derived[j].T @ solved[k])
        f = np.linalg.inv(traces / 2)
        g3 = f[0, 0] * c["g11"] - 2 * f[0, 1] * sigma2 * c["g12"] + f[1, 1] * sigma2**2 * c["g22"]
        correction = f[0, 1] * c["mSm"] - f[1, 1] * sigma2 * (c["mSOSm"] - c["mWWm"])
        if self.method == "ml":
            bias = -f @ np.array([np.trace(matrix) for matrix in projected]) / 2
            correction -= bias[0] * c["mKm"] - bias[1] * sigma2 * c["mSm"]
        return sigma2 * c["m"] + self._from_beta(covariance, fit) + 2 * g3, correction

    def whitened(self, y: Array, fit: AreaFit) -> tuple[Array, Array]:
        """Innovations and residuals of unit variance, for the non-parametric bootstrap. This alone is dense."""
        areas, covariance = self.areas, self.covariance(fit.sigma2, fit.rho)
        weighted = covariance.solve(areas.x)
        projection = covariance.solve(np.eye(len(y))) - weighted @ fit.beta_covariance @ weighted.T
        # (I − ρW)û and y − θ̂ are these matrices times Py.
        to_innovations = covariance.process.factor.solve(areas.padded(np.eye(len(y))), transposed=True)
        pools, rank = [], len(y) - areas.x.shape[1]
        for matrix in (to_innovations, np.diag(areas.psi)):
            sizes, axes = np.linalg.eigh(matrix @ projection @ matrix.T)
            sizes, axes = sizes[-rank:], axes[:, -rank:]
            pool = axes @ ((matrix @ (projection @ y)) @ axes / np.sqrt(np.maximum(sizes, 1e-16 * sizes[-1])))
            pool = pool[areas.sampled] if matrix is to_innovations else pool
            pools.append((pool - pool.mean()) / pool.std())
        return pools[0], pools[1]
