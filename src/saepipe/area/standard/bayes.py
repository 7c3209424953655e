"""Hierarchical Bayes for the standard model: flat priors, and σ² integrated out by quadrature."""

from dataclasses import dataclass

import numpy as np

from saepipe._arrays import Array
from saepipe.area.core.areas import AreaFit
from saepipe.area.core.combinations import Combinations, extended
from saepipe.area.core.model import Limit
from saepipe.area.standard.likelihood import Likelihood
from saepipe.numerics.quadrature import Interval, Mixture, normalised

FEWEST_DEGREES = 5  # of D − p; below this, σ² has no posterior mean
NODES, WEIGHTS = np.polynomial.legendre.leggauss(48)
NEGLIGIBLE_LOG_DENSITY = 16
SEARCH_POINTS = 24
WIDEST_RANGE = 40  # beyond the likelihood's peak, in log σ²; the density falls at least as σ⁻¹


@dataclass
class Bayes(Likelihood):
    def _posterior(self, y: Array) -> tuple[Array, Array]:
        """Values of σ² and their probabilities. The rule is in t = log(σ² + shift), where the density is smooth."""
        psi = self.areas.psi
        shift, peak = psi.min(), self.variances(y[None])[0][0]

        def log_density(t: Array) -> Array:
            sigma2 = np.maximum(np.exp(t) - shift, 0)
            return np.array([self._profile(at[None], y[None], psi, len(y))[0][0] / 2 for at in sigma2]) + t

        centre = np.log(peak + shift)
        low, high = np.log(np.array(self.interval) + shift) if self.interval else (np.log(shift), centre + WIDEST_RANGE)
        offsets = np.geomspace(1e-3, WIDEST_RANGE, SEARCH_POINTS)
        grid = np.clip([low, *(centre - offsets[::-1]), centre, *(centre + offsets)], low, high)
        heights = log_density(grid) + np.maximum(grid - centre, 0)  # on the right, what counts is the mean of σ²
        inside = np.flatnonzero(heights > heights.max() - NEGLIGIBLE_LOG_DENSITY)
        low, high = grid[max(inside[0] - 1, 0)], grid[min(inside[-1] + 1, len(grid) - 1)]
        t = low + (high - low) * (NODES + 1) / 2
        return np.exp(t) - shift, normalised(log_density(t) + np.log(WEIGHTS))

    def fit(self, y: Array) -> AreaFit:
        """Posterior means of β, σ² and the true values."""
        values, weights = self._posterior(y)
        fits = [self.best_linear(y, sigma2) for sigma2 in values]
        betas = np.array([fit.beta for fit in fits])
        beta = weights @ betas
        within = np.tensordot(weights, [fit.beta_covariance for fit in fits], 1)
        between = ((betas - beta).T * weights) @ (betas - beta)
        prediction = weights @ np.array([fit.prediction for fit in fits])
        return AreaFit(beta, within + between, sigma2=float(weights @ values), prediction=prediction)

    def limits_reached(self, y: Array, fit: AreaFit) -> list[Limit]:
        """The mean never lies on a bound, but an interval may cut the likelihood's peak off."""
        peak = self.variances(y[None])[0][0]
        return [Limit.INTERVAL] if self.interval and peak > 0 and peak in self.interval else []

    def _mixture(self, y: Array, combinations: Combinations) -> Mixture:
        values, weights = self._posterior(y)
        fits = [self.best_linear(y, sigma2) for sigma2 in values]
        return Mixture(
            weights,
            means=np.array([extended(fit.prediction, combinations) for fit in fits]),
            variances=np.array([self.blup_mse(fit, combinations) for fit in fits]),
        )

    def analytical_mse(self, y: Array, fit: AreaFit, combinations: Combinations) -> tuple[Array, Array]:
        variance = self._mixture(y, combinations).variance
        return variance, np.zeros(len(variance))

    def intervals(self, y: Array, fit: AreaFit, combinations: Combinations, estimate: Array, mse: Array) -> Interval:
        return self._mixture(y, combinations).interval()
