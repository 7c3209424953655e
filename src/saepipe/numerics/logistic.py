"""The logistic model with a normal domain effect, by maximum likelihood with adaptive Gauss–Hermite quadrature.

logit P(y = 1) = x′β + σz, with z standard normal in each domain. Written so, σ is one more coefficient, and 0 is an
ordinary value of it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from saepipe._arrays import Array
from saepipe.numerics.segments import Segments

N_NODES = 15
MAX_STEPS = 60
SIGMA_POINTS, LARGEST_SIGMA = 16, 3
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(N_NODES)


def inverse_logit(values: Array) -> Array:
    return (1 + np.tanh(values / 2)) / 2


@dataclass
class Posterior:
    """Of each domain's z, on (nodes, domains) points."""

    nodes: Array
    weights: Array
    modes: Array
    log_likelihood: float

    def effect_moments(self, sigma: float) -> tuple[Array, Array]:
        """The mean and the mean square of σz in each domain, and last in an unsampled one."""
        effects = sigma * self.nodes
        means = (self.weights * effects).sum(axis=0)
        squares = (self.weights * effects**2).sum(axis=0)
        return np.append(means, 0), np.append(squares, sigma**2)


@dataclass
class LogisticFit:
    beta: Array
    sigma: float
    covariance: Array  # of β
    posterior: Posterior
    converged: bool


@dataclass
class Logistic:
    """A sample's design: orthonormal columns, with the rows sorted by domain."""

    basis: Array
    sizes: Array
    weights: Array  # powers of the units' likelihoods

    @cached_property
    def segments(self) -> Segments:
        return Segments(self.sizes)

    def _modes(self, y: Array, fixed: Array, sigma: float, start: Array) -> tuple[Array, Array]:
        """Each domain's most likely z, and the curvature there."""
        modes = start
        for _ in range(MAX_STEPS):
            p = inverse_logit(fixed + sigma * self.segments.spread(modes))
            curvature = 1 + sigma**2 * self.segments.sum(self.weights * p * (1 - p))
            step = (sigma * self.segments.sum(self.weights * (y - p)) - modes) / curvature
            modes = modes + step / np.maximum(1, np.abs(sigma * step))
            if np.abs(step).max() < 1e-4:
                break
        return modes, curvature

    def _posterior(self, y: Array, parameters: Array, start: Array) -> tuple[Posterior, Array]:
        """With the (nodes, units) probabilities."""
        fixed, sigma = self.basis @ parameters[:-1], float(parameters[-1])
        modes, curvature = self._modes(y, fixed, sigma, start)
        nodes = modes + _NODES[:, None] / np.sqrt(curvature)
        p = inverse_logit(fixed + self.segments.spread(sigma * nodes))
        log_chances = np.log(np.maximum(np.where(y > 0, p, 1 - p), 1e-300))
        log_rule = (np.log(_WEIGHTS / _WEIGHTS.sum()) + _NODES**2 / 2)[:, None] - np.log(curvature) / 2
        log_terms = self.segments.sum(self.weights * log_chances) - nodes**2 / 2 + log_rule
        largest = log_terms.max(axis=0)
        terms = np.exp(log_terms - largest)
        totals = terms.sum(axis=0)
        return Posterior(nodes, terms / totals, modes, float((largest + np.log(totals)).sum())), p

    def _derivatives(self, y: Array, posterior: Posterior, p: Array) -> tuple[Array, Array]:
        """The score, and the observed information: the mean information given z, less the variance of the score."""
        spread, basis = self.segments.spread, self.basis
        residuals = self.weights * (y - p)
        scores = np.empty((*posterior.nodes.shape, basis.shape[1] + 1))
        for domain, rows in enumerate(self.segments.slices):
            scores[:, domain, :-1] = residuals[:, rows] @ basis[rows]
        scores[..., -1] = posterior.nodes * self.segments.sum(residuals)
        means = np.einsum("kd,kdj->dj", posterior.weights, scores)
        deviations = ((scores - means) * np.sqrt(posterior.weights)[..., None]).reshape(-1, scores.shape[-1])

        variances = spread(posterior.weights) * self.weights * p * (1 - p)
        cross = np.einsum("kn,kn->n", variances, spread(posterior.nodes)) @ basis
        corner = np.vdot(self.segments.sum(variances), posterior.nodes**2)
        given_z = np.block([[(basis.T * variances.sum(axis=0)) @ basis, cross[:, None]], [cross, corner]])
        return means.sum(axis=0), given_z - deviations.T @ deviations

    def fit(self, y: Array, start: LogisticFit | None = None) -> LogisticFit:
        share = np.clip(np.average(y, weights=self.weights), 1e-4, 1 - 1e-4)
        beta = start.beta if start else np.log(share / (1 - share)) * self.basis.sum(axis=0)
        parameters = np.append(beta, max(start.sigma, 0.1) if start else 0.5)
        posterior, p = self._posterior(y, parameters, np.zeros(len(self.sizes)))
        # An orthonormal column moves the predictor by 1/√n, and σ by 1.
        units = np.append(np.full(len(beta), np.sqrt(len(y))), 1)
        converged = False
        for _ in range(MAX_STEPS):
            score, information = self._derivatives(y, posterior, p)
            sizes, axes = np.linalg.eigh(information * np.outer(units, units))
            step = units * (axes @ ((score * units) @ axes / np.maximum(np.abs(sizes), 1e-8)))
            if converged := bool(score @ step < 1e-7):
                break
            step /= max(1, np.abs(step / units).max())
            for _ in range(10):
                trial, trial_p = self._posterior(y, parameters + step, posterior.modes)
                if trial.log_likelihood > posterior.log_likelihood - 1e-9:
                    break
                step /= 3
            else:  # the gain is below the quadrature's own error
                converged = bool(score @ step < 1e-6)
                break
            parameters, posterior, p = parameters + step, trial, trial_p

        sigma = float(parameters[-1]) if abs(parameters[-1]) > 1e-3 else 0.0
        if sigma < 0:
            posterior = Posterior(-posterior.nodes, posterior.weights, -posterior.modes, posterior.log_likelihood)
        covariance = np.linalg.pinv(information if sigma else information[:-1, :-1])[: len(beta), : len(beta)]
        return LogisticFit(parameters[:-1], abs(sigma), covariance, posterior, converged)

    def variance_from_sigma(self, y: Array, fit: LogisticFit) -> Array:
        """What not knowing σ adds to the variance of each domain's effect, and last to that of an unsampled one.

        σ is integrated against its likelihood, with a flat prior. A few rare cases leave it vague, and often at 0.
        """
        grid = self._likely_sigmas(fit)
        posteriors = [self._posterior(y, np.append(fit.beta, sigma), fit.posterior.modes)[0] for sigma in grid]
        log_likelihoods = np.array([posterior.log_likelihood for posterior in posteriors])
        likelihoods = np.exp(log_likelihoods - log_likelihoods.max())
        moments = [posterior.effect_moments(sigma) for sigma, posterior in zip(grid, posteriors, strict=True)]
        means, squares = np.average(moments, axis=0, weights=likelihoods)

        fitted_means, fitted_squares = fit.posterior.effect_moments(fit.sigma)
        with_sigma_unknown = squares - 2 * fitted_means * means + fitted_means**2  # about the fitted means
        with_sigma_known = fitted_squares - fitted_means**2
        return np.maximum(with_sigma_unknown - with_sigma_known, 0)

    def _likely_sigmas(self, fit: LogisticFit) -> Array:
        """An even grid within six standard errors of σ², which are those of a Fay–Herriot model on the logits."""
        p = inverse_logit(self.basis @ fit.beta)
        information = np.maximum(self.segments.sum(self.weights * p * (1 - p)), 1e-9)
        precisions = 1 / (fit.sigma**2 + 1 / information)
        standard_error = float(np.sqrt(2 / (precisions @ precisions)))
        reach = min(6 * standard_error, LARGEST_SIGMA**2)
        low, high = np.sqrt([max(fit.sigma**2 - reach, 0), fit.sigma**2 + reach])
        return low + (np.arange(SIGMA_POINTS) + 0.5) * (high - low) / SIGMA_POINTS

    @staticmethod
    def prior() -> tuple[Array, Array]:
        """The nodes and weights of z in a domain without a sample."""
        return _NODES, _WEIGHTS / _WEIGHTS.sum()
