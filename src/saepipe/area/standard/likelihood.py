"""The standard model: six variance criteria, each maximised in O(D) and for many responses at once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from saepipe._arrays import Array
from saepipe.area.core.areas import AreaFit, Independent
from saepipe.area.core.combinations import Combinations, of_independent, of_shared
from saepipe.area.core.model import Limit, WithFormula, WithJackknife, best_linear
from saepipe.numerics.roots import falling_roots

BLOCK_VALUES = 2_000_000
GRID_POINTS = 12
LEFT_OUT = 1e12  # a factor on ψ that takes a domain's weight away, yet keeps a category of one domain estimable

# From σ², τ and the number of domains to the log of the likelihood's adjustment factor, and its derivative.
Adjustment = Callable[[Array, Array, int], tuple[Array | float, Array | float]]


def _li_lahiri(sigma2: Array, tau: Array, count: int) -> tuple[Array, Array]:
    return np.log(sigma2), 1 / sigma2


def _yoshimori_lahiri(sigma2: Array, tau: Array, count: int) -> tuple[Array, Array]:
    """The factor (arctan Σγ)^(1/D)."""
    gamma = sigma2[:, None] / tau
    total = gamma.sum(axis=1)
    total_slope = ((1 - gamma) / tau).sum(axis=1)
    return np.log(np.arctan(total)) / count, total_slope / ((1 + total**2) * np.arctan(total) * count)


class Criterion(NamedTuple):
    restricted: bool
    adjustment: Adjustment | None = None


CRITERIA = {
    "reml": Criterion(True),
    "ml": Criterion(False),
    "amrl": Criterion(True, _li_lahiri),
    "ampl": Criterion(False, _li_lahiri),
    "amrl_yl": Criterion(True, _yoshimori_lahiri),
    "ampl_yl": Criterion(False, _yoshimori_lahiri),
    "hb": Criterion(True),
    "moments": Criterion(True),  # only for the range of its search
}


class MseTerms(NamedTuple):
    """The pieces of the analytical MSE, for all domains. In an unsampled one 1/τ is 0."""

    precision: Array  # 1/τ
    shrinkage: Array  # B = 1 − γ
    leverage: Array  # h = x′Qx
    s: float
    t: float


@dataclass
class Likelihood(WithFormula, WithJackknife):
    interval: tuple[float, float] | None = None
    pretest: float | None = None  # the level at which the data must show domain effects

    def best_linear(self, y: Array, sigma2: float) -> AreaFit:
        return best_linear(self.areas, Independent(self.areas, sigma2), y, sigma2=sigma2)

    @property
    def block_size(self) -> int:
        return int(np.clip(BLOCK_VALUES // self.areas.x.size, 1, 50))

    def _profile(self, sigma2: Array, y: Array, psi: Array, count: int) -> tuple[Array, Array]:
        """Twice the criterion and twice its derivative, for each row of y."""
        x, criterion, tau = self.areas.x, CRITERIA[self.method], sigma2[:, None] + psi
        weights = 1 / tau
        weighted = weights[:, None, :] * x.T  # X′V⁻¹
        information = weighted @ x
        inverse = np.linalg.inv(information)
        beta = (inverse @ (weighted @ y[..., None]))[..., 0]
        scores = weights * (y - beta @ x.T)
        value = -(np.log(tau) + scores**2 * tau).sum(axis=1)
        slope = (scores**2 - weights).sum(axis=1)
        if criterion.restricted:
            value -= np.linalg.slogdet(information)[1]
            slope += (inverse * (weighted @ weighted.swapaxes(1, 2))).sum(axis=(1, 2))
        if criterion.adjustment:
            log_factor, derivative = criterion.adjustment(sigma2, tau, count)
            value, slope = value + 2 * log_factor, slope + 2 * derivative
        return value, slope

    def search_range(self, y: Array) -> tuple[Array, Array]:
        """Where σ² is looked for. Beyond the default upper end, every criterion with a maximum falls."""
        x, psi = self.areas.x, self.areas.psi
        squares = ((y - (y @ x) @ x.T) ** 2).sum(axis=1)
        low, high = self.interval or (0.0, 8 * (squares / max(len(x) - x.shape[1] - 3, 1) + psi.max()))
        if CRITERIA[self.method].adjustment:
            low = max(low, 1e-14 * psi.min())
        return np.full(len(y), low), np.broadcast_to(high, len(y))

    def variances(self, y: Array, psi: Array | None = None) -> tuple[Array, Array]:
        """σ̂² for each row of y, and whether it converged. A row of `psi` may leave out one domain."""
        count, rows = y.shape[1] - (psi is not None), np.arange(len(y))
        psi = np.broadcast_to(self.areas.psi, y.shape) if psi is None else psi
        low, high = self.search_range(y)
        # A grid first, since unequal sampling variances can give the likelihood several peaks.
        start = np.clip(0.02 * self.areas.psi.min(), 1e-10 * (high - low), 1e-2 * (high - low))
        grid = np.vstack([low, low + np.geomspace(start, high - low, GRID_POINTS)])
        slopes = np.array([self._profile(sigma2, y, psi, count)[1] for sigma2 in grid])
        peaks = np.vstack([slopes[0] <= 0, (slopes[:-1] > 0) & (slopes[1:] <= 0), slopes[-1] > 0])
        cell, row = np.nonzero(peaks)
        y, psi, smallest = y[row], psi[row], self.areas.psi.min()

        def scaled_slope(sigma2: Array) -> Array:
            """The factor makes it nearly a straight line."""
            return self._profile(sigma2, y, psi, count)[1] * (sigma2 + smallest) ** 2

        left, right = grid[np.maximum(cell - 1, 0), row], grid[np.minimum(cell, GRID_POINTS), row]
        sigma2, converged = falling_roots(scaled_slope, left, right, self.tol, self.maxit)
        # The highest peak of each row.
        heights = np.full(peaks.shape, -np.inf)
        heights[cell, row] = self._profile(sigma2, y, psi, count)[0] if len(row) > len(rows) else 0.0
        chosen = np.zeros(peaks.shape, dtype=int)
        chosen[cell, row] = np.arange(len(row))
        best = chosen[heights.argmax(axis=0), rows]
        return sigma2[best], converged[best]

    def fit_many(self, responses: Array) -> list[AreaFit]:
        fits = []
        for y, sigma2, converged in zip(responses, *self.variances(responses), strict=True):
            fits.append(self.best_linear(y, float(sigma2)))
            fits[-1].converged = bool(converged)
        return fits

    def fit(self, y: Array) -> AreaFit:
        return self.best_linear(y, sigma2=0.0) if self._is_synthetic(y) else self.fit_many(y[None])[0]

    def weighted_squares(self, y: Array, sigma2: float) -> float:
        """Σ(y − x′β̂)²/τ."""
        residuals = y - self.areas.x @ self.best_linear(y, sigma2).beta
        return float(residuals @ (residuals / (sigma2 + self.areas.psi)))

    def tests(self, y: Array) -> dict[str, float]:
        """The preliminary test of σ² = 0 (Molina, Rao and Datta 2015)."""
        if self.pretest is None:
            return {}
        statistic, degrees = self.weighted_squares(y, sigma2=0.0), len(y) - self.areas.x.shape[1]
        return {"pretest_statistic": statistic, "pretest_p": float(chdtrc(degrees, statistic))}

    def _is_synthetic(self, y: Array) -> bool:
        return self.pretest is not None and self.tests(y)["pretest_p"] > self.pretest

    def refit(self, responses: Array, near: AreaFit) -> list[AreaFit]:
        return self.fit_many(responses)

    def limits_reached(self, y: Array, fit: AreaFit) -> list[Limit]:
        if self._is_synthetic(y):
            return [Limit.PRETEST]
        at_end = np.isclose(fit.sigma2, self.search_range(y[None]), rtol=1e-9, atol=0).any()
        return [Limit.INTERVAL] if fit.sigma2 > 0 and at_end else super().limits_reached(y, fit)

    def terms(self, fit: AreaFit) -> MseTerms:
        precision = self.areas.padded(1 / (fit.sigma2 + self.areas.psi))
        leverage = self.areas.quadratic(fit.beta_covariance)
        return MseTerms(
            precision=precision,
            shrinkage=1 - fit.sigma2 * precision,
            leverage=leverage,
            s=float(precision @ precision),
            t=float(leverage @ precision**2),
        )

    def estimation_error(self, fit: AreaFit, terms: MseTerms) -> tuple[float, float]:
        """The variance and the bias of σ̂²."""
        criterion = CRITERIA[self.method]
        from_adjustment = 2 / fit.sigma2 if criterion.adjustment is _li_lahiri else 0
        from_beta = 0 if criterion.restricted else -terms.t
        return 2 / terms.s, (from_adjustment + from_beta) / terms.s

    def unseen_loadings(self, fit: AreaFit) -> Array:
        shrinkage = 1 - self.areas.padded(fit.sigma2 / (fit.sigma2 + self.areas.psi))
        return shrinkage[:, None] * self.areas.basis @ np.linalg.cholesky(fit.beta_covariance)

    def blup_mse(self, fit: AreaFit, combinations: Combinations) -> Array:
        """g₁ + g₂: the MSE if σ² were known."""
        g1 = of_independent(self.posterior_variance(fit), combinations)
        return g1 + of_shared(self.unseen_loadings(fit), combinations)

    def analytical_mse(self, y: Array, fit: AreaFit, combinations: Combinations) -> tuple[Array, Array]:
        """g₁ + g₂ + 2g₃, and −B² times the bias of σ̂². Only g₁ + g₂ where the pretest finds no effects."""
        known = self.blup_mse(fit, combinations)
        if self._is_synthetic(y):
            return known, np.zeros(len(known))
        terms, criterion = self.terms(fit), CRITERIA[self.method]
        variance, bias = self.estimation_error(fit, terms)
        g3 = terms.shrinkage**2 * terms.precision * variance
        # Out of sample, the MSE is corrected only for the methods whose bias is that of ML.
        is_corrected = self.areas.sampled | (not criterion.restricted and criterion.adjustment is not _li_lahiri)
        correction = -(terms.shrinkage**2) * bias * is_corrected
        return known + 2 * of_independent(g3, combinations), of_independent(correction, combinations)

    def without(self, y: Array, left_out: range) -> Array:
        psi = np.tile(self.areas.psi, (len(left_out), 1))
        psi[np.arange(len(left_out)), left_out] = LEFT_OUT * (self.areas.psi.max() + np.var(y))
        sigma2, converged = self.variances(np.broadcast_to(y, psi.shape), psi)
        return np.where(converged, sigma2, np.nan)[:, None]

    def jackknife_terms(self, y: Array, parameters: Array, with_beta: bool) -> tuple[Array, Array]:
        fit = self.best_linear(y, float(parameters[0]))
        terms = self.terms(fit)
        # β comes from all the data here, so its error must be added where nothing else would show it.
        from_beta = terms.shrinkage**2 * terms.leverage * (with_beta | ~self.areas.sampled)
        return fit.sigma2 * terms.shrinkage + from_beta, fit.prediction

    def jackknife_parameters(self, fit: AreaFit) -> Array:
        return np.array([fit.sigma2])


@dataclass
class Moments(Likelihood):
    def variances(self, y: Array, psi: Array | None = None) -> tuple[Array, Array]:
        """Solves Σ(y − x′β̂)²/τ = D − p."""
        degrees = y.shape[1] - self.areas.x.shape[1]

        def excess(sigma2: Array) -> Array:
            """Of the reciprocal, which is nearly a straight line."""
            return 1 - degrees / np.array([self.weighted_squares(*pair) for pair in zip(y, sigma2, strict=True)])

        low, high = self.search_range(y)
        high = np.where(excess(low) > 0, high, low)
        low = np.where(excess(high) > 0, high, low)
        return falling_roots(excess, low, high, self.tol, self.maxit)

    def estimation_error(self, fit: AreaFit, terms: MseTerms) -> tuple[float, float]:
        """Datta, Rao and Smith (2005)."""
        count, s1 = len(self.areas.psi), float(terms.precision.sum())
        return 2 * count / s1**2, 2 * (count * terms.s - s1**2) / s1**3
