"""The binomial model for shares: n·y cases in n trials, with logit p = x′β + σz and a standard normal z.

It is fitted by maximum likelihood with adaptive Gauss–Hermite quadrature. The areas' ψ is 1/n.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, gammaln, logit

from saepipe._arrays import Array
from saepipe.area.core.areas import AreaFit
from saepipe.area.core.blocks import square_root
from saepipe.area.core.combinations import Combinations, extended, of_independent, of_shared
from saepipe.area.core.model import Limit, Pools, WithFormula
from saepipe.numerics.logistic import Binomials, Posterior
from saepipe.numerics.newton import Minimum
from saepipe.numerics.quadrature import Interval, Mixture, hermite, normalised

N_NODES = 21
LARGEST_SD = 5.0  # beyond this nearly all shares are 0 or 1, and the quadrature fails
SMALLEST_SD = 1e-4
SEPARATED = 15  # a logit that no finite sample supports
QUADRATURE_ERROR = 1e-3  # by which a domain's deviance may disagree with its derivatives, at σ = 3
SD_POINTS = 12
NEGLIGIBLE_DEVIANCE = 12


@dataclass
class Binomial(WithFormula):
    @cached_property
    def trials(self) -> Array:
        return 1 / self.areas.psi

    @property
    def block_size(self) -> int:
        return int(np.clip(20_000 // len(self.areas.sampled), 1, 10))

    def posterior(self, y: Array, beta: Array, sd: float) -> tuple[Posterior, Array]:
        """For all domains, with the share at each node. An unsampled one has no trials."""
        areas = self.areas
        binomials = Binomials(areas.padded(self.trials * y), areas.padded(self.trials), None, N_NODES)
        return binomials.posterior(areas.basis @ beta, sd)

    def _maximise(self, y: Array, beta: Array, sd: float, hold_sd: bool = False) -> tuple[Minimum, Array]:
        """The point (β, σ), and the covariance of β. The likelihood is even in σ, so 0 is no bound to the search."""
        unit = np.sqrt(len(y))
        found, *_, curvature = Binomials(self.trials * y, self.trials, None, N_NODES).maximise(
            unit * self.areas.x,
            start=np.append(beta / unit, sd),
            sigma_range=(sd, sd) if hold_sd else (-LARGEST_SD, LARGEST_SD),
            tol=self.tol,
            maxit=self.maxit,
            slack=lambda point: QUADRATURE_ERROR * len(y) * (point[-1] / 3) ** 6,
        )
        found.point = np.append(unit * found.point[:-1], abs(found.point[-1]))
        sizes, axes = np.linalg.eigh(curvature[:-1, :-1] / 2)
        return found, unit**2 * (axes / np.maximum(sizes, 1e-8)) @ axes.T

    def _fit_from(self, y: Array, beta: Array, sd: float) -> AreaFit:
        found, beta_covariance = self._maximise(y, beta, sd)
        beta, sd = found.point[:-1], float(found.point[-1]) * (found.point[-1] > SMALLEST_SD)
        posterior, _ = self.posterior(y, beta, sd)
        prediction = self.areas.basis @ beta + sd * posterior.mean(posterior.z)
        return AreaFit(beta, beta_covariance, sigma2=float(sd**2), prediction=prediction, converged=found.converged)

    def fit(self, y: Array) -> AreaFit:
        shrunk = (self.trials * y + y.mean()) / (self.trials + 1)
        return self._fit_from(y, beta=logit(np.clip(shrunk, 1e-9, 1 - 1e-9)) @ self.areas.x, sd=0.5)

    def refit(self, responses: Array, near: AreaFit) -> list[AreaFit]:
        return [self._fit_from(y, near.beta, sd=max(np.sqrt(near.sigma2), 0.1)) for y in responses]

    def mean_shares(self, y: Array, fit: AreaFit) -> Array:
        posterior, shares = self.posterior(y, fit.beta, np.sqrt(fit.sigma2))
        return posterior.mean(shares)

    def log_likelihood(self, y: Array, fit: AreaFit) -> float:
        trials, cases = self.trials, self.trials * y
        arrangements = (gammaln(trials + 1) - gammaln(cases + 1) - gammaln(trials - cases + 1)).sum()
        return float(arrangements - self.posterior(y, fit.beta, np.sqrt(fit.sigma2))[0].deviance / 2)

    def standardised_errors(self, y: Array, fit: AreaFit) -> Array:
        shares = np.clip(self.mean_shares(y, fit)[self.areas.sampled], 1e-12, 1 - 1e-12)
        return (y - shares) / np.sqrt(shares * (1 - shares) / self.trials)

    def limits_reached(self, y: Array, fit: AreaFit) -> list[Limit]:
        extreme = fit.sigma2 >= LARGEST_SD**2 or np.abs(self.areas.x @ fit.beta).max() > SEPARATED
        return super().limits_reached(y, fit) + ([Limit.SEPARATION] if extreme else [])

    def draw(self, fit: AreaFit, streams: Sequence[np.random.Generator], pools: Pools | None) -> tuple[Array, Array]:
        """The fraction of a sample size that is not whole counts as one more trial, of that weight."""
        fixed, whole = self.areas.basis @ fit.beta, np.floor(self.trials + 1e-9)
        fraction = np.maximum(self.trials - whole, 0)
        truths, responses = [], []
        for rng in streams:
            truths.append(fixed + np.sqrt(fit.sigma2) * rng.standard_normal(len(fixed)))
            shares = expit(truths[-1][self.areas.sampled])
            cases = fraction * (rng.random(len(shares)) < shares) + rng.binomial(whole.astype(np.int64), shares)
            responses.append(cases / (whole + fraction))
        return np.array(truths), np.array(responses)

    def _logits_given_sd(self, y: Array, point: Array, q: Array, combinations: Combinations) -> tuple[Array, Array]:
        """Means and variances of the true logits, with the error of β: of the domains, then of means of domains."""
        basis, beta, sd = self.areas.basis, point[:-1], point[-1]
        posterior, at_nodes = self.posterior(y, beta, sd)
        z = posterior.mean(posterior.z)
        shrinkage = posterior.mean((posterior.z - z) ** 2)  # the variance of z is also B
        means = basis @ beta + sd * z
        variances = sd**2 * shrinkage + shrinkage**2 * self.areas.quadratic(q)
        shares = posterior.mean(at_nodes)
        own = posterior.mean((at_nodes - shares) ** 2)
        slopes = shares * (1 - shares) - (1 + self.areas.padded(self.trials)) * own  # of the mean share by x′β
        loadings = slopes[:, None] * basis @ square_root(q)
        group_shares = np.clip(combinations @ shares, 1e-15, 1 - 1e-15)
        of_shares = (of_independent(own, combinations) + of_shared(loadings, combinations))[len(shares) :]
        # As for a lognormal, where the share is small.
        group_variances = np.log1p(of_shares / (group_shares * (1 - group_shares)) ** 2)
        group_means = logit(group_shares) - (1 - 2 * group_shares) * group_variances / 2
        return np.append(means, group_means), np.append(variances, group_variances)

    def _logit_mixture(self, y: Array, fit: AreaFit, combinations: Combinations) -> Mixture:
        """The true logits with σ integrated out under a flat prior, so that σ̂ = 0 does not make them look certain."""
        sd = np.sqrt(fit.sigma2)
        lowest = self._maximise(y, fit.beta, sd, hold_sd=True)[0].value

        def end(limit: float) -> float:
            """The first σ on the way to the limit that the data rule out."""
            for distance in 2.0 ** np.arange(12) / np.sqrt(len(y)) * max(sd, np.sqrt(self.areas.typical_variance)):
                if distance >= abs(limit - sd):
                    break
                other = sd + distance * np.sign(limit - sd)
                if self._maximise(y, fit.beta, other, hold_sd=True)[0].value > lowest + NEGLIGIBLE_DEVIANCE:
                    return float(other)
            return limit

        edges = np.linspace(end(0.0), end(LARGEST_SD), SD_POINTS + 1)
        log_weights, means, variances = [], [], []
        for other in (edges[:-1] + edges[1:]) / 2:
            found, beta_covariance = self._maximise(y, fit.beta, other, hold_sd=True)
            mean, variance = self._logits_given_sd(y, found.point, beta_covariance, combinations)
            log_weights.append((np.linalg.slogdet(beta_covariance)[1] - found.value) / 2)
            means.append(mean)
            variances.append(variance)
        return Mixture(normalised(np.array(log_weights)), np.array(means), np.array(variances))

    def analytical_mse(self, y: Array, fit: AreaFit, combinations: Combinations) -> tuple[Array, Array]:
        """The expected squared error given the data, under the distribution that gives the intervals."""
        logits, estimate = self._logit_mixture(y, fit, combinations), extended(self.mean_shares(y, fit), combinations)
        spreads = np.sqrt(logits.variances)
        squares = sum(
            w * (expit(logits.means + z * spreads) - estimate) ** 2 for z, w in zip(*hermite(40), strict=True)
        )
        return logits.weights @ squares, np.zeros(len(estimate))

    def intervals(self, y: Array, fit: AreaFit, combinations: Combinations, estimate: Array, mse: Array) -> Interval:
        lower, upper = (expit(np.clip(end, -35, 35)) for end in self._logit_mixture(y, fit, combinations).interval())
        return np.minimum(lower, estimate), np.maximum(upper, estimate)
