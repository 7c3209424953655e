"""The model of Ybarra and Lohr (2008), for covariates that are themselves estimates."""

from dataclasses import dataclass

import numpy as np

from saepipe._arrays import Array
from saepipe.area.covariance import Independent
from saepipe.area.model import AreaFit, AreaModel


@dataclass
class MeasurementError(AreaModel):
    errors: Array  # the covariance of each domain's covariates, (domains, p, p) in the orthonormal basis

    def covariance(self, sigma2: float, rho: float) -> Independent:
        return Independent(self.areas, sigma2)

    def _estimate(self, y: Array, used: Array) -> tuple[Array, float, Array, bool]:
        x, y, psi, errors = self.areas.x[used], y[used], self.areas.psi[used], self.errors[self.areas.sampled][used]
        weights, (count, n_terms) = np.ones(len(y)) / self.areas.typical_variance, x.shape
        for _ in range(self.maxit):
            sizes, axes = np.linalg.eigh((x.T * weights) @ x)
            # Leaving out the only domain of a category leaves its direction without information.
            informed = sizes > 1e-12 * sizes[-1]
            root = axes[:, informed] / np.sqrt(sizes[informed])
            noise, rotation = np.linalg.eigh(root.T @ np.tensordot(weights, errors, 1) @ root)
            inflation = np.divide(1, 1 - noise, out=np.zeros(len(noise)), where=1 - noise > 1 / count)
            beta = root @ rotation @ (inflation * (((weights * y) @ x) @ root @ rotation))
            known = psi + errors @ beta @ beta
            sigma2 = max(0.0, float(((y - x @ beta) ** 2 - known).sum()) / max(count - n_terms, 1))
            previous, weights = weights, 1 / (sigma2 + known)
            if np.abs(weights / previous - 1).max() < self.tol:
                return beta, sigma2, weights, True
        return beta, sigma2, weights, False

    def fit(self, y: Array) -> AreaFit:
        x = self.areas.x
        beta, sigma2, weights, converged = self._estimate(y, np.ones(len(y), dtype=bool))
        prediction = self.jackknife_terms(y, np.append(sigma2, beta), False)[1]
        return AreaFit(beta, np.linalg.inv((x.T * weights) @ x), sigma2, prediction, converged=converged)

    def is_swamped(self, fit: AreaFit) -> bool:
        """Whether the errors are as large as the covariates' own variation, so that a direction of β was dropped."""
        errors = self.errors[self.areas.sampled]
        weights = 1 / (fit.sigma2 + self.areas.psi + errors @ fit.beta @ fit.beta)
        noise = np.linalg.eigvals(fit.beta_covariance @ np.tensordot(weights, errors, 1)).real
        return bool(1 - noise.max() <= 1 / len(weights))

    def without(self, y: Array, left_out: range) -> Array:
        rows = []
        for domain in left_out:
            beta, sigma2, _, converged = self._estimate(y, np.arange(len(y)) != domain)
            rows.append(np.append(sigma2 if converged else np.nan, beta))
        return np.array(rows)

    def jackknife_terms(self, y: Array, parameters: Array, with_beta: bool) -> tuple[Array, Array]:
        areas, sigma2, beta = self.areas, parameters[0], parameters[1:]
        spread, synthetic = sigma2 + self.errors @ beta @ beta, areas.basis @ beta
        gamma = spread / (spread + areas.padded(areas.psi, np.inf))
        return (1 - gamma) * spread, synthetic + gamma * (areas.padded(y) - synthetic)

    def jackknife_parameters(self, fit: AreaFit) -> Array:
        return np.append(fit.sigma2, fit.beta)
