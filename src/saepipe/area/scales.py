"""Transformations of the direct estimates, and the ways back."""

from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from saepipe._arrays import Array
from saepipe.area.core.areas import AreaFit
from saepipe.area.core.combinations import no_combinations
from saepipe.area.core.model import AreaModel, WithFormula
from saepipe.area.shares.model import Binomial
from saepipe.area.standard.likelihood import Likelihood
from saepipe.numerics.logistic import inverse_logit
from saepipe.numerics.quadrature import hermite

LOGIT_MARGIN = 0.001

Model = TypeVar("Model", bound=AreaModel)


@dataclass
class Scale(Generic[Model]):
    """No transformation. The others override what differs, and say what kind of model they need."""

    def forward(self, y: Array, variances: Array, sample_sizes: Array) -> tuple[Array, Array]:
        return y, variances

    def inverse(self, values: Array) -> Array:
        return values

    def estimate(self, model: Model, y: Array, fit: AreaFit) -> Array:
        return self.inverse(fit.prediction)

    def mse(self, model: Model, fit: AreaFit, estimate: Array, on_model_scale: Array) -> Array:
        return on_model_scale

    def slope(self, fit: AreaFit, estimate: Array) -> Array:
        """Of the way back, for the delta method."""
        return np.ones(len(estimate))


class Log(Scale[Model]):
    def forward(self, y: Array, variances: Array, sample_sizes: Array) -> tuple[Array, Array]:
        return np.log(y), variances / y**2

    def inverse(self, values: Array) -> Array:
        return np.exp(values)

    def slope(self, fit: AreaFit, estimate: Array) -> Array:
        return estimate


class LogCrude(Log[WithFormula]):
    def estimate(self, model: WithFormula, y: Array, fit: AreaFit) -> Array:
        mse, _ = corrected(*model.analytical_mse(y, fit, no_combinations(len(fit.prediction))))
        return np.exp(fit.prediction + mse / 2)

    def mse(self, model: WithFormula, fit: AreaFit, estimate: Array, on_model_scale: Array) -> Array:
        return estimate**2 * on_model_scale


class LogSludMaiti(Log[Likelihood]):
    """Slud and Maiti (2006). An unsampled domain takes their formulas' limit for an infinite sampling variance."""

    def estimate(self, model: AreaModel, y: Array, fit: AreaFit) -> Array:
        return np.exp(fit.prediction + model.posterior_variance(fit) / 2)

    def mse(self, model: Likelihood, fit: AreaFit, estimate: Array, on_model_scale: Array) -> Array:
        """Their second-order MSE, less the bias of its leading term."""
        precision, b, h, s, t = model.terms(fit)
        sigma2, gamma = fit.sigma2, 1 - b
        v = 2 / s  # the variance of σ̂²
        level = np.exp(2 * model.areas.basis @ fit.beta)
        e = np.exp(-sigma2 * b)
        a = level * np.exp(2 * sigma2)
        estimation = b**2 * level * np.exp(sigma2 * (1 + gamma)) * (h + v * ((1 + 3 * gamma) ** 2 / 4 + precision))
        curvature = 2 + (2 * b**2 - 2) * e - b**2 * e * (precision + b**2 / 2)
        bias = a * (2 * (1 - e) * h - v * t * (2 + (b**2 - 2) * e) + v * curvature)
        mse, _ = corrected(a * (1 - e) + estimation, -bias)
        return mse


class Arcsin(Scale[AreaModel]):
    def forward(self, y: Array, variances: Array, sample_sizes: Array) -> tuple[Array, Array]:
        return np.arcsin(np.sqrt(y)), 1 / (4 * sample_sizes)

    def inverse(self, values: Array) -> Array:
        return np.sin(np.clip(values, 0, np.pi / 2)) ** 2

    def mse(self, model: AreaModel, fit: AreaFit, estimate: Array, on_model_scale: Array) -> Array:
        # The delta method gives 0 at a clipped estimate, so there the second-order term stands in.
        inside = (fit.prediction > 0) & (fit.prediction < np.pi / 2)
        return np.where(inside, np.sin(2 * fit.prediction) ** 2 * on_model_scale, 3 * on_model_scale**2)

    def slope(self, fit: AreaFit, estimate: Array) -> Array:
        return np.sin(2 * np.clip(fit.prediction, 0, np.pi / 2))


class ArcsinCorrected(Arcsin):
    def estimate(self, model: AreaModel, y: Array, fit: AreaFit) -> Array:
        """E sin²θ for a normal θ with the variance g₁."""
        angle = np.clip(fit.prediction, 0, np.pi / 2)
        return (1 - np.exp(-2 * model.posterior_variance(fit)) * np.cos(2 * angle)) / 2


class Logit(Scale[AreaModel]):
    def forward(self, y: Array, variances: Array, sample_sizes: Array) -> tuple[Array, Array]:
        p = np.select([y == 0, y == 1], [LOGIT_MARGIN, 1 - LOGIT_MARGIN], y)
        return np.log(p / (1 - p)), variances / (p * (1 - p)) ** 2

    def inverse(self, values: Array) -> Array:
        return inverse_logit(values)


class LogitCorrected(Logit):
    def estimate(self, model: AreaModel, y: Array, fit: AreaFit) -> Array:
        """E logit⁻¹(θ) for a normal θ with the variance g₁."""
        nodes, weights = hermite(60)
        return self.inverse(fit.prediction[:, None] + np.sqrt(model.posterior_variance(fit))[:, None] * nodes) @ weights


class Share(Scale[Binomial]):
    """The binomial model takes shares as they are, and predicts their logits."""

    def forward(self, y: Array, variances: Array, sample_sizes: Array) -> tuple[Array, Array]:
        return y, 1 / sample_sizes

    def inverse(self, values: Array) -> Array:
        return inverse_logit(values)

    def estimate(self, model: Binomial, y: Array, fit: AreaFit) -> Array:
        return model.mean_shares(y, fit)


def corrected(mse: Array, correction: Array) -> tuple[Array, Array]:
    """An MSE with its bias correction, except where that would leave nothing; and where that is."""
    dropped = ~(mse + correction > 0)
    return np.where(dropped, mse, mse + correction), dropped


SCALES: dict[tuple[str, str | None], Scale[Any]] = {
    ("no", None): Scale(),
    ("log", "bc_crude"): LogCrude(),
    ("log", "bc_sm"): LogSludMaiti(),
    ("arcsin", "naive"): Arcsin(),
    ("arcsin", "bc"): ArcsinCorrected(),
    ("logit", "naive"): Logit(),
    ("logit", "bc"): LogitCorrected(),
}
