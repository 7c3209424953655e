"""What is asked of an area-level model. Variants differ in the fit, the covariance, the scale and the MSE."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from saepipe._arrays import Array
from saepipe.area.core.areas import RHO_LIMIT, AreaFit, Areas, Covariance, Independent
from saepipe.area.core.combinations import Combinations
from saepipe.numerics.quadrature import Interval

Pools = tuple[Array, Array]  # standardised innovations and errors to resample from


class Limit(Enum):
    """Where a fit can end that its user must hear of."""

    NO_DOMAIN_EFFECTS = auto()
    INTERVAL = auto()
    SPATIAL_CORRELATION = auto()
    SWAMPED_COVARIATES = auto()
    PRETEST = auto()
    SEPARATION = auto()
    NO_LASTING_EFFECTS = auto()
    NO_TIME_EFFECTS = auto()
    TIME_CORRELATION = auto()
    NO_EFFECTS_OF_A_RESPONSE = auto()
    DEPENDENT_RESPONSES = auto()


@dataclass
class Resample:
    """One bootstrap replicate, on the model's scale."""

    truth: Array
    y: Array
    refit: AreaFit


def best_linear(areas: Areas, covariance: Covariance, y: Array, *, sigma2: float, rho: float = 0.0) -> AreaFit:
    """GLS and the BLUP at a given covariance."""
    weighted = covariance.solve(areas.x)
    beta_covariance = np.linalg.inv(areas.x.T @ weighted)
    beta = beta_covariance @ (y @ weighted)
    residuals = y - areas.x @ beta
    effects = covariance.expected_effects(residuals[:, None])[:, 0]
    return AreaFit(beta, beta_covariance, sigma2=sigma2, prediction=areas.basis @ beta + effects, rho=rho)


@dataclass
class AreaModel(ABC):
    """A way to fit. Unless a model overrides it, its effects and errors are normal and independent."""

    areas: Areas
    method: str
    tol: float
    maxit: int

    @abstractmethod
    def fit(self, y: Array) -> AreaFit: ...

    @property
    def block_size(self) -> int:
        """How many responses it is worth fitting at once."""
        return 1

    def refit(self, responses: Array, near: AreaFit) -> list[AreaFit]:
        """Fits to responses that were drawn from the fit `near`."""
        return [self.fit(y) for y in responses]

    def covariance_at(self, fit: AreaFit) -> Covariance:
        return Independent(self.areas, fit.sigma2)

    def parameters(self, fit: AreaFit) -> dict[str, float]:
        """The variance parameters, by their names among the result's statistics."""
        return {"sigma2_u": fit.sigma2}

    def tests(self, y: Array) -> dict[str, float]:
        """Those that the fit depends on."""
        return {}

    def limits_reached(self, y: Array, fit: AreaFit) -> list[Limit]:
        reached = {
            Limit.NO_DOMAIN_EFFECTS: fit.sigma2 == 0,
            Limit.SPATIAL_CORRELATION: abs(fit.rho) > RHO_LIMIT - 1e-6,
        }
        return [limit for limit, is_reached in reached.items() if is_reached]

    def log_likelihood(self, y: Array, fit: AreaFit) -> float:
        covariance = self.covariance_at(fit)
        residuals = y - self.areas.x @ fit.beta
        squares = residuals @ covariance.solve(residuals[:, None])[:, 0]
        return float(-(len(y) * np.log(2 * np.pi) + covariance.log_determinant + squares) / 2)

    def posterior_variance(self, fit: AreaFit) -> Array:
        """g₁, the variance of a true value given the data: γψ in sample, and σ² out of sample."""
        gamma = self.areas.padded(fit.sigma2 / (fit.sigma2 + self.areas.psi))
        return fit.sigma2 * (1 - gamma)

    def standardised_errors(self, y: Array, fit: AreaFit) -> Array:
        return (y - fit.prediction[self.areas.sampled]) / np.sqrt(self.areas.psi)

    def standardised_effects(self, fit: AreaFit) -> Array:
        """Of the sampled domains, and but for a common factor."""
        return (fit.prediction[self.areas.sampled] - self.areas.x @ fit.beta) * (fit.sigma2 > 0)

    def intervals(
        self, y: Array, fit: AreaFit, combinations: Combinations, estimate: Array, mse: Array
    ) -> Interval | None:
        """On the original scale, where the model knows better ones than those of a normal error."""
        return None

    def effects_from(self, innovations: Array, fit: AreaFit) -> Array:
        """Effects for all domains, from columns of independent innovations."""
        return innovations

    def draw(self, fit: AreaFit, streams: Sequence[np.random.Generator], pools: Pools | None) -> tuple[Array, Array]:
        """For each stream, true values for all domains and direct estimates for the sampled ones."""
        areas = self.areas

        def standardised(size: int, pool: Array | None) -> Array:
            return np.array([rng.standard_normal(size) if pool is None else rng.choice(pool, size) for rng in streams])

        innovation_pool, error_pool = pools or (None, None)
        innovations = np.sqrt(fit.sigma2) * standardised(len(areas.sampled), innovation_pool)
        errors = np.sqrt(areas.psi) * standardised(len(areas.psi), error_pool)
        truths = areas.basis @ fit.beta + self.effects_from(innovations.T, fit).T
        return truths, truths[:, areas.sampled] + errors

    def resamples(self, fit: AreaFit, streams: Sequence[np.random.Generator], pools: Pools | None) -> list[Resample]:
        truths, responses = self.draw(fit, streams, pools)
        refits = self.refit(responses, near=fit)
        return [Resample(*parts) for parts in zip(truths, responses, refits, strict=True)]


class WithFormula(AreaModel):
    """A model whose MSE has a formula."""

    @abstractmethod
    def analytical_mse(self, y: Array, fit: AreaFit, combinations: Combinations) -> tuple[Array, Array]:
        """The MSE without the corrections for the bias of the estimated parameters, and those corrections."""


class WithJackknife(AreaModel):
    """A model that can be fitted without each domain in turn."""

    @abstractmethod
    def jackknife_parameters(self, fit: AreaFit) -> Array:
        """The parameters that the jackknife varies."""

    @abstractmethod
    def without(self, y: Array, left_out: range) -> Array:
        """A row of those parameters for each domain left out; NaN where the fit failed."""

    @abstractmethod
    def jackknife_terms(self, y: Array, parameters: Array, with_beta: bool) -> tuple[Array, Array]:
        """The leading term of the MSE, and the prediction, from all the data at other parameters."""

    def unseen_loadings(self, fit: AreaFit) -> Array:
        """L, where LL′ is the covariance of errors that domains share and that the jackknife does not vary."""
        return np.empty((len(fit.prediction), 0))
