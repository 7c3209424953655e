"""The model of Ybarra and Lohr (2008), for covariates that are themselves estimates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from saepipe._arrays import Array
from saepipe.area.core.areas import AreaFit
from saepipe.area.core.blocks import square_root
from saepipe.area.core.model import Limit, Pools, Resample, WithJackknife


@dataclass
class MeasurementError(WithJackknife):
    errors: Array  # the covariance of each domain's covariates, (domains, p, p) in the orthonormal basis

    def _estimate(self, y: Array, used: Array) -> tuple[Array, float, Array, bool]:
        """β = (Σw(xx′ − C))⁻¹Σwxy, σ² by moments, w = 1/(σ² + ψ + β′Cβ), and whether they converged."""
        x, y, psi = self.areas.x[used], y[used], self.areas.psi[used]
        errors = self.errors[self.areas.sampled][used]
        count, n_terms = x.shape
        weights = np.ones(count) / self.areas.typical_variance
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
        _, prediction = self.jackknife_terms(y, np.append(sigma2, beta), with_beta=False)
        beta_covariance = np.linalg.inv((x.T * weights) @ x)
        return AreaFit(beta, beta_covariance, sigma2=sigma2, prediction=prediction, converged=converged)

    def limits_reached(self, y: Array, fit: AreaFit) -> list[Limit]:
        """Where the errors are as large as the covariates' own variation, a direction of β was dropped."""
        errors = self.errors[self.areas.sampled]
        weights = 1 / (fit.sigma2 + self.areas.psi + errors @ fit.beta @ fit.beta)
        noise = np.linalg.eigvals(fit.beta_covariance @ np.tensordot(weights, errors, 1)).real
        is_swamped = 1 - noise.max() <= 1 / len(weights)
        return super().limits_reached(y, fit) + ([Limit.SWAMPED_COVARIATES] if is_swamped else [])

    @property
    def block_size(self) -> int:
        return 10

    def resamples(self, fit: AreaFit, streams: Sequence[np.random.Generator], pools: Pools | None) -> list[Resample]:
        """The covariates as given stand for the true ones, and each replicate sees them with new errors."""
        truths, responses = self.draw(fit, streams, pools)
        roots, found = square_root(self.errors), []
        for rng, truth, y in zip(streams, truths, responses, strict=True):
            noise = (roots @ rng.standard_normal((*self.areas.basis.shape, 1)))[:, :, 0]
            observed = replace(self, areas=replace(self.areas, basis=self.areas.basis + noise))
            found.append(Resample(truth, y, refit=observed.fit(y)))
        return found

    def without(self, y: Array, left_out: range) -> Array:
        rows = []
        for domain in left_out:
            beta, sigma2, _, converged = self._estimate(y, np.arange(len(y)) != domain)
            rows.append(np.append(sigma2 if converged else np.nan, beta))
        return np.array(rows)

    def jackknife_terms(self, y: Array, parameters: Array, with_beta: bool) -> tuple[Array, Array]:
        areas, sigma2, beta = self.areas, parameters[0], parameters[1:]
        synthetic = areas.basis @ beta
        spread = sigma2 + self.errors @ beta @ beta  # σ² + β′Cβ
        gamma = spread / (spread + areas.padded(areas.psi, np.inf))
        return (1 - gamma) * spread, synthetic + gamma * (areas.padded(y) - synthetic)

    def jackknife_parameters(self, fit: AreaFit) -> Array:
        return np.append(fit.sigma2, fit.beta)
